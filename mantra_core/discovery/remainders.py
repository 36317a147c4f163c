"""Nonlinear terms, evaluated in time on the smoothed motion.

Each term is split into its mean slope times the state, which joins K and C, and a remainder. With the mean slope,
and not a regression, log det D is the likelihood's Jacobian to first order. That matters for terms in v, whose
whole evidence lies in it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mantra_core.arrays import Array
from mantra_core.discovery.likelihood import Motion
from mantra_core.terms import Term

FAINT_TAPER = 0.05  # below this, dividing the taper out would only blow up the smoother's error
IN_BAND = 0.25  # least share of a remainder in the band: x^2 acts at nil and at twice a mode's frequency
RESOLVED = 1e-6  # least remainder, against its term: sin(x) at micrometres is x plus rounding


@dataclass(frozen=True, eq=False)
class Grid:
    """Times fine enough that the harmonics of nonlinear terms do not alias into the band."""

    motion: Motion
    taper: Array
    weights: Array  # a^2, summing to 1
    gain: float

    @classmethod
    def over(cls, motion: Motion, highest_mode: float, order: int) -> "Grid":
        duration, top = motion.taper.duration, int(motion.bins[-1])
        mode = min(top, highest_mode * duration / (2 * np.pi))
        count = fft.next_fast_len(int(max(2 * top + 2, top + (max(order, 3) + 1.5) * mode)), True)
        taper = motion.taper.sample(count, count / duration)[0]
        return cls(motion, taper, taper**2 / (taper @ taper), count * np.sqrt(motion.taper.energy) / duration)

    def to_time(self, values: Array) -> Array:
        """Still tapered."""
        full = np.zeros((*values.shape[:-1], len(self.taper) // 2 + 1), complex)
        full[..., self._bins] = values * self.gain
        return fft.irfft(full, len(self.taper))

    def to_bins(self, tapered: Array) -> Array:
        return fft.rfft(tapered)[..., self._bins] / self.gain

    def untapered(self, values: Array) -> Array:
        return self.to_time(values) * (self.taper / np.maximum(self.taper, FAINT_TAPER) ** 2)

    @property
    def _bins(self) -> Array | slice:
        bins = self.motion.bins
        return slice(bins[0], bins[-1] + 1) if bins[-1] - bins[0] + 1 == len(bins) else bins


@dataclass(frozen=True, eq=False)
class Remainders:
    terms: list[Term]
    values: Array  # (terms, bins)
    slopes: Array  # (terms, 2n)
    offsets: Array  # the mean that was taken out of each; 0 where symmetry makes it nil
    energy: Array  # (terms, blocks): how each remainder's power is spread over time


def remainders(grid: Grid, state: Array, terms: list[Term], blocks: Array) -> Remainders:
    """`state` is x and v in time, (2, n, times). Terms that the band cannot show are left out."""
    size = state.shape[1]
    flat = state.reshape(2 * size, -1)
    spread = np.sqrt(flat**2 @ grid.weights)
    kept, values, slopes, offsets, energy = [], [], [], [], []
    for term in terms:
        whole = term(*state)
        slope = _mean_slope(term, flat, spread, grid.weights)
        rest = whole.copy()
        for i in np.flatnonzero(slope):
            rest -= slope[i] * flat[i]
        offset = rest @ grid.weights if grid.motion.centred else 0.0
        rest -= offset
        rest *= grid.taper
        power = rest**2
        transformed = grid.to_bins(rest)
        in_band = 2 * np.vdot(transformed, transformed).real * grid.gain**2 / len(rest)
        if in_band > max(IN_BAND * power.sum(), RESOLVED**2 * (whole @ whole)):
            kept.append(term)
            values.append(transformed)
            slopes.append(slope)
            offsets.append(0.0 if term.is_odd else offset)
            energy.append(np.add.reduceat(power, blocks))
    return Remainders(
        kept,
        np.reshape(values, (len(kept), len(grid.motion.bins))),
        np.reshape(slopes, (len(kept), 2 * size)),
        np.array(offsets),
        np.reshape(energy, (len(kept), len(blocks))),
    )


def _mean_slope(term: Term, flat: Array, spread: Array, weights: Array) -> Array:
    size = len(flat) // 2
    slope, state = np.zeros(2 * size), (flat[:size], flat[size:])
    for factor in term.factors:
        first = size * (factor.variable == "v")
        rate = factor.slope(*state, width=0.2 * spread[first + factor.index])
        others = Term(tuple(other for other in term.factors if other != factor))
        mean = (rate * others(*state) if others.factors else rate) @ weights
        slope[first + factor.index] += mean
        if factor.minus >= 0:
            slope[first + factor.minus] -= mean
    return slope
