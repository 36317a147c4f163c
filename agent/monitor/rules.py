"""What an assessment means for each alarm."""

from collections.abc import Iterator

from agent.config import LimitConfig, StructureConfig
from agent.config.values import format_duration
from agent.monitor.alerts import Alarms, Finding
from mantra_core import Assessment, Reliability

# The posterior probability that P_f is over max_pf.
DECISIVE = 0.95  # raises at once
LIKELY = 0.75  # raises if the next window agrees
UNLIKELY = 0.05  # clears if the next window agrees

_LOW = "reliability_low"


def findings(structure: StructureConfig, assessment: Assessment, alarms: Alarms) -> Iterator[Finding]:
    """A window with no result gives none, so it neither raises an alarm nor clears one."""
    limits = {limit.name: limit for limit in structure.limits}
    for result in assessment.reliability:
        if result.load == "measured" and result.outcome != "unloaded":  # which says nothing of the structure
            yield _reliability_low(limits[result.limit], result)
    for name in alarms.active(_LOW):
        if name not in limits:
            text = f"The limit {name} is no longer in the configuration. This does not mean that the risk has gone."
            yield Finding(_LOW, name, "info", "cleared", text=text)


def _reliability_low(limit: LimitConfig, result: Reliability) -> Finding:
    sure = result.probability_pf_above(limit.max_pf)
    motion = f"the drift of {limit.channel} from {limit.minus}" if limit.minus else f"the motion at {limit.channel}"
    bound = result.outcome == "upper_bound"
    risk = (
        f"Under the present load, the chance that {motion} passes {1000 * limit.threshold:.4g} mm within "
        f"{format_duration(limit.horizon)} is {'at most ' * bound}{result.pf[-1]:.2g} "
        f"(90 % band {result.pf_low[-1]:.2g} to {result.pf_high[-1]:.2g})."
    )
    if sure <= UNLIKELY:
        return Finding(
            _LOW, limit.name, "info", "cleared", 2, f"{risk} That is back under the accepted {limit.max_pf:g}."
        )
    if sure < LIKELY or bound:  # a bound that is too high does not show that P_f is
        return Finding(_LOW, limit.name, "info", None)
    text = (
        f"{risk} It is {min(sure, 0.99) * 100:.0f} % certain that this is over the accepted {limit.max_pf:g}. "
        "The cause may be a stronger load or a weaker structure. Tell the responsible engineer now."
    )
    caveat = f" Note that {result.advice}." if result.advice else ""
    return Finding(_LOW, limit.name, "critical", "raised", 1 if sure >= DECISIVE else 2, text + caveat)
