"""The load that a fit leaves over: whether it comes in bursts, and whether it depends on the state."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mantra_core.arrays import Array
from mantra_core.discovery.likelihood import Cells, Parameters
from mantra_core.discovery.quadratic import NOTHING, Quadratic, invert
from mantra_core.discovery.remainders import Grid
from mantra_core.model import Slot
from mantra_core.terms import Term

BLOCK_BINS = 12  # independent bins per block of time
MAX_BLOCKS = 400
UNSTEADY = 3.5  # standard deviations by which the level must vary more than a steady load's


@dataclass(frozen=True, eq=False)
class LoadLevel:
    blocks: Array  # where each begins on the grid
    level: Array | None  # the load's intensity in each over its mean; None where it is steady

    def inflation(self, energy: Array) -> float:
        """How many times bursts multiply the variance of a score whose regressor has this energy in each block.

        This is the sandwich variance: a gust drives large motion and large residuals at the same time.
        """
        if self.level is None or not len(energy):
            return 1.0
        return max(1.0, float(np.max(energy @ self.level / energy.sum(axis=-1))))


def load_share(cells: Cells, parameters: Parameters) -> tuple[Array, Array]:
    """Per cell and coordinate: the part of the residual that is load and not sensor noise, and S^-1's diagonal."""
    inverse = np.linalg.inv(cells.spectrum(parameters)[2])
    return np.einsum("ij,cji->ci", parameters.load, inverse).real, np.einsum("cii->ci", inverse).real


def load_level(grid: Grid, cells: Cells, parameters: Parameters, weighted: Array) -> LoadLevel:
    """From S^-1 E, in the bins where the load outweighs the sensor noise."""
    share, precision = load_share(cells, parameters)
    clear = share > min(0.5, share.max() / 2)
    gain = np.repeat(clear / np.sqrt(precision), np.diff(cells.edges), axis=0).T
    power = (grid.to_time(gain * weighted) ** 2).sum(axis=0)
    counts = np.diff(cells.edges) @ clear
    blocks = np.linspace(0, len(power), int(np.clip(counts.max() / BLOCK_BINS, 1, MAX_BLOCKS)), False).astype(int)
    held, fourth = (np.add.reduceat(grid.weights**k, blocks) for k in (1, 2))
    full = held > held.max() / 2
    level = np.where(full, np.add.reduceat(power, blocks) / np.where(full, held, 1.0) / power.sum(), 1.0)
    chance = np.mean(fourth[full] / held[full] ** 2) * len(power) / counts.sum()
    excess = np.var(level[full]) / np.mean(level[full]) ** 2 / chance - 1
    return LoadLevel(blocks, level if excess > UNSTEADY * np.sqrt((2 + 6 * chance) / full.sum()) else None)


def state_dependence(
    grid: Grid, cells: Cells, parameters: Parameters, weighted: Array, state: Array, slots: list[Slot], load: LoadLevel
) -> Quadratic:
    """The likelihood of even displacement terms in the diffusion, from the squared load.

    A gust raises load and motion together, so the instrument is the part of a term that swings within a cycle: the
    term less its value a quarter of a cycle away. The band must therefore reach twice the natural frequency.
    """
    share, total = load_share(cells, parameters)[0], NOTHING
    for i in sorted({slot.equation for slot in slots}):
        x, v = state[:, i]
        swing = np.sqrt(v**2 @ grid.weights / (x**2 @ grid.weights))
        reach = np.interp([0.6 * swing, 2 * swing], cells.omega, share[:, i], left=0, right=0)
        if reach.min() < 0.5 or len(load.blocks) < 50:
            continue
        force = grid.to_time(parameters.load[i] @ weighted)
        for known in (x * grid.taper, v * grid.taper):  # an acausal estimate of the load holds a little of the state
            force -= known * (known @ force) / (known @ known)
        sizes = np.diff(load.blocks, append=len(x))
        trust = 1.0 if load.level is None else np.repeat(1 / load.level.clip(0.05) ** 2, sizes)
        squares = force**2 - grid.weights * (force @ force) * (1.0 if load.level is None else np.repeat(load.level, sizes))
        # The band blurs the load's variance by the square of its impulse response.
        impulse = grid.to_time(np.repeat(share[:, i], np.diff(cells.edges))) / grid.gain
        blur = fft.rfft(impulse**2).real * len(x) / grid.motion.taper.duration
        own = [slot for slot in slots if slot.equation == i]
        values = np.array([_of(slot.term, x) for slot in own])
        instruments = values - [_of(slot.term, v / swing) for slot in own]
        instruments = (instruments - (instruments @ grid.weights)[:, None]) * trust
        values = fft.irfft(fft.rfft((values - (values @ grid.weights)[:, None]) * grid.taper**2) * blur, len(x))
        scores = np.add.reduceat(instruments * squares, load.blocks, axis=1)
        response = instruments @ values.T
        weight = response.T @ invert(np.atleast_2d(np.cov(scores)) * len(load.blocks))
        total += Quadratic(tuple(own), weight @ response, weight @ scores.sum(axis=1))
    return total


def _of(term: Term, x: Array) -> Array:
    same = np.broadcast_to(x, (max(term.coordinates) + 1, len(x)))
    return term(same, same)
