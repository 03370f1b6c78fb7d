"""How much two muscles are active together."""

import numpy as np


def cocontraction_index(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return Falconer and Winter's index, twice the common activity over the total, `(..., time) -> (...)`.

    It is 0 for muscles that are never active together, and 1 for equal envelopes. It depends on the scale
    of each muscle, so normalise them first, at best to a maximal contraction.

    Example:
        >>> float(cocontraction_index(np.array([3.0, 1.0]), np.array([1.0, 3.0])))
        0.5
    """
    return 2 * np.minimum(first, second).sum(axis=-1) / (first + second).sum(axis=-1).clip(1e-30)


def rudolph_index(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mean of the lower envelope over the higher, times their sum, `(..., time) -> (...)`.

    Unlike `cocontraction_index`, it grows with the effort, and has the envelopes' unit.

    Example:
        >>> float(rudolph_index(np.array([2.0, 1.0]), np.array([1.0, 2.0])))
        1.5
    """
    return (np.minimum(first, second) / np.maximum(first, second).clip(1e-30) * (first + second)).mean(
        axis=-1
    )
