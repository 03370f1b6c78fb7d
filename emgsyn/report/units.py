"""Motor units in reports: the section of a training run, and the figures that it shares."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.chain import Decoder
from emgsyn.decomposition.trains import median_rate
from emgsyn.evaluation.firings import best_agreement, knows_firings, online_firings, true_firings, unit_parts
from emgsyn.report.page import Page
from emgsyn.report.style import colour, new_figure, styled
from emgsyn.report.synergies import synergy_maps

_RASTER_S, _RASTER_TRIALS = 120.0, 8


@styled()
def add_motor_units(
    page: Page,
    decoder: Decoder,
    study: Study,
    test_trials: Sequence[Trial],
    firings: list[np.ndarray] | None = None,
) -> None:
    """Add the synergy maps, test firings and unit quality of a decoder that detects units.

    `firings` are its `online_firings` on the test trials, if the caller has them.
    """
    parts = unit_parts(decoder)
    if parts is None:
        return
    detector, record = parts
    searches, sil, agreement = record.quality.cpu().numpy().T
    searches = searches.astype(int)
    clustered = not record.clusters.eq(record.clusters[0]).all()
    page.heading("Motor units")
    clusters = [row.nonzero().flatten() for row in record.clusters.cpu()] if clustered else None
    if hasattr(record, "given_numbers"):
        page.text(
            "The filters were fitted to given firings, and each group of units that share their channels "
            f"counts as a search. From the first row up, the units are {record.given_numbers.tolist()}."  # type: ignore[operator]
        )
    else:
        page.text(
            f"{len(searches)} distinct units come from {len(record.clusters)} searches of the training data, "
            f"one for each synergy, on {'its cluster of channels' if clustered else 'all channels'}."
        )
        page.figure(synergy_maps(record.weights, study.grids, clusters), "Synergies of the channels' RMS.")

    shown = _first_stretch(test_trials, round(_RASTER_S * study.fs))
    n_shown = sum(map(len, shown))
    trains = [train[train < n_shown] for train in firings or online_firings(decoder, detector, shown)]
    page.figure(
        _trial_raster(trains, searches, shown, study.fs),
        "Firings that the decoder detects online in test data, coloured by the search that found the unit.",
    )
    measures = {
        "SIL on calibration data": sil,
        "Agreement with offline firings": agreement,
        "Median rate in test data (Hz)": np.array([median_rate(train, study.fs) for train in trains]),
    }
    if knows_firings(study):
        truth = true_firings(study, shown)
        measures["Agreement with true test firings"] = best_agreement(trains, truth, study.fs)
    page.figure(_histograms(measures), "The quality of the online detectors, with nothing peeled off.")
    rows = []
    for search, channels in enumerate(record.clusters):
        found, kept = int((record.offline_searches == search).sum()), int(sum(searches == search))
        rows.append((search + 1, int(channels.sum()), found, kept))
    page.table(["Search", "Channels", "Units found offline", "Kept online, without duplicates"], rows)


def draw_raster(axes: Axes, trains: Sequence[np.ndarray], fs: float, colours: Sequence[str]) -> None:
    """Draw one row of ticks per unit, numbered from 1."""
    for number, (train, tint) in enumerate(zip(trains, colours, strict=True), 1):
        heights = np.tile([number - 0.4, number + 0.4, np.nan], len(train))
        axes.plot(np.repeat(train / fs, 3), heights, color=tint, linewidth=0.4, solid_capstyle="butt")
    axes.set(xlabel="Time (s)", ylabel="Unit", ylim=(0.3, len(trains) + 0.7))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def raster_height(n_units: int) -> float:
    """Return the height of a raster in inches."""
    return float(np.clip(1.6 + 0.1 * n_units, 2.2, 6.5))


def _first_stretch(trials: Sequence[Trial], n_samples: int) -> list[Trial]:
    shown = []
    for trial in trials[:_RASTER_TRIALS]:
        if n_samples > 0:
            shown.append(trial.crop(0, min(len(trial), n_samples)))
            n_samples -= len(trial)
    return shown


def _trial_raster(trains: list[np.ndarray], searches: np.ndarray, trials: list[Trial], fs: float) -> Figure:
    figure = new_figure(height=raster_height(len(trains)))
    axes = figure.subplots()
    draw_raster(axes, trains, fs, [colour(search) for search in searches])
    edges = np.cumsum([0, *map(len, trials)]) / fs
    axes.set_xlim(0, edges[-1])
    for edge in edges[1:-1]:
        axes.axvline(edge, color="0.7", linewidth=0.6)
    if len(trials) > 1:
        names = axes.secondary_xaxis("top")
        names.set_xticks(
            (edges[:-1] + edges[1:]) / 2, [(t.label or t.name)[-18:] for t in trials], fontsize=8
        )
        names.tick_params(length=0)
    return figure


def _histograms(measures: dict[str, np.ndarray]) -> Figure:
    figure = new_figure(height=2.3)
    panels = figure.subplots(1, len(measures), sharey=True)
    for axes, (name, values) in zip(panels, measures.items(), strict=True):
        axes.hist(values[np.isfinite(values)], bins=15)
        axes.set_xlabel(name)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    panels[0].set_ylabel("Units")
    panels[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def draw_rates(axes: Axes, rates: np.ndarray, fs: float, start: int = 0) -> None:
    """Draw `(time, units)` discharge rates, from dark for the first unit to light for the last."""
    samples = np.arange(0, len(rates), max(1, round(fs / 50)))
    shown = np.where(rates[samples] > 0.1, rates[samples], np.nan)
    axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, max(1, rates.shape[1]))))
    axes.plot((start + samples) / fs, shown, linewidth=0.8)
    axes.set(xlabel="Time (s)", ylabel="Discharge rate (Hz)", xlim=(start / fs, (start + len(rates)) / fs))
    axes.set_ylim(bottom=0)


def draw_force(axes: Axes, force: np.ndarray, label: str, fs: float, start: int = 0) -> None:
    """Draw a `(time,)` force over `axes`, with its scale on the right."""
    samples, right = np.arange(0, len(force), max(1, len(force) // 2000)), axes.twinx()
    right.plot((start + samples) / fs, force[samples], color=colour(1))
    right.set_ylabel(label, color=colour(1))
    right.spines["right"].set_visible(True)
