"""Random numbers as a pure function of a key and a counter, and the elementary functions that they need."""

import numpy as np
from numpy import uint64 as u64

from mantra_core.reliability.engine.compiled import inner
from mantra_core.reliability.engine.simd import (
    PACKS,
    WIDTH,
    Pack,
    Rows,
    as_floats,
    as_words,
    lane_numbers,
    magnitude,
    root,
    to_floats,
)


@inner
def random_bits(key: u64, counter: int) -> u64:
    """The SplitMix64 output at a position."""
    bits = key + u64(counter) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inner
def sine_and_cosine(angle: Pack) -> tuple[Pack, Pack]:
    """Within 1e-5, for angles from -pi/2 to pi/2."""
    square = angle * angle
    sine = angle * (0.9999966 + square * (-0.1666483 + square * (8.30632e-3 - square * 1.8364e-4)))
    return sine, 0.9999933 + square * (-0.4999124 + square * (0.0414877 - square * 1.2712e-3))


@inner
def fill_normals(work: Rows, row: int, key: u64) -> None:
    """Box-Muller. A hash of the lane and the key gives 32 bits, which make a pair of normals out to 5.6 sigma.

    Three short loops run faster than one long one, whose chain of dependent results would stall the processor.
    """
    half = PACKS // 2
    for p in range(half):
        bits = lane_numbers() * 0x9E3779B9 + (np.int64(key) + p * WIDTH * 0x9E3779B9)
        bits = (bits ^ (bits >> 16)) * 0x21F0AAAD
        bits = (bits ^ (bits >> 15) ^ (key >> u64(32))) * 0x735A2D97
        bits = bits ^ (bits >> 15)
        work[row, p] = to_floats(bits >> 10) * 2.0**-22 + 2.0**-23
        work[row, half + p] = to_floats(bits & 1023) * (np.pi / 1024) - 511.5 * np.pi / 1024
    for p in range(half):
        # The float's own bits split the uniform into 2^(exponent - 127) * (1 + m), with m from -0.29 to 0.41.
        pattern = as_words(work[row, p]) + (0x3F800000 - 0x3F3504F3)
        exponent, m = to_floats(pattern >> 23), as_floats((pattern & 0x7FFFFF) + 0x3F3504F3) - 1
        series = -1.999759 + m * (0.998687 + m * (-0.676827 + m * (0.544082 - m * 0.336034)))  # -2 log(1 + m) / m
        work[row, p] = root(magnitude(m * series + (127 - exponent) * 1.3862944))
    for p in range(half):
        radius = work[row, p]
        sine, cosine = sine_and_cosine(work[row, half + p])  # of half the angle
        twice = (radius + radius) * sine
        work[row, p], work[row, half + p] = radius - twice * sine, twice * cosine
