"""Spatial synergies by non-negative matrix factorisation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from emgsyn.checks import require_choice, require_count, require_fraction
from emgsyn.dsp.repeatable import full_precision
from emgsyn.errors import InputError
from emgsyn.io.named_columns import alike, emg_columns
from emgsyn.synergy.arrays import (
    Array,
    ShortRepr,
    as_tensor,
    check_rank,
    checked_envelopes,
    checked_mask,
    checked_weights,
    like,
    seeded,
)
from emgsyn.synergy.nnls import solve_in_pieces
from emgsyn.synergy.quality import explained
from emgsyn.synergy.solvers import FLOOR, SOLVERS, Problem, descend
from emgsyn.synergy.starts import first_activations, nndsvd_weights, random_weights, stand_ins, thinned

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Synergies(ShortRepr):
    """`envelopes ≈ activations @ weights`, with the synergy of the largest activation first.

    Attributes:
        weights: `(..., rank, channels)`, each of unit length.
        activations: `(..., time, rank)`, in the envelopes' unit.
        vaf: 1 - SSE / sum(x^2), uncentred.
        r2: 1 - SSE / sum((x - grand mean)^2), centred.
        channels: The channel names, if `extract_synergies` was told them.

    Example:
        >>> import numpy as np
        >>> planted = np.array([[1.0, 1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0, 1.0]])
        >>> envelopes = np.random.default_rng(0).random((200, 2)) ** 4 @ planted
        >>> result = extract_synergies(envelopes, rank=2, channels=["TA", "EDL", "SOL", "GM", "GL"])
        >>> result
        Synergies(weights=<2x5>, activations=<200x2>, vaf=1, r2=1)
        >>> result.to_frame().round(1)  # doctest: +NORMALIZE_WHITESPACE
                  TA  EDL  SOL   GM   GL
        synergy
        1        0.0  0.0  0.6  0.6  0.6
        2        0.7  0.7  0.0  0.0  0.0
    """

    weights: Array
    activations: Array
    vaf: Array
    r2: Array
    channels: list[str] | None = field(default=None, repr=False)

    @property
    def reconstruction(self) -> Array:
        """The fitted envelopes, `(..., time, channels)`, including any samples that were masked."""
        return self.activations @ self.weights

    def to_frame(self) -> "pd.DataFrame":
        """Return the weights as a table: one row per synergy, numbered from 1, and one column per channel.

        Leading axes of the envelopes become outer levels of the index.
        """
        import pandas as pd

        weights = as_tensor(self.weights, "weights").cpu().numpy()
        *batch, rank, n_channels = weights.shape
        if self.channels is not None and len(self.channels) != n_channels:
            raise InputError(f"channels has {len(self.channels)} names, but needs {n_channels}: one each.")
        index = pd.RangeIndex(1, rank + 1, name="synergy")
        if batch:
            names = [*(f"axis_{axis}" for axis in range(len(batch))), "synergy"]
            index = pd.MultiIndex.from_product([*map(range, batch), index], names=names)
        return pd.DataFrame(weights.reshape(-1, n_channels), index, self.channels, copy=True)


def extract_synergies(
    envelopes: Array,
    rank: int,
    restarts: int = 10,
    seed: int = 0,
    *,
    solver: str = "hals",
    start: str = "nndsvd",
    sparsity: float = 0.0,
    mask: Array | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    channels: Sequence[str] | None = None,
) -> Synergies:
    """Extract muscle synergies by non-negative matrix factorisation: `envelopes ≈ activations @ weights`.

    Args:
        envelopes: Non-negative `(..., time, channels)`, as an array or a tensor on any device. Leading axes
            are separate data sets.
        rank: The number of synergies, at most the number of channels.
        restarts: The number of starting points. The best fit is then refined to `tolerance`.
        seed: The seed of the random starting points.
        solver: "hals", "anls", "mu" (multiplicative updates) or "kl" (those for Kullback-Leibler).
        start: "nndsvd" makes the first starting point NNDSVD and the others random; or "random".
        sparsity: An L1 penalty on the weights, independent of the data's unit; try 0.01 to 0.1.
        mask: Shaped like `envelopes`, and false at missing samples.
        tolerance: Stop when an iteration gains less VAF than this; a tenth of it on short data, where
            iterations cost little.
        max_iterations: The iteration limit of each stage of the fit.
        channels: The channel names, for messages and `Synergies.to_frame`.

    Returns:
        The weights, activations, VAF and R², as the same kind of array as `envelopes`.

    Example:
        >>> import numpy as np
        >>> planted = np.array([[1.0, 1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0, 1.0]])
        >>> envelopes = np.random.default_rng(0).random((200, 2)) ** 4 @ planted
        >>> result = extract_synergies(envelopes, rank=2)
        >>> result.weights.shape, result.activations.shape, result.vaf > 0.999
        ((2, 5), (200, 2), True)
    """
    envelopes = emg_columns(envelopes, "envelopes") if channels is None else envelopes
    envelopes, mask = alike([envelopes, mask], "envelopes")
    data, present = checked_envelopes(envelopes, mask, channels)
    *batch, time, n_channels = data.shape
    rank = check_rank(rank, channels=n_channels, samples=time)
    require_choice("solver", solver, tuple(SOLVERS))
    require_choice("start", start, ("nndsvd", "random"))
    require_fraction("sparsity", sparsity, or_zero=True)
    require_fraction("tolerance", tolerance, or_zero=True)
    require_count("restarts", restarts)
    require_count("max_iterations", max_iterations)

    columns, scale = _standardised(data.reshape(-1, time, n_channels), precise=tolerance < 1e-7)
    known = None if present is None else present.reshape(-1, time, n_channels).mT.to(columns).contiguous()
    problem = Problem(columns, known, sparsity)
    with torch.inference_mode(), full_precision():
        weights, activations = _factorise(
            problem, rank, restarts, seed, solver, start, tolerance, max_iterations
        )
    weights, activations = _in_order(weights, activations)
    vaf, r2 = _scores(problem, weights, activations)
    activations = activations.to(data).mul_(scale).mT
    weights, activations, vaf, r2 = (
        like(values.to(data).reshape([*batch, *values.shape[1:]]), envelopes)
        for values in (weights, activations, vaf, r2)
    )
    return Synergies(weights, activations, vaf, r2, None if channels is None else list(channels))


def project(envelopes: Array, weights: Array, mask: Array | None = None) -> Array:
    """Find the best non-negative activations of fixed synergies, by exact non-negative least squares.

    Args:
        envelopes: `(..., channels)`.
        weights: Non-negative `(rank, channels)`.
        mask: Shaped like `envelopes`, and false at missing samples.

    Returns:
        The activations `(..., rank)`, as the same kind of array as `envelopes`.

    Example:
        >>> weights = [[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
        >>> project([[2.0, 2.0, 3.0]], weights).round(3).tolist()
        [[2.0, 3.0]]
    """
    weights, envelopes, mask = alike([weights, envelopes, mask], "envelopes")
    data = as_tensor(envelopes, "envelopes", ("channels",))
    basis = checked_weights(weights).to(data.device, torch.float64)
    if data.size(-1) != basis.size(1):
        raise InputError(f"the envelopes have {data.size(-1)} channels, but the weights {basis.size(1)}.")
    rows, gram = data.reshape(-1, data.size(-1)).double(), basis @ basis.T
    if mask is not None:
        present = checked_mask(mask, data)
        rows = rows.where(present.reshape(rows.shape), 0.0)
        gram = torch.einsum("nc,ijc->nij", present.reshape(rows.shape).double(), basis[:, None] * basis)
    if not rows.isfinite().all():
        raise InputError("the envelopes have NaN or infinite samples. Pass mask=np.isfinite(envelopes).")
    activations = solve_in_pieces(gram, rows @ basis.T)
    return like(activations.to(data).reshape(*data.shape[:-1], -1), envelopes)


def _standardised(data: Tensor, precise: bool) -> tuple[Tensor, Tensor]:
    """Return `(sets, channels, time)` with a mean square of 1, and the scale that was taken out."""
    peak = data.amax((1, 2), keepdim=True)
    columns = (data / peak).to(torch.float64 if precise else torch.float32).mT.contiguous()
    size = (columns * columns).mean((1, 2), keepdim=True).sqrt()
    return columns.div_(size), peak * size.to(peak)


def _factorise(
    problem: Problem, rank: int, restarts: int, seed: int, name: str, start: str, tolerance: float, limit: int
) -> tuple[Tensor, Tensor]:
    """Fit all restarts, and refine the best one on all the data.

    On long data, the restarts are fitted on a small sample (`coarse`), then compared on a larger one
    (`fine`).
    """
    solver, generator = SOLVERS[name], seeded(seed)
    sets, channels, time = problem.data.shape
    size = max(192, 3 * channels, 32 * rank)
    if solver.momentum and problem.mask is None and time > 2 * size:
        coarse, fine = stand_ins(problem, [size, 5 * size], generator)
        fine = fine if time > 10 * size else problem
    else:
        coarse = fine = thinned(problem, 10 * size, generator) if time > 20 * size else problem

    # One synergy has a single optimum.
    weights = random_weights(coarse.data, restarts if rank > 1 else 1, rank, generator)
    if start == "nndsvd":
        weights[:, 0] = nndsvd_weights(coarse.data, rank)
    activations = first_activations(coarse.data, coarse.mask, weights, 0)
    tolerance = tolerance / 10 if fine is problem else tolerance
    weights, activations, losses = descend(solver, coarse, weights, activations, 10 * tolerance, limit)
    check_every = 5 if fine is problem else 2  # on long data, an iteration costs far more than a check
    if fine is not coarse:  # the small sample is too noisy to choose between close optima
        activations = first_activations(fine.data, None, weights, 4)
        weights, activations, losses = descend(
            solver, fine, weights, activations, 10 * tolerance, limit, check_every
        )

    best = (torch.arange(sets, device=losses.device), losses.argmin(1))
    weights, activations = weights[best].unsqueeze(1), activations[best].unsqueeze(1)
    if fine is not problem:
        activations = first_activations(problem.data, problem.mask, weights, 6 if solver.momentum else 0)
    weights, activations, _ = descend(solver, problem, weights, activations, tolerance, limit, check_every)
    # Refit the activations without the sparsity penalty, which would bias them towards zero.
    for _ in range(20 if problem.sparsity else 1):
        solver.step(Problem(problem.data, problem.mask), weights, activations, to_weights=False)
    return weights[:, 0], activations[:, 0]


def _in_order(weights: Tensor, activations: Tensor) -> tuple[Tensor, Tensor]:
    """Give the weights unit length and true zeros, and sort by the size of the activation."""
    used = weights.amax(2, keepdim=True) > FLOOR
    weights = weights.where((weights > FLOOR) | ~used, 0.0)
    norms = weights.norm(dim=2, keepdim=True)
    activations = torch.threshold(activations, FLOOR, 0.0).mul_(norms)
    order = activations.norm(dim=2).argsort(dim=1, descending=True, stable=True)
    sets = torch.arange(len(order), device=order.device).unsqueeze(1)
    return (weights / norms)[sets, order], activations[sets, order]


def _scores(problem: Problem, weights: Tensor, activations: Tensor) -> tuple[Tensor, Tensor]:
    data, mask = problem.data, problem.mask

    def squares(values: Tensor) -> Tensor:
        return (values if mask is None else values.mul_(mask)).square_().sum((1, 2)).double()

    count = data[0].numel() if mask is None else mask.sum((1, 2))
    mean = data.sum((1, 2)) / count
    spread = squares(data - mean[:, None, None])
    error = squares(torch.bmm(weights.mT, activations).sub_(data))
    return explained(error, spread + count * mean.double() ** 2), explained(error, spread)


def channel_clusters(weights: Array, threshold: float = 0.5) -> list[Tensor]:
    """Return, for each synergy, the channels above `threshold` of its largest weight."""
    require_fraction("threshold", threshold, or_zero=True)
    return [(row > threshold * row.max()).nonzero().flatten() for row in checked_weights(weights)]
