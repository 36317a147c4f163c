"""From peaks to modes: fit each band, drop what is no mode, and add the close modes that one peak hides."""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
from scipy import fft

from mantra_core.arrays import Array
from mantra_core.discovery import whittle
from mantra_core.discovery.band_model import BandFit, BandModel, fit_band
from mantra_core.discovery.peaks import Peak
from mantra_core.discovery.transform import PASSBAND, Transform
from mantra_core.discovery.whittle import adjoint

MAX_MODES = 32
MAX_IN_BAND = 5
MIN_DAMPING, MAX_DAMPING = 2e-4, 0.2  # below the least, a peak is a tone
MAX_HIDDEN_DAMPING = 0.08  # of a mode with no peak of its own; broader ones only fit a coloured background
REACH = 12.0  # half-widths either side of a mode that its band takes in
EVIDENCE = 20.0  # log-likelihood that a mode must earn
LEAST_HEIGHT = 2.0  # of a mode's peak over everything else at its frequency
LEAST_BINS = 10  # in which a mode outweighs everything else; a narrower peak cannot be told from a faint tone


@dataclass(frozen=True, eq=False)
class Band:
    """A band's bins, reduced to the few directions in channel space that its modes can lie in."""

    low: float
    high: float
    rows: Array  # the channels that are sampled fast enough
    order: int
    project: Array  # (directions, rows)
    restore: Array  # (rows, directions)
    rest: Array  # per row, the mean power that lies in none of the directions
    omega: Array
    values: Array  # (directions, bins)
    efficiency: float


@dataclass(frozen=True, eq=False)
class Group:
    """The modes of one band."""

    band: Band
    fit: BandFit

    def peaks(self, channels: int) -> list[Peak]:
        model = self.fit.model
        shapes = np.zeros((channels, len(model.omega)), complex)
        shapes[self.band.rows] = self.band.restore @ model.shapes
        return [Peak(model.omega[j], model.half_width[j], shapes[:, j]) for j in np.argsort(model.omega)]


def find_modes(record: Transform, peaks: list[Peak], low: float, high: float) -> list[Group]:
    """Peaks with no shape have a rough width too, so they are fitted once to learn how wide their bands must be."""
    peaks = sorted(peaks[:MAX_MODES], key=lambda peak: peak.omega)
    better: list[Peak] = []
    for band, members in _bands(record, peaks, low, high):
        if all(peak.shape is not None for peak in members):
            better += members
        elif fit := _complete(band, members):
            better += Group(band, fit).peaks(len(record.names))
    fits = [(band, _complete(band, members)) for band, members in _bands(record, better, low, high)]
    return [Group(band, fit) for band, fit in fits if fit]


def physical_noise(model: BandModel, omega: Array) -> Array:
    """The fit lets R go negative where the modes swamp it. This is R with a floor, for use as a covariance."""
    ends = model.spectrum(omega[[0, -1]])
    factor = np.linalg.cholesky(_positive(ends[np.argmin(np.linalg.slogdet(ends)[1])], 1e-12))
    values, vectors = np.linalg.eigh(np.linalg.solve(factor, adjoint(np.linalg.solve(factor, model.noise))))
    basis = factor @ vectors
    return (basis * values.clip(0.02)) @ adjoint(basis)


def _physical(band: Band, model: BandModel) -> BandModel:
    size = np.outer(*[np.sqrt(np.abs(np.diag(model.load)))] * 2)
    return replace(model, load=_positive(model.load / size, 1e-6) * size, noise=physical_noise(model, band.omega))


def interference(model: BandModel, mode: int, omega: Array, noise: Array) -> Array:
    """What one mode is seen against: the noise and its neighbours, (frequencies or 1, directions, directions)."""
    others = [j for j in range(len(model.omega)) if j != mode]
    if not others:
        return noise[None]
    rest = model.keeping(others)
    return replace(rest, load=np.diag(np.abs(np.diag(rest.load))), noise=noise).spectrum(omega)


def _bands(record: Transform, peaks: list[Peak], low: float, high: float) -> list[tuple[Band, list[Peak]]]:
    groups = _split(peaks, record.step)
    cuts = [low, *(_between(a[-1], b[0]) for a, b in pairwise(groups)), high]
    found = []
    for members, (floor, ceiling) in zip(groups, pairwise(cuts), strict=False):
        reach = [min(max(REACH * p.half_width, 40 * record.step, 0.03 * p.omega), 0.45 * p.omega) for p in members]
        first = max(floor, min(p.omega - r for p, r in zip(members, reach, strict=True)))
        last = min(ceiling, max(p.omega + r for p, r in zip(members, reach, strict=True)))
        tops = 2 * np.pi * PASSBAND * record.rates
        rows = np.flatnonzero(tops >= min(members[-1].omega, tops.max()))
        last = min(last, 1.05 * tops[rows].min())
        if len(record.bins(first, last)) >= 16:
            found.append((_band(record, first, last, rows, len(members) + 2), members))
    return found


def _split(peaks: list[Peak], step: float) -> list[list[Peak]]:
    """Cut at the widest gap until the peaks of each group overlap, and are few enough to fit together."""
    if len(peaks) < 2:
        return [peaks] if peaks else []
    gaps = [(b.omega - a.omega) / max(a.half_width + b.half_width, 6 * step) for a, b in pairwise(peaks)]
    if max(gaps) < REACH * 0.7 and len(peaks) < MAX_IN_BAND and peaks[-1].omega < 1.6 * peaks[0].omega:
        return [peaks]
    cut = int(np.argmax(gaps)) + 1
    return _split(peaks[:cut], step) + _split(peaks[cut:], step)


def _between(a: Peak, b: Peak) -> float:
    return a.omega + (b.omega - a.omega) * float(np.clip(a.half_width / (a.half_width + b.half_width), 0.35, 0.65))


def _band(record: Transform, low: float, high: float, rows: Array, directions: int) -> Band:
    bins = record.bins(low, high)
    order = int(np.bincount(record.orders[rows]).argmax())
    values = record.as_order(order, bins, rows)[0]
    scale = np.sqrt(np.median(np.abs(values) ** 2, axis=1))
    scaled = values / scale[:, None]
    strength, vectors = np.linalg.eigh(scaled @ adjoint(scaled) / len(bins))
    kept = np.flatnonzero(strength > 1e-10 * strength[-1])[::-1][:directions]  # a copied channel adds no direction
    project = adjoint(vectors[:, kept]) / scale / np.sqrt(strength[kept, None])
    restore = vectors[:, kept] * scale[:, None] * np.sqrt(strength[kept])
    rest = (np.mean(np.abs(values) ** 2, axis=1) - np.sum(np.abs(restore) ** 2, axis=1)).clip(0)
    efficiency = record.taper.efficiency
    return Band(low, high, rows, order, project, restore, rest, record.omega[bins], project @ values, efficiency)


def _complete(band: Band, peaks: list[Peak]) -> BandFit | None:
    fit = _sound(band, _start(band, peaks))
    while fit and len(fit.model.omega) < MAX_IN_BAND and (extended := _with_another(band, fit.model)):
        # On one set of cells, or the two values would not be comparable.
        cells = _cells(band, extended.poles)
        trial, current = fit_band(extended, *cells), fit_band(_physical(band, fit.model), *cells)
        gain = (current.value - trial.value) / _burstiness(band, trial.model)
        broad = np.any(trial.model.half_width > MAX_HIDDEN_DAMPING * trial.model.omega)
        if broad or gain < EVIDENCE + 2 * sum(trial.model.shapes.shape) or _weakest(band, trial.model) is not None:
            break
        fit = trial
    return fit


def _sound(band: Band, model: BandModel) -> BandFit | None:
    """Fit, dropping modes until all that are left are believable."""
    while True:
        fit = fit_band(model, *_cells(band, model.poles))
        weakest = _weakest(band, fit.model)
        if weakest is None:
            return fit
        if len(model.omega) == 1:
            return None
        model = model.keeping([j for j in range(len(model.omega)) if j != weakest])


def _cells(band: Band, poles: Array) -> tuple[Array, Array, Array]:
    edges = whittle.cell_edges(band.omega, poles, 0.35)
    moments = band.efficiency * whittle.cell_moments(band.values, edges)
    return whittle.cell_means(band.omega, edges), band.efficiency * np.diff(edges), moments


def _start(band: Band, peaks: list[Peak]) -> BandModel:
    omega, width = np.array([p.omega for p in peaks]), np.array([p.half_width for p in peaks])
    step = band.omega[1] - band.omega[0]
    shapes, loads = [], []
    for peak in peaks:
        near = np.argsort(np.abs(band.omega - peak.omega))[: max(4, int(2 * peak.half_width / step))]
        local = band.values[:, near] @ adjoint(band.values[:, near]) / len(near)
        shape = np.zeros(1) if peak.shape is None else band.project @ peak.shape[band.rows]
        if not shape.any():
            shape = band.project @ np.linalg.svd(band.restore @ local @ adjoint(band.restore))[0][:, 0]
        shapes.append(shape / np.linalg.norm(shape))
        height = (shapes[-1].conj() @ local @ shapes[-1]).real
        loads.append(height * (2 * peak.half_width * peak.omega ** (1 - band.order)) ** 2)
    far = np.argsort(np.abs(band.values).sum(axis=0))[: len(band.omega) // 2]
    noise = _positive(band.values[:, far] @ adjoint(band.values[:, far]) / len(far), 1e-9)
    return BandModel(band.order, omega, width, np.array(shapes).T, np.diag(loads).astype(complex), noise)


def _weakest(band: Band, model: BandModel) -> int | None:
    """The least believable mode, if any fails to be a distinct, lightly damped peak that is clearly there."""
    load = np.diag(model.load).real
    inside = (model.omega > band.omega[0]) & (model.omega < band.omega[-1])
    ratio = model.half_width / model.omega
    shaped = (ratio > MIN_DAMPING) & (ratio < MAX_DAMPING) & (model.half_width < (band.high - band.low) / 3)
    if not (plausible := inside & shaped & (load > 0)).all():
        return int(np.argmin(plausible))
    edges = whittle.cell_edges(band.omega, model.poles, 0.5)
    omega, noise = whittle.cell_means(band.omega, edges), physical_noise(model, band.omega)
    power = load * np.abs(model.response(omega)) ** 2
    strength, needed = np.zeros(len(load)), EVIDENCE * _burstiness(band, model) / band.efficiency
    for j, shape in enumerate(model.shapes.T):
        ratio = power[:, j] * (np.linalg.inv(interference(model, j, omega, noise)) @ shape @ shape.conj()).real
        skirts = np.diff(edges) @ (ratio > 1) / LEAST_BINS
        strength[j] = min(ratio.max() / LEAST_HEIGHT, skirts, np.diff(edges) @ (ratio - np.log1p(ratio)) / needed)
    if strength.min() < 1:
        return int(strength.argmin())
    # A nonlinear or drifting mode has a lopsided peak, which two modes of one shape would fit better.
    shapes = band.restore @ model.shapes / np.linalg.norm(band.restore, axis=1)[:, None]
    for i, j in combinations(range(len(load)), 2):
        apart = abs(model.omega[i] - model.omega[j]) / (model.half_width[i] + model.half_width[j])
        if apart < 1.5 and assurance(shapes[:, i], shapes[:, j]) > 0.8:
            return i if strength[i] < strength[j] else j
    return None


def assurance(a: Array, b: Array) -> float:
    """The modal assurance criterion: 1 for shapes that are alike, 0 for orthogonal ones."""
    return float(abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a).real * np.vdot(b, b).real + 1e-300))


def _whitened(band: Band, model: BandModel) -> tuple[Array, Array]:
    """The band's values, white if the model is right, and each bin's factor that colours them again."""
    edges = whittle.cell_edges(band.omega, model.poles, 0.35)
    spectrum = _physical(band, model).spectrum(whittle.cell_means(band.omega, edges))
    values, vectors = np.linalg.eigh(spectrum)
    root = np.sqrt(np.abs(values))[:, None, :]
    cell = np.repeat(np.arange(len(values)), np.diff(edges))
    white = np.einsum("bij,jb->ib", ((vectors / root) @ adjoint(vectors))[cell], band.values)
    return white, ((vectors * root) @ adjoint(vectors))[cell]


def _burstiness(band: Band, model: BandModel) -> float:
    """How many times fewer independent bins there are because the load comes in bursts."""
    power = np.abs(fft.ifft(_whitened(band, model)[0])) ** 2
    kurtosis = np.mean(power**2, axis=1) / np.mean(power, axis=1) ** 2 / 2
    return max(1.0, float(kurtosis.mean()) * band.efficiency)


def _with_another(band: Band, model: BandModel) -> BandModel | None:
    """The model with a new mode where the most is left unexplained, if that is more than chance would leave."""
    white, colour = _whitened(band, model)
    step = np.diff(band.omega).min()
    span = int(np.clip(2 * np.median(model.half_width) / step, 6, max(6, len(band.omega) // 8)))
    moments = whittle.cell_moments(white, np.arange(0, len(band.omega) + 1, span // 2))
    values, vectors = np.linalg.eigh((moments[:-1] + moments[1:]) / (span // 2 * 2))
    place = int(values[:, -1].argmax())
    excess = values[place, -1]
    if excess < 1.5 or span * band.efficiency * (excess - 1 - np.log(excess)) < 6 + 2 * len(white):
        return None
    centre = (place + 1) * (span // 2)
    omega, width = band.omega[centre], span * step / 2
    modes = len(model.omega)
    load = np.zeros((modes + 1, modes + 1), complex)
    load[range(modes), range(modes)] = np.diag(model.load)
    load[modes, modes] = (excess - 1) * (2 * width * omega ** (1 - band.order)) ** 2
    shapes = np.column_stack([model.shapes, colour[centre] @ vectors[place, :, -1]])
    noise = physical_noise(model, band.omega)
    return BandModel(band.order, np.append(model.omega, omega), np.append(model.half_width, width), shapes, load, noise)


def _positive(matrix: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values).clip(floor * np.abs(values).max())) @ adjoint(vectors)
