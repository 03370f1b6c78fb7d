"""The decomposition's time scales, in samples."""

from dataclasses import dataclass

import torch
from torch import Tensor

from emgsyn.errors import InputError

_WORKING_HZ = 2048.0  # faster recordings hold nothing more below 500 Hz, so they are thinned to about this
_TAP_HZ = 1024.0
LOWEST_FS = 500.0


@dataclass(frozen=True)
class Lengths:
    """Lengths at the working rate.

    Attributes:
        fs: The working rate in Hz, which is the recording's divided by `thinning`.
        thinning: One sample in this many of the recording is used.
        taps: The number of delays of each channel in a filter.
        stride: The samples between two delays.
    """

    fs: float
    thinning: int
    taps: int
    stride: int

    @classmethod
    def of(cls, fs: float, filter_ms: float) -> "Lengths":
        """Return the lengths for a recording at `fs` Hz and filters of `filter_ms`."""
        if fs < LOWEST_FS:
            raise InputError(
                f"motor units cannot be told apart at {fs:g} Hz; they need raw EMG at {LOWEST_FS:g} Hz or "
                "more. To train on this signal, set frontend=rms."
            )
        thinning = max(1, round(fs / _WORKING_HZ))
        working = fs / thinning
        stride = max(1, round(working / _TAP_HZ))
        return cls(working, thinning, max(2, round(filter_ms * working / 1000 / stride)), stride)

    def samples(self, ms: float) -> int:
        """Convert milliseconds to samples at the working rate, at least one."""
        return max(1, round(ms * self.fs / 1000))

    @property
    def span(self) -> int:
        """The samples from a filter's first tap to its last."""
        return (self.taps - 1) * self.stride + 1

    @property
    def block(self) -> int:
        """The block length for peak picking; a source has at most one peak in two adjacent blocks."""
        return self.samples(7.8)

    @property
    def before(self) -> int:
        """How far a unit's template starts before its filter does."""
        return self.samples(17.5)

    @property
    def margin(self) -> int:
        """The zeros at each end of a signal, which keep every template and response inside it."""
        return self.samples(25) + 2 * self.span

    @property
    def coarse(self) -> "Lengths":
        """The lengths for one sample in every `stride`."""
        return Lengths(self.fs / self.stride, self.thinning * self.stride, self.taps, 1)

    def template_offsets(self, device: torch.device) -> Tensor:
        """Return the samples of a unit's template, relative to its filter's first tap."""
        return torch.arange(-self.before, self.span + self.samples(22), device=device)
