"""When each synergy is active within a cycle or a movement."""

from dataclasses import dataclass

import numpy as np

from emgsyn.synergy.arrays import Array, as_tensor


@dataclass(frozen=True)
class Timing:
    """Means over the cycles, each `(rank,)` and in percent of the cycle. A silent synergy has NaN.

    Attributes:
        centre: The centre of activity, from 0 at the first point.
        width: The full width at half maximum: how long the activation is above the middle of its range.
        overlap: How long it is so together with another synergy.
    """

    centre: np.ndarray
    width: np.ndarray
    overlap: np.ndarray


def activation_timing(activations: Array, cyclic: bool = True) -> Timing:
    """Measure each activation's centre, width and overlap in each cycle, and average them.

    Args:
        activations: `(cycles, points, rank)`, normalised in time.
        cyclic: Whether the end adjoins the start. The centre is then the direction of the activation's mean
            vector on a circle, so that a burst around touchdown lies near 0 or 100, not at 50.

    Returns:
        The three measures. A cycle in which a synergy is flat does not count for it.

    Example:
        >>> activations = np.zeros((1, 100, 2))
        >>> activations[0, 10:31, 0] = activations[0, 26:47, 1] = 1
        >>> timing = activation_timing(activations)
        >>> timing.centre.round().tolist(), timing.width.round().tolist(), timing.overlap.round().tolist()
        ([20.0, 36.0], [21.0, 21.0], [5.0, 5.0])
    """
    values = (
        as_tensor(activations, "activations", ("cycles", "points", "rank"), batched=False)
        .double()
        .cpu()
        .numpy()
    )
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    active, counted = values > (low + high) / 2, (high > low)[:, 0]

    def mean(per_cycle: np.ndarray) -> np.ndarray:
        return (per_cycle * counted).sum(axis=0) / np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)

    points = values.shape[1]
    if cyclic:
        angles = np.angle(np.exp(2j * np.pi * np.arange(points) / points) @ values)
        centre = np.arctan2(mean(np.sin(angles)), mean(np.cos(angles))) / (2 * np.pi) % 1
    else:
        centre = mean(np.linspace(0, 1, points) @ values / values.sum(axis=1).clip(1e-30))
    together = active & (active.sum(axis=2, keepdims=True) > 1)
    return Timing(100 * centre, 100 * mean(active.mean(axis=1)), 100 * mean(together.mean(axis=1)))
