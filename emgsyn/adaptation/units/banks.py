"""What stays fixed for the units of one search, and the products that their changing filters need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from emgsyn.decomposition.extension import Extended, noise_loading
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.online import FilterBank, peak_heights
from emgsyn.decomposition.peaks import TINY
from emgsyn.dsp.repeatable import add_at

GROUP = 5  # taps that are laid side by side, which makes the matrix products wide enough to be fast
_USUAL_THRESHOLD = 0.72  # of the spikes' height


@dataclass(frozen=True)
class Calibration:
    """One bank's units on the training signal, scaled so that their spikes have a height of 1.

    Attributes:
        filters: `(units, taps, components)`, with a multiple of `GROUP` taps.
        templates: The mean signal under a filter at its spikes, in the same shape.
        thresholds: `(units,)`.
        noise: `(units,)`, the RMS of a source's noise while its unit fires.
        covariance: Of the signal under a filter, `(taps * components, taps * components)`.
    """

    filters: Tensor
    templates: Tensor
    thresholds: Tensor
    noise: Tensor
    covariance: Tensor

    @classmethod
    def of(
        cls, bank: FilterBank, thresholds: Tensor, pieces: Sequence[Tensor], fs: float, reach: int
    ) -> "Calibration":
        """Detect the bank's units in `(time, components)` pieces of signal, and measure them."""
        filters = bank.filters.view(bank.n_units, bank.taps, -1)
        filters = pad(filters, (0, 0, -bank.taps % GROUP, 0))
        flat, lengths = filters.flatten(1), Lengths(fs, 1, filters.size(1), bank.stride)
        covariance, templates = torch.zeros(flat.size(1), flat.size(1)), torch.zeros_like(flat)
        counts, powers = torch.zeros_like(thresholds), torch.ones_like(thresholds)
        around = torch.arange(-8 * reach, 8 * reach)
        for piece in pieces:
            extended = Extended(pad(piece, (0, 0, lengths.span, lengths.span + 2 * reach)), lengths)
            covariance += extended.covariance() * (len(piece) / sum(map(len, pieces)))
            sources = extended.sources(flat)[:, : -lengths.span]
            units, times = (peak_heights(sources, reach, reach) > thresholds[:, None]).nonzero().T
            add_at(templates, units, extended.vectors(times + reach))
            nearby = sources[units[:, None], (times[:, None] + around).clamp(0, sources.size(1) - 1)]
            add_at(powers, units, 2 * nearby.clamp_max(0).square().mean(1))
            counts += torch.bincount(units, minlength=len(counts))
        covariance.diagonal().add_(noise_loading(covariance))
        # One spike of the shape that its filter matches stands in for a unit that does not fire here.
        matched = flat @ covariance
        sizes = thresholds / _USUAL_THRESHOLD / (matched * flat).sum(1).clamp_min(TINY)
        templates += matched * sizes[:, None]
        templates /= counts[:, None] + 1
        heights, noise = (templates * flat).sum(1), (powers / (counts + 1)).sqrt()
        filters, templates = filters / heights[:, None, None], templates.view_as(filters)
        return cls(filters, templates, thresholds / heights, noise / heights, covariance)

    def sensitivity(self, changes: Tensor) -> Tensor:
        """Return by what share the noise power of each source grows if `changes` join its filter."""
        pair = torch.stack([self.filters, changes], 1).flatten(2)
        (own, mixed), (_, added) = (pair @ self.covariance @ pair.mT).permute(1, 2, 0)
        return added / own - (mixed / own).square()

    def gain_curvature(self, axes: Tensor) -> Tensor:
        """Return how the sources' relative noise powers, summed, curve with the channels' log gains."""
        flat, (_, taps, width) = self.filters.flatten(1), self.filters.shape
        powers = ((flat @ self.covariance) * flat).sum(1)
        weights = (self.filters @ axes).flatten(1) / powers.sqrt()[:, None]  # (units, taps * channels)
        back = torch.linalg.pinv(axes)
        by_component = self.covariance.view(taps, width, taps, width)
        covariance = torch.einsum("ac,kcld,bd->kalb", back, by_component, back)
        return ((weights.T @ weights).view_as(covariance) * covariance).sum((0, 2))


def tap_spectra(taps: int) -> Tensor:
    """Return a cosine and a sine for each of `ceil(taps / 2)` frequencies, as `(2 * frequencies, taps)`."""
    size = taps + taps % 2
    angles = torch.outer(torch.arange(size // 2) + 0.5, torch.arange(float(taps))) * (2 * math.pi / size)
    return torch.stack([angles.cos(), angles.sin()], 1).flatten(0, 1) * math.sqrt(2 / size)


class Bank(nn.Module):
    """The channels of one search, and their whitening. Its units are rows `first` to `last` of all.

    All banks have `width` components, of which the surplus are zero.
    """

    channels: Tensor
    axes: Tensor
    back: Tensor
    precisions: Tensor

    def __init__(self, fixed: FilterBank, calibration: Calibration, first: int, width: int) -> None:
        super().__init__()
        _, taps, own_width = calibration.filters.shape
        self.first, self.last, self.stride = first, first + fixed.n_units, fixed.stride
        surplus = width - own_width
        # The inverse covariance of the components at each frequency is nearly that of all taps, at a
        # tenth of the cost.
        pairs = tap_spectra(taps).view(-1, 2, taps)
        square = calibration.covariance.view(taps, own_width, taps, -1)
        blocks = torch.einsum("bik,kcld,bjl->bicjd", pairs, square, pairs)
        precisions = blocks.flatten(3).flatten(1, 2).double().inverse().float().view_as(blocks)
        precisions = pad(precisions, (0, surplus, 0, 0, 0, surplus))
        self.register_buffer("channels", fixed.channels)
        self.register_buffer("axes", pad(fixed.axes.T, (0, surplus)).contiguous())
        self.register_buffer("back", pad(torch.linalg.pinv(fixed.axes), (0, surplus)))
        self.register_buffer("precisions", precisions.flatten(3).flatten(1, 2))

    def forward(self, samples: Tensor) -> Tensor:
        """`(time, all channels) -> (time, components)`."""
        return samples.index_select(1, self.channels) @ self.axes

    def own(self, rows: Tensor) -> Tensor:
        """Return this bank's part of a tensor that has a row for every unit."""
        return rows[self.first : self.last]

    def gain_slopes(self, filters: Tensor, slopes: Tensor) -> Tensor:
        """Turn the slopes of a cost by all `filters` into those by this bank's channels' log gains."""
        products = self.own(filters).flatten(0, 1).T @ self.own(slopes).flatten(0, 1)
        return ((self.axes @ products) * self.back).sum(dim=1)

    def whitened(self, spectra: Tensor) -> Tensor:
        """Multiply by the inverse covariance, `(all units, frequencies, 2 * components) -> (units, ...)`."""
        return torch.bmm(self.own(spectra).transpose(0, 1), self.precisions).transpose(0, 1)


def side_by_side(components: Tensor, group: int, stride: int) -> Tensor:
    """Join each sample with later ones, `(banks, time, width) -> (banks, shorter time, group * width)`."""
    length = components.size(1) - (group - 1) * stride
    return torch.cat([components[:, tap * stride : tap * stride + length] for tap in range(group)], dim=2)
