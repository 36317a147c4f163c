"""One round of a block's discovery: the smoothed motion, the dictionary on it, and the fit of some terms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mantra_core.arrays import Array
from mantra_core.discovery.dictionary import linear_terms
from mantra_core.discovery.likelihood import Cells, Parameters, evaluate, maximise, smooth, summarise
from mantra_core.discovery.load import LoadLevel, load_level
from mantra_core.discovery.quadratic import Quadratic
from mantra_core.discovery.remainders import Grid, Remainders, remainders
from mantra_core.model import Slot
from mantra_core.terms import ONE, Term


@dataclass(frozen=True, eq=False)
class Round:
    grid: Grid
    cells: Cells
    parameters: Parameters
    terms: Remainders
    candidates: list[Slot]
    state: Array  # smoothed x and v in time
    weighted: Array  # S^-1 E
    load: LoadLevel
    converged: bool = False

    @classmethod
    def linear(cls, grid: Grid, start: Parameters) -> "Round":
        """What the first round begins from."""
        empty, steady = np.zeros((2, grid.motion.size, 0)), LoadLevel(np.zeros(1, int), None)
        none = Remainders([], np.zeros((0, len(grid.motion.bins))), empty, empty, empty)
        return cls(grid, summarise(grid.motion, start.poles), start, none, [], empty, empty, steady)

    @property
    def keys(self) -> list[Any]:
        return keys_of(self.grid.motion.size, self.terms.terms)

    def next(self, slots: list[Slot]) -> "Round":
        """Smooth with this round's fit, and evaluate the candidates `slots` on the result."""
        grid, start, size = self.grid, self.parameters, self.grid.motion.size
        used = np.flatnonzero(start.drift[:, 2 * size :].any(axis=0))
        nonlinear = start.drift[:, 2 * size + used] @ self.terms.values[used] if len(used) else 0.0
        smoothed, weighted = smooth(grid.motion, self.cells, start, nonlinear)
        load = load_level(grid, self.cells, start, weighted)
        if load.level is not None:  # the evidence for nonlinear damping is the spread of amplitudes, which bursts set
            slots = [slot for slot in slots if all(factor.variable == "x" for factor in slot.term.factors)]
        state = grid.untapered(smoothed)
        terms = remainders(grid, state, list(dict.fromkeys(slot.term for slot in slots)), load.blocks)
        before = dict(zip(self.terms.terms, start.drift[:, 2 * size :].T, strict=True))
        drift = np.column_stack([start.drift[:, : 2 * size], *(before.get(t, np.zeros(size)) for t in terms.terms)])
        cells = summarise(grid.motion, start.poles, terms.values)
        slots = [slot for slot in slots if slot.term in terms.terms]
        return Round(grid, cells, replace(start, drift=drift), terms, slots, state, weighted, load)

    def free(self, chosen: set[Any]) -> Array:
        free = np.array([key in chosen for key in self.keys])
        # A coupling can come from the nonlinear terms' slopes alone, and must be free wherever they are.
        size, columns = self.parameters.drift.shape
        drift = free[: size * columns].reshape(size, columns)
        drift[:, : 2 * size] |= drift[:, 2 * size :] @ (self.terms.slopes != 0)
        return free

    def refitted(self, chosen: set[Any]) -> "Round":
        parameters, converged = maximise(self.cells, self.parameters, self.free(chosen))
        return replace(self, parameters=parameters, converged=converged)

    def nonlinear_gain(self) -> float:
        size, none = self.grid.motion.size, np.zeros(0, int)
        if not self.parameters.drift[:, 2 * size :].any():
            return 0.0
        free = (self.parameters.vector != 0) & [is_linear(key) for key in self.keys]
        linear = maximise(self.cells, self.parameters, free, tolerance=0.5)[0]
        return evaluate(self.cells, linear, none)[0] - evaluate(self.cells, self.parameters, none)[0]

    def likelihood(self) -> tuple[Quadratic, float]:
        """Over the equations' own coefficients, and how many times bursts of load have widened its variances."""
        parameters, load, optional, keys = self.parameters, self.load, set(self.candidates), self.keys
        size, columns = parameters.drift.shape
        wanted = np.flatnonzero([key in optional or is_linear(key) for key in keys])
        keys = [keys[i] for i in wanted]
        gradient, information = evaluate(self.cells, parameters, wanted)[1]()

        linear = 1.0
        if load.level is not None:
            moving = np.add.reduceat(self.state[1] ** 2, load.blocks, axis=-1)
            linear = load.inflation(np.vstack([moving, load.level]))
        nonlinear = max(linear, load.inflation(self.terms.energy))
        inflation = np.array([linear if is_linear(key) else nonlinear for key in keys])
        information = information / np.sqrt(np.outer(inflation, inflation))
        shift = information @ parameters.vector[wanted] - gradient / inflation

        fold = np.eye(len(keys))  # takes each term's slope back out of K and C
        for place, entry in enumerate(wanted[wanted < parameters.drift.size]):
            equation, column = divmod(entry, columns)
            if column >= 2 * size:
                first = np.searchsorted(wanted, equation * columns)
                fold[first : first + 2 * size, place] = self.terms.slopes[column - 2 * size]
        return Quadratic(tuple(keys), fold.T @ information @ fold, fold.T @ shift), linear


def keys_of(size: int, terms: list[Term]) -> list[Any]:
    """A name for each entry of Parameters.vector."""
    columns = linear_terms(size) + terms
    drift = [Slot(i, "drift", term) for i in range(size) for term in columns]
    load = [Slot(i, "diffusion", ONE) if i == j else ("load", i, j) for i in range(size) for j in range(i, size)]
    return [*drift, *load, *(("noise", i) for i in range(size))]


def noises(size: int) -> set[Any]:
    return {("noise", i) for i in range(size)}


def is_linear(key: Any) -> bool:
    """Whether it is a parameter of the linear model."""
    return not isinstance(key, Slot) or key.part == "diffusion" or key.term.is_linear
