"""A self-contained HTML page of text, tables and figures."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from emgsyn import __version__
from emgsyn.notes import notes_so_far
from emgsyn.outputs import atomic, write_text
from emgsyn.report.fonts import fit_fonts

_MOST_CHARACTERS = 120  # that fit across the page in a table
_MOST_ROWS = 40  # a longer table is folded


class Link(NamedTuple):
    """A table's cell that links to a relative path."""

    text: str
    path: str


class Page:
    """Collects blocks in reading order. All text is escaped, so users' names stay text.

    With `svg_folder`, each named figure is also written there as SVG.
    """

    def __init__(
        self, title: str, subtitle: str = "", simulated: bool = False, svg_folder: Path | None = None
    ) -> None:
        self.title, self.subtitle, self.simulated, self.svg_folder = title, subtitle, simulated, svg_folder
        self.blocks: list[dict[str, Any]] = []
        self._fonts_suffice = True

    def heading(self, text: str) -> None:
        self.blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def lead(self, text: str) -> None:
        """Add the page's main finding, in larger type."""
        self.blocks.append({"kind": "lead", "text": text})

    def notice(self, text: str) -> None:
        """Add a paragraph that the reader must not miss."""
        self.blocks.append({"kind": "notice", "text": text})

    def bullets(self, items: Iterable[str]) -> None:
        self.blocks.append({"kind": "bullets", "entries": list(items)})

    def links(self, links: Iterable[tuple[str, str]]) -> None:
        """Add a row of `(text, relative path)` links."""
        self.blocks.append({"kind": "links", "entries": list(links)})

    def headline(self, figures: dict[str, str]) -> None:
        """Add a row of large numbers, keyed by their captions."""
        self.blocks.append({"kind": "headline", "figures": figures})

    def details(self, summary: str, text: str) -> None:
        """Add preformatted text, folded away."""
        self.blocks.append({"kind": "details", "summary": summary, "text": text})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 3) -> None:
        """Add a table. One that is too wide for the page continues below, with its first column repeated."""
        cells = [[x if isinstance(x, Link) else format_cell(x, digits) for x in row] for row in rows]
        for columns in _column_groups(header, cells):
            part = [[row[index] for index in columns if index < len(row)] for row in cells]
            names, folded = [header[index] for index in columns], len(cells) > _MOST_ROWS
            self.blocks.append({"kind": "table", "header": names, "rows": part, "folded": folded})

    def figure(self, figure: Figure, caption: str, name: str | None = None) -> None:
        if self.simulated:
            if isinstance(engine := figure.get_layout_engine(), ConstrainedLayoutEngine):
                strip = 0.14 / figure.get_figheight()  # kept clear for the mark
                engine.set(rect=(0, strip, 1, 1 - strip))
            figure.text(0.998, 0.002, "simulated data", ha="right", va="bottom", fontsize=7, color="0.45")
        self._fonts_suffice &= fit_fonts(figure, warn_of_boxes=self._fonts_suffice)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
        encoded = base64.b64encode(image.getvalue()).decode("ascii")
        width = round(figure.get_figwidth() * 100)
        self.blocks.append({"kind": "figure", "png": encoded, "caption": caption, "width": width})
        if self.svg_folder is not None and name is not None:
            with atomic(self.svg_folder / f"{name}.svg") as partial:
                figure.savefig(partial, format="svg")

    def write(self, path: Path) -> None:
        """Write the page, which ends with the job's automatic choices and warnings."""
        if notes := notes_so_far():
            self.heading("Automatic choices and warnings")
            self.bullets(notes)
        environment = Environment(
            loader=PackageLoader("emgsyn.report", "."), autoescape=True, trim_blocks=True
        )
        write_text(path, environment.get_template("page.html").render(page=self, version=__version__))


def _column_groups(header: Sequence[str], rows: list[list[Any]]) -> list[list[int]]:
    """Return the columns of each part of a table. Text wraps between words, so a word sets a least width."""
    groups: list[list[int]] = [[0]]
    widths = [
        3 + max((min(len(word), 30) for cell in column for word in _text(cell).split()), default=0)
        for column in zip_longest(header, *rows, fillvalue="")
    ]
    for index in range(1, len(header)):
        if len(groups[-1]) > 1 and sum(widths[i] for i in [*groups[-1], index]) > _MOST_CHARACTERS:
            groups.append([0])
        groups[-1].append(index)
    return groups


def _text(cell: Any) -> str:
    return cell.text if isinstance(cell, Link) else str(cell)


def format_cell(value: Any, digits: int = 3) -> str:
    """Return a table cell as text, with a dash for a missing value."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.{digits}f}"
    return str(value)
