"""From a unit's mean extended vector to its filter and source."""

import torch
from torch import Tensor

from emgsyn.decomposition.extension import Extended
from emgsyn.decomposition.peaks import TINY, Spikes

_PROBES, _ECHO = 128, 2


def noise_loading(covariance: Tensor) -> float:
    """Return what to add to a covariance's diagonal: a part of the noise floor, which damps weak axes."""
    eigenvalues = torch.linalg.eigvalsh(covariance)
    return max(0.3 * float(eigenvalues[len(eigenvalues) // 4]), 1e-6 * float(eigenvalues[-1]), TINY)


class Separator:
    """Matched filters in the whitened space: f = C^-1 m, scaled so that noise has a variance near 1."""

    def __init__(self, extended: Extended, covariance: Tensor, loading: float) -> None:
        self.extended, device = extended, covariance.device
        identity = torch.eye(len(covariance), device=device)
        for boost in (1, 10, 100, 1e4):  # rounding can leave a noiseless signal's covariance indefinite
            factor, failed = torch.linalg.cholesky_ex(covariance + boost * loading * identity)
            if not failed:
                break
        self.precision = torch.cholesky_inverse(factor)

        margin = extended.lengths.margin
        probes = torch.linspace(margin, len(extended.signal) - margin, _PROBES, device=device).long()
        self._lags = torch.arange(-_ECHO, _ECHO + 1, device=device)
        vectors = extended.vectors(probes[:, None] + self._lags)  # (probes, lags, rows)
        self._echo = ((vectors[:, _ECHO] @ self.precision)[:, None] * vectors).sum(2).mean(0)

    def energies(self, vectors: Tensor) -> Tensor:
        """Return the squared whitened lengths, `(..., rows) -> (...)`."""
        return ((vectors @ self.precision) * vectors).sum(-1)

    def separate(self, means: Tensor, spikes: Spikes) -> tuple[Tensor, Tensor]:
        """Return filters `(units, rows)` and sources `(units, time)` for the means over `spikes`.

        A mean holds each of its spikes' own noise, so the filter finds that noise again, and wrong
        spikes would confirm themselves. That echo is taken out, which leaves each spike about as
        high as it would be on unseen signal.
        """
        filters = means @ self.precision
        norms = (filters * means).sum(1).clamp_min(TINY).sqrt()
        filters /= norms[:, None]
        sources = self.extended.sources(filters)
        echoes = (spikes.weights / norms[spikes.owners])[:, None] * self._echo
        sources[spikes.owners[:, None], spikes.times[:, None] + self._lags] -= echoes
        return filters, sources
