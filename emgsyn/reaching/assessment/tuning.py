"""How muscles are tuned to the direction of a reach."""

import numpy as np

from emgsyn.dsp.cocontraction import cocontraction_index

_VARIANCE, _RELEVANT = 0.8, 0.7
_LEAST_DEPTH = 0.1
_OPPOSED = -0.5


def expressiveness(windows: np.ndarray) -> np.ndarray:
    """Return the coefficient of expressiveness (CoE), `(..., time, muscles) -> (..., muscles)`.

    A muscle scores its absolute correlation with each principal component of the window, times that
    component's share of the variance, over the components that hold 80% of it. Scores are divided by
    the largest, and those of 0.7 or less become 0.
    """
    centred = windows - windows.mean(axis=-2, keepdims=True, dtype=np.float64)
    covariance = centred.swapaxes(-1, -2) @ centred
    variances, vectors = np.linalg.eigh(covariance)
    variances, vectors = np.maximum(variances[..., None, ::-1], 0), vectors[..., ::-1]  # largest first
    shares = _ratio(variances, variances.sum(axis=-1, keepdims=True))
    kept = shares.cumsum(axis=-1) - shares < _VARIANCE - 1e-9
    muscle_variances = covariance.diagonal(axis1=-2, axis2=-1)[..., None]
    scores = (np.abs(vectors) * np.sqrt(_ratio(variances, muscle_variances)) * shares * kept).sum(axis=-1)
    scores = _ratio(scores, scores.max(axis=-1, keepdims=True))
    return np.where(scores > _RELEVANT, scores, 0.0)


def preferred_directions(amplitudes: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return where a cosine fitted to `(directions, muscles)` peaks, in degrees.

    It is NaN for a muscle whose cosine is under a tenth of its mean, and with fewer than three directions.
    """
    radians = np.radians(degrees)
    if len(radians) < 3:
        return np.full(amplitudes.shape[1], np.nan)
    design = np.stack([np.ones_like(radians), np.cos(radians), np.sin(radians)], axis=1)
    _, x, y = np.linalg.lstsq(design, amplitudes, rcond=None)[0]
    tuned = np.hypot(x, y) >= _LEAST_DEPTH * amplitudes.mean(axis=0)
    return np.where(tuned, np.degrees(np.arctan2(y, x)) % 360, np.nan)


def cocontraction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the share of two muscles' activity that they have in common, `(..., directions) -> (...)`.

    Each is scaled to its strongest direction. It is 0 if they are never active together, and 1 if alike.
    """
    first, second = (muscle / muscle.max(axis=-1, keepdims=True) for muscle in (first, second))
    return cocontraction_index(first, second)


def opposed_pairs(amplitudes: np.ndarray, degrees: np.ndarray | None = None) -> list[tuple[int, int]]:
    """Pair each muscle of `(directions, muscles)` with the one whose tuning is most clearly opposite.

    That is by preferred direction where the angles allow it, and else by correlation.
    """
    if degrees is not None and len(degrees) > 2:
        radians = np.radians(preferred_directions(amplitudes, degrees))
        correlations = np.nan_to_num(np.cos(radians[:, None] - radians))
    else:
        centred = amplitudes - amplitudes.mean(axis=0)
        unit = _ratio(centred, np.linalg.norm(centred, axis=0))
        correlations = unit.T @ unit
    pairs = [(muscle, int(row.argmin())) for muscle, row in enumerate(correlations) if row.min() < _OPPOSED]
    return sorted({(min(pair), max(pair)) for pair in pairs})


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 0, denominator, np.inf)
