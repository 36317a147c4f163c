"""One line in the log for each assessment, warning and alert."""

import logging

from agent.monitor.outcome import Outcome

log = logging.getLogger(__name__)


def log_outcome(outcome: Outcome) -> None:
    found, document = outcome.assessment, outcome.document
    where = f"{outcome.structure} {document['start']} to {document['end']}"
    if found.status == "ok":
        modes = ", ".join(f"{mode.frequency_hz:.4g}" for mode in found.modes)
        risks = "".join(f"; {result.limit} P_f {result.pf[-1]:.2g}" for result in found.reliability)
        log.info("%s: modes at %s Hz%s", where, modes, risks)
    else:
        log.warning("%s: no result (%s): %s", where, found.status, found.reason)
    for warning in found.warnings:
        log.info("%s: %s", where, warning)
    for alert in outcome.alerts:
        log.warning("%s: %s %s: %s", outcome.structure, alert.kind, alert.state, alert.text)
