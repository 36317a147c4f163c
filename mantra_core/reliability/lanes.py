"""The passes that make up a step. Each is a loop over the lanes of a few rows of one single-precision array.

The scratch rows come first in that array. Then come four banks of 2n rows, each x above v: the state and its
successor, which swap roles at every step, and two for the increments of a kick.
"""

import numpy as np
from numpy import float32 as f32

from mantra_core.arrays import Array
from mantra_core.reliability.compiled import LANES, inner
from mantra_core.reliability.program import ABS, COS, PLAIN, SGN, SIN, Gauge, Linear, Terms

ZERO, SHOCK, BASE, BEYOND, VALUE, CHANGE, SUM, SCORE, CROSSED, OLDER, NEWER, BANKS = range(12)


@inner
def fill(work: Array, row: int, value: f32) -> None:
    for lane in range(LANES):
        work[row, lane] = value


@inner
def add(work: Array, row: int, source: int, gain: f32) -> None:
    for lane in range(LANES):
        work[row, lane] += gain * work[source, lane]


@inner
def flow(work: Array, state: int, successor: int, linear: Linear) -> None:
    n, last = len(linear.variance), -1
    for block in range(len(linear.blocks)):
        i, j = linear.blocks[block, 0], linear.blocks[block, 1]
        a, b, c, d = linear.flow[block, 0], linear.flow[block, 1], linear.flow[block, 2], linear.flow[block, 3]
        x, v, new_x, new_v = state + j, state + n + j, successor + i, successor + n + i
        if i != last:
            last, shift, push = i, linear.drift[i], linear.drift[n + i]
            for lane in range(LANES):
                old_x, old_v = work[x, lane], work[v, lane]
                work[new_x, lane] = shift + a * old_x + b * old_v
                work[new_v, lane] = push + c * old_x + d * old_v
        else:
            for lane in range(LANES):
                old_x, old_v = work[x, lane], work[v, lane]
                work[new_x, lane] = work[new_x, lane] + a * old_x + b * old_v
                work[new_v, lane] = work[new_v, lane] + c * old_x + d * old_v


@inner
def add_terms(work: Array, state: int, bank: int, terms: Terms, share: f32) -> None:
    """Add share * gain * term to the target rows of a bank. The compiled twin of `guard.guarded_term`."""
    for term in range(len(terms.slope)):
        first, last, slope = terms.spans[term, 0], terms.spans[term + 1, 0], terms.slope[term]
        for factor in range(first, last):
            function, power = terms.factors[factor, 0], terms.factors[factor, 3]
            plus, minus = state + terms.factors[factor, 1], terms.factors[factor, 2]
            minus = ZERO if minus < 0 else state + minus
            scale, reach = terms.bounds[factor, 0], terms.bounds[factor, 1]
            if last - first == 1 and function == PLAIN and power == 3:  # by far the commonest, so it has one pass
                for lane in range(LANES):
                    argument = (work[plus, lane] - work[minus, lane]) * scale
                    inside = _clip(argument, reach)
                    work[VALUE, lane] = inside * inside * (inside + f32(3) * slope * (argument - inside))
                break
            for lane in range(LANES):
                argument = (work[plus, lane] - work[minus, lane]) * scale
                inside = _clip(argument, reach)
                work[BASE, lane], work[BEYOND, lane] = inside, argument - inside
            if function != PLAIN:
                _apply(work, function)
            if factor == first:
                for lane in range(LANES):
                    work[VALUE, lane], work[CHANGE, lane] = f32(1), f32(0)
            for _ in range(power):
                for lane in range(LANES):
                    value, base = work[VALUE, lane], work[BASE, lane]
                    work[CHANGE, lane] = work[CHANGE, lane] * base + value * work[BEYOND, lane]
                    work[VALUE, lane] = value * base
            if factor == last - 1:
                for lane in range(LANES):
                    work[VALUE, lane] += slope * work[CHANGE, lane]
        for use in range(terms.spans[term, 1], terms.spans[term + 1, 1]):
            add(work, bank + terms.targets[use], np.int64(VALUE), share * terms.gains[use])


@inner
def watch(work: Array, state: int, gauge: Gauge, threshold: f32) -> None:
    """Mark the lanes that passed the threshold, at a step or at the top of the parabola through the last three."""
    others = np.int64(ZERO)
    if len(gauge.rows) > 1:
        others = np.int64(SUM)
        fill(work, others, f32(0))
        for entry in range(1, len(gauge.rows)):
            add(work, others, state + gauge.rows[entry], gauge.weights[entry])
    row, weight, mirror = state + gauge.rows[0], gauge.weights[0], gauge.mirror
    for lane in range(LANES):
        signed = work[others, lane] + weight * work[row, lane]
        now = signed if signed > mirror * signed else mirror * signed
        middle = work[NEWER, lane]
        rise, fall = middle - work[OLDER, lane], middle - now
        over = (rise - fall) * (rise - fall) > f32(8) * (rise + fall) * (threshold - middle)
        crossed = (now > threshold) | (over & (rise > f32(0)) & (fall > f32(0)))
        work[CROSSED, lane] += f32(1) if crossed else f32(0)
        work[OLDER, lane], work[NEWER, lane] = middle, now


@inner
def _clip(value: f32, reach: f32) -> f32:
    value = value if value < reach else reach
    return value if value > -reach else -reach


@inner
def _apply(work: Array, function: int) -> None:
    """Replace the argument by a function of it, and carry the excess through the function's derivative."""
    if function in (ABS, SGN):
        for lane in range(LANES):
            inside = work[BASE, lane]
            sign = f32(1) if inside > 0 else f32(-1) if inside < 0 else f32(0)
            work[BASE, lane] = sign * inside if function == ABS else sign
            work[BEYOND, lane] *= sign if function == ABS else f32(0)
    elif function in (SIN, COS):
        for lane in range(LANES):
            sine, cosine = np.sin(work[BASE, lane]), np.cos(work[BASE, lane])
            work[BASE, lane] = sine if function == SIN else cosine
            work[BEYOND, lane] *= cosine if function == SIN else -sine
