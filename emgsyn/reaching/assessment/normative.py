"""Which of a person's muscles, in which tasks, lie outside the range of a small healthy reference.

Levels are logarithms, so an electrode's gain is a constant of its muscle. Two ratios ("views") cancel
it: a muscle's level over its resting level, which detects weakness, and over its level in the other
directions, which needs no rest and detects a change of tuning. Whole trials of other tasks have no
rest, so they take a plain prediction interval on the second kind of ratio.

A reference's levels are `(people, tasks, muscles)`, and NaN where a person lacks a task.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

OVER_REST, OVER_DIRECTIONS = "its rest", "its other directions"
OVER_TASKS, OVER_PEAK = "its mean over the tasks", "its peak in the task"
_SHARES = {OVER_REST: 0.72, OVER_DIRECTIONS: 0.08}  # each view's share of `false_flags`; 0.2 is spare
_SHARE_ALONE = 0.7  # the share of OVER_DIRECTIONS when there is no rest
_ASSUMED_SD = 0.5  # between people, where a reference of one cannot show it
_FAR = 25  # a pair is far outside if it is flagged at this fraction of the false flags
_LEAST_SD = 0.05
_SUPPORT = 0.3  # the weight of a muscle's other directions in the evidence on one
_PRIOR_DF = (3.0, 20.0)


@dataclass(frozen=True)
class Deviations:
    """A person's levels against the healthy range. Each array is `(directions, muscles)`.

    Attributes:
        factor: The person's level as a multiple of what the reference expects.
        low, high: The healthy range of that factor.
        view: What the muscle's level is relative to, such as `OVER_REST`.
        narrowed: Whether the range is the narrower one for a clearly affected person.
    """

    factor: np.ndarray
    low: np.ndarray
    high: np.ndarray
    view: np.ndarray
    narrowed: bool = False

    @property
    def flags(self) -> np.ndarray:
        """Return 1 for an excess, -1 for a deficit, and 0 within the range."""
        return (self.factor > self.high).astype(int) - (self.factor < self.low)

    @property
    def sizes(self) -> np.ndarray:
        """Return each pair's distance from the middle of its range, on which the edges lie at 1."""
        return np.abs(np.log(self.factor**2 / (self.low * self.high))) / np.log(self.high / self.low)


def task_deviations(
    person: np.ndarray, reference: np.ndarray, view: str, false_flags: float = 0.05
) -> Deviations:
    """Compare log levels `(tasks, muscles)` with a prediction interval from the reference's, pair by pair.

    With the view `OVER_TASKS`, each muscle's mean over the tasks is subtracted first. Where fewer than three
    people have a task, the spread between people is assumed.
    """
    reference, present = filled(reference)
    if view == OVER_TASKS:
        person, reference = person - person.mean(axis=0), reference - reference.mean(axis=1, keepdims=True)
    n, mean = present.sum(axis=0), reference.mean(axis=0)
    spread = np.sqrt((present * np.square(reference - mean)).sum(axis=0) / np.maximum(n - 1, 1))
    spread = np.where(n >= 3, np.maximum(spread, _LEAST_SD), _ASSUMED_SD)
    limit = stats.t.isf(false_flags / 2, np.where(n >= 3, n - 1, 10)) * spread * np.sqrt(1 + 1 / n)
    return Deviations(np.exp(person - mean), np.exp(-limit), np.exp(limit), np.full(person.shape, view))


def filled(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill each missing task with its mean plus the person's gains, by least squares.

    Also returns which tasks were present, `(people, tasks, 1)`.
    """
    present = np.isfinite(reference[..., :1])
    levels = np.where(present, reference, np.nanmean(reference, axis=1, keepdims=True))
    for _ in range(0 if present.all() else 100):
        additive = levels.mean(axis=0) + levels.mean(axis=1, keepdims=True) - levels.mean(axis=(0, 1))
        levels = np.where(present, reference, additive)
    return levels, present


def deviations(
    person: np.ndarray,
    reference: np.ndarray,
    over_rest: bool,
    sampling: np.ndarray | float = 0.0,
    false_flags: float = 0.05,
    narrowing: float = 2.0,
) -> Deviations:
    """Compare log levels `(directions, muscles)` with the reference's `(people, directions, muscles)`.

    The range is a prediction interval for a new healthy person. Its width comes from how far each
    reference person lies from the mean of the others. Over rest, it moves by up to a quarter of its
    width against a deviation that the muscle shows in its other directions too.

    Args:
        over_rest: Whether each muscle's resting level has been subtracted.
        sampling: The variance that the person's levels gain from having fewer trials than the reference.
        false_flags: A bound on the expected share of a healthy person's pairs that are flagged.
        narrowing: A person with a twentieth of the pairs far outside is hardly healthy, and likely to have
            further changes. They are judged as if `false_flags` were this many times larger.
    """
    far = _deviations(person, reference, over_rest, sampling, false_flags / _FAR).flags
    if narrowing > 1 and np.count_nonzero(far) >= max(2, far.size / 20):
        return replace(
            _deviations(person, reference, over_rest, sampling, false_flags * narrowing), narrowed=True
        )
    return _deviations(person, reference, over_rest, sampling, false_flags)


def _deviations(
    person: np.ndarray,
    reference: np.ndarray,
    over_rest: bool,
    sampling: np.ndarray | float,
    false_flags: float,
) -> Deviations:
    reference, present = filled(reference)
    n, mean = len(reference), reference.mean(axis=0)
    activity = np.maximum(mean if over_rest else mean - mean.min(axis=0) + 0.5, 0)
    everyone = np.concatenate([[person - mean], (reference - mean) * n / max(n - 1, 1)])
    if over_rest:
        everyone = _without_effort(everyone, 1 - np.exp(-activity))
    views, others = {}, np.zeros_like(everyone)
    if len(mean) > 1:
        others = np.stack(
            [np.median(np.delete(everyone, d, axis=1), axis=1) for d in range(len(mean))], axis=1
        )
        views[OVER_DIRECTIONS] = everyone - others, 0 * others
    if over_rest:
        views[OVER_REST] = everyone, _SUPPORT * others

    ranges, sizes = [], []
    for name, (values, support) in views.items():
        evidence = (values + support)[1:]
        variance, df = (
            _moderated_variance(evidence, present, activity) if n > 1 else (_ASSUMED_SD**2 + 0 * mean, 10.0)
        )
        share = false_flags * (_SHARES[name] if over_rest else _SHARE_ALONE)
        limit = stats.t.isf(min(share, 1) / 2, df) * np.sqrt(np.maximum(variance, _LEAST_SD**2) + sampling)
        centre = -support[0].clip(-limit / 2, limit / 2)
        ranges.append([values[0], centre - limit, centre + limit])
        sizes.append((values[0] - centre) / limit)
    # Report the level over rest, unless only the tuning is outside and that level does not oppose it.
    tuning, level = sizes[0], sizes[-1]
    by_tuning = (np.abs(tuning) > 1) & (np.abs(level) <= 1) & (level * np.sign(tuning) > -0.5)
    view = np.where(by_tuning, 0, len(views) - 1)
    factor, low, high = np.exp(np.choose(view, ranges))
    return Deviations(factor, low, high, np.array(list(views))[view])


def prediction_margin(values: np.ndarray, confidence: float = 0.95) -> np.ndarray:
    """Return how far a new person may lie from the mean of `(people, ...)`; NaN with fewer than three."""
    n = len(values)
    if n < 3:
        return np.full(values.shape[1:], np.nan)
    return stats.t.ppf((1 + confidence) / 2, n - 1) * values.std(axis=0, ddof=1) * np.sqrt(1 + 1 / n)


def _without_effort(offsets: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Remove each person's overall effort, which scales a pair by the share `active` that is above rest.

    Huber's fit keeps a few abnormal pairs from counting as effort.
    """
    residuals, weights = offsets, np.ones_like(offsets)
    for _ in range(20):
        fit, norm = (
            (weights * active * factor).sum(axis=(1, 2), keepdims=True) for factor in (offsets, active)
        )
        residuals = offsets - fit / np.maximum(norm, 1e-9) * active
        weights = 1 / np.maximum(np.abs(residuals), 0.15)
    return residuals


def _moderated_variance(
    offsets: np.ndarray, present: np.ndarray, activity: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each pair's variance, shrunk towards that of equally active pairs, and its degrees of freedom.

    The less the pairs' variances differ beyond chance, the harder they shrink.
    """
    df = max(float(present.sum(axis=0).mean()) - 1, 1.0)
    pair_variance = (present * np.square(offsets)).sum(axis=0) / present.sum(axis=0)
    logs = np.log(pair_variance + 0.05 * pair_variance.mean() + 1e-12)
    centred = activity - activity.mean()
    trend = np.exp(centred * (centred * logs).sum() / (np.square(centred).sum() + 1.0))
    trend *= (pair_variance / trend).mean()
    excess = np.var(logs - np.log(trend + 1e-12)) - special.polygamma(1, df / 2)
    prior_df = float(np.clip(2 / max(excess, 1e-9) + 1, _PRIOR_DF[0], min(_PRIOR_DF[1], 3.0 * df)))
    independent = df * offsets.shape[2]  # a muscle's directions vary together
    return (prior_df * trend + df * pair_variance) / (prior_df + df), min(prior_df + df, independent)
