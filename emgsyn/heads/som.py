"""Classifiers made of self-organising maps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgsyn.checks import require_count
from emgsyn.dsp.repeatable import add_at
from emgsyn.heads.base import DirectHead, Examples
from emgsyn.heads.kohonen import KohonenMaps
from emgsyn.heads.lda import Discriminants


class _Space(nn.Module):
    """The space in which the maps are trained: the features themselves, or Fisher's discriminants.

    A map uses Euclidean distances, which among the features mostly reflect effort and noise.
    """

    def __init__(self, n_features: int, n_classes: int, discriminant: bool) -> None:
        super().__init__()
        self.projection = Discriminants(n_features, n_classes) if discriminant else nn.Identity()
        self.width = self.projection(torch.zeros(1, n_features)).size(1)

    def forward(self, frames: Tensor) -> Tensor:
        return self.projection(frames)

    def fit(self, examples: Examples) -> Examples:
        """Fit the projection, and return the examples projected by it."""
        if isinstance(self.projection, Discriminants):
            self.projection.fit(*examples.final())
        return replace(examples, features=self(examples.features))


class _MapHead(DirectHead):
    """The maps, and their settings, that `SOM` and `FusedMaps` have in common."""

    regresses = False

    def __init__(
        self,
        n_features: int,
        n_classes: int,
        n_maps: int,
        /,
        discriminant: bool = True,
        side: int = 10,
        radius: float = 20.0,
        rate: float = 0.9,
        epochs: int = 1000,
    ) -> None:
        super().__init__()
        self.space = _Space(n_features, n_classes, discriminant)
        self.maps = KohonenMaps(n_maps, self.space.width, side, radius, rate, epochs)


class SOM(_MapHead):
    """One self-organising map for all classes.

    A frame gets the class proportions of the training frames that share its best-matching node.
    Neighbouring nodes contribute a little, which labels nodes that no training frame matched.

    Args:
        n_features: The number of input features per frame.
        n_outputs: The number of classes.
        *map_args: The map settings by position, in the order below.
        **map_settings: `discriminant` (True) trains the map on Fisher's discriminants instead of the
            features. `side` (10) is the number of nodes along each edge. `radius` (20.0, in nodes) and
            `rate` (0.9) are the starting neighbourhood width and learning rate. `epochs` (1000) is the
            number of training batches.

    Example:
        >>> import torch
        >>> from emgsyn.heads.base import Examples
        >>> classes, training = torch.arange(90) % 3, torch.arange(90) < 60
        >>> frames = torch.eye(3)[classes] + 0.05 * torch.randn(90, 3)
        >>> head = SOM(3, 3, side=4, epochs=200)
        >>> head.fit(Examples(frames, classes, torch.arange(90), training, ~training))
        >>> logits, _ = head(frames[:3], head.initial_state())
        >>> logits.argmax(dim=1).tolist()
        [0, 1, 2]
    """

    log_shares: Tensor

    def __init__(self, n_features: int, n_outputs: int, *map_args: Any, **map_settings: Any) -> None:
        super().__init__(n_features, n_outputs, 1, *map_args, **map_settings)
        self.register_buffer("log_shares", torch.zeros(self.maps.side**2, n_outputs))

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        winners = self.maps(self.space(chunk.flatten(0, -2)))[0]
        return self.log_shares[winners.reshape(chunk.shape[:-1])], state

    def fit(self, examples: Examples) -> None:
        """Train the map, and count the classes at each node."""
        examples = self.space.fit(examples)
        features, classes = examples.final()
        self.maps.fit([features])
        members = functional.one_hot(classes, self.log_shares.size(1)).to(features.dtype)
        hits = add_at(torch.zeros_like(self.log_shares), self.maps(features)[0], members)
        shares = functional.normalize(
            (-4 * self.maps.grid_distances().sqrt()).exp() @ hits, p=1, dim=1, eps=1e-30
        )
        self.log_shares = (shares + 1e-4).log()


class FusedMaps(_MapHead):
    """One self-organising map per class; the best-matching vectors of all maps go to a `fusion` head.

    Args:
        n_features: The number of input features per frame.
        n_outputs: The number of classes.
        fusion: Builds the final classifier from `(n_features, n_outputs)`, such as the class `GMM`.
        components: The vectors are concatenated and reduced to this many principal components, which keeps
            Levenberg-Marquardt small and the Bayes covariances well conditioned.
        distances: Whether the fusion head also gets each map's log squared distance to the frame.
        *map_args: The map settings of `SOM`, by position.
        **map_settings: The map settings of `SOM`: `discriminant`, `side`, `radius`, `rate` and `epochs`.

    Example:
        >>> import torch
        >>> from emgsyn.heads.base import Examples
        >>> classes, training = torch.arange(90) % 3, torch.arange(90) < 60
        >>> frames = torch.eye(3)[classes] + 0.05 * torch.randn(90, 3)
        >>> from emgsyn.heads.gmm import GMM
        >>> head = FusedMaps(3, 3, fusion=GMM, side=4, epochs=200)
        >>> head.fit(Examples(frames, classes, torch.arange(90), training, ~training))
        >>> logits, _ = head(frames[:3], head.initial_state())
        >>> logits.argmax(dim=1).tolist()
        [0, 1, 2]
    """

    centre: Tensor
    basis: Tensor

    def __init__(
        self,
        n_features: int,
        n_outputs: int,
        fusion: Callable[[int, int], DirectHead],
        components: int = 16,
        distances: bool = True,
        *map_args: Any,
        **map_settings: Any,
    ) -> None:
        require_count("model.components", components)
        super().__init__(n_features, n_outputs, n_outputs, *map_args, **map_settings)
        self.n_vectors, self.n_distances = n_outputs * self.space.width, n_outputs if distances else 0
        self.components = min(components, self.n_vectors)
        self.fusion = fusion(self.components + self.n_distances, n_outputs)
        self.register_buffer("centre", torch.zeros(self.n_vectors + self.n_distances))
        self.register_buffer("basis", torch.zeros(len(self.centre), self.components + self.n_distances))

    def matches(self, frames: Tensor) -> Tensor:
        """Return each frame's best-matching vectors of all maps, then any log squared distances to them."""
        nodes = self.maps.nodes
        winners = self.maps(frames).unsqueeze(2).expand(-1, -1, nodes.size(2))
        vectors = nodes.gather(1, winners).transpose(0, 1)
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
        """Train each class's map, then the principal components and the fusion head."""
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
