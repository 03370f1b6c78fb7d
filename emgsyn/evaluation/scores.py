"""Offline scores of class decisions and of continuous predictions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from emgsyn.decoder.rejection import REJECTED
from emgsyn.evaluation.pairs import pair_scores
from emgsyn.evaluation.predictions import UNDECIDED, Predictions

BASELINES = {"accuracy": "Hudgins + LDA", "r2": "RMS + ridge"}  # by the name of the main score
EVERYONE = "all"
RANGES = {"accuracy": (0.0, 1.0), "r2": (-np.inf, 1.0), "mean_r2": (-np.inf, 1.0)}  # of the main scores


def pooled_r2(truth: np.ndarray, predicted: np.ndarray) -> float:
    """Return 1 - SSE / SST over all columns, each about its own mean; NaN for constant truth."""
    truth = truth.astype(np.float64)
    total = np.square(truth - truth.mean(axis=0)).sum()
    return float(1 - np.square(truth - predicted).sum() / total) if (truth != truth[:1]).any() else np.nan


@dataclass(frozen=True)
class Confusion:
    """`counts[i, j]` frames of class `i` were decided as class `j`, and `undecided[i]` as no class."""

    counts: np.ndarray
    undecided: np.ndarray | int = 0

    @classmethod
    def of(cls, truth: np.ndarray, decided: np.ndarray, n_classes: int) -> "Confusion":
        """Count frames by their true and decided class indices. The latter may be `UNDECIDED`."""
        cells = truth * (n_classes + 1) + np.where(decided == UNDECIDED, n_classes, decided)
        counts = np.bincount(cells, minlength=n_classes * (n_classes + 1)).reshape(n_classes, -1)
        return cls(counts[:, :-1], counts[:, -1])

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(self.counts + other.counts, self.undecided + other.undecided)

    @property
    def support(self) -> np.ndarray:
        return self.counts.sum(axis=1) + self.undecided

    @property
    def sensitivity(self) -> np.ndarray:
        """Return each class's share of frames that were recognised; NaN for a class with none."""
        return _ratio(self.counts.diagonal(), self.support)

    @property
    def specificity(self) -> np.ndarray:
        """Return, for each class, the share of the other classes' frames that were not taken for it."""
        false_alarms = self.counts.sum(axis=0) - self.counts.diagonal()
        return 1 - _ratio(false_alarms, self.support.sum() - self.support)

    @property
    def precision(self) -> np.ndarray:
        """Return, for each class, the share of the decisions for it that were right; NaN with none."""
        return _ratio(self.counts.diagonal(), self.counts.sum(axis=0))

    @property
    def f1(self) -> np.ndarray:
        """Return each class's harmonic mean of sensitivity and precision, which is low if either is."""
        return _ratio(2 * self.counts.diagonal(), self.support + self.counts.sum(axis=0))

    def summary(self) -> dict[str, float]:
        """Return the accuracy, and the means over the classes that occur."""
        sensitivity = float(self.sensitivity[self.support > 0].mean())
        return {
            "accuracy": float(self.counts.trace() / self.support.sum()),
            "balanced_accuracy": sensitivity,
            "sensitivity": sensitivity,
            "specificity": float(self.specificity[self.support > 0].mean()),
        }


def scores(predictions: Predictions, frames: np.ndarray | slice = slice(None)) -> dict[str, float]:
    """Score all frames, or some. A frame that is rejected, or has no decision, counts as wrong."""
    truth = predictions.truth[frames]
    predicted = predictions.predicted[frames]
    metadata = predictions.metadata
    if not predictions.classify:
        result = {"r2": pooled_r2(truth, predicted)}
        for column, name in enumerate(metadata.targets):
            result[f"r2/{name}"] = pooled_r2(truth[:, column], predicted[:, column])
            result[f"rmse/{name}"] = float(np.sqrt(np.square(truth[:, column] - predicted[:, column]).mean()))
        varying = [r2 for name in metadata.targets if not np.isnan(r2 := result[f"r2/{name}"])]
        return result | {"mean_r2": float(np.mean(varying)) if varying else np.nan}
    result = Confusion.of(truth, predicted, len(metadata.classes)).summary()
    result |= pair_scores(truth, predicted, metadata.classes)
    if REJECTED in metadata.classes:
        accepted = predicted != metadata.classes.index(REJECTED)
        result["rejected"] = float(1 - accepted.mean())
        result["accepted_accuracy"] = float(_ratio((truth == predicted).sum(), accepted.sum()))
    return result


def person_scores(predictions: Predictions) -> dict[str, float]:
    """Return each person's accuracy or pooled R². Trials that name no person are those of `EVERYONE`."""
    owners = np.array([trial.subject or EVERYONE for trial in predictions.trials])
    key, of_frames = "accuracy" if predictions.classify else "r2", owners[predictions.trial_index]
    return {
        person: scores(predictions, of_frames == person)[key] for person in dict.fromkeys(owners.tolist())
    }


def mean_interval(
    values: list[float], confidence: float = 0.95, test_to_train: float = 0.0
) -> tuple[float, float]:
    """Return Student's interval for the mean; NaN for a single value.

    Scores of folds or draws that share training data are correlated. For those, `test_to_train` is the size
    of a test set over that of a training set, and widens the interval as in Nadeau and Bengio (2003).
    """
    if len(values) < 2:
        return np.nan, np.nan
    error = np.std(values, ddof=1) * np.sqrt(1 / len(values) + test_to_train)
    half = stats.t.ppf((1 + confidence) / 2, len(values) - 1) * error
    return float(np.mean(values) - half), float(np.mean(values) + half)


def score_key(metrics: dict[str, Any]) -> str:
    """Return the name of a run's main score: "accuracy" or "r2"."""
    return "accuracy" if "test/accuracy" in metrics else "r2"


def score_names(metrics: dict[str, Any]) -> dict[str, str]:
    """Return the words for the main score by its key. With several targets, the mean R² follows it."""
    if score_key(metrics) == "accuracy":
        return {"accuracy": "accuracy"}
    n_targets = sum(key.startswith("test/r2/") for key in metrics)
    return {"r2": "pooled R²", "mean_r2": "mean R²"} if n_targets > 1 else {"r2": "R²"}


def score_text(metrics: dict[str, Any], key: str) -> str:
    """Return `0.912` for R² and `91.2%` for accuracy, with the standard deviation if there is one."""
    scale, digits, unit = (100, 1, "%") if key.endswith("accuracy") else (1, 3, "")
    values = [metrics.get(key), *([metrics[f"{key}_std"]] if f"{key}_std" in metrics else [])]
    if values[0] is None or np.isnan(values[0]):
        return "–"
    return " ± ".join(f"{scale * value:.{digits}f}" for value in values if value is not None) + unit


def headline(metrics: dict[str, Any]) -> str:
    """Return a run's main test score in words, beside those of the decoder held still and of the baseline."""
    key = score_key(metrics)
    if f"test/{key}" not in metrics:
        return "no test score"
    if "control/one_joint_deg" in metrics:  # R² against the cues would favour a switch
        ends = {
            "one_joint_deg": "{:.1f}° for one joint",
            "two_joints_deg": "{:.1f}° for two",
            "rest": "{:.3f} at rest",
        }
        return "test error " + ", ".join(
            form.format(metrics[f"control/{name}"])
            for name, form in ends.items()
            if f"control/{name}" in metrics
        )

    def value(part: str, pooled: str = "pooled", mean: str = "mean") -> str:
        text = score_text(metrics, f"{part}/{key}")
        if "mean_r2" not in score_names(metrics):
            return text
        if f"{part}/mean_r2" not in metrics:  # a run of an earlier release
            return f"{text} {pooled}"
        return f"{text} {pooled}, {score_text(metrics, f'{part}/mean_r2')} {mean}"

    text = f"test {'R²' if key == 'r2' else key} "
    text += value("test", "pooled by variance", "as the mean over targets")
    beside = {"still": "held still", "baseline": BASELINES[key]}
    if others := [f"{name} {value(part)}" for part, name in beside.items() if f"{part}/{key}" in metrics]:
        text += f" ({'; '.join(others)})"
    if metrics.get("stream/clean") is not None:
        text += f", and {metrics['stream/clean']:.0%} clean gestures in a stream"
    return text


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.where(denominator > 0, numerator / np.maximum(denominator, 1), np.nan)
