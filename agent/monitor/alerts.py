"""Alerts, and the bookkeeping that gives each episode one raise and one clear."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from mantra_core.assessment import iso_time

SCHEMA = 1
State = Literal["raised", "cleared"]
Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True)
class Alert:
    id: str
    structure: str
    kind: str
    subject: str
    state: State
    severity: Severity
    time: float  # data time
    text: str

    def to_json(self) -> dict[str, Any]:
        return {"type": "alert", "schema": SCHEMA, **asdict(self), "time": iso_time(self.time)}


@dataclass(frozen=True)
class Finding:
    """What one rule makes of one stretch of data."""

    kind: str
    subject: str
    severity: Severity
    favours: State | None  # None: the evidence is in between
    needs: int = 1  # how many stretches in a row, none overlapping another, must agree
    text: str = ""


@dataclass(frozen=True)
class _Alarm:
    active: bool = False
    episodes: int = 0
    streak: int = 0
    counted_until: float = 0.0


class Alarms:
    def __init__(self, structure: str, saved: list[Any] | None = None) -> None:
        self._structure = structure
        self._alarms = {(kind, subject): _Alarm(**fields) for kind, subject, fields in saved or ()}

    def to_json(self) -> list[Any]:
        return [[kind, subject, asdict(alarm)] for (kind, subject), alarm in self._alarms.items()]

    def active(self, kind: str) -> list[str]:
        """The subjects whose alarm of this kind stands raised."""
        return [key[1] for key, alarm in self._alarms.items() if key[0] == kind and alarm.active]

    def weigh(self, finding: Finding, start: float, end: float) -> Alert | None:
        """The alert, if this finding on the data from `start` to `end` changes the alarm's state."""
        key = finding.kind, finding.subject
        alarm = self._alarms.get(key, _Alarm())
        state: State = "cleared" if alarm.active else "raised"
        if finding.favours != state:
            alarm = replace(alarm, streak=0)
        elif alarm.streak == 0 or start >= alarm.counted_until - 0.1 * (end - start):  # else it is the same evidence
            alarm = replace(alarm, streak=alarm.streak + 1, counted_until=end)
        if alarm.streak < finding.needs:
            self._alarms[key] = alarm
            return None
        alarm = self._alarms[key] = _Alarm(not alarm.active, alarm.episodes + (not alarm.active))
        # Made from the event alone, so that the same data give the same id after a crash, or in another run.
        event = json.dumps([self._structure, *key, alarm.episodes, state, iso_time(end)])
        name = hashlib.sha256(event.encode()).hexdigest()[:20]
        return Alert(name, self._structure, *key, state, finding.severity, end, finding.text)
