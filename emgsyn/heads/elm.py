"""The extreme learning machine."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from emgsyn.checks import require_count
from emgsyn.heads.base import Examples
from emgsyn.heads.linear import Affine
from emgsyn.heads.ridge import as_columns, best_strength, ridge, sharpness

_STRENGTHS = (1e-4, 1e-3, 1e-2, 0.1, 1.0)


class ELM(Affine):
    """A random layer of triangular units, `max(0, 1 - |z|)`, and ridge regression on its outputs.

    `hidden` is a size, or sizes to choose from on validation frames.
    """

    projection: Tensor
    offset: Tensor

    def __init__(self, n_features: int, n_outputs: int, hidden: int | Sequence[int] = (250, 1000)) -> None:
        sizes = list(hidden) if isinstance(hidden, Sequence) else [hidden]
        for size in sizes or [0]:
            require_count("model.hidden", size)
        super().__init__(max(sizes), n_outputs)
        self.sizes = sorted(sizes)
        # Scaled so that z is of order one for any number of standardised features.
        self.register_buffer("projection", (2 * torch.rand(n_features, self.sizes[-1]) - 1) / n_features**0.5)
        self.register_buffer("offset", 2 * torch.rand(self.sizes[-1]) - 1)

    def hidden(self, frames: Tensor, size: int) -> Tensor:
        return (1 - (frames @ self.projection[:, :size] + self.offset[:size]).abs()).relu()

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        return self.hidden(chunk, self.weight.size(0)) @ self.weight + self.bias, state

    def fit(self, examples: Examples) -> None:
        n_outputs, targets = len(self.bias), examples.validation()[1]
        candidates = []
        for size in self.sizes:
            expanded = replace(examples, features=self.hidden(examples.features, size))
            strength, scores = best_strength(expanded, n_outputs, _STRENGTHS)
            error = float((scores - as_columns(targets, n_outputs)).square().mean())
            candidates.append((error, size, strength, scores))
        _, size, strength, scores = min(candidates, key=lambda candidate: candidate[0])
        factor = sharpness(scores, targets) if examples.classify else 1.0
        features, targets = examples.final()
        weights, biases = ridge(self.hidden(features, size), as_columns(targets, n_outputs), (strength,))
        self.weight, self.bias = factor * weights[0], factor * biases[0, 0]
