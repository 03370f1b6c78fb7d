"""The result of a benchmark, in Python and as its page and tables."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from emgsyn.configuration.settings import Settings
from emgsyn.errors import counted, optional_step
from emgsyn.evaluation.comparison import comparisons, summary
from emgsyn.progress import say, say_table
from emgsyn.report.comparison import PROTOCOL_TITLES, UNITS, Comparison, Unit
from emgsyn.report.page import Page
from emgsyn.report.style import colour, new_figure, short, styled

_COSTS = {"seconds": "Training time of a decoder, s", "size_kb": "Size of decoder.pt, kB"}
_MARKERS = "osD^vP*"  # their number differs from that of the colours, so no two models look alike


@dataclass(frozen=True, eq=False)
class BenchmarkResult:
    """What `emgsyn.benchmark` found.

    Attributes:
        path: The folder with the report and the tables.

    Example:
        >>> import emgsyn
        >>> study = emgsyn.load(data="emg", simulation={"people": 3, "repetitions": 3, "fs": 200})
        >>> result = emgsyn.benchmark(study, ["lda", "lda frontend=rms"])
        >>> result.to_frame().shape[0], result.comparisons().people.tolist()
        (6, [3])
    """

    path: Path
    _scores: pd.DataFrame = field(repr=False)
    _reference: str | None = field(repr=False)
    _correction: str = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each data set, protocol, person and model.

        `score` is the accuracy from 0 to 1, or R², as `metric` says. `seconds` is the training time, and
        `size_kb` that of `decoder.pt`. A person's folds are averaged. A fit that failed has NaN, and an
        `error`. With `keep=True`, `run` is the folder under `path` of the person's first run.
        """
        return self._scores.copy()

    def comparisons(self, reference: str | None = None) -> pd.DataFrame:
        """Return the paired test of each two models on each data set, or of each against `reference`.

        `difference` is the mean over people of the `first` model's score less the `second`'s, and `low` and
        `high` bound its 95% interval. `p` is that of Wilcoxon's test, and `p_corrected` allows for all the
        table's tests. `wins` counts the `people` for whom the first is better.
        """
        return comparisons(self._scores, reference or self._reference, self._correction)

    def summary(self, reference: str | None = None) -> pd.DataFrame:
        """Return the same tests over the people of all data sets.

        `datasets_won` counts the `datasets` on which the first model is better. `error_ratio` is its mean
        error over that of the second, with each data set counting alike.
        """
        return summary(self._scores, reference or self._reference, self._correction)


@styled()
def write_result(folder: Path, scores: pd.DataFrame, job: Settings, simulated: bool) -> None:
    """Write the tables and the page, and print the main ones."""
    comparison = Comparison(scores, job["reference"], job["correction"], simulated)
    comparison.write_tables(folder)
    with optional_step("the report"):
        models, datasets = (
            counted(scores.model.nunique(), "model"),
            counted(scores.dataset.nunique(), "data set"),
        )
        page = Page("Benchmark", f"{models} on {datasets}, each with the same splits.", simulated)
        title, header, rows = comparison.means()
        page.heading(title)
        page.table(header, rows)
        page.text(
            "Each score comes from feeding raw test EMG to an exported decoder.pt. Figures are the mean and "
            "standard deviation over people."
        )
        if failed := (scores.error != "").sum():
            page.notice(f"{failed} of the {len(scores)} scores are missing. The warnings at the end say why.")
        comparison.add_tests(page)
        _add_costs(page, scores)
        comparison.add_people(page)
        page.details("Settings", job.text())
        page.write(folder / "report.html")
    for title, header, rows in (comparison.means(), comparison.paired(), *comparison.over_sets()):
        if rows:
            say(f"\n{title}")
            say_table(header, rows, simulated)


def _add_costs(page: Page, scores: pd.DataFrame) -> None:
    for (protocol, metric), group in scores.dropna().groupby(["protocol", "metric"], sort=False):
        people = group.groupby(["dataset", "subject"]).model.transform("size")
        complete = group[people == group.model.nunique()]
        if complete.model.nunique() > 1:
            by_set = complete.groupby(["model", "dataset"], sort=False)[["score", *_COSTS]].mean()
            page.heading(f"Score against time and size, {PROTOCOL_TITLES[protocol]}")
            page.figure(
                _costs_figure(
                    by_set.groupby("model", sort=False).mean(), list(scores.model.unique()), UNITS[metric]
                ),
                "Means over the data sets, of the people whom all models have scored. A fit has one thread.",
            )


def _costs_figure(means: pd.DataFrame, models: list[str], unit: Unit) -> Figure:
    figure = new_figure(height=max(3.0, 0.22 * len(means)))
    panels, points = figure.subplots(1, 2, sharey=True), {}
    for axes, (cost, label) in zip(panels, _COSTS.items(), strict=True):
        for name, row in means.iterrows():
            index = models.index(name)
            marker = _MARKERS[index % len(_MARKERS)]
            (points[name],) = axes.plot(
                row[cost], unit.scale * row.score, marker, color=colour(index), markersize=8
            )
        axes.set(xlabel=label, xlim=(0, 1.1 * means[cost].max()))
        axes.margins(y=0.15)
    panels[0].set_ylabel(unit.name)
    figure.legend(points.values(), [short(name, 40) for name in points], loc="outside right upper")
    return figure
