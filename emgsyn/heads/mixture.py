"""Full-covariance Gaussian mixtures: a differentiable density, and EM to fit it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

_SHRINKAGE, _WIDENING = 0.1, 3.0  # of a pooled covariance


@dataclass(frozen=True)
class Gaussians:
    """Weights `(K,)`, means `(K, features)` and covariances `(K, features, features)`."""

    weights: Tensor
    means: Tensor
    covariances: Tensor


class MixtureDensity(nn.Module):
    """`(..., features) -> (..., K)`: the log of each component's weight times its density.

    Its parameters are unconstrained, so gradient descent can go on from where EM stopped.
    """

    def __init__(self, gaussians: Gaussians) -> None:
        super().__init__()
        lower = torch.linalg.cholesky(gaussians.covariances.double())
        identity = torch.eye(lower.size(-1), dtype=lower.dtype, device=lower.device)
        whitening = torch.linalg.solve_triangular(lower, identity, upper=False).mT  # upper triangular
        self.log_weights = nn.Parameter(gaussians.weights.double().log())
        self.means = nn.Parameter(gaussians.means.double())
        self.log_scales = nn.Parameter(whitening.diagonal(dim1=1, dim2=2).log())
        self.shears = nn.Parameter(whitening.triu(1))

    def forward(self, points: Tensor) -> Tensor:
        rows = points.double().reshape(1, -1, self.means.size(1))
        offsets = rows - self.means.unsqueeze(1)  # (K, n, features)
        white = offsets @ self.shears.triu(1) + offsets * self.log_scales.exp().unsqueeze(1)
        constant = self.log_weights + (self.log_scales - math.log(2 * math.pi) / 2).sum(dim=1)
        densities = constant - (white * white).sum(dim=2).T / 2
        return densities.reshape(list(points.shape[:-1]) + [-1]).to(points.dtype)  # noqa: RUF005


def k_means(points: Tensor, k: int, iterations: int = 30) -> Tensor:
    """Return each point's cluster, from a k-means++ start drawn from torch's global generator."""
    draws = torch.rand(k, dtype=points.dtype, device="cpu").to(points.device)
    centres = points[int(draws[0] * len(points))][None]
    for draw in draws[1:]:
        mass = torch.cdist(points, centres).amin(dim=1).square().cumsum(dim=0)
        centres = torch.cat([centres, points[torch.searchsorted(mass, draw * mass[-1])][None]])
    for _ in range(iterations):
        clusters = torch.cdist(points, centres).argmin(dim=1)
        members = functional.one_hot(clusters, k).to(points.dtype)
        counts = members.sum(dim=0)[:, None]
        centres, before = torch.where(counts > 0, members.T @ points / counts.clamp_min(1), centres), centres
        if torch.equal(centres, before):
            break
    return clusters


@torch.no_grad()
def expectation_maximisation(
    points: Tensor, memberships: Tensor, floor: Tensor | float, iterations: int = 100, tolerance: float = 1e-3
) -> tuple[Gaussians, float]:
    """Fit from starting `memberships` `(n, K)`; return the mixture and its mean log-likelihood.

    `floor` is added to every variance: one number, or one for each feature.
    """
    gaussians, likelihood = _maximise(points, memberships, floor), -math.inf
    for _ in range(iterations):
        densities = MixtureDensity(gaussians)(points)
        before, likelihood = likelihood, float(densities.logsumexp(dim=1).mean())
        gaussians = _maximise(points, densities.softmax(dim=1), floor)
        if abs(likelihood - before) < tolerance:
            break
    return gaussians, likelihood


def fit_mixture(points: Tensor, k: int, floor: Tensor | float) -> tuple[Gaussians, float]:
    """Run EM from k-means; return the mixture and its Bayesian information criterion."""
    points, (n, d) = points.double(), points.shape
    gaussians, likelihood = expectation_maximisation(
        points, functional.one_hot(k_means(points, k), k).double(), floor
    )
    return gaussians, (k * (1 + d + d * (d + 1) / 2) - 1) * math.log(n) - 2 * n * likelihood


def pooled_gaussians(points: Tensor, members: Tensor, floor: float) -> Gaussians:
    """Fit a component to the points of each index in `members`, with one covariance for all.

    That covariance is shrunk towards its diagonal by a fixed amount, since estimates such as Ledoit and
    Wolf's take overlapping windows for independent ones. It is also widened: a new trial lies further from
    the means than the few that gave them, and overconfident frames would outvote the others.
    """
    separate = _maximise(points.double(), functional.one_hot(members).double(), 0.0)
    pooled = (separate.weights[:, None, None] * separate.covariances).sum(dim=0)
    pooled = _WIDENING * ((1 - _SHRINKAGE) * pooled + (_SHRINKAGE * pooled.diagonal() + floor).diag())
    return Gaussians(separate.weights, separate.means, pooled.expand_as(separate.covariances))


def _maximise(points: Tensor, memberships: Tensor, floor: Tensor | float) -> Gaussians:
    counts = memberships.sum(dim=0) + 1e-12
    means = memberships.T @ points / counts[:, None]
    offsets = points - means[:, None]  # (K, n, features)
    covariances = (offsets * memberships.T[:, :, None]).mT @ offsets / counts[:, None, None]
    covariances.diagonal(dim1=1, dim2=2).add_(floor)
    return Gaussians(counts / counts.sum(), means, covariances)
