"""Weighted-ensemble splitting: keep as many paths near failure as near rest, and let their weights keep count.

Paths are binned by the sum of their modal amplitudes. Each bin is resampled to an equal number of paths and keeps
its total weight, so the weight that fails is an unbiased estimate of P_f however good or bad the ranking is.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mantra_core.arrays import Array
from mantra_core.reliability.compiled import LANES, inner
from mantra_core.reliability.lanes import BASE, BEYOND, NEWER, OLDER, SCORE, VALUE, add, add_terms, fill
from mantra_core.reliability.normals import random_bits
from mantra_core.reliability.program import Gauge, Terms

BINS = 32


class Tally(NamedTuple):
    """Room for the counts of one resampling."""

    bins: Array  # (3, BINS): weight, then copies per unit of weight; running count; the weight of a copy
    lanes: Array  # (3, 2 LANES): bin; the lanes that are free; the lanes to copy

    @classmethod
    def empty(cls) -> "Tally":
        return cls(np.zeros((3, BINS)), np.zeros((3, 2 * LANES), np.int64))


@inner
def rank(work: Array, state: int, shrunk: int, forces: int, terms: Terms, gauge: Gauge, step: f32) -> None:
    """Score each lane by sum over modes of share * sqrt(2 * energy).

    The potential energy is the work against the restoring force on the way out from rest, by two-point Gauss
    quadrature: exact for a cubic spring. It is summed in the n rows that follow the bank `forces`.
    """
    n, one = len(gauge.shares), f32(1)
    # With no nonlinear term the force is straight, and its midpoint is enough.
    nodes = 2 if len(terms.slope) else 1
    fill(work, np.int64(SCORE), f32(0))
    for node in range(nodes):
        along = f32(0.5) if nodes == 1 else f32(0.2113249 + 0.5773503 * node)
        for i in range(n):
            fill(work, forces + n + i, f32(0))
        if nodes == 2:
            for i in range(n):
                for lane in range(LANES):
                    work[shrunk + i, lane] = along * work[state + i, lane]
                fill(work, shrunk + n + i, f32(0))
            add_terms(work, shrunk, forces, terms, one / step)
        for mode in range(n):
            if node == 0:
                fill(work, forces + 2 * n + mode, f32(0))
            _project(work, np.int64(BASE), state, gauge.inverse, mode)
            _project(work, np.int64(BEYOND), forces + n, gauge.inverse, mode)
            spring, force, share = along * gauge.modal[mode, 0], gauge.modal[mode, 1], f32(2 / nodes)
            for lane in range(LANES):
                q = work[BASE, lane]
                work[forces + 2 * n + mode, lane] += share * abs(q * (spring * q - force - work[BEYOND, lane]))
    for mode in range(n):
        _project(work, np.int64(VALUE), state + n, gauge.inverse, mode)
        share = gauge.shares[mode]
        for lane in range(LANES):
            work[SCORE, lane] += share * np.sqrt(
                work[VALUE, lane] * work[VALUE, lane] + work[forces + 2 * n + mode, lane]
            )


@inner
def resample(work: Array, state: int, size: int, weights: Array, ceiling: float, tally: Tally, key: np.uint64) -> None:
    """Systematic resampling within each bin. A path that is kept stays in its lane, so few are moved."""
    bins, lanes = tally
    low, high = np.inf, 0.0
    for lane in range(LANES):
        if weights[lane] > 0:
            low, high = min(low, work[SCORE, lane]), max(high, work[SCORE, lane])
    per_score = BINS / max(min(high, ceiling) - low, 1e-30)
    for b in range(BINS):
        bins[0, b] = 0.0
    for lane in range(LANES):
        place = (work[SCORE, lane] - low) * per_score
        b = np.uint64(place) if 0 <= place < BINS else np.uint64(BINS - 1)
        lanes[0, lane] = b
        bins[0, b] += weights[lane]
    occupied, left = 0, LANES
    for b in range(BINS):
        occupied += bins[0, b] > 0
    for b in range(BINS):
        if bins[0, b] > 0:
            quota = left // occupied
            left, occupied = left - quota, occupied - 1
            bins[2, b], bins[0, b] = bins[0, b] / quota, quota / bins[0, b]
        bins[1, b] = (np.int64(random_bits(key, b) >> np.uint64(40)) + 0.5) / 2**24

    free = extra = 0
    for lane in range(LANES):
        b = np.uint64(lanes[0, lane])
        count = bins[1, b] + weights[lane] * bins[0, b]
        copies = int(count)
        bins[1, b], weights[lane] = count - copies, bins[2, b] if copies else 0.0
        lanes[1, np.uint64(free)] = lane
        free += copies == 0
        # Written whether or not it is wanted, as a branch here would be mispredicted half of the time.
        lanes[2, np.uint64(extra)] = lane
        for more in range(1, copies - 1):
            lanes[2, np.uint64(extra + more)] = lane
        extra += max(copies - 1, 0)
    for move in range(min(free, extra)):
        target, source = np.uint64(lanes[1, move]), np.uint64(lanes[2, move])
        weights[target] = weights[source]
        work[OLDER, target], work[NEWER, target] = work[OLDER, source], work[NEWER, source]
        work[SCORE, target] = work[SCORE, source]
        for row in range(state, state + size):
            work[np.uint64(row), target] = work[np.uint64(row), source]


@inner
def _project(work: Array, row: int, bank: int, inverse: Array, mode: int) -> None:
    fill(work, row, f32(0))
    for i in range(len(inverse)):
        if inverse[mode, i] != 0:
            add(work, row, bank + i, inverse[mode, i])
