"""Comparing and judging spike trains, each a sorted array of sample indices."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

DUPLICATE_AGREEMENT = 0.3
SHORT_INTERVAL_S = 0.025
_MAX_LAG_S = 0.05


def tolerance(fs: float) -> int:
    """Return how many samples apart two firings may be and still match: 0.5 ms, and at least one."""
    return max(1, round(0.0005 * fs))


def matches(trains: Sequence[np.ndarray], others: Sequence[np.ndarray], fs: float) -> np.ndarray:
    """Count the firings that each pair shares at its best constant lag, `(trains, others)`."""
    counts = np.zeros((len(trains), len(others)), dtype=int)
    if not len(others):
        return counts
    slack = tolerance(fs)
    reach = round(_MAX_LAG_S * fs) + slack
    width = 2 * reach + 1
    pooled = np.concatenate(others).astype(int)
    order = pooled.argsort()
    pooled, owners = pooled[order], np.repeat(np.arange(len(others)), [len(other) for other in others])[order]
    bins = owners * width + pooled + reach
    for row, train in zip(counts, trains, strict=True):
        first = pooled.searchsorted(train - reach)
        n_near = pooled.searchsorted(train + reach, side="right") - first
        near = np.arange(n_near.sum()) + np.repeat(first - n_near.cumsum() + n_near, n_near)
        by_lag = np.bincount(bins[near] - np.repeat(train.astype(int), n_near), minlength=len(others) * width)
        by_lag = by_lag.reshape(-1, width)
        within_slack = (by_lag[:, lag : width - 2 * slack + lag] for lag in range(2 * slack + 1))
        row[:] = reduce(np.add, within_slack).max(1)
    return np.minimum(counts, np.minimum.outer(_lengths(trains), _lengths(others)))


def agreement(trains: Sequence[np.ndarray], others: Sequence[np.ndarray], fs: float) -> np.ndarray:
    """Return matches / (matches + misses + extras) for each pair, `(trains, others)`."""
    shared = matches(trains, others, fs)
    return shared / np.maximum(np.add.outer(_lengths(trains), _lengths(others)) - shared, 1)


def distinct(trains: Sequence[np.ndarray], fs: float, n_settled: int = 0) -> list[int]:
    """Return the indices of the trains that repeat no earlier one. The first `n_settled` all stay.

    Two trains are one unit when they share 30% of the shorter one's firings.
    """
    sizes = _lengths(trains)
    shared = matches(trains[n_settled:], trains, fs)
    same = shared >= DUPLICATE_AGREEMENT * np.minimum.outer(sizes[n_settled:], sizes)
    kept = list(range(n_settled))
    for index, row in enumerate(same, n_settled):
        if not row[kept].any():
            kept.append(index)
    return kept


def median_rate(train: np.ndarray, fs: float) -> float:
    """Return the firing rate in Hz at the median interval, or NaN for fewer than two firings."""
    return fs / float(np.median(np.diff(train))) if len(train) > 1 else np.nan


def short_share(train: np.ndarray, fs: float) -> float:
    """Return the share of intervals under 25 ms, which one motor neuron hardly ever makes."""
    return float(np.mean(np.diff(train) < SHORT_INTERVAL_S * fs)) if len(train) > 1 else np.nan


def interval_variation(train: np.ndarray, fs: float) -> float:
    """Return the intervals' standard deviation over their mean, without pauses of over 250 ms."""
    intervals = np.diff(train)
    intervals = intervals[intervals <= 0.25 * fs]
    return float(intervals.std() / intervals.mean()) if len(intervals) > 1 else np.nan


def is_refractory(train: np.ndarray, fs: float, most_short: float) -> bool:
    """Tell one motor neuron from merged ones, by the gap that follows nearly all of its firings."""
    intervals = np.diff(train)
    gap = min(SHORT_INTERVAL_S * fs, 0.6 * np.median(intervals))  # shorter for the fastest units
    return bool(np.mean(intervals < gap) <= most_short)


def is_steady(train: np.ndarray, fs: float) -> bool:
    """Tell a motor neuron from noise and the heart: it fires at 3 Hz or more, at similar intervals."""
    intervals = np.sort(np.diff(train))  # np.quantile does the same in ten times as long
    places = np.array([0.25, 0.5, 0.75]) * (len(intervals) - 1)
    lower, median, upper = np.interp(places, np.arange(len(intervals)), intervals)
    return bool(median <= fs / 3 and upper - lower <= median)


def _lengths(trains: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([len(train) for train in trains], dtype=int)
