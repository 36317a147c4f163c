"""A tower swaying in the wind, as an accelerometer at its top would record it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from mantra_core.arrays import Array

RATE = 50  # Hz
SENSOR_NOISE = 0.05  # of the signal's RMS
_SUBSTEPS = 10
_SETTLING = 60  # seconds simulated before the record begins


@dataclass(frozen=True)
class Tower:
    """dv = -(stiffness x + damping v + cubic x^3) dt + load dB, per unit mass."""

    stiffness: float
    damping: float
    cubic: float
    load: float

    def record(self, seconds: int, rng: np.random.Generator) -> Array:
        """Acceleration in m/s2 at RATE."""
        dt = 1 / (RATE * _SUBSTEPS)
        # Springs, then friction and load solved exactly. Euler-Maruyama would eat most of the damping.
        decay = math.exp(-self.damping * dt)
        kick = self.load * math.sqrt((1 - decay**2) / (2 * self.damping))
        x = v = 0.0
        velocities = []
        for shock in rng.normal(0, kick, (_SETTLING + seconds + 1) * RATE * _SUBSTEPS).tolist():
            sprung = v - dt * x * (self.stiffness + self.cubic * x * x)
            v = decay * sprung + shock
            x += dt * (sprung + v) / 2
            velocities.append(v)
        filtered = signal.resample_poly(np.diff(velocities) / dt, 1, _SUBSTEPS, window=("kaiser", 8))
        clean = filtered[_SETTLING * RATE :][: seconds * RATE]
        return clean + rng.normal(0, SENSOR_NOISE * clean.std(), len(clean))
