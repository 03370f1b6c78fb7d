"""One round of the search for units: many starts, iterated side by side."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from emgsyn.decomposition.extension import Extended, Separator, triggered_means
from emgsyn.decomposition.peaks import Peaks, Spikes
from emgsyn.decomposition.trains import distinct
from emgsyn.decomposition.units import Detection, detect

_GROWTH = (8, 24, 64)  # how many of its highest peaks a start keeps at each of its first steps
_SURVIVORS = (1 / 3, 1 / 4, 1 / 6)  # the share of the starts that takes each further step
_FEWEST_SURVIVORS = 8
_SHORT_COMPONENTS, _SHORT_TAPS = 32, 0.4  # of the short filters: their channels, and their share of the taps
_SLOWEST_HZ = 4.0  # even a slow unit fires this often


def grow(
    extended: Extended, covariance: Tensor, loading: float, n_starts: int, rng: np.random.Generator
) -> list[Tensor]:
    """Grow spike trains from single instants, and return them on the CPU, the most promising first.

    Each step averages the extended signal at a train's spikes, and takes the highest peaks of that filter's
    source: the fixed point of a skewness contrast, on peaks alone.
    """
    short, lengths = _short_separator(extended, covariance, loading), extended.lengths
    times = lengths.stride * (_grown(short, n_starts, rng) - (lengths.taps - short.extended.taps) // 2)
    return list(times.clamp(lengths.margin, len(extended.signal) - lengths.margin).sort().values.cpu())


def settle(separator: Separator, trains: list[Tensor]) -> list[Detection]:
    """Take the best of the grown trains through further steps, with whole filters and all their spikes."""
    lengths, n_starts = separator.extended.lengths, len(trains)
    for step, share in enumerate(_SURVIVORS):
        best = distinct([train.numpy() for train in trains], lengths.fs)
        best = best[: max(_FEWEST_SURVIVORS, round(share * n_starts))]
        spikes = Spikes.join([trains[index] for index in best], separator.extended.signal.device)
        filters, sources = _separated(separator, spikes if step else _recentred(separator, spikes))
        detections = sorted(detect(filters, sources, lengths, by_timing=True), key=lambda found: -found.sil)
        trains = [detection.times for detection in detections]
    return detections


def _short_separator(extended: Extended, covariance: Tensor, loading: float) -> Separator:
    """Return filters of few taps, on the strongest components of one sample in every `stride`.

    A mean of a few spikes is mostly noise, in proportion to the number of its coefficients. So short filters
    lead a start to a small unit more often than whole ones do, and they cost less.
    """
    lengths, n_channels = extended.lengths, extended.signal.size(1)
    taps = max(2, round(_SHORT_TAPS * lengths.taps))
    axes = torch.linalg.eigh(covariance[:n_channels, :n_channels]).eigenvectors[:, -_SHORT_COMPONENTS:]
    blocks = covariance[: taps * n_channels, : taps * n_channels].reshape(taps, n_channels, -1)
    projected = ((axes.T @ blocks).view(-1, n_channels) @ axes).view(taps * axes.size(1), -1)
    signal = extended.signal[:: lengths.stride] @ axes
    return Separator(Extended(signal, replace(lengths.coarse, taps=taps)), projected, loading)


def _separated(separator: Separator, spikes: Spikes) -> tuple[Tensor, Tensor]:
    return separator.separate(separator.extended.means(spikes), spikes)


def _grown(separator: Separator, n_starts: int, rng: np.random.Generator) -> Tensor:
    """Return the times of each start's highest peaks, `(starts, peaks)`, with the best start first.

    The starts are drawn evenly. Those at loud instants would nearly all lead to the same few large units.
    """
    signal, lengths = separator.extended.signal, separator.extended.lengths
    most, device = max(2, int(_SLOWEST_HZ * len(signal) / lengths.fs)), signal.device
    drawn = rng.integers(lengths.margin, len(signal) - lengths.margin, (n_starts, 1))
    times, weights = torch.as_tensor(drawn, device=device), signal.new_ones(n_starts, 1)
    for step, count in enumerate(_GROWTH):
        sources = _separated(separator, Spikes.of_rows(times, weights))[1]
        if step == 0:  # a filter made from one instant always peaks there, so ignore that peak
            near = torch.arange(-lengths.block // 2, lengths.block // 2 + 1, device=device)
            sources.scatter_(1, times + near, 0.0)
        heights, times = Peaks(sources, lengths).highest(min(count, most))
        weights = heights.minimum(heights[:, heights.size(1) // 4, None]).square()  # no outlier may dominate
    return times[heights[:, heights.size(1) // 2].argsort(descending=True, stable=True)]


def _recentred(separator: Separator, spikes: Spikes) -> Spikes:
    """Slide each filter to the part of its action potential that stands out most."""
    signal, lengths = separator.extended.signal, separator.extended.lengths
    reach = lengths.taps // 4 * 2
    offsets = lengths.stride * torch.arange(-reach, lengths.taps + reach, device=signal.device)
    windows = triggered_means(signal, spikes, offsets).unfold(1, lengths.taps, 2).mT.flatten(2)
    shifts = offsets[2 * separator.energies(windows).argmax(1)]
    return replace(spikes, times=spikes.times + shifts[spikes.owners])
