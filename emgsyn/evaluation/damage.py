"""Simulated damage to recorded EMG: a moved array, other gains, and a dead or a noisy electrode."""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise

import numpy as np

GAIN_SPREAD, NOISE_FACTOR = 0.3, 3.0
DAMAGES = {
    "none": "No damage",
    "rotation": "The array rotated or shifted by one electrode",
    "gains": f"Each channel's log gain moved by a normal draw of standard deviation {GAIN_SPREAD:g}",
    "dead": "One electrode dead",
    "noisy": f"One electrode with white noise of {NOISE_FACTOR:g} times the signal's standard deviation",
}


def damages(
    signals: Sequence[np.ndarray], ends: Sequence[Sequence[int]], directions: np.ndarray, seed: int = 0
) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield the name of each of the `DAMAGES` that applies, and the signals with it.

    Args:
        signals: Raw `(time, channels)` recordings.
        ends: Where the trials of each recording end. After each, another electrode is the bad one.
        directions: The channels' `neighbours`. Without any, there is no rotation.
        seed: Of the gains, the noise and the order of the electrodes.
    """
    rng, n_channels = np.random.default_rng(seed), signals[0].shape[1]
    offsets = [np.nanmean(emg, axis=0) for emg in signals]
    centred = [emg - offset for emg, offset in zip(signals, offsets, strict=True)]
    yield "none", list(signals)
    if len(directions):
        yield (
            "rotation",
            [emg[:, directions[i % len(directions)]] + offsets[i] for i, emg in enumerate(centred)],
        )
    gains = np.exp(GAIN_SPREAD * rng.standard_normal((len(signals), n_channels), np.float32))
    yield "gains", [emg * gains[i] + offsets[i] for i, emg in enumerate(centred)]

    spread = np.sqrt(
        sum(np.nansum(np.square(emg), dtype=float) for emg in centred) / sum(x.size for x in centred)
    )
    dead, noisy = [emg.copy() for emg in signals], [emg.copy() for emg in signals]
    turns = (channel for _ in count() for channel in rng.permutation(n_channels))
    for index, stops in enumerate(ends):
        for (start, stop), channel in zip(pairwise([0, *sorted(stops)]), turns, strict=False):
            dead[index][start:stop, channel] = offsets[index][channel]
            noisy[index][start:stop, channel] += NOISE_FACTOR * spread * rng.standard_normal(stop - start)
    yield "dead", dead
    yield "noisy", noisy
