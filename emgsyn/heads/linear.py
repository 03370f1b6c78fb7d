"""Ridge regression as a head."""

import torch
from torch import Tensor

from emgsyn.checks import require_positive
from emgsyn.heads.base import DirectHead, Examples
from emgsyn.heads.ridge import STRENGTHS, as_columns, best_strength, ridge, sharpness


class Affine(DirectHead):
    """`frames @ weight + bias`, for heads that differ only in how they are fitted."""

    weight: Tensor
    bias: Tensor

    def __init__(self, n_features: int, n_outputs: int) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(n_features, n_outputs))
        self.register_buffer("bias", torch.zeros(n_outputs))

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        return chunk @ self.weight + self.bias, state


class Linear(Affine):
    """Ridge regression on the targets, or on one-hot classes. `ridge=None` is chosen on validation frames."""

    def __init__(self, n_features: int, n_outputs: int, ridge: float | None = None) -> None:
        super().__init__(n_features, n_outputs)
        if ridge is not None:
            require_positive("model.ridge", ridge, or_zero=True)
        self.strengths = STRENGTHS if ridge is None else (float(ridge),)

    def fit(self, examples: Examples) -> None:
        n_outputs = len(self.bias)
        strength, scores = best_strength(examples, n_outputs, self.strengths)
        factor = sharpness(scores, examples.validation()[1]) if examples.classify else 1.0
        features, targets = examples.final()
        weights, biases = ridge(features, as_columns(targets, n_outputs), (strength,))
        self.weight, self.bias = factor * weights[0], factor * biases[0, 0]
