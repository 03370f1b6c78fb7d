"""A published pass band, for data that may not have room for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emgsyn.dsp.filters import Filtering, is_rectified


@dataclass(frozen=True)
class NominalFiltering(Filtering):
    """Leave out a cutoff that the rate cannot take, and both for a signal that is already an envelope."""

    def sections(self, signals: Sequence[np.ndarray], fs: float) -> np.ndarray:
        some = range(0, len(signals), -(-len(signals) // 12))
        limit = 0 if is_rectified(np.concatenate([signals[index] for index in some])) else fs / 2
        low, high = (
            None if isinstance(hz, int | float) and hz >= limit else hz for hz in (self.low_hz, self.high_hz)
        )
        return Filtering.sections(replace(self, low_hz=low, high_hz=high), signals, fs)
