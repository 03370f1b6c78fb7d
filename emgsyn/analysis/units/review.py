"""The firings that a person should check: `suspects.csv`, and its section of the report."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emgsyn.decomposition.offline import MotorUnits
from emgsyn.errors import counted
from emgsyn.outputs import write_csv
from emgsyn.report.page import Page
from emgsyn.report.style import colour, new_figure, panel_grid

_MOST_PANELS, _PANELS_ACROSS = 12, 3
_MOST_ROWS = 100
_AROUND_S = 0.4  # of the source, on each side of a suspect
Suspects = dict[str, np.ndarray]  # from `suspect_table`


def write_suspects(path: Path, suspects: Suspects, units: MotorUnits, start: int) -> None:
    """Write them all. `start` is the trial's first sample in its recording."""
    header = ["unit", "kind", "sample", "time_s", "start_s", "stop_s", "score"]
    write_csv(path, header, _rows(suspects, units, start))


def add_suspects(page: Page, suspects: Suspects, units: MotorUnits, start: int) -> None:
    """Add the worst of them, with their sources."""
    page.heading("Firings to check")
    if not (count := len(suspects["unit"])):
        page.text("No interval looks like a missed or a false firing.")
        return
    page.text(
        f"{counted(count, 'interval')} may have a missed or a false firing. The score is roughly the log "
        "odds in favour of adding or removing it, by the height of the source and the rhythm of the unit. "
        "Correct a copy of firings.csv, or edit in openhdemg or MUedit, and pass it back with firings=FILE."
    )
    page.figure(
        _sources(suspects, units, start),
        "The worst, each with its unit's pulse train. Dots are firings, the interval is shaded, a ring marks "
        "where one seems to be missed, and a cross one that seems false.",
    )
    header = ["Unit", "Looks", "Sample", "Time (s)", "Interval from (s)", "To (s)", "Score"]
    rows = _rows(suspects, units, start)[:_MOST_ROWS]
    page.table(header, ((*row[:-1], f"{row[-1]:.1f}") for row in rows))


def _rows(suspects: Suspects, units: MotorUnits, start: int) -> list[tuple]:
    numbers = units.numbers
    return [
        (
            numbers[unit],
            kind,
            start + samples[0],
            *(round((start + x) / units.fs, 6) for x in samples),
            round(score, 2),
        )
        for unit, kind, *samples, score in zip(
            *(column.tolist() for column in suspects.values()), strict=True
        )
    ]


def _sources(suspects: Suspects, units: MotorUnits, start: int) -> Figure:
    shown = list(zip(*(column[:_MOST_PANELS] for column in suspects.values()), strict=True))
    n_rows, around = -(-len(shown) // _PANELS_ACROSS), round(_AROUND_S * units.fs)
    figure = new_figure(height=0.4 + 1.45 * n_rows)
    panels = panel_grid(figure, len(shown), _PANELS_ACROSS)
    for rank, (axes, (unit, kind, sample, *interval, _)) in enumerate(zip(panels, shown, strict=False), 1):
        samples = np.arange(max(0, sample - around), min(len(units.sources), sample + around))
        times, pulses = (start + samples) / units.fs, units.sources[samples, unit]
        is_firing, at = np.isin(samples, units.spikes[unit]), sample - samples[0]
        axes.axvspan(*((start + end) / units.fs for end in interval), color="0.93")
        axes.plot(times, pulses, color=colour(0), linewidth=0.6)
        axes.plot(times[is_firing], pulses[is_firing], "o", color=colour(0), markersize=3)
        mark = "o" if kind == "missed" else "x"
        axes.plot(times[at], pulses[at], mark, color=colour(1), markersize=9, fillstyle="none")
        axes.set(xlim=(times[0], times[-1]), yticks=[0, 1], ymargin=0.12)
        axes.locator_params("x", nbins=4)
        axes.set_title(f"{rank}. Unit {units.numbers[unit]}: {kind} at {times[at]:.3f} s", fontsize=9)
    figure.supxlabel("Time (s)", fontsize=9)
    return figure
