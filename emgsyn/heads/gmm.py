"""Gaussian mixtures as classifiers."""

import torch
from torch import Tensor

from emgsyn.checks import require_count, require_positive
from emgsyn.heads.base import DirectHead, Examples
from emgsyn.heads.mixture import Gaussians, MixtureDensity, fit_mixture


def _standard(k: int, n_features: int) -> MixtureDensity:
    return MixtureDensity(
        Gaussians(torch.ones(k), torch.zeros(k, n_features), torch.eye(n_features).repeat(k, 1, 1))
    )


class GMM(DirectHead):
    """One mixture per class, each with the number of components, up to `max_components`, that BIC prefers.

    `floor` is added to every variance of the standardised features.
    """

    regresses = False
    owners: Tensor  # (classes, components): 0 where a component is the class's own, else far below

    def __init__(self, n_features: int, n_outputs: int, max_components: int = 3, floor: float = 0.01) -> None:
        super().__init__()
        require_count("model.max_components", max_components)
        require_positive("model.floor", floor)
        self.max_components, self.floor = max_components, floor
        self.density = _standard(n_outputs, n_features)
        self.register_buffer("owners", torch.zeros(n_outputs, n_outputs))

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        return log_sum_exp(self.density(chunk).unsqueeze(-2) + self.owners), state

    def fit(self, examples: Examples) -> None:
        features, classes = examples.final()
        parts, owners = [], []
        for label in classes.unique().tolist():
            points = features[classes == label]
            most = max(1, min(self.max_components, len(points) // (2 * features.size(1))))
            mixture, _ = min(
                (fit_mixture(points, k + 1, self.floor) for k in range(most)), key=lambda fit: fit[1]
            )
            parts.append((mixture.weights * len(points) / len(features), mixture.means, mixture.covariances))
            owners += [label] * len(mixture.weights)
        self.density = MixtureDensity(Gaussians(*map(torch.cat, zip(*parts, strict=True))))
        every = torch.arange(len(self.owners), device=classes.device)
        self.owners = (every[:, None] != classes.new_tensor(owners)) * -1e30


class JointGMM(DirectHead):
    """One mixture over the features joined with the class's code, 0, 1, 2 ... in the classes' order.

    A class scores the density at its code, so the result depends on that order. `code_floor` is
    added to the variance along the code, which is zero for a component within one class.
    """

    regresses = False
    codes: Tensor

    def __init__(
        self,
        n_features: int,
        n_outputs: int,
        components: int | None = None,
        floor: float = 0.01,
        code_floor: float = 0.01,
    ) -> None:
        super().__init__()
        components = n_outputs if components is None else components
        require_count("model.components", components)
        require_positive("model.floor", floor)
        require_positive("model.code_floor", code_floor)
        self.components, self.floors = components, [float(floor)] * n_features + [float(code_floor)]
        self.density = _standard(components, n_features + 1)
        self.register_buffer("codes", torch.arange(n_outputs, dtype=torch.float32)[:, None])

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        features = chunk.unsqueeze(-2) + 0 * self.codes  # (..., classes, features)
        densities = self.density(torch.cat([features, 0 * features[..., :1] + self.codes], dim=-1))
        return log_sum_exp(densities), state

    def fit(self, examples: Examples) -> None:
        features, classes = examples.final()
        points = torch.cat([features, classes[:, None].to(features.dtype)], dim=1)
        self.density = MixtureDensity(fit_mixture(points, self.components, points.new_tensor(self.floors))[0])


def log_sum_exp(values: Tensor) -> Tensor:
    """Along the last axis, spelt out because ONNX runtimes do not all guard theirs against underflow."""
    top = values.amax(dim=-1, keepdim=True)
    return (values - top).exp().sum(dim=-1).log() + top.squeeze(-1)
