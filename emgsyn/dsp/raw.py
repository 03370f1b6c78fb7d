"""Windows of samples as a front end, for networks that learn their own features."""

from dataclasses import dataclass

from torch import Tensor, nn

from emgsyn.decoder.framing import Framing
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.dsp.amplitude import Gain
from emgsyn.dsp.features import unit_gains
from emgsyn.dsp.windows import Windows


class ChannelsFirst(nn.Module):
    """`(frames, window, channels) -> (frames, channels * window)`, one channel after another."""

    def forward(self, windows: Tensor) -> Tensor:
        return windows.transpose(1, 2).flatten(1)


class RawWindows(Windows):
    """The stage of `Raw`. Heads read its layout from `n_channels`, `window`, `step` and `fs`."""

    def __init__(self, gains: Tensor, framing: Framing) -> None:
        super().__init__(len(gains), framing, nn.Sequential(Gain(gains), ChannelsFirst()))
        self.n_channels, self.fs = len(gains), float(framing.fs)


@dataclass(frozen=True)
class Raw:
    """A front end whose frames are the filtered windows, with each channel divided by its training RMS.

    Example:
        >>> import torch
        >>> training = TrainingSignals([torch.randn(99, 2)], Framing(1000, 2, 1), ["a", "b"], [None], [None])
        >>> Raw().fit(training).names
        ['a[0]', 'a[1]', 'b[0]', 'b[1]']
    """

    def fit(self, training: TrainingSignals) -> FrontEnd:
        """Measure each channel's training RMS, and build the stage."""
        gains, _ = unit_gains(training.signals)
        names = [f"{name}[{index}]" for name in training.channels for index in range(training.framing.window)]
        return FrontEnd(RawWindows(gains, training.framing).to(gains.device), names)
