"""Timestamps that tell when samples arrived, made to tell when they were taken."""

import numpy as np

_CATCH_UP_S = 1.0  # samples that are only late have arrived by then
_PASSES = 8  # each finds one loss in each such span


def without_jitter(times: np.ndarray, fs: float) -> np.ndarray:
    """Return `(time,)` timestamps on straight lines of one slope, with a jump wherever samples were lost.

    A sample can arrive late but never early, so the least lag behind the nominal rate `fs` is steady. A
    wait after which that least lag stays higher is a loss; any other is jitter.
    """
    steps, span = np.diff(times), max(2, min(round(_CATCH_UP_S * fs), len(times) // 4))
    if len(times) < 8 or not np.isfinite(steps).all() or steps.min() < -_CATCH_UP_S:
        return times
    if steps.min() > 0.5 / fs and np.mean(np.abs(steps * fs - 1) < 0.1) > 0.5:  # nothing ever catches up
        return times
    from scipy.ndimage import minimum_filter1d

    samples = np.arange(len(times))
    lag = times - times[0] - samples / fs
    changes = np.diff(lag[: len(lag) // span * span].reshape(-1, span).min(axis=1))
    drift = np.quantile(changes, 0.4, method="lower")  # of a clock that is fast or slow; losses only add
    lag -= drift / span * samples
    # The least lag of a span is uncertain by a share of the jitter, even where few spans happen to agree.
    jitter = np.quantile(lag - minimum_filter1d(lag, span, mode="nearest"), 0.25)
    least = max(0.75 / fs, 6 * float(np.median(np.abs(changes - drift))), 2 * float(jitter))
    is_start = samples == 0
    for _ in range(_PASSES):
        ahead = minimum_filter1d(lag, span, mode="nearest", origin=-(span // 2))
        behind = minimum_filter1d(lag, span, mode="nearest", origin=(span - 1) // 2)
        rise, waits = ahead[1:] - behind[:-1], np.diff(lag)
        rise[: span // 8] = rise[len(rise) - span // 8 :] = 0  # too few samples there to have a least lag
        found = np.flatnonzero((rise > least) & (waits > rise / 2))
        if not len(found):
            break
        for group in np.split(found, np.flatnonzero(np.diff(found) > span) + 1):
            last = group[waits[group].argmax()]
            is_start[last + 1] = True
            lag[last + 1 :] -= min(rise[last], waits[last] + least)

    segments = is_start.cumsum() - 1
    centred = [
        values - (np.bincount(segments, values) / np.bincount(segments))[segments]
        for values in (samples, times - times[0])
    ]
    return times - centred[1] + centred[0] * (centred[0] @ centred[1]) / (centred[0] @ centred[0])
