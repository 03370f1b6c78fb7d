"""Comparing synergies between people, conditions and resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from emgsyn.checks import require_count, require_fraction
from emgsyn.errors import InputError
from emgsyn.synergy.arrays import Array, as_tensor, checked_weights, like, unit_rows
from emgsyn.synergy.extraction import project
from emgsyn.synergy.models import extract_quietly
from emgsyn.synergy.quality import variance_accounted_for
from emgsyn.synergy.rank import sample_codes

LEAST_TRIALS = 5  # to resample
_BLOCKS = 20  # what fewer are cut into
_MOST_SAMPLES = 2000  # in a resample; neighbouring samples of an envelope say the same


@dataclass(frozen=True, eq=False)
class Matching:
    """The pairing of two sets of synergies with the highest total cosine.

    Attributes:
        pairs: `(pairs, 2)`, indices into the first and the second set; as many as the smaller has.
        cosines: `(pairs,)`.
        chance: The 95th percentile of such cosines when each synergy's channels are shuffled.
    """

    pairs: Array
    cosines: Array
    chance: float


@dataclass(frozen=True, eq=False)
class Groups:
    """Synergies that people have in common, the most widely shared first.

    Attributes:
        members: For each person, the group of each of their synergies.
        weights: `(groups, channels)`, each group's mean at unit length.
    """

    members: list[list[int]]
    weights: Array


def match_synergies(first: Array, second: Array, shuffles: int = 1000, seed: int = 0) -> Matching:
    """Pair two `(rank, channels)` sets of weights, whose ranks may differ."""
    require_count("shuffles", shuffles)
    ours, theirs = _unit_sets([first, second])
    rows, columns, cosines = _paired(ours @ theirs.T)
    shuffled = np.random.default_rng(seed).permuted(np.tile(theirs, (shuffles, 1, 1)), axis=2)
    chance = np.quantile([_paired(cosine)[2] for cosine in ours @ shuffled.transpose(0, 2, 1)], 0.95)
    return Matching(_like(np.stack([rows, columns], 1), first), _like(cosines, first), float(chance))


def cross_reconstruction(envelopes: Sequence[Array], weights: Sequence[Array]) -> Array:
    """Return the VAF of each set of envelopes (rows) when projected on each set of weights (columns)."""
    _unit_sets(weights)
    rows = []
    for given in envelopes:
        data = as_tensor(given, "envelopes", ("time", "channels"), batched=False)
        bases = [checked_weights(basis).to(data) for basis in weights]
        rows.append(
            torch.stack([variance_accounted_for(data, project(data, basis) @ basis) for basis in bases])
        )
    return like(torch.stack(rows), envelopes[0])


def bootstrap_weights(
    envelopes: Array,
    weights: Array,
    trials: Array | None = None,
    resamples: int = 100,
    level: float = 0.95,
    seed: int = 0,
    **settings: Any,
) -> tuple[Array, Array]:
    """Return the lower and upper percentile bounds of unit-length `weights`, each `(rank, channels)`.

    Whole trials are drawn with replacement, since an envelope's samples are far from independent;
    `trials` names each sample's. With fewer than five, 20 equal stretches stand in for them. Each
    resample is factorised afresh, with the `settings` of `extract_synergies`, and matched to `weights`.
    """
    require_count("resamples", resamples, 2)
    require_fraction("level", level)
    data = as_tensor(envelopes, "envelopes", ("time", "channels"), batched=False)
    reference, _ = _unit_sets([weights, data[:1].abs().nan_to_num()])
    blocks = sample_codes(trials, "trials", len(data))
    if blocks.max() + 1 < LEAST_TRIALS:
        blocks = np.arange(len(data)) * min(_BLOCKS, len(data)) // len(data)
    random = np.random.default_rng(seed)
    kept = np.sort(random.permutation(len(data))[:_MOST_SAMPLES])
    n_blocks = blocks.max() + 1
    counts = random.multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), resamples)[:, blocks[kept]]
    # Scaling a sample weighs it as drawing it that often would. None is dropped altogether, so that
    # a resample that misses every burst is not all zero.
    gains = torch.from_numpy((counts + 1e-6) ** (1.0 if settings.get("solver") == "kl" else 0.5)).to(data)
    mask = settings.pop("mask", None)
    settings = {"restarts": 3, "tolerance": 1e-5} | settings

    fits = []
    for batch in gains.split(max(1, 2**21 // data[kept].numel())):
        known = None if mask is None else as_tensor(mask, "mask")[kept].expand(len(batch), -1, -1)
        fit = extract_quietly(
            batch.unsqueeze(2) * data[kept], len(reference), seed=seed, mask=known, **settings
        )
        fits += [found[_paired(reference @ found.T)[1]] for found in fit.weights.cpu().numpy()]
    low, high = np.quantile(fits, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return _like(low, weights), _like(high, weights)


def group_synergies(weights: Sequence[Array], threshold: float = 0.75) -> Groups:
    """Group several people's `(rank, channels)` weights by average linkage on the cosine.

    Groups merge while their mean cosine is at least `threshold`, and never so as to hold two
    synergies of one person.
    """
    require_fraction("threshold", threshold)
    sets = _unit_sets(weights)
    synergies, owners = np.concatenate(sets), np.repeat(np.arange(len(sets)), [len(own) for own in sets])
    linkage = np.where(owners[:, None] == owners, -np.inf, synergies @ synergies.T)
    groups = {index: [index] for index in range(len(synergies))}
    while linkage.max() >= threshold:
        kept, merged = divmod(int(linkage.argmax()), len(linkage))
        sizes = [len(groups[kept]), len(groups[merged])]
        linkage[kept] = linkage[:, kept] = np.average(linkage[[kept, merged]], axis=0, weights=sizes)
        linkage[merged] = linkage[:, merged] = -np.inf
        groups[kept] += groups.pop(merged)

    ordered = sorted(groups.values(), key=len, reverse=True)
    group_of = {index: number for number, group in enumerate(ordered) for index in group}
    members = [[group_of[int(index)] for index in np.flatnonzero(owners == own)] for own in range(len(sets))]
    means = unit_rows(torch.from_numpy(np.stack([synergies[group].mean(0) for group in ordered])))
    return Groups(members, _like(means.numpy(), weights[0]))


def _unit_sets(weights: Sequence[Array]) -> list[np.ndarray]:
    sets = [unit_rows(checked_weights(own).double()).cpu().numpy() for own in weights]
    if len(counts := sorted({own.shape[1] for own in sets})) != 1:
        raise InputError(f"what is compared must have the same channels, but their numbers are {counts}.")
    return sets


def _paired(cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns = linear_sum_assignment(cosines, maximize=True)
    return rows, columns, cosines[rows, columns]


def _like(values: np.ndarray, given: Array) -> Array:
    if not isinstance(given, Tensor):
        return values
    return torch.from_numpy(values).to(given.device, given.dtype if values.dtype.kind == "f" else None)
