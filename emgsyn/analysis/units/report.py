"""What `emgsyn decompose` writes: firings, tables of their quality, and a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgsyn.analysis.units.review import add_suspects, write_suspects
from emgsyn.data.trials import Study, Trial
from emgsyn.decomposition.discharge import discharge_table
from emgsyn.decomposition.matching import mean_potentials
from emgsyn.decomposition.offline import MotorUnits
from emgsyn.decomposition.suspects import suspect_table
from emgsyn.decomposition.trains import interval_variation, median_rate, short_share
from emgsyn.errors import quoted
from emgsyn.evaluation.firings import best_agreement, knows_firings, plausible
from emgsyn.outputs import write_csv, write_json
from emgsyn.report.page import Page
from emgsyn.report.style import COLOURS, new_figure, styled
from emgsyn.report.units import draw_force, draw_raster, draw_rates, raster_height

FORMAT_VERSION = 1
_POTENTIAL_MS = 15.0  # shown on each side of a firing
_PANELS_ACROSS, _MOST_PANELS = 8, 64
_MOST_TICKS = 20
_HEADINGS = {
    "unit": "Unit",
    "firings": "Firings",
    "first_s": "First (s)",
    "last_s": "Last (s)",
    "median_rate_hz": "Rate (Hz)",
    "interval_cov": "Interval CoV",
    "short_intervals": "Under 25 ms",
    "sil": "SIL",
    "pnr_db": "PNR (dB)",
    "plausible": "Plausible",
    "true_agreement": "Agreement with truth",
}
_DISCHARGE_HEADINGS = {
    "unit": "Unit",
    "recruitment_threshold": "Recruited at",
    "derecruitment_threshold": "Derecruited at",
    "recruitment_rate_hz": "Rate at recruitment (Hz)",
    "plateau_rate_hz": "On the plateau (Hz)",
    "derecruitment_rate_hz": "At derecruitment (Hz)",
}
_RATE_WINDOW_MS = 1000.0
Plateau = tuple[float, float] | None  # in seconds from the start of the trial


def quality_table(units: MotorUnits, study: Study, trial: Trial, plateau: Plateau = None) -> dict[str, list]:
    """Return the columns of `units.csv`; times count from the start of the recording."""
    trains, fs = units.spikes, units.fs
    table: dict[str, list] = {
        "unit": units.numbers,
        "firings": [len(train) for train in trains],
        "first_s": [(trial.start + train[0]) / fs for train in trains],
        "last_s": [(trial.start + train[-1]) / fs for train in trains],
        "median_rate_hz": [median_rate(train, fs) for train in trains],
        "interval_cov": [interval_variation(train, fs) for train in trains],
        "short_intervals": [short_share(train, fs) for train in trains],
        "sil": list(units.sil),
        "pnr_db": list(units.pnr),
        "plausible": ["yes" if passes else "no" for passes in plausible(trains, fs)],
    }
    if knows_firings(study):
        table["true_agreement"] = list(best_agreement(trains, study.truth.firings(trial), fs))
    return table | discharge_table(trains, fs, reference(study, trial), plateau)


def firing_table(units: MotorUnits, trial: Trial) -> dict[str, np.ndarray]:
    """Return the columns of `firings.csv`; samples and times count from the start of the recording."""
    numbers = np.repeat(units.numbers, [len(train) for train in units.spikes])
    samples = trial.start + np.concatenate(units.spikes)
    # Python rounds the decimal value exactly; NumPy can differ in the last digit.
    times = np.array([round(time, 6) for time in (samples / units.fs).tolist()])
    return {"unit": numbers, "sample": samples, "time_s": times}


@styled()
def write_decomposition(
    units: MotorUnits,
    table: dict[str, list],
    study: Study,
    trial: Trial,
    folder: Path,
    config: str,
    plateau: Plateau = None,
) -> None:
    """Write the tables, `summary.json` and `report.html`. `table` is the `quality_table`."""
    rows = list(zip(*table.values(), strict=True))
    n_plausible = table["plausible"].count("yes")
    rejected = [study.channels[index] for index in units.rejected]
    firings = firing_table(units, trial)
    write_csv(folder / "firings.csv", list(firings), zip(*firings.values(), strict=True))
    rounded = ([round(v, 4) if isinstance(v, float) else v for v in row] for row in rows)
    write_csv(folder / "units.csv", list(table), rounded)
    suspects = suspect_table(units.spikes, units.sources, units.fs)
    write_suspects(folder / "suspects.csv", suspects, units, trial.start)
    source = {"simulated": study.simulated, "trial": trial.name, "fs": units.fs}
    counts = {"units": len(units), "plausible_units": n_plausible, "rejected_channels": rejected}
    write_json(folder / "summary.json", {"format_version": FORMAT_VERSION} | source | counts)

    subtitle = (
        f"{trial.name}: {len(study.channels)} channels, {len(trial) / units.fs:.1f} s at {units.fs:g} Hz"
    )
    page = Page("Motor units", subtitle, study.simulated)
    medians = {}
    if np.isfinite(units.sil).any():  # a given unit may fire too seldom to have one
        medians = {
            "median SIL": f"{np.nanmedian(units.sil):.2f}",
            "median PNR": f"{np.nanmedian(units.pnr):.0f} dB",
        }
    page.headline({"units": str(len(units)), "plausible": str(n_plausible)} | medians)
    page.links((name, name) for name in ("firings.csv", "units.csv", "suspects.csv", "summary.json"))
    if rejected:
        page.notice(f"Left out as flat or noisy: {quoted(rejected, 30)}.")
    order = "exactly as they were given" if units.given_numbers else "with units in the order of recruitment"
    page.figure(_raster(units, study, trial), f"Firings, {order}.")
    _add_discharge(page, units, table, study, trial, plateau)
    page.heading("Action potentials")
    page.figure(
        _potentials(units, study, trial),
        f"The mean raw signal within {_POTENTIAL_MS:g} ms of a unit's firings on its "
        "largest channel, with its peak-to-peak size.",
    )
    page.heading("Quality")
    page.text(
        "SIL and PNR describe each unit's source once the other units are peeled off. A plausible unit has "
        "50 firings or more, a median rate of 5-35 Hz, at most 2% of its intervals under 25 ms, and no twin."
    )
    _add_table(page, table, _HEADINGS)
    add_suspects(page, suspects, units, trial.start)
    page.details("Settings", config)
    page.write(folder / "report.html")


def write_overview(
    study: Study,
    qualities: dict[str, dict[str, list]],
    subfolders: Sequence[str],
    folder: Path,
    tracks: dict[str, dict[str, np.ndarray]] | None = None,
) -> None:
    """Write the page that lists every trial, and `tracks.csv`.

    `qualities` has the `quality_table` of the trials with units, and `tracks` their columns of that file.
    """
    names, tracks = [trial.name for trial in study.trials], tracks or {}
    verdicts = {name: qualities[name]["plausible"] if name in qualities else [] for name in names}
    seen = {name: int(np.isfinite(columns["correlation"]).sum()) for name, columns in tracks.items()}
    page = Page("Motor units", f"{study.name}: each trial is decomposed by itself", study.simulated)
    page.table(
        ["Trial", "Units", "Plausible", "Seen in an earlier trial"],
        [(name, len(units), units.count("yes"), seen.get(name, 0)) for name, units in verdicts.items()],
    )
    page.text(
        "A person's units are recognised by their action potentials, and keep their number in tracks.csv."
    )
    links = zip(names, subfolders, strict=True)
    page.links(
        [("tracks.csv",) * 2, *((name, f"{place}/report.html") for name, place in links if name in qualities)]
    )
    rows = (
        (name, unit, track, round(float(score), 4) if np.isfinite(score) else None)
        for name, columns in tracks.items()
        for unit, track, score in zip(*columns.values(), strict=True)
    )
    write_csv(folder / "tracks.csv", ["trial", "unit", "track", "correlation"], rows)
    page.write(folder / "report.html")


def _add_table(page: Page, table: dict[str, list], headings: dict[str, str]) -> None:
    columns = [column for column in headings if column in table]
    page.table(
        [headings[column] for column in columns], zip(*map(table.__getitem__, columns), strict=True), 2
    )


def _add_discharge(
    page: Page, units: MotorUnits, table: dict[str, list], study: Study, trial: Trial, plateau: Plateau
) -> None:
    page.heading("Discharge")
    figure, start_s = new_figure(height=3.6), trial.start / units.fs
    axes = figure.subplots()
    draw_rates(axes, units.rates(_RATE_WINDOW_MS), units.fs, trial.start)
    caption = f"Rates under a Hann window of {_RATE_WINDOW_MS:g} ms, darkest for the first unit."
    if plateau is not None:
        axes.axvspan(start_s + plateau[0], start_s + plateau[1], color="0.94", zorder=0)
        caption += f" The plateau is shaded: {start_s + plateau[0]:.1f} to {start_s + plateau[1]:.1f} s."
    _draw_reference(axes, study, trial)
    page.figure(figure, caption)
    if (label := _reference_label(study, trial)) is not None:
        page.figure(_against_threshold(table), f"Each unit by its recruitment threshold, in {label}.")
    page.text(
        "A threshold is the target's value at a unit's first or last firing. A rate is the mean of 1 / "
        "interval, over the first or last four firings or over the plateau. A firing that is missed or "
        "false at either end changes these values."
    )
    _add_table(page, table, _DISCHARGE_HEADINGS)


def _against_threshold(table: dict[str, list]) -> Figure:
    columns = [x for x in ("derecruitment_threshold", "recruitment_rate_hz", "plateau_rate_hz") if x in table]
    figure, thresholds = new_figure(height=2.7), table["recruitment_threshold"]
    panels = figure.subplots(1, len(columns))
    for axes, column in zip(panels, columns, strict=True):
        axes.plot(thresholds, table[column], "o", markersize=4)
        axes.set(xlabel="Recruited at", ylabel=_DISCHARGE_HEADINGS[column])
    panels[0].axline((0, 0), slope=1, color="0.7", linewidth=0.8)
    return figure


def _raster(units: MotorUnits, study: Study, trial: Trial) -> Figure:
    figure = new_figure(height=raster_height(len(units)))
    axes = figure.subplots()
    draw_raster(axes, [trial.start + train for train in units.spikes], units.fs, [COLOURS[0]] * len(units))
    if units.given_numbers:
        step = -(-len(units) // _MOST_TICKS)
        axes.set_yticks(range(1, len(units) + 1, step), list(map(str, units.numbers[::step])))
    axes.set_xlim(trial.start / units.fs, trial.stop / units.fs)
    _draw_reference(axes, study, trial)
    return figure


def _draw_reference(axes: Axes, study: Study, trial: Trial) -> None:
    if (force := reference(study, trial)) is not None:
        draw_force(axes, force, _reference_label(study, trial) or "", study.fs, trial.start)


def _reference_label(study: Study, trial: Trial) -> str | None:
    name = reference_name(study, trial)
    return f"{name} ({unit})" if (unit := study.target_units.get(name or "")) else name


def reference(study: Study, trial: Trial) -> np.ndarray | None:
    """Return the `(time,)` values of the target with the `reference_name`."""
    return None if (name := reference_name(study, trial)) is None else trial.aux([name])[:, 0]


def reference_name(study: Study, trial: Trial) -> str | None:
    """Return the target that varies most in a trial, if there are targets."""
    if len(study.targets) > 1:
        return study.targets[int(trial.aux(study.targets).std(0).argmax())]
    return study.targets[0] if study.targets else None


def _potentials(units: MotorUnits, study: Study, trial: Trial) -> Figure:
    emg, half_width = trial.emg(), round(_POTENTIAL_MS * units.fs / 1000)
    good = np.setdiff1d(np.arange(emg.shape[1]), units.rejected)
    trains = units.spikes[:_MOST_PANELS]
    n_rows = -(-len(trains) // _PANELS_ACROSS)
    figure = new_figure(height=0.2 + 1.05 * n_rows)
    panels = figure.subplots(n_rows, _PANELS_ACROSS, squeeze=False).ravel()
    for axes in panels:
        axes.set_axis_off()
    means = mean_potentials(emg, trains, half_width)[..., good]
    for number, axes, mean in zip(units.numbers, panels, means, strict=False):
        shape = mean[:, np.ptp(mean, axis=0).argmax()]
        axes.plot(shape, linewidth=1.1)
        size = np.format_float_positional(np.ptp(shape), 3, fractional=False, trim="-")
        axes.set_title(f"{number}: {size} {study.unit or ''}".strip(), fontsize=8)
    return figure
