"""One table and one page for several runs: a recipe's comparison, or a sweep."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from emgsyn.evaluation.scores import BASELINES, RANGES, score_key, score_names, score_text
from emgsyn.outputs import write_csv
from emgsyn.progress import say_table
from emgsyn.report.comparison import Comparison
from emgsyn.report.page import Page
from emgsyn.report.style import capitalised, colour, new_figure, short, styled

_MOST_DRAWN, _MOST_PAIRED = 25, 6
_COUNTS = {
    "frontend/units": "Units",
    "frontend/true_units_online": "True units online",
    "frontend/agreement": "Agreement with true units",
    "frontend/synergies": "Synergies",
    "control/one_joint_deg": "One joint (°)",
    "control/two_joints_deg": "Two joints (°)",
    "control/rest": "At rest",
    "train/seconds": "Training (s)",
}


@dataclass(frozen=True)
class RankedRun:
    """A run under the table's folder. One that failed has an `error` and no `metrics`."""

    name: str
    folder: str
    metrics: dict[str, Any]
    error: str = ""
    dataset: str = ""  # the settings of its data, where those of the runs differ. They are part of its name


def validation_score(metrics: dict[str, Any]) -> float:
    """Return the score that runs are ranked and tuned by; -inf if there is none."""
    score = metrics.get(f"val/{score_key(metrics)}")
    return score if score is not None and np.isfinite(score) else -np.inf


def ranking_rows(runs: list[RankedRun]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of the finished runs, as text."""
    finished = [run for run in runs if run.metrics]
    key = score_key(finished[0].metrics)
    names = _score_names(finished)
    columns = {
        f"val/{key}": f"Validation {names[key]}",
        f"test/{key}": f"Test {names[key]}",
        f"test/{key}_interval": "95% interval",
    }
    if "mean_r2" in names:
        columns["test/mean_r2"] = "Test mean R²"
    for score, name in names.items():
        columns[f"baseline/{score}"] = f"{BASELINES[key]}, {name}" if len(names) > 1 else BASELINES[key]
    columns |= _COUNTS
    columns = {
        name: caption for name, caption in columns.items() if any(name in run.metrics for run in finished)
    }

    def cell(metrics: dict[str, Any], name: str) -> str:
        if metrics.get(name) is None:
            return "–"
        if name.endswith("_interval"):
            return " to ".join(score_text({key: bound}, key) for bound in _interval(metrics, key))
        return f"{metrics[name]:.3g}" if name in _COUNTS else score_text(metrics, name)

    return ["Run", *columns.values()], [
        [run.name, *(cell(run.metrics, name) for name in columns)] for run in finished
    ]


@styled()
def write_ranking(folder: Path, title: str, subtitle: str, runs: list[RankedRun]) -> None:
    """Write `runs.csv` and `report.html`, with the runs in the order given, and any paired tests."""
    finished = [run for run in runs if run.metrics]
    flat = [_flat(run.metrics) for run in runs]
    keys = list(dict.fromkeys(key for metrics in flat for key in metrics))
    rows = (
        [run.name, run.folder, *map(values.get, keys), run.error]
        for run, values in zip(runs, flat, strict=True)
    )
    write_csv(folder / "runs.csv", ["run", "folder", *keys, "error"], rows)

    page = Page(title, subtitle, any(run.metrics["simulated"] for run in finished))
    if finished:
        page.table(*ranking_rows(runs))
        over = finished[0].metrics.get("spread_over")
        widened = ", widened for the training data that they share" if over == "folds" else ""
        caption = (
            f"Bars are 95% intervals of the mean over {over}{widened}."
            if over
            else "Each run has one test split."
        )
        page.figure(_scores_figure(finished[:_MOST_DRAWN]), caption)
        if comparison := _comparison(finished):
            comparison.write_tables(folder)
            comparison.add_tests(page)
            comparison.add_people(page)
        page.heading("Reports of the runs")
        page.links((run.name, f"{run.folder}/report.html") for run in finished)
    if failed := [run for run in runs if not run.metrics]:
        page.heading("Runs that failed")
        page.bullets(f"{run.name}: {run.error}" for run in failed)
    page.write(folder / "report.html")


def say_ranking(runs: list[RankedRun], most: int | None = None) -> None:
    """Print the table of the runs, and any paired tests, each with at `most` this many rows."""
    simulated = any(run.metrics.get("simulated") for run in runs)
    say_table(*ranking_rows(runs[:most]), simulated=simulated)
    if comparison := _comparison(runs):
        _, header, rows = comparison.paired()
        say_table(header, rows[:most], simulated)


def _comparison(runs: list[RankedRun]) -> Comparison | None:
    """Pair the runs that have tested several people. Of many runs, each is tested against the first only."""
    rows = [
        (run.dataset, "", score_key(run.metrics), person, run.name.removesuffix(run.dataset).strip(), score)
        for run in runs
        if "control/one_joint_deg" not in run.metrics  # R² against the cues would favour a switch
        for person, score in run.metrics.get("by_subject", {}).items()
    ]
    scores = pd.DataFrame(rows, columns=["dataset", "protocol", "metric", "subject", "model", "score"])
    scores = scores.drop_duplicates(["dataset", "subject", "model"]).astype({"score": float})
    if not scores.duplicated(["dataset", "subject"]).any():
        return None
    reference = scores.model.iloc[0] if scores.model.nunique() > _MOST_PAIRED else None
    return Comparison(scores, reference, simulated=any(run.metrics.get("simulated") for run in runs))


def _score_names(runs: list[RankedRun]) -> dict[str, str]:
    """Name the scores as for several targets if any run has several."""
    return max((score_names(run.metrics) for run in runs), key=len)


def _interval(metrics: dict[str, Any], key: str) -> np.ndarray:
    """Return the test score's interval within its range, which runs of earlier releases could leave."""
    return np.array(metrics.get(f"test/{key}_interval", [np.nan, np.nan]), dtype=float).clip(*RANGES[key])


def _flat(metrics: dict[str, Any]) -> dict[str, Any]:
    flat = {}
    for key, value in metrics.items():
        if key.endswith("_interval"):
            flat[f"{key}_low"], flat[f"{key}_high"] = value
        elif isinstance(value, int | float) and key != "format_version":
            flat[key] = value
    return flat


def _scores_figure(runs: list[RankedRun]) -> Figure:
    key, names = score_key(runs[0].metrics), _score_names(runs)
    figure = new_figure(height=1.3 + 0.32 * len(runs))
    axes = figure.subplots()
    rows = np.arange(len(runs))

    def column(name: str) -> np.ndarray:
        return np.array([run.metrics.get(name) for run in runs], dtype=float)

    axes.hlines(rows, *np.array([_interval(run.metrics, key) for run in runs]).T, color=colour(0))
    axes.plot(column(f"test/{key}"), rows, "o", color=colour(0), label="test")
    axes.plot(column(f"val/{key}"), rows, "o", color=colour(6), markerfacecolor="none", label="validation")
    if "mean_r2" in names:
        axes.plot(column("test/mean_r2"), rows, "x", color=colour(1), label="test, mean over targets")
    axes.set_yticks(rows, [short(run.name, 70) for run in runs])
    axes.set(xlabel=capitalised(names[key]), ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="x", color="0.9")
    figure.legend(loc="outside upper right", ncols=3)
    return figure
