"""Where frames fall in a signal, and a signal in its recording."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emgsyn.errors import InputError


class Place(NamedTuple):
    """Where a signal lies in its recording, in samples."""

    trial: str
    recording: int  # the same for all trials of one recording
    start: int
    whole: tuple[int, int]  # the start and stop of its trial, before a split cut it


@dataclass(frozen=True)
class Framing:
    """Frames of `window` samples, one every `step`; the first ends with the first full window.

    Args:
        fs: The sampling rate in Hz.
        window: The window length in samples.
        step: The samples from one frame to the next.

    Example:
        >>> framing = Framing.from_ms(1000, window_ms=200, step_ms=50)
        >>> framing.last_samples(300).tolist()
        [199, 249, 299]
    """

    fs: float
    window: int
    step: int

    @classmethod
    def from_ms(cls, fs: float, window_ms: float, step_ms: float) -> "Framing":
        """Round both lengths to whole samples."""
        for key, value in (("window_ms", window_ms), ("step_ms", step_ms)):
            if not isinstance(value, int | float) or not 0.5 < value * fs / 1000 < 2**31:
                raise InputError(
                    f"{key}={value} must be at least one sample ({1000 / fs:.3g} ms at {fs:g} Hz)."
                )
        return cls(fs, round(window_ms * fs / 1000), round(step_ms * fs / 1000))

    @property
    def window_ms(self) -> float:
        """The window length after rounding to whole samples."""
        return 1000 * self.window / self.fs

    @property
    def step_ms(self) -> float:
        """The step after rounding to whole samples."""
        return 1000 * self.step / self.fs

    def last_samples(self, n_samples: int) -> np.ndarray:
        """Return the index of the last sample of each frame of a signal."""
        return np.arange(self.window - 1, n_samples, self.step)
