"""Window features that keep a contraction's pattern apart from its strength."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

_FLOOR = 0.01  # of the training RMS
_QUIETEST = 0.1  # the share of the training windows that give the resting level
_ORDERS = (0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 2.25, 2.5)  # of the power means of the channels' RMS


class Relative(nn.Module):
    """The `features` of each window over its level, then its pattern above rest, then its level.

    A weak contraction lies on a background that does not weaken with it, so only the part above rest keeps
    its pattern. The level is given as several power means over the channels. Low orders follow the quiet
    channels and high orders the loud ones, and together they tell rest from a weak motion.

    Args:
        features: Maps `(frames, window, channels)` to `(frames, columns)`.
        resting: `(channels,)`, the mean square of each channel at rest.
    """

    resting: Tensor
    orders: Tensor

    def __init__(self, features: nn.Module, resting: Tensor) -> None:
        super().__init__()
        self.features, self.floor = features, _FLOOR
        self.least_excess = max(0.3 * float(resting.mean().sqrt()), 1e-3)
        self.register_buffer("resting", resting)
        self.register_buffer("orders", resting.new_tensor(_ORDERS))

    def forward(self, windows: Tensor) -> Tensor:
        power, level = (windows * windows).mean(dim=1), windows.abs().mean(dim=[1, 2], keepdim=True)
        # The floor under the root keeps it from amplifying rounding errors.
        excess = ((power - self.resting).relu() + 1e-6).sqrt()
        total = excess.mean(dim=1, keepdim=True) + self.least_excess
        levels = (power + self.floor**2).unsqueeze(2).pow(self.orders / 2).mean(dim=1).log() / self.orders
        return torch.cat(
            [self.features(windows / (level + self.floor)), excess / total, total.log(), levels], dim=1
        )


def relative_names(channels: Sequence[str]) -> list[str]:
    """Name the columns that `Relative` adds."""
    levels = [f"log level of order {order:g}" for order in _ORDERS]
    return [*(f"above rest {name}" for name in channels), "log level above rest", *levels]


def resting_power(signals: Iterable[Tensor], window: int) -> Tensor:
    """Return each channel's mean square in the quietest windows of `(time, channels)` signals."""
    lengths = ((signal, min(window, len(signal))) for signal in signals)
    power = torch.cat([signal.square().unfold(0, length, length).mean(dim=2) for signal, length in lengths])
    return power[power.mean(dim=1).argsort()[: max(1, round(_QUIETEST * len(power)))]].mean(dim=0)
