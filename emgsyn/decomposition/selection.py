"""Which channels and which samples a calibration uses."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import TINY
from emgsyn.dsp.covariance import channel_products
from emgsyn.dsp.levels import is_flat
from emgsyn.errors import plural, quoted, warn

SHORTEST_S = 2.0
BLOCK_S = 0.25  # activity is judged in blocks of this length
_SEGMENT_BLOCKS = 16
_PEAK_BLOCKS = 8  # the contraction's peak level is the one that this many blocks reach
_REST, _ARTEFACT = 0.15, 3.0  # blocks outside these multiples of the peak level are left out
_NOISY = 5.0
_BURST = 20.0  # times the whitened power that spikes reach


def channel_moments(signal: Tensor) -> Tensor:
    """Return `(channels, channels)` sums of products over a sample, without its 2% loudest instants."""
    sample = signal[:: max(2, len(signal) // (32 * signal.size(1) + 1024))].double()
    power = sample.square().sum(1)
    return channel_products([sample[power <= power.quantile(0.98)]])


def good_channels(covariance: Tensor, names: Sequence[str]) -> Tensor:
    """Return the indices of the channels that are neither flat nor noisy, and warn of the others.

    Neighbouring electrodes see the same units. A channel is noisy when most of it cannot be
    predicted from the others, and that part is five times the median channel's.
    """
    covariance = covariance.double()
    power = covariance.diagonal()
    flat = is_flat(power.sqrt())
    live = (~flat).nonzero().flatten()
    noisy = torch.zeros_like(flat)
    if len(live) >= 4:
        loaded = covariance[live][:, live] + torch.diag(1e-5 * power[live])
        unexplained = 1 / torch.linalg.inv(loaded).diagonal()
        noisy[live] = (unexplained > _NOISY**2 * unexplained.median()) & (unexplained > 0.5 * power[live])
    for kind, faulty in (("flat", flat), ("noisy", noisy)):
        if indices := faulty.nonzero().flatten().tolist():
            listed = quoted(names[index] for index in indices)
            warn(f"the decomposition leaves out {kind} {plural(len(indices), 'channel')} {listed}.")
    return (~(flat | noisy)).nonzero().flatten()


def block_power(signal: Tensor, block: int) -> Tensor:
    """Return the mean square of each whole block, `(time, channels) -> (blocks, channels)`."""
    blocks = signal[: len(signal) // block * block].unflatten(0, (len(signal) // block, block))
    return torch.cat([piece.square().mean(1) for piece in blocks.split(max(1, 2**13 // block))])


def active_segments(levels: Sequence[np.ndarray], seconds: float, strongest: bool = False) -> np.ndarray:
    """Choose segments of blocks that are neither rest nor artefact, as rows of (trial, start, stop).

    `levels` has the amplitude of each block of each trial. If there are more than `seconds`, the
    segments are spread evenly over all activity, or else are the `strongest`.
    """
    pooled = np.sort(np.concatenate(levels))
    peak = pooled[-min(_PEAK_BLOCKS, (len(pooled) + 1) // 2)]
    segments = []
    for trial, level in enumerate(levels):
        active = (level >= _REST * peak) & (level <= _ARTEFACT * peak)
        for start, stop in np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2):
            segments += [
                (trial, first, min(first + _SEGMENT_BLOCKS, stop))
                for first in range(start, stop, _SEGMENT_BLOCKS)
            ]
    if strongest:
        order = np.argsort(
            [-levels[trial][start:stop].mean() for trial, start, stop in segments], kind="stable"
        )
    else:
        # In this golden-ratio order, the first n segments are evenly spread for any n.
        order = np.argsort(np.arange(len(segments)) * 0.618034 % 1)
    table = np.array(segments)
    sizes = table[order, 2] - table[order, 1]
    return table[np.sort(order[sizes.cumsum() - sizes < seconds / BLOCK_S])]


def joined(signal: Tensor, segments: np.ndarray, fade: int) -> Tensor:
    """Concatenate ordered (start, stop) segments of `signal`, fading wherever the signal is cut."""
    edges, counts = np.unique(segments, return_counts=True)  # adjacent segments need no fade
    pieces = [signal[start:stop] for start, stop in edges[counts == 1].reshape(-1, 2)]
    whole = torch.cat(pieces)
    for piece in whole.split(list(map(len, pieces))):
        faded(piece, fade)
    return whole


def faded(signal: Tensor, fade: int) -> Tensor:
    """Fade both ends in place, since whitening would make a sudden edge the highest spike of every source."""
    ramp = torch.arange(min(fade, len(signal)), device=signal.device)[:, None] / fade
    gains = torch.sin(torch.pi / 2 * ramp).square()
    signal[: len(gains)].mul_(gains)
    signal[-len(gains) :].mul_(gains.flip(0))
    return signal


class Projection:
    """Maps channels to the strongest principal components of `active`, with artefacts silenced.

    `axes` is `(channels, components)`, and scales to an RMS near 1. A filter gets at most one
    coefficient for every ten samples, since more would fit their noise.
    """

    def __init__(self, active: Tensor, lengths: Lengths, most: int) -> None:
        most = max(1, min(most, len(active) // (10 * lengths.taps)))
        scale = active.abs().max().clamp_min(TINY)
        scaled = active / scale
        powers, axes = torch.linalg.eigh(channel_products([scaled]) / len(active))
        powers, axes = powers[-most:].clamp_min(1e-5 * powers[-1] + TINY), axes[:, -most:]
        self.axes = (axes / (scale * powers.mean().sqrt())).float()
        self._weights, self._block = (powers.mean() / powers).float(), lengths.block
        self._limit = _BURST * self._whitened_power(active @ self.axes).quantile(0.96)

    def __call__(self, signal: Tensor) -> Tensor:
        components, block = signal @ self.axes, self._block
        bursts = (self._whitened_power(components) > self._limit).float()
        if not bursts.any():
            return components
        silenced = max_pool1d(pad(bursts, (0, 1))[None], 7, 1, 3).repeat_interleave(block, dim=1)
        silenced = avg_pool1d(silenced, 2 * block + 1, 1, block)[0, : len(signal), None]
        return components * torch.cos(torch.pi / 2 * silenced).square()

    def _whitened_power(self, components: Tensor) -> Tensor:
        return block_power(components, self._block) @ self._weights
