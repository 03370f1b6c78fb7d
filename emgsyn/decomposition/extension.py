"""A signal extended with delayed copies of its channels, and the separation filters that work on it.

The extended vector at sample t is x[t], x[t + stride], ... for `taps` taps. A unit's filter has the
same shape, `(taps, channels)`, and its source at t is the dot product of the two. The copies are
never made.
"""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from emgsyn.decomposition.convolution import BlockSpectra
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import TINY, Spikes

_FLOOR_ROWS = 512  # the first taps show the noise floor as well as all do
_PROBES, _ECHO = 48, 2  # a spike's response to its noise is estimated at 48 instants, over ±2 samples


class Extended:
    """`signal` is `(time, channels)`, and must not change while this object is in use."""

    def __init__(self, signal: Tensor, lengths: Lengths) -> None:
        self.signal, self.lengths, self.taps = signal, lengths, lengths.taps
        self.offsets = lengths.stride * torch.arange(lengths.taps, device=signal.device)
        # Taps are `stride` apart, so each phase of the samples is filtered by itself, at a lower cost.
        self._phases = [BlockSpectra(signal[at :: lengths.stride], self.taps) for at in range(lengths.stride)]

    def covariance(self) -> Tensor:
        """Return the extended vectors' second moments, which are block Toeplitz, as one square matrix."""
        lagged = self._phases[0].lagged_products() / len(self._phases[0].signal)
        blocks = torch.cat([lagged[1:].flip(0).mT, (lagged[:1] + lagged[:1].mT) / 2, lagged[1:]])
        tap = torch.arange(self.taps, device=blocks.device)
        square = blocks[tap - tap[:, None] + self.taps - 1]  # (taps, taps, channels, channels)
        return square.transpose(1, 2).reshape(self.taps * self.signal.size(1), -1)

    def vectors(self, times: Tensor) -> Tensor:
        """`(...) -> (..., taps * channels)`."""
        return self.signal[times[..., None] + self.offsets].flatten(-2)

    def means(self, spikes: Spikes) -> Tensor:
        """Return each unit's weighted mean of the vectors at its spikes, `(units, taps * channels)`."""
        return triggered_means(self.signal, spikes, self.offsets).flatten(1)

    def sources(self, filters: Tensor) -> Tensor:
        """Apply filters, `(units, taps * channels) -> (units, time)`."""
        sources = filters.new_empty(len(filters), len(self.signal))
        for at, phase in enumerate(self._phases):
            phase.filter(filters.view(len(filters), self.taps, -1), sources[:, at :: len(self._phases)])
        return sources


def triggered_means(signal: Tensor, spikes: Spikes, offsets: Tensor) -> Tensor:
    """Return each unit's weighted mean of the samples at `offsets` from its spikes.

    `(time, channels) -> (units, offsets, channels)`.
    """
    starts = torch.searchsorted(spikes.owners, torch.arange(spikes.n_units, device=signal.device))
    bags = len(spikes.times) * torch.arange(len(offsets), device=signal.device)[:, None] + starts
    rows, weights = (offsets[:, None] + spikes.times).flatten(), spikes.weights.repeat(len(offsets))
    means = embedding_bag(rows, signal, bags.flatten(), mode="sum", per_sample_weights=weights)
    return means.view(len(offsets), spikes.n_units, -1).transpose(0, 1)


def noise_loading(covariance: Tensor) -> float:
    """Return what to add to a covariance's diagonal: a part of the noise floor, which damps weak axes."""
    eigenvalues = torch.linalg.eigvalsh(covariance[:_FLOOR_ROWS, :_FLOOR_ROWS]).tolist()
    return max(0.3 * eigenvalues[len(eigenvalues) // 4], 1e-6 * eigenvalues[-1], TINY)


class Separator:
    """Matched filters in the whitened space: f = C^-1 m, scaled so that noise has a variance near 1."""

    def __init__(self, extended: Extended, covariance: Tensor, loading: float) -> None:
        self.extended, device = extended, covariance.device
        for boost in (1, 10, 100, 1e4):  # rounding can leave a noiseless signal's covariance indefinite
            loaded = covariance.clone()
            loaded.diagonal().add_(boost * loading)
            self._factor, failed = torch.linalg.cholesky_ex(loaded.mT)  # LAPACK's order, which saves a copy
            if not failed:
                break

        margin = extended.lengths.margin
        probes = torch.linspace(margin, len(extended.signal) - margin, _PROBES, device=device).long()
        self._lags = torch.arange(-_ECHO, _ECHO + 1, device=device)
        vectors = extended.vectors(probes[:, None] + self._lags)  # (probes, lags, rows)
        self._echo = (vectors @ self._solved(vectors[:, _ECHO])[:, :, None]).mean(0)[:, 0]

    def energies(self, vectors: Tensor) -> Tensor:
        """Return the squared whitened lengths, `(..., rows) -> (...)`."""
        return self._whitened(vectors.flatten(0, -2)).square().sum(0).view(vectors.shape[:-1])

    def _whitened(self, vectors: Tensor) -> Tensor:
        """`(count, rows) -> (rows, count)`."""
        return torch.linalg.solve_triangular(self._factor, vectors.T, upper=False)

    def _solved(self, vectors: Tensor) -> Tensor:
        """Multiply `(count, rows)` by the inverse covariance, which would take longer to compute itself."""
        return torch.linalg.solve_triangular(
            self._factor.mT, self._whitened(vectors), upper=True
        ).T.contiguous()

    def separate(self, means: Tensor, spikes: Spikes) -> tuple[Tensor, Tensor]:
        """Return filters `(units, rows)` and sources `(units, time)` for the means over `spikes`.

        A mean contains the noise at each of its spikes, so the filter responds to that noise, and
        false spikes would confirm themselves. That response (the echo) is subtracted, which leaves
        each spike about as high as it would be on unseen signal.
        """
        filters = self._solved(means)
        norms = (filters * means).sum(1).clamp_min(TINY).sqrt()
        filters /= norms[:, None]
        sources = self.extended.sources(filters)
        echoes = (spikes.weights / norms[spikes.owners])[:, None] * self._echo
        sources[spikes.owners[:, None], spikes.times[:, None] + self._lags] -= echoes
        return filters, sources
