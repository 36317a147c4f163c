"""[[structures.vibration]]: a limit on peak particle velocity."""

from typing import Literal

import numpy as np

from agent.config.values import Name, Positive, Section

# DIN 4150-3's guide values for short-term vibration in mm/s: at the foundation by frequency, and at the top floor.
_HERTZ = (10, 50, 100)
_FOUNDATION = {"heritage": (3, 8, 10), "dwelling": (5, 15, 20), "industrial": (20, 40, 50)}
_TOP = {"heritage": 8, "dwelling": 15, "industrial": 40}


class VibrationConfig(Section):
    channels: tuple[Name, ...] = ()  # none: every channel of motion
    building: Literal["heritage", "dwelling", "industrial"] = "heritage"
    position: Literal["top", "foundation"] = "top"
    limit_mm_s: Positive | None = None  # in place of the guide value

    def allowed(self, frequency_hz: float) -> float:
        """In m/s. It never falls as the frequency rises."""
        if self.limit_mm_s or self.position == "top":
            return (self.limit_mm_s or _TOP[self.building]) / 1000
        return float(np.interp(frequency_hz, _HERTZ, _FOUNDATION[self.building])) / 1000

    @property
    def source(self) -> str:
        return "as configured" if self.limit_mm_s else f"DIN 4150-3, {self.building}, {self.position}"
