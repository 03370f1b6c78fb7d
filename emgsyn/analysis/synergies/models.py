"""The temporal, space-by-time and time-varying models of a person's cycles, with their tables and figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgsyn.checks import require_fraction
from emgsyn.report.style import colour, name_channels, new_figure, settled, short, styled
from emgsyn.synergy.arrays import as_tensor, like
from emgsyn.synergy.models import extract_space_by_time, extract_temporal
from emgsyn.synergy.time_varying import extract_time_varying

_POINTS = "Normalised time (points)"


@dataclass(frozen=True, eq=False)
class Cycles:
    """A person's `envelopes`, `(cycles, points, channels)`, and the spatial model's `rank` and search.

    The models are fitted on `device`.
    """

    envelopes: np.ndarray
    names: list[str]
    channels: list[str]
    rank: int
    restarts: int
    seed: int
    device: torch.device | str = "cpu"


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model's scores, its number of fitted values, its tidy `tables` by file name, and its figure."""

    name: str
    vaf: float
    r2: float
    parameters: int
    tables: dict[str, pd.DataFrame]
    figure: Figure
    caption: str


class SynergyModel(Protocol):
    """What `synergy_model` names."""

    def fit(self, cycles: Cycles) -> FittedModel: ...


@dataclass(frozen=True)
class Temporal:
    """Time courses that all cycles share, with weights of each cycle's own.

    Args:
        rank: The number of time courses. By default that of the spatial synergies.

    Example:
        >>> cycles = Cycles(np.random.default_rng(0).random((3, 20, 2)), list("abc"), ["TA", "SO"], 2, 1, 0)
        >>> list(Temporal().fit(cycles).tables["profiles"])
        ['point', 'synergy', 'value']
    """

    rank: int | None = None

    @styled()
    def fit(self, cycles: Cycles) -> FittedModel:
        """Fit the model. Synergies come in the order of their peaks."""
        fit = _extracted(extract_temporal, cycles, self.rank or cycles.rank)
        order = np.argsort(fit.profiles.argmax(0), kind="stable")
        profiles, weights = fit.profiles[:, order], fit.weights[:, order]
        tables = {
            "profiles": _tidy(profiles, point=None, synergy=None),
            "weights": _tidy(weights, trial=cycles.names, synergy=None, channel=cycles.channels),
        }
        figure = new_figure(9.5, 1.2 + 0.9 * len(order))
        left, right = figure.subplots(len(order), 2, sharex="col", sharey="col", squeeze=False).T
        _draw_profiles(left, profiles, "Synergy")
        _draw_weights(right, weights.mean(0), cycles.channels)
        caption = "Each time course, and its mean weights over the cycles."
        return FittedModel(
            "temporal", fit.vaf, fit.r2, profiles.size + weights.size, tables, settled(figure), caption
        )


@dataclass(frozen=True)
class SpaceByTime:
    """Time courses and spatial synergies that all cycles share, paired by each cycle's own coefficients.

    Args:
        temporal_rank: The number of time courses. By default that of the spatial model's synergies.
        spatial_rank: The number of spatial synergies, with the same default.

    Example:
        >>> cycles = Cycles(np.random.default_rng(0).random((3, 20, 2)), list("abc"), ["TA", "SO"], 2, 1, 0)
        >>> list(SpaceByTime().fit(cycles).tables["coefficients"])
        ['trial', 'temporal', 'spatial', 'value']
    """

    temporal_rank: int | None = None
    spatial_rank: int | None = None

    @styled()
    def fit(self, cycles: Cycles) -> FittedModel:
        """Fit the model."""
        ranks = self.temporal_rank or cycles.rank, self.spatial_rank or cycles.rank
        fit = _extracted(extract_space_by_time, cycles, *ranks)
        tables = {
            "profiles": _tidy(fit.profiles, point=None, temporal=None),
            "weights": _tidy(fit.weights, spatial=None, channel=cycles.channels),
            "coefficients": _tidy(fit.coefficients, trial=cycles.names, temporal=None, spatial=None),
        }
        figure = new_figure(9.5, 1.4 + 0.8 * max(ranks))
        left, middle, right = figure.subfigures(1, 3, squeeze=False, width_ratios=[3, 2, 4])[0]
        _draw_profiles(left.subplots(ranks[0], sharex=True, squeeze=False)[:, 0], fit.profiles, "Temporal")
        panels = right.subplots(ranks[1], sharex=True, sharey=True, squeeze=False)[:, 0]
        _draw_weights(panels, fit.weights, cycles.channels)
        for number, axes in enumerate(panels, 1):
            axes.set_ylabel(f"Spatial {number}")
        axes = middle.subplots()
        axes.imshow(
            fit.coefficients.mean(0), cmap="Greys", vmin=0, extent=(0.5, ranks[1] + 0.5, ranks[0] + 0.5, 0.5)
        )
        axes.set(
            xticks=range(1, ranks[1] + 1), yticks=range(1, ranks[0] + 1), xlabel="Spatial", ylabel="Temporal"
        )
        caption = (
            "The time courses, the mean coefficients that pair them (darker is larger), and the weights."
        )
        parameters = sum(map(len, tables.values()))
        return FittedModel("space-by-time", fit.vaf, fit.r2, parameters, tables, settled(figure), caption)


@dataclass(frozen=True)
class TimeVarying:
    """Bursts of several muscles, which each cycle shifts and scales. They do not wrap around its end.

    Args:
        rank: The number of bursts. By default that of the spatial synergies.
        duration: The length of each, as a share of the cycle.

    Example:
        >>> cycles = Cycles(np.random.default_rng(0).random((3, 20, 2)), list("abc"), ["TA", "SO"], 2, 1, 0)
        >>> list(TimeVarying().fit(cycles).tables["coefficients"])
        ['trial', 'synergy', 'gain', 'start_point']
    """

    rank: int | None = None
    duration: float = 0.5

    def __post_init__(self) -> None:
        require_fraction("synergy_model.duration", self.duration)

    @styled()
    def fit(self, cycles: Cycles) -> FittedModel:
        """Fit the model."""
        rank, points = self.rank or cycles.rank, max(2, round(self.duration * cycles.envelopes.shape[1]))
        fit = _extracted(extract_time_varying, cycles, rank, points)
        coefficients = _tidy(fit.gains, trial=cycles.names, synergy=None).rename(columns={"value": "gain"})
        tables = {
            "profiles": _tidy(fit.waveforms, synergy=None, point=None, channel=cycles.channels),
            "coefficients": coefficients.assign(start_point=fit.shifts.ravel() + 1),
        }
        shown = range(0, len(cycles.channels), 1 + len(cycles.channels) // 33)
        figure = new_figure(9.5, 1.3 + 0.17 * max(len(shown), 8))
        panels = figure.subplots(1, rank, sharey=True, squeeze=False)[0]
        for index, (axes, waveform) in enumerate(zip(panels, fit.waveforms, strict=True)):
            places = np.median(fit.shifts[:, index]) + np.arange(1, points + 1)
            axes.pcolormesh(
                places, range(len(cycles.channels)), waveform.T, cmap="Greys", vmin=0, rasterized=True
            )
            axes.set_title(f"Synergy {index + 1}")
        panels[0].set_yticks(shown, [short(cycles.channels[index]) for index in shown])
        panels[0].invert_yaxis()
        figure.supxlabel(_POINTS, fontsize=9)
        caption = "Each burst at its median time in the cycle. Darker is more active."
        parameters = fit.waveforms.size + 2 * fit.gains.size
        return FittedModel("time-varying", fit.vaf, fit.r2, parameters, tables, settled(figure), caption)


def _extracted(extract: Callable[..., Any], cycles: Cycles, *sizes: int) -> Any:
    """Fit a model on the cycles' device, and return its result in numpy arrays."""
    fit = extract(
        as_tensor(cycles.envelopes, "envelopes").to(cycles.device), *sizes, cycles.restarts, cycles.seed
    )
    return replace(
        fit, **{key: like(x, cycles.envelopes) for key, x in vars(fit).items() if torch.is_tensor(x)}
    )


def _tidy(values: np.ndarray, **axes: Sequence[str] | None) -> pd.DataFrame:
    """Return a row for each value, with a column for each axis. An axis without names is numbered from 1."""
    names = [given or range(1, size + 1) for given, size in zip(axes.values(), values.shape, strict=True)]
    return pd.Series(
        values.ravel(), pd.MultiIndex.from_product(names, names=list(axes)), name="value"
    ).reset_index()


def _draw_profiles(panels: Sequence[Axes], profiles: np.ndarray, noun: str) -> None:
    for index, axes in enumerate(panels):
        axes.plot(range(1, len(profiles) + 1), profiles[:, index], color=colour(index))
        axes.set_ylabel(f"{noun} {index + 1}")
        axes.margins(x=0)
    panels[-1].set_xlabel(_POINTS)


def _draw_weights(panels: Sequence[Axes], weights: np.ndarray, channels: Sequence[str]) -> None:
    for index, axes in enumerate(panels):
        axes.bar(range(len(channels)), weights[index], color=colour(index))
    name_channels(panels[-1], channels, room=24)
