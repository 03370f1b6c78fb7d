"""From sources to spikes: peaks, their split into spikes and noise, and how clean that split is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from emgsyn.decomposition.lengths import Lengths

TINY = 1e-20
_NEAR_BLOCKS = 3  # about 25 ms, within which a motor neuron seldom fires twice
_CROWDED, _EXPECTED = 1.15, 0.75  # factors on the threshold of a peak near a higher one, and of one in a gap
_SHORTEST_PERIODS, _GAP_PERIODS = 0.6, 4.5  # in median intervals: the shortest one, and the longest gap
_MOST_CROWDED = 0.1  # the largest share of a train's spikes that may lie near a higher one
_OUTLIERS = 10  # this many of the highest peaks cannot pull the threshold up


@dataclass(frozen=True)
class Spikes:
    """The spikes of a batch of units, ordered by unit. A unit's `weights` sum to 1."""

    owners: Tensor
    times: Tensor
    weights: Tensor
    n_units: int

    @classmethod
    def join(cls, trains: Sequence[Tensor], device: torch.device | None = None) -> "Spikes":
        """Pack one tensor of spike times per unit, weighting each unit's spikes equally.

        They are moved to `device` in one transfer, if it is given.
        """
        times = torch.cat(list(trains))
        counts = torch.tensor([len(train) for train in trains], device=times.device)
        owners = torch.repeat_interleave(counts, output_size=len(times))
        owners, times, sizes = torch.stack([owners, times, counts[owners]]).to(device)
        return cls(owners, times, 1 / sizes, len(trains))

    @classmethod
    def of_rows(cls, times: Tensor, weights: Tensor) -> "Spikes":
        """Pack as many spikes for each unit, `(units, spikes)`, and scale their weights to a sum of 1."""
        owners = torch.arange(len(times), device=times.device).repeat_interleave(times.size(1))
        shares = weights / weights.sum(1, keepdim=True).clamp_min(TINY)
        return cls(owners, times.flatten(), shares.flatten(), len(times))

    def by_unit(self, values: Tensor) -> list[Tensor]:
        """Cut one value per spike into one tensor per unit."""
        return list(values.split(torch.bincount(self.owners, minlength=self.n_units).tolist()))

    def fractions(self, sources: Tensor) -> Tensor:
        """Return where each peak lies between samples, from -0.5 to 0.5, by a parabola through it."""
        left, top, right = (sources[self.owners, self.times + shift] for shift in (-1, 0, 1))
        return (0.5 * (left - right) / (left - 2 * top + right).clamp_max(-TINY)).clamp(-0.5, 0.5)


class Peaks:
    """The positive peaks of `(units, time)` sources, outside the margins.

    `heights` is `(units, blocks)`: a block's maximum where it tops both neighbours, and 0 elsewhere.
    """

    def __init__(self, sources: Tensor, lengths: Lengths) -> None:
        self._lengths, margin, block = lengths, lengths.margin, lengths.block
        n_blocks = (sources.size(1) - 2 * margin) // block
        self._blocks = sources[:, margin : margin + n_blocks * block].unflatten(1, (n_blocks, block))
        highest = max_pool1d(self._blocks.flatten(1), block)
        padded = pad(highest, (1, 1))
        self.heights = (highest * ((highest >= padded[:, :-2]) & (highest > padded[:, 2:]))).clamp_min(0)

    def thresholds(self) -> Tensor:
        """Return the height `(units, 1)` at which two-means splits the squared peaks."""
        energy = self.heights.square()
        ceiling = energy.topk(min(_OUTLIERS, energy.size(1))).values[:, -1:]
        energy, border = torch.minimum(energy, ceiling), ceiling / 2
        total, count = energy.sum(1, keepdim=True), energy.sign().sum(1, keepdim=True)
        for _ in range(8):
            of_spikes, of_noise = _centroids(energy, (energy - border).relu_().sign_(), total, count)
            border = (of_spikes + of_noise) / 2
        return border.sqrt()

    def limits(self, thresholds: Tensor) -> Tensor:
        """Return a threshold for each peak, `(units, blocks)`, by how likely a firing is at that time.

        It is higher just beside a higher peak, and lower where a steady train seems to have missed a firing.
        A source with many crowded spikes is left as it is, or bursts of noise would be thinned into a train.
        """
        is_crowded = max_pool1d(self.heights, 2 * _NEAR_BLOCKS + 1, 1, _NEAR_BLOCKS) > self.heights
        is_sure = self.heights > thresholds
        since, until = _since(is_sure), _since(is_sure.flip(1)).flip(1)
        period = since.where(is_sure, torch.nan).nanmedian(1, keepdim=True).values
        in_gap = (since.minimum(until) > _SHORTEST_PERIODS * period) & (since + until < _GAP_PERIODS * period)
        factors = torch.where(is_crowded, _CROWDED, torch.where(in_gap, _EXPECTED, 1.0))
        is_train = (is_sure & is_crowded).sum(1, keepdim=True) <= _MOST_CROWDED * is_sure.sum(1, keepdim=True)
        return thresholds * factors.where(is_train, 1.0)

    def silhouettes(self, thresholds: Tensor) -> Tensor:
        """Return 1 - (spikes' squared distances to their centroid) / (those to the noise centroid)."""
        energy, spiking = self.heights.square(), (self.heights > thresholds).float()
        centroids = _centroids(
            energy, spiking, energy.sum(1, keepdim=True), energy.sign().sum(1, keepdim=True)
        )
        within, between = (((energy - centroid).square() * spiking).sum(1) for centroid in centroids)
        return (between - within) / between.clamp_min(TINY)

    def spikes(self, weights: Tensor) -> Spikes:
        """Return the peaks whose `(units, blocks)` weights are not zero."""
        owners, blocks = weights.nonzero(as_tuple=True)
        shares = weights[owners, blocks] / weights.sum(1)[owners]
        return Spikes(owners, self._times(owners, blocks), shares, len(weights))

    def highest(self, count: int) -> tuple[Tensor, Tensor]:
        """Return the heights and the times of each source's `count` highest peaks, from the highest down."""
        heights, blocks = self.heights.topk(count)
        return heights, self._times(torch.arange(len(blocks), device=blocks.device)[:, None], blocks)

    def _times(self, owners: Tensor, blocks: Tensor) -> Tensor:
        return self._lengths.margin + blocks * self._lengths.block + self._blocks[owners, blocks].argmax(-1)


def _since(marks: Tensor) -> Tensor:
    """Return how many places ago each row last had a mark, before the present place."""
    places = torch.arange(marks.size(1), device=marks.device, dtype=torch.float32)
    return places - pad(places.where(marks, -torch.inf).cummax(1).values, (1, -1), value=-torch.inf)


def _centroids(energy: Tensor, spiking: Tensor, total: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean of the `spiking` peaks and that of the others, given the sum and count of all."""
    n_spikes, of_spikes = spiking.sum(1, keepdim=True), (energy * spiking).sum(1, keepdim=True)
    return of_spikes / n_spikes.clamp_min(1), (total - of_spikes) / (count - n_spikes).clamp_min(1)


def pulse_to_noise(pulses: np.ndarray, spikes: np.ndarray, fs: float) -> float:
    """Return the power of the pulse train s|s| at the spikes over that of its noise, in dB.

    As in openhdemg, noise is what lies between the first and the last spike, is not negative, and is more
    than 1.5 ms and 3 samples from any spike.
    """
    reach = max(3, round(0.0015 * fs))
    is_noise = np.zeros(len(pulses), bool)
    is_noise[spikes[0] : spikes[-1]] = pulses[spikes[0] : spikes[-1]] >= 0
    is_noise[(spikes[:, None] + np.arange(-reach, reach + 1)).clip(0, len(pulses) - 1)] = False
    power = np.square(pulses, dtype=np.float64)
    return float(
        10 * np.log10(power[spikes].mean() / max(power[is_noise].sum() / max(is_noise.sum(), 1), TINY))
    )
