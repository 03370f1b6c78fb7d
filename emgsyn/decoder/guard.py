"""The first stage of every decoder: bad samples stop here."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from emgsyn.decoder.stage import Stage

_HEADROOM = 1000.0


class Guard(Stage):
    """Replace NaN, infinite and absurdly large samples by the channel's resting value."""

    centre: Tensor
    limit: Tensor

    def __init__(self, centre: Tensor, limit: Tensor) -> None:
        super().__init__()
        self.register_buffer("centre", centre)
        self.register_buffer("limit", limit)

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        return torch.where(chunk.abs() <= self.limit, chunk, self.centre), state


def fit_guard(signals: Sequence[np.ndarray]) -> Guard:
    """Take the resting values and the limit from raw training signals, each `(time, channels)`."""
    means, peaks = zip(*((signal.mean(axis=0), np.abs(signal).max()) for signal in signals), strict=True)
    return Guard(torch.from_numpy(np.median(means, axis=0)), torch.tensor(_HEADROOM * float(max(peaks))))
