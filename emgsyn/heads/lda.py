"""Linear discriminant analysis with shrinkage."""

import torch
from torch import Tensor, nn

from emgsyn.checks import require_fraction
from emgsyn.dsp.covariance import group_means, shrunk_whitening
from emgsyn.heads.base import Examples
from emgsyn.heads.linear import Affine


class LDA(Affine):
    """Linear discriminant analysis: Gaussian classes with one covariance and the training frames' priors.

    Args:
        n_features: The number of input features per frame.
        n_outputs: The number of classes.
        shrinkage: How far the covariance is shrunk towards its diagonal, from 0 to below 1. None takes
            Ledoit and Wolf's estimate if there are fewer than ten frames per feature, and otherwise 0.

    Example:
        >>> import torch
        >>> from emgsyn.heads.base import Examples
        >>> classes, training = torch.arange(90) % 3, torch.arange(90) < 60
        >>> frames = torch.eye(3)[classes] + 0.05 * torch.randn(90, 3)
        >>> head = LDA(3, 3)
        >>> head.fit(Examples(frames, classes, torch.arange(90), training, ~training))
        >>> logits, _ = head(frames[:3], head.initial_state())
        >>> logits.argmax(dim=1).tolist()
        [0, 1, 2]
    """

    regresses = False

    def __init__(self, n_features: int, n_outputs: int, shrinkage: float | None = None) -> None:
        super().__init__(n_features, n_outputs)
        if shrinkage is not None:
            require_fraction("model.shrinkage", shrinkage, or_zero=True)
        self.shrinkage = shrinkage

    def fit(self, examples: Examples) -> None:
        """Solve on the final frames."""
        self.solve(*examples.final())

    def solve(self, features: Tensor, classes: Tensor) -> None:
        """Fit in place on `(frames, features)` and class indices `(frames,)`."""
        residuals = features.to(torch.float64, copy=True)
        members = residuals.new_zeros(len(classes), len(self.bias)).scatter_(1, classes[:, None], 1.0)
        counts = members.sum(dim=0)
        means = members.T @ residuals / counts.clamp_min(1)[:, None]
        residuals.addmm_(members, means, alpha=-1)
        covariance = residuals.T @ residuals / len(features)
        spread = covariance.diagonal().sqrt().clamp_min(1e-4)
        covariance, means = covariance / spread / spread[:, None], means / spread
        shrinkage = self.shrinkage or 0.0
        if self.shrinkage is None and len(features) < 10 * features.size(1):
            shrinkage = _ledoit_wolf(residuals / spread, covariance)
        covariance *= 1 - shrinkage
        covariance.diagonal().add_(max(shrinkage, 1e-8))
        weight = torch.linalg.solve(covariance, means.T)
        bias = (counts / counts.sum()).clamp_min(1e-30).log() - (means.T * weight).sum(dim=0) / 2
        self.weight, self.bias = (weight / spread[:, None]).to(features.dtype), bias.to(features.dtype)


class Discriminants(nn.Module):
    """Fisher's projection: the directions that separate the class means, whitened within classes.

    It is scaled so that the projected frames have a variance of one.
    """

    basis: Tensor

    def __init__(self, n_features: int, n_classes: int) -> None:
        super().__init__()
        self.register_buffer("basis", torch.eye(n_features, min(n_features, max(n_classes - 1, 2))))

    def forward(self, frames: Tensor) -> Tensor:
        return frames @ self.basis

    def fit(self, features: Tensor, classes: Tensor, shrinkage: float = 0.01) -> None:
        """Fit in place on `(frames, features)` and class indices `(frames,)`."""
        x = features.double()
        means = group_means(x, classes)
        residuals = x - means[classes]
        covariance = residuals.T @ residuals / len(x)
        whitening = shrunk_whitening(covariance, floor=shrinkage * covariance.diagonal().mean() + 1e-12)
        directions = torch.linalg.svd((means - means.mean(dim=0)) @ whitening).Vh[: self.basis.size(1)]
        basis = whitening @ directions.T
        self.basis = (basis / (x @ basis).std().clamp_min(1e-12)).to(features.dtype)


def _ledoit_wolf(residuals: Tensor, covariance: Tensor) -> float:
    noise = (residuals.square().sum(dim=1).square().mean() - covariance.square().sum()) / len(residuals)
    distance = covariance.square().sum() - covariance.trace().square() / len(covariance)
    return float((noise / distance.clamp_min(1e-30)).clamp(0, 1))
