"""The channels that each synergy rests on."""

from torch import Tensor

from emgsyn.checks import require_fraction
from emgsyn.synergy.arrays import Array, checked_weights


def channel_clusters(weights: Array, threshold: float = 0.5) -> list[Tensor]:
    """Return, for each synergy, the channels above `threshold` of its largest weight."""
    require_fraction("threshold", threshold, or_zero=True)
    return [(row > threshold * row.max()).nonzero().flatten() for row in checked_weights(weights)]
