"""Drives one structure's pipeline from the journal, and records what comes out."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterable
from concurrent.futures import CancelledError, Executor

from agent.config import StructureConfig
from agent.logs import Throttle
from agent.monitor.outcome import Outcome
from agent.monitor.pipeline import Pipeline
from agent.outputs.log import log_outcome
from agent.outputs.mqtt import messages_for
from agent.silence import Silence
from agent.store.history import History
from agent.store.journal import Journal

log = logging.getLogger(__name__)


class Runner:
    def __init__(self, structure: StructureConfig, journal: Journal, history: History, executor: Executor) -> None:
        self.name, self._journal, self._history = structure.name, journal, history
        checkpoint = history.checkpoint(self.name)
        if checkpoint and not journal.last_position(self.name):  # the journal was removed, and counts from 1 again
            history.forget(self.name, "position")
            checkpoint = history.checkpoint(self.name)
        self._pipeline = Pipeline(structure, executor, checkpoint)
        self._position = self._pipeline.resume_after
        self._silence = Silence(structure.motion_channels, time.monotonic())
        self._settled: object = None  # what `_situation` was when it was last dealt with
        self._faults = Throttle(log)

    def is_due(self) -> bool:
        return self._journal.last_position(self.name) > self._position or self._situation() != self._settled

    def catch_up(self, stop: threading.Event) -> None:
        """A little of the journal at a time, so that a backlog of any length takes no more memory than live data."""
        while True:
            stopped, absent, _ = situation = self._situation()  # before the read: what comes later is not silence
            entries = self._journal.read(self.name, self._position)
            if stop.is_set():
                return
            if not entries:
                break
            now = time.monotonic()
            for self._position, block in entries:
                self._silence.hear(block, now)
                self._record(self._pipeline.feed(block, self._position), stop)
        self._record(self._pipeline.flush() if stopped else self._pipeline.go_on_without(absent), stop)
        self._settled = situation

    def _situation(self) -> tuple[bool, frozenset[str], int]:
        now = time.monotonic()
        return self._silence.total(now), self._silence.absent(now), self._position

    def _record(self, outcomes: Iterable[Outcome], stop: threading.Event) -> None:
        for outcome in outcomes:
            log_outcome(outcome)
            while not self._write(outcome):
                if stop.wait(1):
                    raise CancelledError

    def _write(self, outcome: Outcome) -> bool:
        try:
            self._history.record(outcome, messages_for(outcome))
        except sqlite3.OperationalError as error:
            self._faults.warn(f"{self.name}: cannot write the history", f"{error}; analysis waits until it can")
            return False
        return True
