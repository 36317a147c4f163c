"""The picture of an assessment: spectrum, inclusion probabilities and P_f(t)."""

import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agent.cli.printing import Document, printable, term_text
from agent.recordings import Recording
from mantra_core.assessment import Assessment
from mantra_core.discovery.result import Spectrum
from mantra_core.model import Slot

MAX_SPECTRA = 4
MAX_BARS = 24
_DENSITY_UNITS = {"displacement": "m²/Hz", "velocity": "(m/s)²/Hz", "acceleration": "(m/s²)²/Hz"}
_BLUE, _GREY, _RED = "#1f5fa8", "#8d949c", "#c0392b"


def plot_assessment(path: Path, assessment: Assessment, recording: Recording, title: str) -> None:
    spectrum = assessment.spectrum
    shown = min(len(spectrum.channels), MAX_SPECTRA) if spectrum else 0
    height = 1.2 + 1.5 * shown
    figure = Figure(figsize=(11, height + (4.2 if assessment.status == "ok" else 1.2)), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=[height, figure.get_figheight() - height])
    if spectrum:
        quantities = {channel.name: channel.quantity for channel in recording.window.channels}
        rows = upper.subplots(shown, sharex=True, squeeze=False)[:, 0]
        for row, axes in enumerate(rows):
            _draw_spectrum(axes, spectrum, row, [mode.frequency_hz for mode in assessment.modes])
            axes.set_ylabel(_DENSITY_UNITS[quantities[spectrum.channels[row]]])
        some = f" (the first {shown} of {len(spectrum.channels)} channels)" if shown < len(spectrum.channels) else ""
        rows[0].set_title(f"Power spectral density{some}", loc="left")
        rows[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
        rows[-1].set_xlabel("Frequency (Hz)")
    if assessment.status != "ok":
        reason = textwrap.fill(printable(f"Cannot tell ({assessment.status}): {assessment.reason}"), 110)
        (lower if spectrum else figure).text(0.5, 0.5, reason, ha="center", va="center", color=_RED, parse_math=False)
    elif assessment.reliability:
        left, right = lower.subplots(1, 2)
        _draw_inclusion(left, assessment.inclusion)
        _draw_reliability(right, [result.to_json() for result in assessment.reliability])
    else:
        _draw_inclusion(lower.subplots(), assessment.inclusion)
    _save(figure, path, title)


def plot_reliability(path: Path, results: Sequence[Document], title: str) -> None:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    _draw_reliability(figure.subplots(), results)
    _save(figure, path, title)


def _draw_spectrum(axes: Axes, spectrum: Spectrum, row: int, modes: list[float]) -> None:
    frequency = spectrum.frequency_hz
    measured, fitted = (np.where(v[row] > 0, v[row], np.nan) for v in (spectrum.measured, spectrum.fitted))
    axes.plot(frequency, measured, color=_GREY, linewidth=0.8, label="measured")
    if np.isfinite(fitted).any():
        axes.plot(frequency, fitted, color=_BLUE, linewidth=1.4, label="fitted")
    for number, mode in enumerate(modes):
        axes.axvline(mode, color=_RED, linewidth=0.6, linestyle=":", label=None if number else "mode", zorder=0)
    top = min(frequency[-1], 2 * max(modes, default=np.inf))
    axes.set_xlim(0, top)
    seen = measured[(frequency <= top) & np.isfinite(measured)]
    if len(seen):
        axes.set_yscale("log")
        axes.set_ylim(np.quantile(seen, 0.03) / 3, seen.max() * 4)
    name = printable(spectrum.channels[row])
    axes.text(0.99, 0.93, name, transform=axes.transAxes, ha="right", va="top", weight="bold", parse_math=False)


def _draw_inclusion(axes: Axes, inclusion: Sequence[tuple[Slot, float]]) -> None:
    """Where all do not fit, the terms that every oscillator has give way to those that discovery had to decide."""
    open_terms = [entry for entry in inclusion if not entry[0].keeps_sign or entry[1] < 0.99]
    pool = (
        list(inclusion)
        if len(inclusion) <= MAX_BARS or len(inclusion) - len(open_terms) <= MAX_BARS / 2
        else open_terms
    )
    kept = sorted(sorted(range(len(pool)), key=lambda i: -pool[i][1])[:MAX_BARS])
    labels = [
        term_text(f"dv{slot.equation + 1}: ") + "diffusion " * (slot.part == "diffusion") + term_text(str(slot.term))
        for slot, _ in (pool[i] for i in kept)
    ]
    chances = [pool[i][1] for i in kept]
    bars = axes.barh(range(len(kept)), chances, color=[_BLUE if chance > 0.5 else _GREY for chance in chances])
    axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    axes.set_yticks(range(len(kept)), labels, fontsize=8 if len(kept) > 14 else 10)
    axes.axvline(0.5, color=_RED, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, 1.1), ylim=(max(len(kept), 1) - 0.4, -0.6))
    some = f": the likeliest {len(kept)} of {len(pool)}" if len(kept) < len(pool) else ""
    axes.set_title(f"Candidate terms{some}", loc="left")
    apart = "\nEach equation's own stiffness, damping and load are in, and not drawn" * (len(pool) < len(inclusion))
    axes.set_xlabel(f"Inclusion probability (selected above 0.5){apart}")


def _draw_reliability(axes: Axes, results: Sequence[Document]) -> None:
    for result, colour in zip(results, (_BLUE, _RED), strict=False):
        label = f"{result['load']} load: β = {result['beta']:.2f}"
        axes.plot(result["t"], result["pf"], color=colour, label=label)
        if result["pf_low"] != result["pf_high"]:
            axes.fill_between(
                result["t"], result["pf_low"], result["pf_high"], color=colour, alpha=0.18, label="90 % band"
            )
    highest = max(max(*result["pf_high"], *result["pf"]) for result in results)
    lowest = min(min(result["pf_low"][-1], result["pf"][-1]) for result in results)
    if highest > 0:
        axes.set_yscale("log")
        axes.set_ylim(max(lowest / 100, highest * 1e-12), min(3 * highest, 1.2))
    axes.set(xlabel="Time (s)", ylabel="P_f(t)", xlim=(0, results[0]["t"][-1]))
    axes.set_title(printable(f"Probability of failure: {results[0]['limit']}"), loc="left", parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")


def _save(figure: Figure, path: Path, title: str) -> None:
    figure.suptitle(printable(title), parse_math=False)
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks shows as boxes
        figure.savefig(path, dpi=130)
