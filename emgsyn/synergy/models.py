"""Temporal and space-by-time synergies of trials of equal length, `(trials, time, channels)`."""

import warnings
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from emgsyn.checks import require_count
from emgsyn.dsp.repeatable import full_precision
from emgsyn.errors import InputWarning
from emgsyn.synergy.arrays import (
    Array,
    ShortRepr,
    as_tensor,
    check_rank,
    checked_envelopes,
    like,
    seeded,
    uniform,
)
from emgsyn.synergy.extraction import Synergies, extract_synergies
from emgsyn.synergy.quality import r_squared, variance_accounted_for
from emgsyn.synergy.solvers import FLOOR, hals_update


@dataclass(frozen=True, eq=False, repr=False)
class TemporalSynergies(ShortRepr):
    """`trials[s] ≈ profiles @ weights[s]`: the trials share time courses and differ in their weights.

    Attributes:
        profiles: `(time, rank)`, each of unit length.
        weights: `(trials, rank, channels)`.
        vaf: The uncentred variance accounted for, over all trials.
        r2: The centred R², over all trials.
    """

    profiles: Array
    weights: Array
    vaf: float
    r2: float

    @property
    def reconstruction(self) -> Array:
        """The fitted trials, `(trials, time, channels)`."""
        return self.profiles @ self.weights


@dataclass(frozen=True, eq=False, repr=False)
class SpaceByTimeSynergies(ShortRepr):
    """`trials[s] ≈ profiles @ coefficients[s] @ weights`: trials differ only in how they pair the two.

    Attributes:
        profiles: `(time, temporal_rank)`, each of unit length, in order of their peaks.
        coefficients: `(trials, temporal_rank, spatial_rank)`.
        weights: `(spatial_rank, channels)`, each of unit length, the most used first.
        vaf: The uncentred variance accounted for, over all trials.
        r2: The centred R², over all trials.
    """

    profiles: Array
    coefficients: Array
    weights: Array
    vaf: float
    r2: float

    @property
    def reconstruction(self) -> Array:
        """The fitted trials, `(trials, time, channels)`."""
        return self.profiles @ self.coefficients @ self.weights


def extract_temporal(
    trials: Array, rank: int, restarts: int = 10, seed: int = 0, *, mask: Array | None = None, **settings: Any
) -> TemporalSynergies:
    """Extract temporal synergies: time courses that all channels and trials share.

    Args:
        trials: Non-negative envelopes `(trials, time, channels)`, such as `time_normalise` returns.
        rank: The number of time courses.
        restarts: The number of starting points, of which the best fit is kept.
        seed: The seed of the random starting points.
        mask: Shaped like `trials`, and false at missing samples.
        **settings: Further keywords of `extract_synergies`.

    Returns:
        The time courses, each trial's weights, and the scores of the fit.

    Example:
        >>> import numpy as np
        >>> planted = np.array([[1.0, 1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0, 1.0]])
        >>> envelopes = np.random.default_rng(0).random((200, 2)) ** 4 @ planted
        >>> result = extract_temporal(envelopes.reshape(4, 50, 5), rank=3)
        >>> result.profiles.shape, result.weights.shape
        ((50, 3), (4, 3, 5))
    """
    data, present = checked_trials(trials, mask)
    n_trials, time, channels = data.shape
    check_rank(rank, samples=time, curves=n_trials * channels)
    settings["mask"] = None if present is None else present.mT.flatten(0, 1)
    fit = extract_quietly(data.mT.flatten(0, 1), rank, restarts, seed, **settings)
    weights = fit.activations.reshape(n_trials, channels, rank).mT
    return TemporalSynergies(like(fit.weights.T, trials), like(weights, trials), fit.vaf, fit.r2)


@full_precision()
def extract_space_by_time(
    trials: Array,
    temporal_rank: int,
    spatial_rank: int,
    restarts: int = 10,
    seed: int = 0,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 500,
) -> SpaceByTimeSynergies:
    """Extract time courses and spatial synergies together, with each trial's coefficients between them.

    All three factors are fitted by HALS. The first starting point combines separate temporal and spatial
    factorisations, and the others are random.

    Args:
        trials: Non-negative envelopes `(trials, time, channels)`.
        temporal_rank: The number of time courses.
        spatial_rank: The number of spatial synergies.
        restarts: The number of starting points, of which the best fit is kept.
        seed: The seed of the random starting points.
        tolerance: Stop when an iteration improves the fit by less than this fraction.
        max_iterations: The iteration limit.

    Returns:
        The three factors, and the scores of the fit.

    Example:
        >>> import numpy as np
        >>> planted = np.array([[1.0, 1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0, 1.0]])
        >>> envelopes = np.random.default_rng(0).random((200, 2)) ** 4 @ planted
        >>> result = extract_space_by_time(envelopes.reshape(4, 50, 5), 3, 2, restarts=2)
        >>> result.profiles.shape, result.coefficients.shape, result.weights.shape
        ((50, 3), (4, 3, 2), (2, 5))
    """
    envelopes, _ = checked_trials(trials)
    n_trials, time, channels = envelopes.shape
    p = check_rank(temporal_rank, "temporal_rank", samples=time, curves=n_trials * channels)
    n = check_rank(spatial_rank, "spatial_rank", channels=channels, samples=n_trials * time)
    require_count("restarts", restarts)
    require_count("max_iterations", max_iterations)
    data, generator = (envelopes / envelopes.max()).float(), seeded(seed)
    by_time, by_channel = data.transpose(0, 1).flatten(1), data.flatten(0, 1)

    profiles = uniform(generator, data, restarts, p, time)
    weights = uniform(generator, data, restarts, n, channels)
    profiles[0] = extract_quietly(data.mT.flatten(0, 1), p, restarts, seed).weights
    weights[0] = extract_quietly(by_channel, n, restarts, seed).weights
    flat = data.new_full((restarts, p * n, n_trials), FLOOR)
    coefficients = flat.view(restarts, p, n, n_trials)
    checked = data.new_full((restarts,), torch.inf)
    for iteration in range(max_iterations):
        in_time = (profiles @ by_time).view(restarts, p, n_trials, channels)
        time_gram = profiles @ profiles.mT
        gram = torch.einsum("rpq,rnm->rpnqm", time_gram, weights @ weights.mT).reshape(restarts, p * n, p * n)
        hals_update(gram, torch.einsum("rpsc,rnc->rpns", in_time, weights).flatten(1, 2), flat, sweeps=2)

        gram = torch.einsum("rpns,rpq,rqms->rnm", coefficients, time_gram, coefficients)
        hals_update(gram, torch.einsum("rpns,rpsc->rnc", coefficients, in_time), weights, sweeps=2)

        mixes = torch.einsum("rpns,rnc->rpsc", coefficients, weights).flatten(2)
        gram, products = mixes @ mixes.mT, mixes @ by_time.T
        hals_update(gram, products, profiles, sweeps=2)
        loss = ((gram @ profiles - 2 * products) * profiles).sum((1, 2))
        if iteration % 10 == 0:
            gain = checked - loss
            if not ((gain > -10 * tolerance * loss) & (20 * gain > loss - loss.min())).any():
                break
            checked = loss

    best = int(loss.argmin())
    profiles, weights = profiles[best].to(envelopes), weights[best].to(envelopes)
    lengths = profiles.norm(dim=1, keepdim=True), weights.norm(dim=1, keepdim=True)
    coefficients = coefficients[best].permute(2, 0, 1).to(envelopes) * (
        lengths[0] * lengths[1].T * envelopes.max()
    )
    rows, columns = profiles.argmax(1).argsort(stable=True), coefficients.sum((0, 1)).argsort(descending=True)
    factors = (
        (profiles / lengths[0])[rows].T,
        coefficients[:, rows][:, :, columns],
        (weights / lengths[1])[columns],
    )
    vaf, r2 = pooled_scores(envelopes, factors[0] @ factors[1] @ factors[2])
    return SpaceByTimeSynergies(
        like(factors[0], trials), like(factors[1], trials), like(factors[2], trials), vaf, r2
    )


def checked_trials(trials: Array, mask: Array | None = None) -> tuple[Tensor, Tensor | None]:
    """Check `(trials, time, channels)` as `checked_envelopes` does, and return the data and the mask."""
    data = as_tensor(trials, "trials", ("trials", "time", "channels"), batched=False)
    known = None if mask is None else as_tensor(mask, "mask", ("trials", "time", "channels")).flatten(0, 1)
    rows, present = checked_envelopes(data.flatten(0, 1), known)
    return rows.reshape(data.shape), None if present is None else present.reshape(data.shape)


def pooled_scores(trials: Tensor, reconstruction: Tensor) -> tuple[float, float]:
    """Return the VAF and R² of all trials together."""
    data, fitted = trials.flatten(0, 1).double(), reconstruction.flatten(0, 1).double()
    return float(variance_accounted_for(data, fitted)), float(r_squared(data, fitted))


def extract_quietly(data: Tensor, rank: int, restarts: int, seed: int, **settings: Any) -> Synergies:
    """Call `extract_synergies` without its warning about flat channels.

    Callers have already warned, or pass data whose columns are not channels.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return extract_synergies(data, rank, restarts, seed, **settings)
