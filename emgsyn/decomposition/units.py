"""Units under calibration, and peeling them off a signal."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from emgsyn.decomposition.extension import triggered_means
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import TINY, Peaks, Spikes

_PIECE_VALUES = 2**17  # peeled at a time, so that they stay in the processor's cache
_ARTEFACT = 3.0  # a peak this many thresholds high is twice any true spike


@dataclass(frozen=True, eq=False)
class Detection:
    """A filter `(rows,)`, its threshold, and the spikes that they found.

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
        return self.times.cpu().numpy()


def detect(
    filters: Tensor, sources: Tensor, lengths: Lengths, thresholds: Tensor | None = None
) -> list[Detection]:
    """Find each source's spikes, above `(units, 1)` thresholds or else those of two-means."""
    peaks = Peaks(sources, lengths)
    thresholds = peaks.thresholds() if thresholds is None else thresholds
    peaks.heights *= peaks.heights < _ARTEFACT * thresholds
    spikes = peaks.spikes((peaks.heights > thresholds).float())
    noise = (2 * sources[:, ::5].maximum(-thresholds).clamp_max(0).square().mean(1)).sqrt().clamp_min(TINY)
    heights = spikes.by_unit(sources[spikes.owners, spikes.times] * spikes.weights / noise[spikes.owners])
    columns = (
        filters,
        thresholds.flatten().tolist(),
        spikes.by_unit(spikes.times),
        spikes.by_unit(spikes.fractions(sources)),
        [float(values.sum()) for values in heights],
        peaks.silhouettes(thresholds).tolist(),
    )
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

    def __init__(self, signal: Tensor, lengths: Lengths) -> None:
        self.signal, self.lengths = signal, lengths
        self.offsets = lengths.template_offsets(signal.device)

    def average(self, detection: Detection) -> Tensor:
        """Return the spike-triggered average of the residual, `(template time, channels)`."""
        return triggered_means(self.signal, Spikes.join([detection.times]), self.offsets)[0]

    def peel(self, unit: Unit) -> None:
        """Subtract the unit's template at each of its spikes."""
        self._add(unit.latest.times, _weights(unit), -_terms(unit.template))

    def restore(self, unit: Unit) -> None:
        """Undo `peel`."""
        self._add(unit.latest.times, _weights(unit), _terms(unit.template))

    def refit(self, unit: Unit, detection: Detection) -> Unit:
        """Peel a unit off again, at new spikes and with their mean for its template."""
        old, old_terms, length = unit.latest.times, _terms(unit.template), len(self.offsets)
        # What restoring the unit would add to the mean: its template at each lag between old and new spikes.
        lags = detection.times[:, None] - old
        new_spikes, old_spikes = (lags.abs() < length).nonzero(as_tuple=True)
        by_lag = old_terms.new_zeros(2 * length - 1, 2)
        by_lag.index_add_(0, lags[new_spikes, old_spikes] + length - 1, _weights(unit)[old_spikes])
        shifts = by_lag[self.offsets - self.offsets[:, None] + length - 1]  # (length, length, 2)
        restored = torch.einsum("abk,kbc->ac", shifts, old_terms) / len(detection.times)
        refitted = replace(unit, template=self.average(detection) + restored, latest=detection)
        # Most spikes have stayed where they were, so one pass restores the old and peels the new.
        times, rows = torch.cat([old, detection.times]).unique(return_inverse=True)
        weights = old_terms.new_zeros(len(times), 4).index_add_(
            0, rows, torch.block_diag(_weights(unit), _weights(refitted))
        )
        self._add(times, weights, torch.cat([old_terms, -_terms(refitted.template)]))
        return refitted

    def restore_responses(self, sources: Tensor, filters: Tensor, units: list[Unit]) -> None:
        """Add to each of the residual's sources, in place, its filter's response to its peeled unit.

        Each source is then what it would be with only the other units peeled off.
        """
        lengths, reach = self.lengths, self.lengths.span - 1
        templates = pad(torch.stack([unit.template for unit in units]), (0, 0, reach, reach))
        # The template under the filter at every lag, (units, lags, channels, taps).
        windows = templates.unfold(1, lengths.span, 1)[..., :: lengths.stride]
        responses = torch.einsum("uscl,ulc->us", windows, filters.view(len(units), lengths.taps, -1))
        lags = torch.arange(responses.size(1), device=sources.device) - lengths.before - reach
        for source, response, unit in zip(sources, responses, units, strict=True):
            places = (unit.latest.times[:, None] + lags).flatten()
            source.index_add_(0, places, (_weights(unit) @ _terms(response)).flatten())

    def _add(self, times: Tensor, weights: Tensor, terms: Tensor) -> None:
        """Add `(terms, time, channels)` shapes at each of `times`, with `(spikes, terms)` weights."""
        size = max(1, _PIECE_VALUES // terms[0].numel())
        for places, piece in zip(
            (times[:, None] + self.offsets).split(size), weights.split(size), strict=True
        ):
            self.signal.index_add_(0, places.flatten(), (piece @ terms.flatten(1)).view(-1, terms.size(2)))


def _terms(shape: Tensor) -> Tensor:
    """Return a shape, and its change when it is delayed by a sample, to first order: `(2, time, ...)`."""
    return torch.stack([shape, -torch.gradient(shape, dim=0)[0]])


def _weights(unit: Unit) -> Tensor:
    """Return the `(spikes, 2)` weights of those terms that place the shape between samples, at each spike."""
    return torch.stack([torch.ones_like(unit.latest.fractions), unit.latest.fractions], 1)
