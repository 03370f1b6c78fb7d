"""The channels that each synergy rests on."""

from torch import Tensor

from emgsyn.errors import InputError
from emgsyn.synergy.arrays import Array, checked_weights


def channel_clusters(weights: Array, threshold: float = 0.5) -> list[Tensor]:
    """Return, for each synergy, the channels above `threshold` of its largest weight. Clusters may overlap."""
    if not isinstance(threshold, int | float) or not 0 <= threshold < 1:
        raise InputError(f"the cluster threshold must be at least 0 and below 1, but got {threshold!r}.")
    return [(row > threshold * row.max()).nonzero().flatten() for row in checked_weights(weights)]
