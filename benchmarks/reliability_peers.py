"""The same chains, stepped by vectorised NumPy and by diffrax, each written for that model alone.

Every maker returns a function that runs once and returns its number of path steps.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

STEP = 0.002


def numpy_runner(chain, dtype) -> Callable[[], int]:
    """The kernel's own scheme, in place where NumPy allows, on as many paths as stay in the cache."""
    n, paths, steps = len(chain.sigma), 8192, 40
    system = np.block([[np.zeros((n, n)), np.eye(n)], [-chain.matrix(chain.stiffness), -chain.matrix(chain.damping)]])
    flow, rng = expm(system * STEP).astype(dtype), np.random.Generator(np.random.SFC64(0))
    cubic, noise = (
        np.array(v, dtype)[:, None] for v in (STEP * np.array(chain.cubic), STEP**0.5 * np.array(chain.sigma))
    )

    def run() -> int:
        state, successor = np.zeros((2, 2 * n, paths), dtype)
        shock, peak = np.empty((n, paths), dtype), np.zeros(paths, dtype)
        for _ in range(steps):
            stretch = state[:n].copy()
            stretch[1:] -= state[: n - 1]
            impulse = cubic * stretch * stretch * stretch
            rng.standard_normal(dtype=dtype, out=shock)
            shock *= noise
            shock -= impulse
            shock[:-1] += impulse[1:]
            state[n:] += shock
            state, successor = np.matmul(flow, state, out=successor), state
            np.maximum(peak, state[n - 1], out=peak)
        return paths * steps

    return run


def diffrax_runner(chain, batched: bool) -> Callable[[], int]:
    """Heun in single precision with diffrax's quickest Brownian motion, compiled, and keeping only the end state.

    The usual way is one SDE under `jax.vmap`. `batched` tunes it by hand: all paths in one state with one key, and
    a term of its own that draws no noise for the displacements.
    """
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    n, paths, steps = len(chain.sigma), 4096, 40
    stiffness, damping, cubic, sigma = (
        jnp.array(v, float)[:, None] for v in (chain.stiffness, chain.damping, chain.cubic, chain.sigma)
    )

    def drift(t, state, args):
        x, v = state
        stretch, rate = (jnp.diff(part, axis=0, prepend=0.0) for part in (x, v))
        link = stiffness * stretch + cubic * stretch**3 + damping * rate
        return v, jnp.diff(link, axis=0, append=0.0)

    class Velocities(diffrax.ControlTerm):
        """Noise on the velocities alone, so that no random numbers are drawn for the displacements."""

        def vf(self, t, state, args):
            return sigma

        def vf_prod(self, t, state, args, control):
            return self.prod(sigma, control)

        def prod(self, vf, control):
            return jnp.zeros_like(control), vf * control

    def integrate(noise, columns):
        terms, start = diffrax.MultiTerm(diffrax.ODETerm(drift), noise), (jnp.zeros((n, columns)),) * 2
        return diffrax.diffeqsolve(
            terms, diffrax.Heun(), 0, steps * STEP, STEP, start, adjoint=diffrax.ForwardMode()
        ).ys

    def all_paths(key):
        return integrate(Velocities(lambda t, state, args: sigma, diffrax.UnsafeBrownianPath((n, paths), key)), paths)

    def one_path(key):
        diagonal = lineax.DiagonalLinearOperator((jnp.zeros_like(sigma), sigma))
        motion = diffrax.UnsafeBrownianPath(diagonal.in_structure(), key)
        return integrate(diffrax.ControlTerm(lambda t, state, args: diagonal, motion), 1)

    solve = jax.jit(all_paths if batched else lambda key: jax.vmap(one_path)(jax.random.split(key, paths)))

    def run() -> int:
        jax.block_until_ready(solve(jax.random.key(0)))
        return paths * steps

    return run
