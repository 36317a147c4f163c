"""What the pipeline gives back."""

from dataclasses import dataclass
from typing import Any

from agent.monitor.alerts import Alert
from mantra_core.assessment import Assessment

Checkpoint = dict[str, str]  # part -> JSON. The parts are read apart, so damage to one does not cost the others.


@dataclass(frozen=True, eq=False)
class Outcome:
    structure: str
    assessment: Assessment
    document: dict[str, Any]  # the assessment as it is published
    alerts: tuple[Alert, ...]
    checkpoint: Checkpoint  # from which a new pipeline carries on just after this outcome
