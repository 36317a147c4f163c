"""Discovery of one block of coupled equations: a mode, or all the sensor coordinates.

Each round smooths the motion, evaluates the dictionary on it, selects terms and fits them, until nothing changes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mantra_core.arrays import Array
from mantra_core.discovery import carry
from mantra_core.discovery.choice import Choice, choose, hypothesis, poles
from mantra_core.discovery.dictionary import Dictionary, linear_terms
from mantra_core.discovery.likelihood import Cells, Motion, Parameters, evaluate, maximise, smooth, summarise
from mantra_core.discovery.load import LoadLevel, load_level, state_dependence
from mantra_core.discovery.posterior import Memory
from mantra_core.discovery.quadratic import NOTHING, Quadratic
from mantra_core.discovery.remainders import Grid, Remainders, remainders
from mantra_core.model import Hypothesis, Slot
from mantra_core.terms import ONE, Term

MAX_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Block:
    rivals: tuple[Hypothesis, ...]  # the first is the selected one
    alone: Hypothesis  # the selected terms from this window only
    inclusion: dict[Slot, float]
    correlation: Array  # of the loads
    amplitudes: Array  # (2, n)
    motion: Motion
    cells: Cells
    parameters: Parameters
    memory: Memory
    inflation: float  # of variances by bursts of load; 1 where the load is steady
    converged: bool
    contradiction: str  # why the prior was dropped; empty if it was not


@dataclass(frozen=True, eq=False)
class _Round:
    """One evaluation of the dictionary, and the fit of the terms that were in at the time."""

    state: Array
    terms: Remainders
    cells: Cells
    parameters: Parameters
    keys: list[Any]  # of parameters.vector
    converged: bool

    @property
    def nonlinear(self) -> Array:
        return self.parameters.drift[:, 2 * len(self.parameters.noise) :] @ self.terms.values

    def refitted(self, chosen: set[Any]) -> "_Round":
        free = np.array([key in chosen or _is_noise(key) for key in self.keys])
        # A small coupling can come from the nonlinear terms' slopes alone, and must be free wherever they are.
        size, columns = self.parameters.drift.shape
        drift = free[: size * columns].reshape(size, columns)
        drift[:, : 2 * size] |= drift[:, 2 * size :] @ (self.terms.slopes != 0)
        parameters, converged = maximise(self.cells, self.parameters, free)
        return replace(self, parameters=parameters, converged=converged)


def discover_block(
    motion: Motion,
    start: Parameters,
    dictionary: Dictionary,
    span: carry.Span,
    memory: Memory | None = None,
    doubt: float = 1.0,
) -> Block:
    """`start` is a linear fit. `doubt` multiplies every variance, for what the block's own likelihood cannot see."""
    size, cold = motion.size, memory is None
    memory = carry.advance(memory, span) if memory else Memory({}, (), (0.0, 0.0), ())
    grid = Grid.over(motion, np.abs(start.poles).max(), dictionary.order)
    cells = summarise(motion, start.poles)
    smoothed, weighted = smooth(motion, cells, start)
    load = load_level(grid, cells, start, weighted)
    # Under bursts the amplitude's distribution, which is the evidence for nonlinear damping, is the load's doing.
    candidates = [
        Slot(i, "drift", term)
        for i in range(size)
        for term in dictionary.terms(i, size)
        if load.level is None or all(factor.variable == "x" for factor in term.factors)
    ]
    chosen = {key for key, value in zip(_keys(size, []), start.vector, strict=True) if value}
    chosen |= memory.values.keys() & set(candidates)
    current: _Round | None = None
    if chosen.intersection(candidates):  # the terms that were in last time sharpen the smoother at little cost
        known = [slot for slot in candidates if slot in chosen]
        current = _round(grid, smoothed, known, load, start, []).refitted(chosen)
    for _ in range(MAX_ROUNDS):
        if current:
            smoothed, weighted = smooth(motion, current.cells, current.parameters, current.nonlinear)
        before = (current.parameters, current.terms.terms) if current else (start, [])
        current = _round(grid, smoothed, candidates, load, *before).refitted(chosen)
        window, inflation = _likelihood(current, candidates, load)
        window = window.scaled(1 / doubt)
        choice, pooled, carried, contradiction = _choose(window, motion, chosen, memory, span, cold)
        if settled := set(choice.sets[0]) - _noises(size) == chosen - _noises(size):
            break
        chosen = set(choice.sets[0])
        current = current.refitted(chosen)
        if all(_is_linear(key) for key in chosen) and not before[1]:  # the smoother has nothing to gain
            window, inflation = _likelihood(current, candidates, load)
            window = window.scaled(1 / doubt)
            choice, pooled, carried, contradiction = _choose(window, motion, chosen, memory, span, False)
            if settled := set(choice.sets[0]) - _noises(size) == chosen - _noises(size):
                break
    assert current is not None

    offsets = {slot: current.terms.offsets[current.terms.terms.index(slot.term)] for slot in candidates if slot in window}
    loaded = [i for i in range(size) if Slot(i, "diffusion", ONE) in choice.sets[0]]
    even = [Slot(i, "diffusion", term) for i in loaded for term in dictionary.terms(i, size) if _is_even_in(term, i)]
    spread = state_dependence(grid, current.cells, current.parameters, weighted, current.state, even, load)
    varying = choose(spread, list(spread.keys), _samples(motion), set(), cold)
    offsets |= {slot: slot.term(*current.state) @ grid.weights for slot in varying.sets[0]}
    rivals = tuple(
        hypothesis(pooled + spread, keys + varying.sets[0], weight, offsets)
        for keys, weight in zip(choice.sets, choice.weights, strict=True)
    )
    alone = hypothesis(window, choice.sets[0], 1.0, offsets)
    carried = replace(
        carry.remember(carried, window, span),
        values=dict(zip(rivals[0].slots, rivals[0].mean.tolist(), strict=True)),
        noise=tuple(current.parameters.noise.tolist()),
        band=(float(motion.omega[0]), float(motion.omega[-1])),
        frequencies=tuple(pole.frequency_hz for pole in poles(alone, size)),
    )
    return Block(
        rivals,
        alone,
        {key: pip for key, pip in (choice.inclusion | varying.inclusion).items() if isinstance(key, Slot)},
        correlation(current.parameters.load),
        np.abs(current.state[..., grid.taper > 0.3]).max(axis=-1),
        motion,
        current.cells,
        current.parameters,
        carried,
        inflation,
        current.converged,
        contradiction,
    )


def correlation(covariance: Array) -> Array:
    """The nearest thing to a correlation matrix; a coordinate with no load is uncorrelated."""
    size = np.sqrt(np.diag(covariance).clip(0))
    unit = np.divide(covariance, np.outer(size, size), out=np.eye(len(size)), where=np.outer(size, size) > 0)
    values, vectors = np.linalg.eigh(unit)
    if values[0] >= 0:
        return unit
    return correlation((vectors * values.clip(1e-9)) @ vectors.T)


def remembered_start(memory: Memory) -> Parameters:
    """The linear part of the last optimum."""
    size = len(memory.noise)
    vector = np.array([memory.values.get(key, 0.0) for key in _keys(size, [])])
    empty = Parameters(np.zeros((size, 2 * size)), np.zeros((size, size)), np.zeros(size))
    return replace(empty.with_vector(vector), noise=np.array(memory.noise))


def _round(
    grid: Grid, smoothed: Array, slots: list[Slot], load: LoadLevel, start: Parameters, had: list[Term]
) -> _Round:
    size = grid.motion.size
    state = grid.untapered(smoothed)
    terms = remainders(grid, state, list(dict.fromkeys(slot.term for slot in slots)), load.blocks)
    drift = np.zeros((size, 2 * size + len(terms.terms)))
    drift[:, : 2 * size] = start.drift[:, : 2 * size]
    for column, term in enumerate(terms.terms):
        if term in had:
            drift[:, 2 * size + column] = start.drift[:, 2 * size + had.index(term)]
    cells = summarise(grid.motion, start.poles, terms.values)
    return _Round(state, terms, cells, replace(start, drift=drift), _keys(size, terms.terms), False)


def _likelihood(fit: _Round, candidates: list[Slot], load: LoadLevel) -> tuple[Quadratic, float]:
    """Over the equations' own coefficients, with each term's slope folded back out of K and C."""
    parameters, optional = fit.parameters, set(candidates)
    size, columns = parameters.drift.shape
    held = (parameters.vector <= parameters.lower) & [_is_noise(key) for key in fit.keys]
    wanted = np.flatnonzero(~held & [key in optional or _is_linear(key) for key in fit.keys])
    keys = tuple(fit.keys[i] for i in wanted)
    gradient, information = evaluate(fit.cells, parameters, wanted)[1]()

    moving = np.add.reduceat(fit.state[1] ** 2, load.blocks, axis=-1)
    linear, nonlinear = load.inflation(moving), load.inflation(fit.terms.energy)
    if load.level is not None:
        linear = max(linear, load.inflation(load.level[None]))
    inflation = np.array([linear if _is_linear(key) else max(linear, nonlinear) for key in keys])
    information = information / np.sqrt(np.outer(inflation, inflation))
    shift = information @ parameters.vector[wanted] - gradient / inflation

    fold = np.eye(len(keys))
    for place, entry in enumerate(wanted[wanted < parameters.drift.size]):
        equation, column = divmod(entry, columns)
        if column >= 2 * size:
            first = np.searchsorted(wanted, equation * columns)
            fold[first : first + 2 * size, place] = fit.terms.slopes[column - 2 * size]
    return Quadratic(keys, fold.T @ information @ fold, fold.T @ shift), linear


def _choose(
    window: Quadratic, motion: Motion, start: set[Any], memory: Memory, span: carry.Span, cold: bool
) -> tuple[Choice, Quadratic, Memory, str]:
    """With the prior, unless the window contradicts it."""
    required = _noises(motion.size) | {Slot(i, "drift", Term.state(v, i)) for i in range(motion.size) for v in "xv"}
    if motion.size == 1:
        required.add(Slot(0, "diffusion", ONE))
    candidates = [key for key in window.keys if key not in required]
    own = choose(window, candidates, _samples(motion), start, cold)
    prior = span.faded(memory.settled, span.end)
    if prior is NOTHING:
        return own, window, memory, ""
    prior = prior.only([key for key in prior.keys if key in window])
    pooled = window + prior
    choice = choose(pooled, candidates, _samples(motion), start, False)
    either = list(dict.fromkeys(own.sets[0] + choice.sets[0]))
    frequencies = [pole.frequency_hz for pole in poles(hypothesis(window, choice.sets[0], 1.0, {}), motion.size)]
    memory, contradiction = carry.confront(memory, prior, window.only(either), frequencies)
    return (own, window, memory, contradiction) if contradiction else (choice, pooled, memory, "")


def _keys(size: int, terms: list[Term]) -> list[Any]:
    """A name for each entry of Parameters.vector."""
    drift = [Slot(i, "drift", term) for i in range(size) for term in linear_terms(size) + terms]
    load = [Slot(i, "diffusion", ONE) if i == j else ("load", i, j) for i in range(size) for j in range(i, size)]
    return [*drift, *load, *(("noise", i) for i in range(size))]


def _noises(size: int) -> set[Any]:
    return {("noise", i) for i in range(size)}


def _is_noise(key: Any) -> bool:
    return isinstance(key, tuple) and key[0] == "noise"


def _is_linear(key: Any) -> bool:
    """Whether it is a parameter of the linear model."""
    return not isinstance(key, Slot) or key.part == "diffusion" or key.term.is_linear


def _is_even_in(term: Term, coordinate: int) -> bool:
    own = term.coordinates == {coordinate} and len(term.factors) == 1
    return own and term.factors[0].variable == "x" and not term.is_odd and term.factors[0].function != "cos"


def _samples(motion: Motion) -> float:
    return 2 * motion.size * len(motion.bins) * motion.taper.efficiency
