"""Judging firings by their source and their rhythm: their silhouette, and those that look missed or false."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from emgsyn.decomposition.peaks import TINY
from emgsyn.decomposition.trains import SHORT_INTERVAL_S, tolerance

FEWEST_FIRINGS = 10  # that give a unit's action potential, and its usual interval
_APART_S = 0.01  # closer peaks of a source count as one
_NEARBY = 9  # the intervals whose median is the usual one
_LEAST_SPREAD = 0.1  # of the log intervals, and of the spikes' heights
_ODD_INTERVAL, _SHORT_INTERVAL = (
    -5.0,
    -8.0,
)  # log odds of a pause, and of a doublet, against the usual interval
_MAD = 1.48  # standard deviations in a median absolute deviation


def silhouette(pulses: np.ndarray, train: np.ndarray, fs: float) -> float:
    """Return the SIL of `Peaks`, with `train` for the spikes, and the other peaks of s|s| for the noise."""
    spikes, others = _tops(pulses, train, fs), pulses[_other_peaks(pulses, train, fs, _APART_S / 2)]
    gap = max(spikes.mean() - others.sum() / max(len(others), 1), 0)  # none, if the spikes are lower
    return float(gap**2 / max(gap**2 + spikes.var(), TINY))


def suspect_table(trains: Sequence[np.ndarray], pulses: np.ndarray, fs: float) -> dict[str, np.ndarray]:
    """List where a firing seems to be missed or false, worst first. `pulses` is `(time, units)`.

    Returns:
        Columns: the `unit` from 0; the `kind`; the `sample` at which to add or remove a firing; the firings
        before and after it as `start` and `stop`, or the sample itself if there is none; and the `score`,
        which is roughly the log odds in favour of that change.
    """
    rows = [
        (unit, *row)
        for unit, train in enumerate(trains)
        if len(train) >= FEWEST_FIRINGS
        for row in _suspects(np.ascontiguousarray(pulses[:, unit]), train, fs)
    ]
    rows.sort(key=lambda row: -row[-1])
    kinds = {"unit": int, "kind": str, "sample": int, "start": int, "stop": int, "score": float}
    return {name: np.array([row[i] for row in rows], kind) for i, (name, kind) in enumerate(kinds.items())}


def _suspects(pulses: np.ndarray, train: np.ndarray, fs: float) -> list[tuple]:
    """Weigh each firing and each other peak, by its height and by the intervals that it makes."""
    peaks = _other_peaks(pulses, train, fs, SHORT_INTERVAL_S)
    samples, is_firing = np.concatenate([train, peaks]), np.arange(len(train) + len(peaks)) < len(train)
    heights = np.sqrt(np.concatenate([_tops(pulses, train, fs), pulses[peaks]]).clip(min=0))
    padded = np.concatenate([[-np.inf], train, [np.inf]])
    places = train.searchsorted(samples)
    before, after = padded[places], padded[places + 1 + is_firing]

    log_intervals = np.log(np.diff(train))
    usual = median_filter(log_intervals, _NEARBY, mode="mirror")
    spread = _spread(log_intervals - usual)
    usual = usual[(places - 1).clip(0, len(usual) - 1)]

    def log_odds(intervals: np.ndarray) -> np.ndarray:
        floor = np.where(intervals < SHORT_INTERVAL_S * fs, _SHORT_INTERVAL, _ODD_INTERVAL)
        return np.maximum(-0.5 * np.square((np.log(intervals) - usual) / spread), floor)

    by_rhythm = log_odds(samples - before) + log_odds(after - samples) - log_odds(after - before)
    # A firing competes with the highest noise in its interval, and both vary about as the spikes do.
    highest = np.zeros(len(train) + 1)
    np.maximum.at(highest, places[~is_firing], heights[~is_firing])
    spike, noise = np.median(heights[is_firing]), np.median(highest)
    excess = np.minimum(heights, spike) - (spike + noise) / 2  # what is higher still may be an artefact
    by_height = excess * max(spike - noise, 0) / _spread(heights[is_firing]) ** 2
    scores = np.where(is_firing, -1, 1) * (by_rhythm + by_height)

    ranked = np.flatnonzero(scores > 0)[np.argsort(-scores[scores > 0])]
    ranked = ranked[np.unique((2 * places + is_firing)[ranked], return_index=True)[1]]  # one peak an interval
    starts, stops = (np.where(np.isfinite(ends), ends, samples) for ends in (before, after))
    return [
        ("false" if is_firing[i] else "missed", samples[i], starts[i], stops[i], scores[i]) for i in ranked
    ]


def _spread(values: np.ndarray) -> float:
    return max(_MAD * float(np.median(np.abs(values - np.median(values)))), _LEAST_SPREAD)


def _tops(pulses: np.ndarray, train: np.ndarray, fs: float) -> np.ndarray:
    """Return the highest value at each firing, which may lie a sample off its peak."""
    around = np.arange(-tolerance(fs), tolerance(fs) + 1)
    return pulses[(train[:, None] + around).clip(0, len(pulses) - 1)].max(axis=1).astype(float)


def _other_peaks(pulses: np.ndarray, train: np.ndarray, fs: float, clear_s: float) -> np.ndarray:
    """Return the samples of the positive peaks that lie at least `clear_s` from any firing."""
    peaks = find_peaks(pulses, height=TINY, distance=round(_APART_S * fs))[0]
    return peaks[train.searchsorted(peaks - clear_s * fs) == train.searchsorted(peaks + clear_s * fs)]
