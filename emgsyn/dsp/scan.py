"""A first-order recurrence with no loop over frames."""

import torch
from torch import Tensor


def linear_scan(keep: Tensor, add: Tensor, start: Tensor) -> Tensor:
    """Return `y[t] = keep[t] * y[t - 1] + add[t]`, shaped like `add` `(frames, columns)`.

    `keep` is `(frames, 1)`, and `start` `(1, columns)` is the row before the first.
    """
    span = 1
    while span < add.size(0):  # after each pass, a row covers twice as many frames
        add = torch.cat([add[:span], add[span:] + keep[span:] * add[:-span]])
        keep = torch.cat([keep[:span], keep[span:] * keep[:-span]])
        span *= 2
    return add + keep * start
