"""Where frames fall in a signal."""

from dataclasses import dataclass

import numpy as np

from emgsyn.errors import InputError


@dataclass(frozen=True)
class Framing:
    """Frames of `window` samples, one every `step`; the first ends with the first full window."""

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
        return 1000 * self.window / self.fs

    @property
    def step_ms(self) -> float:
        return 1000 * self.step / self.fs

    def last_samples(self, n_samples: int) -> np.ndarray:
        """Return the index of the last sample of each frame of a signal."""
        return np.arange(self.window - 1, n_samples, self.step)
