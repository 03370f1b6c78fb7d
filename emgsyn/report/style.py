"""The look of every figure."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

# The Okabe-Ito colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#000000")

_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a name such as $x_1$ stays as typed
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures inside this, as a `with` block or as the decorator `@styled()`."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(width: float = 9.5, height: float = 3.0) -> Figure:
    """Return a figure, sized in inches, that needs no display."""
    return Figure(figsize=(width, height), layout="constrained")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
