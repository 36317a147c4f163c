"""How P_f is computed."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

Method = Literal["auto", "monte-carlo", "splitting", "crossing-rate"]
Integrator = Literal["exponential", "euler-maruyama"]


@dataclass(frozen=True, kw_only=True)
class Options:
    seed: int = 0
    method: Method = "auto"
    integrator: Integrator = "exponential"
    step: float | None = None  # seconds; None: chosen from the model
    threads: int = 1
    effort: float = 1.0  # four times the effort halves the sampling error
    extrapolation: float = 1.5  # nonlinear terms go on linearly beyond this multiple of the largest amplitude seen

    def __post_init__(self) -> None:
        for name, allowed in (("method", get_args(Method)), ("integrator", get_args(Integrator))):
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {', '.join(allowed)}, not {getattr(self, name)!r}")
        for name, least in (("seed", 0), ("threads", 1)):
            if not isinstance(getattr(self, name), Integral) or getattr(self, name) < least:
                raise ValueError(f"{name} must be a whole number of at least {least}, not {getattr(self, name)!r}")
        for name, value in (("effort", self.effort), ("step", self.step)):
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        if not self.extrapolation >= 1:
            raise ValueError(f"extrapolation must be at least 1, not {self.extrapolation!r}")
