"""The path kernel: LANES paths of one model, from their start to the horizon.

A step is a kick to the velocities, from the noise and the nonlinear terms, and then the exact flow of the linear
part. With half a kick at the start this is a symmetric splitting, of weak order two, that adds no damping.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mantra_core.arrays import Array
from mantra_core.reliability.compiled import LANES, entry, inner
from mantra_core.reliability.lanes import (
    BANKS,
    CROSSED,
    NEWER,
    OLDER,
    SCORE,
    SHOCK,
    SUM,
    add,
    add_terms,
    fill,
    flow,
    watch,
)
from mantra_core.reliability.normals import fill_normals, random_bits
from mantra_core.reliability.program import DIRECT, EULER, HEUN, Gauge, Linear, Terms
from mantra_core.reliability.splitting import Tally, rank, resample


class Schedule(NamedTuple):
    """Failures are counted, and paths split, after each stretch of `stride` steps."""

    step: np.float32
    stride: int
    warm_up: int  # stretches before time 0, in which nothing fails
    thresholds: Array  # at time 0 and after each step from then on, over the lowest
    split: bool


class Paths(NamedTuple):
    failed: Array  # the weight that has failed, at time 0 and after each stretch
    escaped: float  # the part of it that ran away without crossing
    lost: float  # the weight that ran away before time 0
    state: Array  # (2n, LANES) at the end, with half a kick still owed to the velocities


def run_paths(
    start: Array, linear: Linear, terms: Terms, kick: int, gauge: Gauge, schedule: Schedule, key: np.uint64
) -> Paths:
    """Run the paths whose states are the columns of `start` (2n, LANES)."""
    size = len(start)
    # Rows start on a cache line, or every second vector load would straddle two.
    room = np.zeros((BANKS + 4 * size) * LANES + 16, f32)
    work = room[-room.ctypes.data % 64 // 4 :][: len(room) - 16].reshape(-1, LANES)
    work[BANKS : BANKS + size] = start
    failed = np.zeros((len(schedule.thresholds) - 1) // schedule.stride + 1)
    weights = np.full(LANES, 1 / LANES)
    state, escaped, lost = _run(work, weights, failed, linear, terms, kick, gauge, schedule, Tally.empty(), key)
    standing = max(1 - lost, 1e-300)
    return Paths((failed.cumsum() / standing).clip(0, 1), escaped / standing, lost, work[state : state + size])


@entry
def _run(
    work: Array,
    weights: Array,
    failed: Array,
    linear: Linear,
    terms: Terms,
    kick: int,
    gauge: Gauge,
    schedule: Schedule,
    tally: Tally,
    key: np.uint64,
) -> tuple[int, float, float]:
    n = len(linear.variance)
    state, successor, rates = np.int64(BANKS), BANKS + 2 * n, BANKS + 4 * n
    escaped = lost = crossing_weight = crossing_score = 0.0
    share, counter = f32(1 if kick == EULER else 0.5), 0
    for stretch in range(-schedule.warm_up, len(failed)):
        if stretch == -schedule.warm_up or stretch == 0:
            # A look with no step, and with no earlier points for a parabola. Stretch 0 is only this: time 0.
            fill(work, np.int64(NEWER), f32(np.nan))
            fill(work, np.int64(OLDER), f32(np.nan))
            watch(work, state, gauge, schedule.thresholds[0])
        for step in range((stretch - 1) * schedule.stride, stretch * schedule.stride if stretch else -schedule.stride):
            _kick(work, state, rates, linear, terms, kick, share, random_bits(key, counter))
            flow(work, state, successor, linear)
            if kick == EULER:
                for i in range(n, 2 * n):
                    add(work, successor + i, rates + i, f32(1))
            state, successor, share, counter = successor, state, f32(1), counter + 1
            watch(work, state, gauge, schedule.thresholds[max(step + 1, 0)])

        flagged, alive = _flag_runaways(work, state, gauge.bounds), True
        if flagged:
            alive = False
            for lane in range(LANES):
                weight, crossed, gone = weights[lane], work[CROSSED, lane] > 0, work[SUM, lane] > 0
                if crossed or gone:
                    crossing_weight += weight
                    crossing_score += weight * work[SCORE, lane]
                    if stretch >= 0 or gone:
                        if stretch >= 0:
                            failed[stretch] += weight
                            escaped += 0.0 if crossed else weight
                        else:
                            lost += weight
                        weights[lane] = 0.0
                        work[OLDER, lane] = work[NEWER, lane] = np.nan
                        for row in range(state, state + 2 * n):
                            work[row, lane] = 0.0
                    work[CROSSED, lane] = 0.0
                alive |= weights[lane] > 0
        if not alive:
            break
        if schedule.split:
            # Paths that rank far above those that cross would add nothing, so they share the top bin.
            ceiling = CEILING * crossing_score / crossing_weight if crossing_score > 0 else np.inf
            rank(work, state, successor, rates, terms, gauge, schedule.step)
            resample(work, state, 2 * n, weights, ceiling, tally, random_bits(~key, counter + stretch))
    return state, escaped, lost


CEILING = 1.1


@inner
def _kick(
    work: Array, state: int, rates: int, linear: Linear, terms: Terms, kick: int, share: f32, key: np.uint64
) -> None:
    """DIRECT adds to the velocities as it goes. The others need the old velocities, so they gather in `rates`."""
    n, shock, one = len(linear.variance), np.int64(SHOCK), f32(1)
    if kick != DIRECT:
        for i in range(n):
            fill(work, rates + i, share * linear.variance[i])
            fill(work, rates + n + i, f32(0))
    if len(terms.slope):
        add_terms(work, state, state if kick == DIRECT else rates, terms, share)
    last, pushed = -1, (rates if kick == EULER else state) + n
    for entry_ in range(len(linear.noises)):
        source, i, mixing = linear.noises[entry_, 0], linear.noises[entry_, 1], linear.mixing[entry_]
        if source != last:
            last = source
            fill_normals(work, shock, random_bits(key, source))
        if kick == DIRECT:
            add(work, pushed + i, shock, mixing * np.sqrt(share * linear.variance[i]))
        else:
            for lane in range(LANES):
                variance = work[rates + i, lane]
                work[pushed + i, lane] += mixing * np.sqrt(variance if variance > 0 else f32(0)) * work[SHOCK, lane]
    if kick == HEUN:
        # Add the drift at the old velocity, then half of its change on the way to the new one.
        for i in range(n, 2 * n):
            add(work, state + i, rates + i, one)
        add_terms(work, state, rates, terms, -share)
        for i in range(n, 2 * n):
            add(work, state + i, rates + i, f32(-0.5))


@inner
def _flag_runaways(work: Array, state: int, bounds: Array) -> bool:
    """Mark them in the row SUM, and say whether any lane has run away or crossed."""
    fill(work, np.int64(SUM), f32(0))
    for row in range(len(bounds)):
        bound = bounds[row]
        for lane in range(LANES):
            work[SUM, lane] += f32(0) if abs(work[state + row, lane]) < bound else f32(1)
    flags = np.int32(0)
    for lane in range(LANES):
        flags = np.int32(flags | f32(work[SUM, lane] + work[CROSSED, lane]).view(np.int32))
    return bool(flags)
