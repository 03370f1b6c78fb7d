"""A causal envelope at the signal's own rate."""

from scipy import signal
from torch import Tensor, nn

from emgsyn.decoder.stage import Chain, Pointwise, Stage
from emgsyn.dsp.iir import IIRFilter
from emgsyn.errors import InputError


class Rectify(nn.Module):
    def forward(self, samples: Tensor) -> Tensor:
        return samples.abs()


def rectified_lowpass(key: str, cutoff_hz: float, fs: float, n_channels: int, order: int = 2) -> Stage:
    """Return the stage that rectifies and then applies a Butterworth low-pass; `key` names the cutoff."""
    if cutoff_hz >= fs / 2:
        raise InputError(f"{key}={cutoff_hz:g} is not below the Nyquist frequency, {fs / 2:g} Hz. Lower it.")
    sections = signal.butter(order, cutoff_hz, fs=fs, output="sos")
    return Chain([Pointwise(Rectify()), IIRFilter(sections, n_channels)])
