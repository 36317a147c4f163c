"""One structure's path from samples to alerts. Whoever has blocks can drive it: the daemon, or a loop over files."""

import json
import logging
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import CancelledError, Executor
from dataclasses import asdict, replace
from typing import Any, cast

from agent.blocks import Block
from agent.config import StructureConfig
from agent.config.values import format_duration
from agent.logs import Throttle
from agent.monitor.alerts import Alarms
from agent.monitor.checkpoint import restore, save
from agent.monitor.frame import Frame
from agent.monitor.outcome import Checkpoint, Outcome
from agent.monitor.rules import findings
from agent.monitor.settings import core_settings
from agent.monitor.windows import LITTLE, Progress, Windower
from mantra_core.assessment import Assessment, assess, iso_time
from mantra_core.discovery.posterior import Posterior
from mantra_core.discovery.result import Status

log = logging.getLogger(__name__)

_UNUSED = {
    "repeated": "the same times came before; if this goes on, the sensor's clock is stuck",
    "late": "the monitor has moved past that time; if this goes on, check the sensor's clock",
}


class Pipeline:
    """The methods are generators: nothing happens until their outcomes are taken, and each waits for its assessment.

    To carry on from a checkpoint, feed the blocks whose positions come after `resume_after`.
    """

    def __init__(self, structure: StructureConfig, executor: Executor, checkpoint: Checkpoint | None = None) -> None:
        self._structure, self._executor, self._settings = structure, executor, core_settings(structure)
        name, saved = structure.name, checkpoint or {}
        self.resume_after, self._position = restore(saved, "position", _read_position, name) or (0, 0)
        self._windower = Windower(structure, restore(saved, "windows", _read_progress, name))
        self._posterior = restore(saved, "posterior", Posterior.from_json, name)
        self._alarms = restore(saved, "alarms", lambda state: Alarms(name, state), name) or Alarms(name)
        self._unused = Throttle(log)

    def feed(self, block: Block, position: int | None = None) -> Iterator[Outcome]:
        """`position` is the block's place in its source, counted from 1; by default the next."""
        position = self._position + 1 if position is None else position
        again, self._position = position <= self._position, max(position, self._position)
        covered = self._windower.progress.covered
        if (why := self._windower.add(block, position, again)) and not again:
            detail = f"{', '.join(block.channels)} at {iso_time(block.start)}: {_UNUSED[why]}"
            self._unused.warn(f"{self._structure.name}: {why} message not assessed", detail)
        if self._windower.progress.covered < covered:
            name, before = self._structure.name, iso_time(covered)
            log.warning("%s: the data's time has gone back from %s; following it, with a cold start", name, before)
            self._posterior = None  # it would take the new samples for ones that it has counted
        return self._outcomes(self._windower.frames())

    def go_on_without(self, channels: Collection[str]) -> Iterator[Outcome]:
        """Assess the windows that wait only for these channels, which have fallen silent."""
        return self._outcomes(self._windower.frames(channels))

    def flush(self) -> Iterator[Outcome]:
        """The data have stopped, for now or for good: assess what is left."""
        return self._outcomes(self._windower.flush())

    def _outcomes(self, frames: Iterable[Frame]) -> Iterator[Outcome]:
        for frame in frames:
            found = self._assess(frame)
            self._posterior = found.posterior
            weighed = [
                self._alarms.weigh(finding, found.start, found.end)
                for finding in findings(self._structure, found, self._alarms)
            ]
            alerts = tuple(filter(None, weighed))
            yield Outcome(self._structure.name, found, self._document(frame, found), alerts, self._checkpoint())

    def _assess(self, frame: Frame) -> Assessment:
        try:
            window = frame.to_window(self._structure)
            if window is None:
                return self._no_result(frame, "no_data", "no channel sent more than one sample: check the sensors")
            found = self._executor.submit(assess, window, self._posterior, self._settings).result()
        except CancelledError:
            raise
        except Exception as error:  # one window that cannot be analysed must not cost the next
            return self._no_result(frame, "failed", f"the analysis failed with {error!r:.300}; see the daemon's log")
        length, wanted = frame.end - frame.start, self._structure.window
        if length < (1 - LITTLE) * wanted:
            short = f"the data stopped after {format_duration(length)} of a {format_duration(wanted)} window"
            found = replace(found, warnings=(*found.warnings, f"short_window: {short}, so this is less certain"))
        return found

    def _no_result(self, frame: Frame, status: str, reason: str) -> Assessment:
        return Assessment(cast(Status, status), reason, posterior=self._posterior, start=frame.start, end=frame.end)

    def _document(self, frame: Frame, found: Assessment) -> dict[str, Any]:
        document = found.to_json(self._structure.name)
        document["temperature_c"] = frame.latest_temperatures(self._structure)
        return json.loads(json.dumps(document), parse_constant=lambda _: None)  # strict JSON has no NaN or Infinity

    def _checkpoint(self) -> Checkpoint:
        return save(
            {
                "position": [self._windower.oldest_position(self._position + 1) - 1, self._position],
                "windows": asdict(self._windower.progress),
                "posterior": self._posterior and self._posterior.to_json(),
                "alarms": self._alarms.to_json(),
            }
        )


def _read_position(state: Any) -> tuple[int, int]:
    resume_after, seen = state
    return int(resume_after), int(seen)


def _read_progress(state: Any) -> Progress:
    return Progress(**{name: float(time) for name, time in dict(state).items()})
