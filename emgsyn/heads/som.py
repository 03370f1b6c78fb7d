"""Classifiers made of self-organising maps."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgsyn.checks import require_count
from emgsyn.heads.base import DirectHead, Examples
from emgsyn.heads.kohonen import KohonenMaps
from emgsyn.heads.lda import Discriminants


class _Space(nn.Module):
    """Where the maps lie: among the features as they are, or in Fisher's discriminant space.

    A map measures plain distances, which otherwise go mostly by effort and noise.
    """

    def __init__(self, n_features: int, n_classes: int, discriminant: bool) -> None:
        super().__init__()
        self.projection = Discriminants(n_features, n_classes) if discriminant else nn.Identity()
        self.width = self.projection(torch.zeros(1, n_features)).size(1)

    def forward(self, frames: Tensor) -> Tensor:
        return self.projection(frames)

    def fit(self, examples: Examples) -> Examples:
        if isinstance(self.projection, Discriminants):
            self.projection.fit(*examples.final())
        return replace(examples, features=self(examples.features))


class SOM(DirectHead):
    """One map for all classes. A node's class shares are those of the training frames that it wins.

    Its neighbours on the grid add a little, which labels the nodes that win nothing.
    """

    regresses = False
    log_shares: Tensor

    def __init__(
        self,
        n_features: int,
        n_outputs: int,
        discriminant: bool = True,
        side: int = 10,
        radius: float = 20.0,
        rate: float = 0.9,
        epochs: int = 1000,
    ) -> None:
        super().__init__()
        self.space = _Space(n_features, n_outputs, discriminant)
        self.maps = KohonenMaps(1, self.space.width, side, radius, rate, epochs)
        self.register_buffer("log_shares", torch.zeros(side * side, n_outputs))

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        winners = self.maps(self.space(chunk.flatten(0, -2)))[0]
        return self.log_shares[winners.reshape(chunk.shape[:-1])], state

    def fit(self, examples: Examples) -> None:
        examples = self.space.fit(examples)
        features, classes = examples.final()
        self.maps.fit([features])
        members = functional.one_hot(classes, self.log_shares.size(1)).to(features.dtype)
        hits = torch.zeros_like(self.log_shares).index_add(0, self.maps(features)[0], members)
        shares = functional.normalize(
            (-4 * self.maps.grid_distances().sqrt()).exp() @ hits, p=1, dim=1, eps=1e-30
        )
        self.log_shares = (shares + 1e-4).log()


class FusedMaps(DirectHead):
    """One map per class; the best-matching weight vectors of all maps go to a `fusion` head.

    The vectors are joined and reduced to their first `components` principal components, which
    keeps Levenberg-Marquardt small and the Bayes covariances well conditioned. With `distances`,
    each map's log squared distance to the frame is added.
    """

    regresses = False
    centre: Tensor
    basis: Tensor

    def __init__(
        self,
        n_features: int,
        n_outputs: int,
        fusion: Callable[[int, int], DirectHead],
        components: int = 16,
        distances: bool = True,
        discriminant: bool = True,
        side: int = 10,
        radius: float = 20.0,
        rate: float = 0.9,
        epochs: int = 1000,
    ) -> None:
        super().__init__()
        require_count("model.components", components)
        self.space = _Space(n_features, n_outputs, discriminant)
        self.maps = KohonenMaps(n_outputs, self.space.width, side, radius, rate, epochs)
        self.n_vectors, self.n_distances = n_outputs * self.space.width, n_outputs if distances else 0
        self.components = min(components, self.n_vectors)
        self.fusion = fusion(self.components + self.n_distances, n_outputs)
        self.register_buffer("centre", torch.zeros(self.n_vectors + self.n_distances))
        self.register_buffer("basis", torch.zeros(len(self.centre), self.components + self.n_distances))

    def matches(self, frames: Tensor) -> Tensor:
        nodes = self.maps.nodes
        vectors = nodes.gather(1, self.maps(frames).unsqueeze(2).expand(-1, -1, nodes.size(2))).transpose(
            0, 1
        )
        if self.n_distances == 0:
            return vectors.flatten(1)  # (frames, maps * features)
        errors = vectors - frames.unsqueeze(1)
        return torch.cat([vectors.flatten(1), ((errors * errors).mean(dim=2) + 1e-2).log()], dim=1)

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        scores, state = self.fusion(
            (self.matches(self.space(chunk.flatten(0, -2))) - self.centre) @ self.basis, state
        )
        return scores.reshape(list(chunk.shape[:-1]) + [-1]), state  # noqa: RUF005

    def fit(self, examples: Examples) -> None:
        examples = self.space.fit(examples)
        features, classes = examples.final()
        groups = [features[classes == label] for label in range(len(self.maps.nodes))]
        self.maps.fit([group if len(group) else features for group in groups])
        matches = self.matches(features)
        self.centre = matches.mean(dim=0)
        vectors = (matches - self.centre)[:, : self.n_vectors]
        variances, directions = torch.linalg.eigh(vectors.T @ vectors / len(vectors))
        leading = directions[:, -self.components :] / variances[-1].clamp_min(1e-12).sqrt()
        self.basis = torch.block_diag(leading, torch.eye(self.n_distances, device=features.device))
        self.fusion.fit(
            replace(examples, features=(self.matches(examples.features) - self.centre) @ self.basis)
        )
