"""Temporal and space-by-time synergies of trials of equal length, `(trials, time, channels)`."""

import warnings
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from emgsyn.checks import require_count
from emgsyn.errors import InputWarning
from emgsyn.synergy.arrays import Array, as_tensor, check_rank, checked_envelopes, like, seeded, uniform
from emgsyn.synergy.extraction import Synergies, extract_synergies
from emgsyn.synergy.quality import r_squared, variance_accounted_for
from emgsyn.synergy.solvers import FLOOR, hals_update


@dataclass(frozen=True, eq=False)
class TemporalSynergies:
    """`trials[s] ≈ profiles @ weights[s]`: every trial mixes the same time courses in its own way.

    Attributes:
        profiles: `(time, rank)`, each of unit length.
        weights: `(trials, rank, channels)`.
    """

    profiles: Array
    weights: Array
    vaf: float
    r2: float

    @property
    def reconstruction(self) -> Array:
        return self.profiles @ self.weights


@dataclass(frozen=True, eq=False)
class SpaceByTimeSynergies:
    """`trials[s] ≈ profiles @ coefficients[s] @ weights`: trials differ only in how they pair the two.

    Attributes:
        profiles: `(time, temporal_rank)`, each of unit length, in order of their peaks.
        coefficients: `(trials, temporal_rank, spatial_rank)`.
        weights: `(spatial_rank, channels)`, each of unit length, the most used first.
    """

    profiles: Array
    coefficients: Array
    weights: Array
    vaf: float
    r2: float

    @property
    def reconstruction(self) -> Array:
        return self.profiles @ self.coefficients @ self.weights


def extract_temporal(
    trials: Array, rank: int, restarts: int = 10, seed: int = 0, *, mask: Array | None = None, **settings: Any
) -> TemporalSynergies:
    """Factorise with time in the place of channels; `settings` are those of `extract_synergies`."""
    data, present = checked_trials(trials, mask)
    n_trials, time, channels = data.shape
    check_rank(rank, samples=time, curves=n_trials * channels)
    settings["mask"] = None if present is None else present.mT.flatten(0, 1)
    fit = extract_quietly(data.mT.flatten(0, 1), rank, restarts, seed, **settings)
    weights = fit.activations.reshape(n_trials, channels, rank).mT
    return TemporalSynergies(like(fit.weights.T, trials), like(weights, trials), fit.vaf, fit.r2)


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
    """Fit all three factors by HALS. One start joins the temporal and spatial models; others are random."""
    given, _ = checked_trials(trials)
    n_trials, time, channels = given.shape
    p = check_rank(temporal_rank, "temporal_rank", samples=time, curves=n_trials * channels)
    n = check_rank(spatial_rank, "spatial_rank", channels=channels, samples=n_trials * time)
    require_count("restarts", restarts)
    require_count("max_iterations", max_iterations)
    data, generator = (given / given.max()).float(), seeded(seed)
    by_time, by_channel = data.transpose(0, 1).flatten(1), data.flatten(0, 1)

    profiles, weights = (
        uniform(generator, data, restarts, p, time),
        uniform(generator, data, restarts, n, channels),
    )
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
    profiles, weights = profiles[best].to(given), weights[best].to(given)
    lengths = profiles.norm(dim=1, keepdim=True), weights.norm(dim=1, keepdim=True)
    coefficients = coefficients[best].permute(2, 0, 1).to(given) * (lengths[0] * lengths[1].T * given.max())
    rows, columns = profiles.argmax(1).argsort(stable=True), coefficients.sum((0, 1)).argsort(descending=True)
    parts = (
        (profiles / lengths[0])[rows].T,
        coefficients[:, rows][:, :, columns],
        (weights / lengths[1])[columns],
    )
    vaf, r2 = pooled_scores(given, parts[0] @ parts[1] @ parts[2])
    return SpaceByTimeSynergies(
        like(parts[0], trials), like(parts[1], trials), like(parts[2], trials), vaf, r2
    )


def checked_trials(trials: Array, mask: Array | None = None) -> tuple[Tensor, Tensor | None]:
    data = as_tensor(trials, "trials", ("trials", "time", "channels"), batched=False)
    known = None if mask is None else as_tensor(mask, "mask", ("trials", "time", "channels")).flatten(0, 1)
    rows, present = checked_envelopes(data.flatten(0, 1), known)
    return rows.reshape(data.shape), None if present is None else present.reshape(data.shape)


def pooled_scores(trials: Tensor, reconstruction: Tensor) -> tuple[float, float]:
    """Return the VAF and R² of all trials together."""
    data, fitted = trials.flatten(0, 1).double(), reconstruction.flatten(0, 1).double()
    return float(variance_accounted_for(data, fitted)), float(r_squared(data, fitted))


def extract_quietly(data: Tensor, rank: int, restarts: int, seed: int, **settings: Any) -> Synergies:
    with warnings.catch_warnings():  # a column is not a channel here, or has been warned of
        warnings.simplefilter("ignore", InputWarning)
        return extract_synergies(data, rank, restarts, seed, **settings)
