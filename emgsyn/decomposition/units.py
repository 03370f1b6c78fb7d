"""Units under calibration, and peeling them off a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from emgsyn.decomposition.extension import triggered_means
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import TINY, Peaks, Spikes
from emgsyn.dsp.repeatable import add_at
from emgsyn.dsp.superposition import add_shapes

_ARTEFACT = 3.0  # a peak this many thresholds high is twice any true spike


@dataclass(frozen=True, eq=False)
class Detection:
    """A filter `(rows,)`, its threshold, and the spikes that they found.

    The spikes are kept on the CPU, which judges them, so that a GPU is not asked for each train.

    Attributes:
        times: The sample at which the filter's first tap lies, for each spike.
        fractions: How far between samples each spike lies.
        height: The mean spike, over the RMS of the source's negative side, which is all noise.
    """

    filter: Tensor
    threshold: float
    times: Tensor
    fractions: Tensor
    height: float
    sil: float

    @property
    def train(self) -> np.ndarray:
        """The spike times as a numpy array."""
        return self.times.numpy()


def detect(
    filters: Tensor,
    sources: Tensor,
    lengths: Lengths,
    thresholds: Tensor | None = None,
    by_timing: bool = False,
) -> list[Detection]:
    """Find each source's spikes, above `(units, 1)` thresholds or else those of two-means.

    `by_timing` lets the neighbouring peaks decide the doubtful ones, which an online detector cannot do.
    """
    peaks = Peaks(sources, lengths)
    thresholds = peaks.thresholds() if thresholds is None else thresholds
    peaks.heights *= peaks.heights < _ARTEFACT * thresholds
    limits = peaks.limits(thresholds) if by_timing else thresholds
    is_spike = peaks.heights > limits
    spikes = peaks.spikes(is_spike.float())
    noise = (2 * sources[:, ::5].maximum(-thresholds).clamp_max(0).square().mean(1)).sqrt().clamp_min(TINY)
    counts = is_spike.sum(1)
    heights = (peaks.heights * is_spike).sum(1) / counts.clamp_min(1) / noise
    # One transfer brings all of it to the CPU. Float64 holds the times exactly.
    parts = (
        spikes.times,
        spikes.fractions(sources),
        counts,
        thresholds[:, 0],
        heights,
        peaks.silhouettes(limits),
    )
    times, fractions, counts, *measures = (
        torch.cat([x.double() for x in parts]).cpu().split(list(map(len, parts)))
    )
    sizes, (levels, means, sils) = counts.long().tolist(), (values.tolist() for values in measures)
    columns = (filters, levels, times.long().split(sizes), fractions.float().split(sizes), means, sils)
    return [Detection(*row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True, eq=False)
class Unit:
    """A source that has been peeled off.

    Attributes:
        template: Its action potential, `(time, channels)`.
        latest: Its most recent filter and spikes.
        first: Its filter and spikes at discovery, when only earlier rounds had been peeled off.
        round: The round of the search that discovered it.
    """

    template: Tensor = field(repr=False)
    latest: Detection
    first: Detection
    round: int


class Residual:
    """A signal less the units that were peeled off it. `signal` has zero margins, and is changed."""

    spikes: Spikes  # of the units that are peeled off

    def __init__(self, signal: Tensor, lengths: Lengths) -> None:
        self.signal, self.lengths, self._whole = signal, lengths, signal.clone()
        self.offsets = lengths.template_offsets(signal.device)

    def averages(self, spikes: Spikes) -> Tensor:
        """Return the spike-triggered averages of the residual, `(units, template time, channels)`.

        Their means over time are removed. An offset would show in every unit's average, and so would grow
        each time that they are all peeled off together.
        """
        averages = triggered_means(self.signal, spikes, self.offsets)
        return averages - averages.mean(1, keepdim=True)

    def peel_only(self, units: Sequence[Unit]) -> None:
        """Restore all that was peeled off, and subtract these units' templates at each of their spikes."""
        self.signal.copy_(self._whole)
        if not units:
            return
        self.spikes = Spikes.join([unit.latest.times for unit in units], self.signal.device)
        self._templates = torch.stack([unit.template for unit in units])
        self._fractions = torch.cat([unit.latest.fractions for unit in units]).to(self.signal.device)
        starts, order = (self.spikes.times - self.lengths.before).sort(stable=True)
        weights = -torch.stack([torch.ones_like(self._fractions), self._fractions[order]])
        add_shapes(self.signal, _terms(self._templates), self.spikes.owners[order], starts, weights)

    def templates(self) -> Tensor:
        """Return the mean signal at each peeled unit's spikes, with only the other units peeled off."""
        return self._templates + self.averages(self.spikes)

    def restore_responses(self, sources: Tensor, filters: Tensor) -> None:
        """Add to the residual's source of each peeled unit, in place, its filter's response to that unit.

        Each source is then what it would be with only the other units peeled off.
        """
        lengths, reach = self.lengths, self.lengths.span - 1
        templates = pad(self._templates, (0, 0, reach, reach))
        terms = filters.view(len(filters), lengths.taps, -1) @ templates.mT  # (units, taps, time)
        n_lags = templates.size(1) - reach
        responses = terms.unfold(2, n_lags, lengths.stride).diagonal(dim1=1, dim2=2).sum(2)
        lags = torch.arange(n_lags, device=sources.device) - lengths.before - reach
        shapes, slopes = _terms(responses).index_select(1, self.spikes.owners)  # (spikes, lags)
        places = (self.spikes.owners * sources.size(1) + self.spikes.times)[:, None] + lags
        add_at(
            sources.view(-1), places.flatten(), shapes.addcmul_(slopes, self._fractions[:, None]).flatten()
        )


def _terms(shapes: Tensor) -> Tensor:
    """Stack `(units, time, ...)` shapes, and their change to first order at a delay of one sample."""
    return torch.stack([shapes, -torch.gradient(shapes, dim=1)[0]])
