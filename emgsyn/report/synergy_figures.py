"""Figures of synergies."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgsyn.report.grids import as_numpy
from emgsyn.report.style import colour, new_figure, styled
from emgsyn.synergy.arrays import Array


@styled()
def weight_bars(weights: Array, channels: Sequence[str]) -> Figure:
    """Draw one row of bars for each synergy of `(rank, channels)`."""
    values = as_numpy(weights)
    figure = new_figure(min(9.5, 3.5 + 0.35 * len(channels)), 1.0 + 0.9 * len(values))
    panels = figure.subplots(len(values), sharex=True, sharey=True, squeeze=False)[:, 0]
    for index, axes in enumerate(panels):
        axes.bar(np.arange(len(channels)), values[index], color=colour(index))
        axes.set_ylabel(f"Synergy {index + 1}")
    name_channels(panels[-1], channels)
    return figure


def name_channels(axes: Axes, channels: Sequence[str], room: int = 32) -> None:
    """Label the x axis with as many channel names as there is room for."""
    shown = range(0, len(channels), -(-len(channels) // room))
    names = [short(channels[index]) for index in shown]
    if max(map(len, names)) * len(names) > 1.4 * room:
        axes.set_xticks(shown, names, rotation=45, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(shown, names)


def short(name: str, most: int = 22) -> str:
    """Cut the middle out of a long name, since names tend to differ at their ends."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
