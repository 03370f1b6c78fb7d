"""Filling short gaps and reading between samples. Every result depends on nearby samples only."""

import numpy as np

REACH = 16  # samples on each side of the band-limited interpolator
_PHASES = 4096


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of True starts and stops."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def bridge(values: np.ndarray, longest: int, nearest: bool = False) -> np.ndarray:
    """Fill each run of at most `longest` NaN in `(time,)` values, in place. Return the filled positions."""
    missing = np.isnan(values)
    starts, stops = runs(missing)
    places = np.flatnonzero(missing)[np.repeat(stops - starts <= longest, stops - starts)]
    known = np.flatnonzero(~missing)
    if not len(known) or not len(places):
        return places[:0]
    if nearest:
        index = np.floor(np.interp(places, known, np.arange(len(known))) + 0.499999).astype(int)
        values[places] = values[known[index]]
    else:
        values[places] = np.interp(places, known, values[known])
    return places


def band_limited(values: np.ndarray, positions: np.ndarray, first: int) -> np.ndarray:
    """Interpolate `(time, channels)` values, whose row 0 is sample `first`, with a Kaiser-windowed sinc."""
    whole, phase = np.divmod(np.rint(positions * _PHASES).astype(np.int64), _PHASES)
    taps = np.arange(1 - REACH, REACH + 1)
    offsets = np.arange(_PHASES)[:, None] / _PHASES - taps
    kernel = np.sinc(offsets) * np.i0(7 * np.sqrt(1 - (offsets / REACH) ** 2))
    kernel[0] = taps == 0
    kernel /= kernel.sum(axis=1, keepdims=True)
    result = np.zeros((len(positions), values.shape[1]))
    for tap, weights in zip(taps, kernel.T, strict=True):
        result += weights[phase, None] * values[np.clip(whole - first + tap, 0, len(values) - 1)]
    return result


def between(values: np.ndarray, positions: np.ndarray, first: int, nearest: np.ndarray) -> np.ndarray:
    """Interpolate linearly, or take the nearest row in the columns that `nearest` marks. NaN stays NaN."""
    lost = np.isnan(positions)
    positions = np.clip(np.where(lost, first, positions), first, first + len(values) - 1)
    whole = np.floor(positions + 1e-7)
    share = (positions - whole)[:, None]
    rows = whole.astype(np.int64) - first
    before, after = values[rows], values[np.minimum(rows + 1, len(values) - 1)]
    linear = np.where(share < 1e-7, before, before + share * (after - before))
    result = np.where(nearest, np.where(share <= 0.5, before, after), linear)
    result[lost] = np.nan
    return result


def spacing(values: np.ndarray) -> float:
    """Return the rows from one sample to the next in a column that has blanks between them, or else 1."""
    steps = np.diff(np.flatnonzero(~np.isnan(values)))
    if len(steps) < 3 or steps.mean() < 1.2:
        return 1.0
    usual = float(np.median(steps))
    regular = np.abs(steps - usual) <= max(1, 0.3 * usual)
    mean = float(steps[regular].mean()) if regular.mean() >= 0.8 else 1.0
    return mean if mean >= 1.2 else 1.0
