"""Random numbers as a pure function of a key and a counter.

A row of normals is the sum of two windows, at random places, on a shuffled table of normal quantiles. That is two
vector loads, where Box-Muller takes some twenty operations. Each lane gets independent draws from step to step, out
to five standard deviations. Lanes of one block are correlated by about 2 %, which biases nothing; blocks are
independent, and sampling errors are taken between blocks.
"""

from functools import cache

import numpy as np
from numpy import uint64 as u64
from scipy.special import ndtri

from mantra_core.arrays import Array
from mantra_core.reliability.engine.compiled import inner
from mantra_core.reliability.engine.simd import LANES

_SIZE = 2048  # 8 kB, to share the first-level cache with the state


@cache
def normal_table() -> Array:
    """Of variance 1/2, with its start repeated at its end so that a window can begin anywhere."""
    quantiles = ndtri((np.arange(_SIZE) + 0.5) / _SIZE)
    # Midpoint quantiles have thin tails. A slight stretch of the outer ones restores the kurtosis of 3.
    stretches = np.linspace(0, 1e-6, 9)
    tables = quantiles * (1 + stretches[:, None] * quantiles**8)
    kurtosis = (tables**4).mean(axis=1) / (tables**2).mean(axis=1) ** 2
    table = quantiles * (1 + np.interp(3, kurtosis, stretches) * quantiles**8)
    table = np.random.default_rng(0).permutation(table / table.std() / np.sqrt(2))
    return np.append(table, table[:LANES]).astype(np.float32)


@inner
def random_bits(key: u64, counter: int) -> u64:
    """The SplitMix64 output at a position."""
    bits = key + u64(counter) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inner
def window_starts(key: u64, counter: int) -> tuple[int, int]:
    bits = random_bits(key, counter)
    return int(bits % u64(_SIZE)), int((bits >> u64(32)) % u64(_SIZE))
