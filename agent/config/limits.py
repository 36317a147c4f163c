"""[[structures.limits]]: a displacement that must not be passed, and the risk of it that is accepted."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agent.config.values import Duration, Name, Positive, Section, TopicLevel


class LimitConfig(Section):
    name: TopicLevel
    channel: Name
    minus: Name | None = None
    threshold: Positive  # metres
    sides: Literal["both", "upper"] = "both"
    start: Literal["stationary", "rest"] = "stationary"
    horizon: Duration = 30.0
    max_pf: Annotated[Positive, Field(lt=1)] = 1e-3
    load_factor: Positive | None = None  # on the baseline's diffusion; None: the one that gives it beta = 3.8

    @model_validator(mode="after")
    def _check_drift(self) -> Self:
        if self.minus == self.channel:
            raise ValueError(f"minus must name another channel than {self.channel!r}, or the drift is always zero")
        return self
