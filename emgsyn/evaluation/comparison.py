"""Paired comparisons of models, with the person as the unit.

They take a table of scores with the columns dataset, protocol, subject, model, metric and score. NaN marks a
fit that failed, which leaves its person out of that model's pairs.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from emgsyn.errors import InputError, quoted
from emgsyn.evaluation.ranks import wilcoxon
from emgsyn.evaluation.scores import mean_interval
from emgsyn.evaluation.statistics import corrected

_MOST_PERMUTED = (
    13  # up to this many people, SciPy gets the same exact p, but takes seconds if there are ties
)
_TEST = ["difference", "low", "high", "p", "p_corrected", "people", "wins"]


def people_by_models(scores: pd.DataFrame) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Yield each data set's name, protocol and metric, with its scores as a row for each person."""
    keys = ["dataset", "protocol", "metric"]
    for names, rows in scores.groupby(keys, sort=False):
        table = rows.pivot(index="subject", columns="model", values="score")
        yield dict(zip(keys, names, strict=True)), table.loc[rows.subject.unique(), rows.model.unique()]


def comparisons(scores: pd.DataFrame, reference: str | None = None, correction: str = "holm") -> pd.DataFrame:
    """Test each pair of models on each data set; or with a `reference`, each other model against that."""
    rows = [
        names | {"first": first, "second": second} | _test(table[first] - table[second])
        for names, table in people_by_models(scores)
        for first, second in _pairs(scores, reference)
        if first in table and second in table
    ]
    return _corrected(rows, ["dataset", "first", "second", *_TEST, "protocol", "metric"], correction)


def summary(scores: pd.DataFrame, reference: str | None = None, correction: str = "holm") -> pd.DataFrame:
    """Test each pair over the people of all data sets that share a protocol and a metric.

    `error_ratio` is the first model's mean error over the second's, where each data set counts alike. An
    error is 1 less the accuracy or R².
    """
    rows = []
    for (protocol, metric), group in scores.groupby(["protocol", "metric"], sort=False):
        table = group.pivot(index=["dataset", "subject"], columns="model", values="score")
        for first, second in _pairs(scores, reference):
            pair = table.reindex(columns=[first, second]).dropna()
            errors = 1 - pair.groupby("dataset").mean()
            ratio = errors[first].sum() / errors[second].sum() if errors[second].any() else np.nan
            over_sets = {"datasets": len(errors), "datasets_won": (errors[first] < errors[second]).sum()}
            names = {"protocol": protocol, "metric": metric, "first": first, "second": second}
            rows.append(names | _test(pair[first] - pair[second]) | over_sets | {"error_ratio": ratio})
    columns = ["first", "second", *_TEST, "datasets", "datasets_won", "error_ratio", "protocol", "metric"]
    return _corrected(rows, columns, correction)


def require_reference(reference: str | None, models: list[str]) -> None:
    """Refuse a reference that is none of the models."""
    if reference is not None and reference not in models:
        raise InputError(f"reference={reference} is none of the models. Choose from: {quoted(models)}.")


def _pairs(scores: pd.DataFrame, reference: str | None) -> list[tuple[str, str]]:
    models = list(scores.model.unique())
    require_reference(reference, models)
    if reference is None:
        return list(combinations(models, 2))
    return [(model, reference) for model in models if model != reference]


def _test(differences: pd.Series) -> dict[str, float]:
    """Return the mean difference with Student's 95% interval, and the two-sided p of Wilcoxon's test."""
    known = differences.dropna()
    low, high = mean_interval(known.tolist())
    counts = {"people": len(known), "wins": (known > 0).sum()}
    return {"difference": known.mean(), "low": low, "high": high, "p": _wilcoxon_p(known.to_numpy())} | counts


def _wilcoxon_p(differences: np.ndarray) -> float:
    if len(differences) < 2:
        return np.nan
    if not differences.any():
        return 1.0
    if len(differences) <= _MOST_PERMUTED:
        return wilcoxon(differences)[1]
    return float(stats.wilcoxon(differences).pvalue)


def _corrected(rows: list[dict[str, Any]], columns: list[str], correction: str) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(p_corrected=corrected(table.p, correction))
