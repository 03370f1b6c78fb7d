"""Detecting calibrated units as the samples arrive."""

import torch
from torch import Tensor, nn

from emgsyn.decoder.stage import Stage
from emgsyn.decomposition.convolution import filtered_by_blocks


def peak_heights(sources: Tensor, before: int, after: int) -> Tensor:
    """Zero all values but those that top the `before` earlier ones and reach the `after` later ones.

    `(units, time) -> (units, time - before - after)`.
    """
    middle = sources[:, before : sources.size(1) - after]
    earlier = running_max(sources, before)
    is_peak = middle > earlier[:, : middle.size(1)]
    if after > 0:
        is_peak = is_peak & (
            middle >= (earlier if after == before else running_max(sources, after))[:, before + 1 :]
        )
    return torch.where(is_peak, middle, 0.0)


def running_max(sources: Tensor, length: int) -> Tensor:
    """Return the maximum of `sources[:, t : t + length]` for each t."""
    width = 1
    while width < length:
        shift = min(width, length - width)
        sources, width = torch.maximum(sources[:, :-shift], sources[:, shift:]), width + shift
    return sources


class FilterBank(nn.Module):
    """The filters of the units found on one set of channels, `(time, all channels) -> (time, units)`.

    The output is shorter than the input by the filters' span less one.
    """

    channels: Tensor
    axes: Tensor
    filters: Tensor

    def __init__(self, channels: Tensor, axes: Tensor, filters: Tensor, stride: int) -> None:
        """`axes` is `(channels, components)`, and `filters` is `(units, taps, components)`."""
        super().__init__()
        self.register_buffer("channels", channels)
        self.register_buffer("axes", axes.T.contiguous())
        self.register_buffer("filters", filters.flatten(0, 1).contiguous())
        self.n_units, self.taps, self.stride = filters.size(0), filters.size(1), stride
        self.span = (self.taps - 1) * stride + 1

    def forward(self, samples: Tensor) -> Tensor:
        chosen = samples.index_select(1, self.channels)
        # A long chunk costs about half as much by Fourier transforms. ONNX and C get one step at a time.
        if not torch.jit.is_tracing() and samples.size(0) > 24 * self.span:  # then their set-up pays
            filters = (self.filters @ self.axes).view(self.n_units, self.taps, -1)
            return filtered_by_blocks(chosen, filters, self.stride)
        components = self.axes @ chosen.T
        terms = (self.filters @ components).view(self.n_units, -1)  # (units, taps * time)
        # Reading the rows `stride` longer than they are shifts each tap against the one before.
        # With few units this takes half the time of a dilated convolution.
        length = samples.size(0) - self.span + 1
        skewed = terms[:, :-length].view(self.n_units, self.taps - 1, -1)
        return (skewed.sum(dim=1)[:, :length] + terms[:, -length:]).T


class SpikeDetector(Stage):
    """Give 1 where a unit's source tops its threshold and all values within `reach` samples, else 0.

    `(time, channels) -> (time, units)`. A spike is reported `reach` samples after its peak, which is
    at the end of the filter's span.
    """

    thresholds: Tensor

    def __init__(self, banks: list[FilterBank], thresholds: Tensor, n_channels: int, reach: int) -> None:
        super().__init__()
        self.banks = nn.ModuleList(banks)
        self.register_buffer("thresholds", thresholds)
        self.n_channels, self.span, self.reach = n_channels, banks[0].span, reach

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        """Return the last samples and the last values of the sources."""
        return [
            self.thresholds.new_zeros(self.span - 1, self.n_channels),
            self.thresholds.new_zeros(2 * self.reach, self.thresholds.size(0)),
        ]

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        samples, reach = torch.cat([state[0], chunk]), self.reach
        sources = torch.cat([state[1], torch.cat([bank(samples) for bank in self.banks], dim=1)])
        spikes = self.thresholds < peak_heights(sources.T, reach, reach).T
        return spikes.to(chunk.dtype), [samples[1 - self.span :], sources[-2 * reach :]]


class UnitCounts(nn.Module):
    """Count each unit's spikes, `(frames, window, units) -> (frames, units)`.

    It also keeps the `record` of the calibration for reports, as buffers:

        weights (synergies, channels), clusters (searches, channels)
        quality (units, 3): the search, SIL, and agreement of online with offline detection
        runs (n, 4): the search, trial, start and stop of each calibration segment
        offline_searches (offline units,): the search that found each unit
        offline_spikes (n, 2): the unit, and the sample within its search's concatenated segments
    """

    weights: Tensor
    clusters: Tensor
    quality: Tensor
    runs: Tensor
    offline_searches: Tensor
    offline_spikes: Tensor

    def __init__(self, record: dict[str, Tensor]) -> None:
        super().__init__()
        for name, tensor in record.items():
            self.register_buffer(name, tensor)

    def forward(self, windows: Tensor) -> Tensor:
        return windows.sum(dim=1)
