"""What the monitor gives back."""

from dataclasses import dataclass, field
from typing import Any, Literal

from agent.monitor.alerts import Alert
from mantra_core import Assessment, Channel

Checkpoint = dict[str, str]  # part -> JSON. The parts are read apart, so damage to one does not cost the others.
Stage = Literal["windows", "vibration"]  # each has its own place in the samples, so that one never holds up the other


@dataclass(frozen=True, eq=False)
class Outcome:
    """A window's assessment with its alerts, or alerts that needed no window, or only a checkpoint."""

    structure: str
    stage: Stage
    checkpoint: Checkpoint  # from which this stage carries on just after this outcome
    alerts: tuple[Alert, ...] = ()
    assessment: Assessment | None = None
    document: dict[str, Any] = field(default_factory=dict)  # the assessment as it is published
    waveforms: dict[str, Channel] = field(default_factory=dict)  # by the id of their alert
