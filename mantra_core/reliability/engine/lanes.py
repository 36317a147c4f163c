"""The passes that make up a step. Each runs along a few rows of one single-precision array, a path to a lane.

The scratch rows come first in that array. Then come four banks of 2n rows, each x above v: the state and its
successor, which swap roles at every step, and two to gather sums in.
"""

import numpy as np
from numpy import float32 as f32

from mantra_core.reliability.engine.compiled import inner
from mantra_core.reliability.engine.normals import sine_and_cosine
from mantra_core.reliability.engine.program import ABS, PLAIN, SGN, SIN, Gauge, Linear, Terms
from mantra_core.reliability.engine.simd import PACKS, Pack, Rows, any_of, as_floats, as_words, spread, where

ZERO, SHOCK, VALUE, CHANGE, GONE, CROSSED, SCORE, TRACK = range(8)
BANKS = TRACK + 3
_NEAR = 0.85  # of the threshold: a parabola that tops it has a point above this


@inner
def flow(work: Rows, state: int, successor: int, linear: Linear) -> None:
    n = len(linear.variance)
    for i in range(n):
        first, last = linear.spans[i], linear.spans[i + 1]
        for p in range(PACKS):
            new_x, new_v = spread(linear.drift[i]), spread(linear.drift[n + i])
            for block in range(first, last):
                row = state + linear.sources[block]
                x, v = work[row, p], work[row + n, p]
                new_x = new_x + linear.flow[block, 0] * x + linear.flow[block, 1] * v
                new_v = new_v + linear.flow[block, 2] * x + linear.flow[block, 3] * v
            work[successor + i, p], work[successor + n + i, p] = new_x, new_v


@inner
def add_terms(work: Rows, state: int, bank: int, terms: Terms, share: f32) -> None:
    """Add share * gain * term to the target rows of a bank. The compiled twin of `guard.guarded_term`."""
    for term in range(len(terms.slope)):
        first, last, slope = terms.spans[term, 0], terms.spans[term + 1, 0], terms.slope[term]
        for factor in range(first, last):
            function, power = terms.factors[factor, 0], terms.factors[factor, 3]
            plus, minus = state + terms.factors[factor, 1], terms.factors[factor, 2]
            minus = ZERO if minus < 0 else state + minus
            scale, reach = terms.bounds[factor, 0], terms.bounds[factor, 1]
            if last - first == 1 and function == PLAIN and power == 3:  # by far the commonest term
                for p in range(PACKS):
                    inside, beyond = _split((work[plus, p] - work[minus, p]) * scale, reach)
                    work[VALUE, p] = inside * inside * (inside + 3 * slope * beyond)
                break
            for p in range(PACKS):
                base, beyond = _split((work[plus, p] - work[minus, p]) * scale, reach)
                if function != PLAIN:
                    base, derivative = _function(function, base)
                    beyond *= derivative
                value, change = base, beyond
                if factor > first:
                    value, change = work[VALUE, p] * base, work[CHANGE, p] * base + work[VALUE, p] * beyond
                for _ in range(power - 1):
                    value, change = value * base, change * base + value * beyond
                if factor < last - 1:
                    work[VALUE, p], work[CHANGE, p] = value, change
                else:
                    work[VALUE, p] = value + slope * change
        for use in range(terms.spans[term, 1], terms.spans[term + 1, 1]):
            target, gain = bank + terms.targets[use], share * terms.gains[use]
            for p in range(PACKS):
                work[target, p] += gain * work[VALUE, p]


@inner
def watch(work: Rows, state: int, gauge: Gauge, threshold: f32, turn: int) -> None:
    """Mark the lanes that passed the threshold, at a step or at the top of the parabola through the last three.

    The three TRACK rows take turns to hold the newest point.
    """
    newest, before, earlier = TRACK + turn % 3, TRACK + (turn + 2) % 3, TRACK + (turn + 1) % 3
    row, weight, mirror, close = state + gauge.rows[0], gauge.weights[0], gauge.mirror, f32(_NEAR) * threshold
    for p in range(PACKS):
        now = weight * work[row, p]
        for entry in range(1, len(gauge.rows)):
            now += gauge.weights[entry] * work[state + gauge.rows[entry], p]
        now = work[newest, p] = where(now > mirror * now, now, mirror * now)
        middle = work[before, p]
        if any_of(where(middle > now, middle, now) > close):
            rise, fall = middle - work[earlier, p], middle - now
            over = (rise - fall) * (rise - fall) > 8 * (rise + fall) * (threshold - middle)
            work[CROSSED, p] = where((now > threshold) | (over & (rise > 0) & (fall > 0)), 1, work[CROSSED, p])


@inner
def _split(argument: Pack, reach: f32) -> tuple[Pack, Pack]:
    """The part within reach, and the rest."""
    inside = where(reach > argument, argument, reach)
    inside = where(inside > -reach, inside, -reach)
    return inside, argument - inside


@inner
def _function(function: int, argument: Pack) -> tuple[Pack, Pack]:
    """Its value and its derivative."""
    if function <= SGN:
        sign = where(argument > 0, 1, where(spread(0) > argument, -1, 0))
        return (sign * argument, sign) if function == ABS else (sign, spread(0))
    # Adding 1.5 * 2^23 rounds to whole half turns and leaves their number in the lowest bits. An odd one flips both.
    turns = argument * (1 / np.pi) + 12582912
    sine, cosine = sine_and_cosine(argument - (turns - 12582912) * np.pi)
    flip = as_words(turns) << 31
    sine, cosine = as_floats(as_words(sine) ^ flip), as_floats(as_words(cosine) ^ flip)
    return (sine, cosine) if function == SIN else (cosine, 0 - sine)
