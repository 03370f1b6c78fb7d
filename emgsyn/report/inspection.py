"""The figure of `emgsyn inspect`: traces and spectra."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgsyn.io.quality import Survey
from emgsyn.outputs import atomic
from emgsyn.report.style import colour, new_figure, styled

_MOST_TRACES = 32
_SPECTRUM_POINTS = 160


@styled()
def write_figure(path: Path, survey: Survey, title: str, unit: str | None) -> None:
    figure = inspection_figure(survey, title, unit)
    with atomic(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=130)


def inspection_figure(survey: Survey, title: str, unit: str | None) -> Figure:
    """Draw channels with a warning in orange. Of many channels, these come first and the rest are sampled."""
    doubtful = {
        *survey.flat(),
        *survey.clipped(),
        *(name for names in survey.mains().values() for name in names),
    }
    marked = np.array([name in doubtful for name in survey.channels])
    shown = np.arange(len(marked))
    if len(shown) > _MOST_TRACES:
        first = np.flatnonzero(marked)[: _MOST_TRACES // 4]
        rest = np.setdiff1d(shown, first)
        shown = np.union1d(first, rest[np.linspace(0, len(rest) - 1, _MOST_TRACES - len(first)).astype(int)])
    figure = new_figure(12, max(3.2, 1.3 + 0.27 * len(shown)))
    traces, spectra = figure.subplots(1, 2, width_ratios=(2.2, 1))
    _draw_traces(traces, survey, shown, marked)
    _draw_spectra(spectra, survey, marked, unit)
    figure.suptitle(title + ("   (orange: channels with a warning)" if doubtful else ""))
    return figure


def _draw_traces(axes: Axes, survey: Survey, shown: np.ndarray, marked: np.ndarray) -> None:
    fs = survey.fs or 1.0
    times = np.repeat(np.arange(len(survey.lows)) * survey.stride / fs, 2)
    for row, channel in enumerate(shown):
        values = np.column_stack([survey.lows[:, channel], survey.highs[:, channel]]).ravel()
        known = values[~np.isnan(values)]
        low, high = np.quantile(known, [0.002, 0.998]) if known.size else (0, 0)  # a glitch sets no scale
        scaled = np.clip(0.8 * (values - (low + high) / 2) / ((high - low) or 1), -0.5, 0.5)
        axes.plot(times, row - scaled, color=colour(int(marked[channel])), linewidth=0.5)
    for start, stop in survey.gaps:
        axes.axvspan(start / fs, stop / fs, color="0.85", linewidth=0.5, zorder=0)
    names = [survey.channels[channel] for channel in shown]
    axes.set_yticks(
        range(len(shown)), [name if len(name) <= 34 else f"…{name[-33:]}" for name in names], fontsize=8
    )
    part = f"{len(shown)} of {len(marked)} channels" if len(shown) < len(marked) else "Channels"
    axes.set(xlim=(0, survey.length / fs), ylim=(len(shown) - 0.4, -0.6))
    axes.set(xlabel="time (s)" if survey.fs else "sample", title=f"{part}, each scaled to its own range")


def _draw_spectra(axes: Axes, survey: Survey, marked: np.ndarray, unit: str | None) -> None:
    frequencies, power = survey.spectrum()
    starts = np.arange(1, len(frequencies), max(len(frequencies) // _SPECTRUM_POINTS, 1))
    sizes = np.diff(starts, append=len(frequencies))
    centres, power = (
        np.add.reduceat(frequencies, starts) / sizes,
        np.add.reduceat(power, starts) / sizes[:, None],
    )
    for channel in np.flatnonzero(((power > 0) & np.isfinite(power)).all(axis=0)):
        decibels = 10 * np.log10(power[:, channel])
        axes.plot(centres, decibels, color=colour(int(marked[channel])), linewidth=0.6, alpha=0.6)
    axes.set(xlim=(0, frequencies[-1]), title="Spectra of all channels")
    axes.set_xlabel("frequency (Hz)" if survey.fs else "cycles per sample")
    axes.set_ylabel(f"power (dB re 1 {unit}²/Hz)" if unit and survey.fs and len(unit) < 4 else "power (dB)")
