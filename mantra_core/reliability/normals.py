"""Random numbers as a pure function of a key and a counter, in arithmetic that compiles to SIMD on x86 and ARM."""

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint32 as u32
from numpy import uint64 as u64

from mantra_core.arrays import Array
from mantra_core.reliability.compiled import LANES, inner

_HALF = LANES // 2


@inner
def random_bits(key: u64, counter: int) -> u64:
    """The SplitMix64 output at a position."""
    bits = key + u64(counter) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inner
def fill_normals(work: Array, row: int, bits: u64) -> None:
    """Box-Muller with polynomials for the logarithm and the sine. A lane's 32 bits make a pair out to 5.6 sigma."""
    first, second = u32(bits), u32(bits >> u64(32))
    for lane in range(_HALF):
        word = u32(first + u32(u32(lane) * u32(0x9E3779B9)))
        word = u32(u32(word ^ (word >> u32(16))) * u32(0x21F0AAAD))
        word = u32(u32(word ^ (word >> u32(15)) ^ second) * u32(0x735A2D97))
        word = u32(word ^ (word >> u32(15)))

        # 22 bits give u in (0, 1). Its float bits split it into 2^exponent * (1 + m), with m from -0.29 to 0.41.
        pattern = i32(f32(f32(i32(word >> u32(10))) + f32(0.5)).view(np.int32) - i32(0x3F3504F3))
        exponent = f32(i32(i32(pattern >> i32(23)) - i32(22)))
        m = i32(i32(pattern & i32(0x7FFFFF)) + i32(0x3F3504F3)).view(np.float32) - f32(1)
        series = f32(-1.999759) + m * (f32(0.998687) + m * (f32(-0.676827) + m * (f32(0.544082) - m * f32(0.336034))))
        radius = np.sqrt(abs(m * series - f32(1.3862944) * exponent))

        # 10 bits give half of the angle, from -pi/2 to pi/2, where short series are enough.
        half = (f32(i32(word & u32(1023))) - f32(511.5)) * f32(np.pi / 1024)
        square = half * half
        sine = half * (
            f32(0.9999966) + square * (f32(-0.1666483) + square * (f32(8.30632e-3) - square * f32(1.8364e-4)))
        )
        cosine = f32(0.9999933) + square * (f32(-0.4999124) + square * (f32(0.0414877) - square * f32(1.2712e-3)))
        twice = f32(2) * radius * sine
        work[row, lane] = radius - twice * sine
        work[row, lane + _HALF] = twice * cosine
