"""The paired comparison of models, as sections of a page and as tables in CSV and LaTeX."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from emgsyn.evaluation.comparison import comparisons, people_by_models, summary
from emgsyn.outputs import write_table, write_text
from emgsyn.report.latex import latex_table
from emgsyn.report.page import Page
from emgsyn.report.style import colour, new_figure, short

PROTOCOL_TITLES = {"within": "within a person", "new_session": "a new session", "new_person": "a new person"}
_CORRECTIONS = {
    "holm": "corrected by Holm's method",
    "fdr": "corrected for the false discovery rate",
    "none": "not corrected",
}
_FEWEST_PEOPLE = 6  # with fewer, Wilcoxon's test cannot give a p below 0.05


class Unit(NamedTuple):
    """How a metric is shown."""

    name: str
    scale: float
    digits: int

    def text(self, value: float, sign: str = "") -> str:
        return "–" if math.isnan(value) else f"{self.scale * value:{sign}.{self.digits}f}"


UNITS = {"accuracy": Unit("Accuracy, %", 100, 1), "r2": Unit("R²", 1, 3)}


class TextTable(NamedTuple):
    """A table whose cells are ready to show."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Comparison:
    """The tests of a table of scores, as `evaluation.comparison` takes it."""

    def __init__(
        self,
        scores: pd.DataFrame,
        reference: str | None = None,
        correction: str = "holm",
        simulated: bool = False,
    ) -> None:
        self.scores, self.correction, self.simulated = scores, correction, simulated
        self.tests = comparisons(scores, reference, correction)
        self.overall = summary(scores, reference, correction)
        self._protocols = list(scores.protocol.unique())

    def _caption(self, text: str) -> str:
        """Name the protocol if there is only one. Otherwise each row does, through `_row`."""
        return _under(text, self._protocols[0]) if len(self._protocols) == 1 else text

    def _row(self, text: str, protocol: str) -> str:
        return _under(text, protocol if len(self._protocols) > 1 else "")

    def means(self) -> TextTable:
        """Return each model's mean and standard deviation over people, with a row for each data set."""
        models, rows = list(self.scores.model.unique()), []
        for names, table in people_by_models(self.scores):
            unit, cells = UNITS[names["metric"]], []
            for _, column in table.reindex(columns=models).items():
                spread = f" ± {unit.text(column.std())}" if column.count() > 1 else ""
                counted = f" (of {column.count()})" if 0 < column.count() < len(column) else ""
                cells.append(unit.text(column.mean()) + spread + counted)
            rows.append([self._row(names["dataset"], names["protocol"]), unit.name, str(len(table)), *cells])
        return TextTable(self._caption("Means over people"), ["Data set", "Score", "People", *models], rows)

    def paired(self) -> TextTable:
        """Return the tests within each data set."""
        rows = [
            [self._row(test["dataset"], test["protocol"]), *_cells(test)]
            for test in self.tests.to_dict("records")
            if test["people"]
        ]
        return TextTable(self._caption("Paired tests"), ["Data set", *_TEST_HEADER], rows)

    def over_sets(self) -> list[TextTable]:
        """Return the tests over several data sets, in a table for each protocol and metric."""
        header, tables = ["First less second", *_TEST_HEADER[2:], "Data sets won", "Errors, ratio"], []
        for (protocol, metric), tests in self.overall[self.overall.datasets > 1].groupby(
            ["protocol", "metric"], sort=False
        ):
            rows = [
                [
                    f"{test['first']} less {test['second']}",
                    *_cells(test)[2:],
                    f"{test['datasets_won']} of {test['datasets']}",
                    Unit("", 1, 2).text(test["error_ratio"]),
                ]
                for test in tests.to_dict("records")
            ]
            tables.append(
                TextTable(f"{_under('Over the data sets', protocol)} ({UNITS[metric].name})", header, rows)
            )
        return tables

    def add_tests(self, page: Page) -> None:
        """Add the tests, within data sets and over them."""
        for title, header, rows in (*self.over_sets(), self.paired()):
            if rows:
                page.heading(title)
                page.table(header, rows)
        if len(self.tests):
            page.text(
                "A difference is the first model's score less the second's, as a mean over people with "
                "Student's 95% interval. p is that of Wilcoxon's two-sided test, "
                f"{_CORRECTIONS[self.correction]} within each table. Over data sets, every person counts "
                "alike in the test, and every set in the ratio of the first model's errors to the second's."
            )
        if len(self.tests) and self.tests.people.min() < _FEWEST_PEOPLE:
            page.notice(f"With fewer than {_FEWEST_PEOPLE} people, no difference can give a p below 0.05.")

    def add_people(self, page: Page) -> None:
        """Add each data set's table of people by models, and its paired plot."""
        for names, table in people_by_models(self.scores):
            title, header, rows = _people_table(names, table)
            page.heading(title)
            page.table(header, rows)
            if min(table.shape) > 1:
                caption = "Each grey line is one person, and the large dots are the means."
                page.figure(_paired_plot(table, UNITS[names["metric"]]), caption)

    def write_tables(self, folder: Path) -> None:
        """Write `scores.csv`, `comparisons.csv`, `summary.csv`, and the page's tables as `tables.tex`."""
        for name, table in {
            "scores": self.scores,
            "comparisons": self.tests,
            "summary": self.overall,
        }.items():
            write_table(folder / f"{name}.csv", table.assign(simulated=self.simulated))
        tables = [self.means(), self.paired(), *self.over_sets()]
        tables += [_people_table(*group) for group in people_by_models(self.scores)]
        mark = ", on simulated data" if self.simulated else ""
        parts = [latex_table(title + mark, header, rows) for title, header, rows in tables if rows]
        write_text(folder / "tables.tex", "\n".join(["% Made by emgsyn. It needs booktabs.\n", *parts]))


_TEST_HEADER = ["First", "Second", "Difference", "95% interval", "People won", "p", "p, corrected"]


def _cells(test: dict[str, Any]) -> list[str]:
    difference, low, high = (
        UNITS[test["metric"]].text(test[key], "+") for key in ("difference", "low", "high")
    )
    interval = "–" if math.isnan(test["low"]) else f"{low} to {high}"
    p_values = ("–" if math.isnan(test[key]) else f"{test[key]:.2g}" for key in ("p", "p_corrected"))
    return [
        test["first"],
        test["second"],
        difference,
        interval,
        f"{test['wins']} of {test['people']}",
        *p_values,
    ]


def _under(text: str, protocol: str) -> str:
    return ", ".join(filter(None, [text or "All", PROTOCOL_TITLES.get(protocol)]))


def _people_table(names: dict[str, str], table: pd.DataFrame) -> TextTable:
    unit = UNITS[names["metric"]]
    rows = [[str(person), *map(unit.text, scores)] for person, scores in table.iterrows()]
    title = f"{_under(names['dataset'], names['protocol'])}: each person"
    return TextTable(title, [f"Person ({unit.name})", *table.columns], rows)


def _paired_plot(table: pd.DataFrame, unit: Unit) -> Figure:
    """Models are rows, so that their names can be long."""
    figure = new_figure(7.5, 1.0 + 0.55 * table.shape[1])
    axes, rows = figure.subplots(), range(table.shape[1])
    axes.plot(unit.scale * table.to_numpy().T, rows, ".-", color="0.65", linewidth=0.7, markersize=4)
    axes.scatter(unit.scale * table.mean(), rows, 70, list(map(colour, rows)), edgecolors="white", zorder=3)
    axes.set_yticks(rows, [short(name, 50) for name in table.columns])
    axes.set(xlabel=unit.name, ylim=(len(rows) - 0.7, -0.3))
    return figure
