"""The onsets and offsets of each muscle's bursts, from its envelope."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emgsyn.checks import require_fraction, require_positive


@dataclass(frozen=True)
class BurstDetector:
    """Find bursts with two thresholds between each channel's rest and its peak. Call it on envelopes.

    Rest is the envelope's 10th percentile, and the peak its 99th, so the signal must hold some of each.

    Args:
        threshold: A burst reaches this share of the way from rest to the peak, and lasts while it is above
            half that share.
        least_ms: Shorter pauses are bridged, and shorter bursts are then dropped.
        contrast: A channel whose peak is under this many times its rest has no bursts.

    Example:
        >>> envelopes = np.ones((1000, 1))
        >>> envelopes[300:500] = 10
        >>> BurstDetector()(envelopes, fs=1000)[["channel", "onset_s", "offset_s"]].values.tolist()
        [[0.0, 0.3, 0.5]]
    """

    threshold: float = 0.25
    least_ms: float = 50.0
    contrast: float = 3.0

    def __post_init__(self) -> None:
        require_fraction("bursts.threshold", self.threshold)
        require_positive("bursts.least_ms", self.least_ms, or_zero=True)
        require_positive("bursts.contrast", self.contrast)

    def __call__(self, envelopes: np.ndarray, fs: float) -> pd.DataFrame:
        """Return a row for each burst of `(time, channels)`.

        The columns are `channel` (an index), `onset_s`, `offset_s`, `peak`, `mean`, and `complete`, which is
        false for a burst that the start or the end of the signal cuts.
        """
        least, length = self.least_ms * fs / 1000, len(envelopes)
        rest, peak = np.quantile(envelopes, [0.1, 0.99], axis=0)
        rise = np.where(peak > self.contrast * rest, self.threshold * (peak - rest), np.inf)
        edges = np.diff((envelopes > rest + rise / 2).T.astype(np.int8), prepend=0, append=0)
        (channels, starts), stops = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
        apart = (np.diff(channels) > 0) | (starts[1:] - stops[:-1] >= least)
        first, last = np.r_[True, apart][: len(starts)], np.r_[apart, True][: len(starts)]
        channels, starts, stops = channels[first], starts[first], stops[last]

        samples = np.append(envelopes.T, 0.0)  # channel after channel, and room for a burst at the very end
        bounds = (np.stack([starts, stops], axis=1) + length * channels[:, None]).ravel()
        peaks, sums = (reduce.reduceat(samples, bounds)[::2] for reduce in (np.maximum, np.add))
        bursts = pd.DataFrame(
            {
                "channel": channels,
                "onset_s": starts / fs,
                "offset_s": stops / fs,
                "peak": peaks,
                "mean": sums / (stops - starts),
                "complete": (starts > 0) & (stops < length),
            }
        )
        return bursts[(stops - starts >= least) & (peaks >= (rest + rise)[channels])].reset_index(drop=True)
