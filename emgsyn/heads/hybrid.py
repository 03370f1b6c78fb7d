"""The recommended classifier: LDA plus a small network, whose errors differ."""

from typing import Any

from torch import Tensor

from emgsyn.checks import require_positive
from emgsyn.heads.base import Examples, Head
from emgsyn.heads.familiar import Familiar
from emgsyn.heads.lda import LDA
from emgsyn.heads.linear import Linear
from emgsyn.heads.mlp import MLP


class Hybrid(Head):
    """The logits of an MLP, plus `linear_weight` times those of shrinkage LDA. It has no memory.

    The two are fitted separately: the LDA in closed form, and the MLP by gradient descent on its own loss.
    For continuous targets, ridge regression replaces the LDA, and the MLP learns its residual.

    Args:
        n_features: The number of input features per frame.
        n_outputs: The number of classes, or of continuous targets.
        hidden: The number of units in the MLP's one hidden layer.
        shrinkage: How far the LDA's covariance is shrunk towards its diagonal, from 0 to below 1.
        linear_weight: The factor on the LDA's logits.
        familiar_weight: The factor on the evidence of a second LDA, which learns from recorded frames only
            and counts only near them. It restores the fine distinctions that augmentation blurs.
        light_noise: The share of `trainer.input_noise` for continuous targets, and for classes if some are
            only made, as by `combine`. Both depend on small differences of level, which noise hides.
        ridge: The L2 penalty of the ridge regression. None chooses it on the validation frames.

    Example:
        >>> import torch
        >>> head = Hybrid(8, 3, hidden=32)
        >>> outputs, state = head(torch.randn(20, 8), head.initial_state())
        >>> outputs.shape
        torch.Size([20, 3])
    """

    def __init__(
        self,
        n_features: int,
        n_outputs: int,
        hidden: int = 128,
        shrinkage: float = 0.02,
        linear_weight: float = 0.16,
        familiar_weight: float = 0.0,
        light_noise: float = 1.0,
        ridge: float | None = None,
    ) -> None:
        super().__init__()
        require_positive("model.linear_weight", linear_weight, or_zero=True)
        require_positive("model.familiar_weight", familiar_weight, or_zero=True)
        require_positive("model.light_noise", light_noise, or_zero=True)
        if ridge is not None:
            require_positive("model.ridge", ridge, or_zero=True)
        self.network = MLP(n_features, n_outputs, hidden, layers=1)
        self.discriminant = LDA(n_features, n_outputs, shrinkage)
        self.linear_weight, self.apart = float(linear_weight), True
        self.familiar = Familiar(n_features, n_outputs) if familiar_weight else None
        self.familiar_weight = float(familiar_weight)
        self.light_noise, self.ridge = float(light_noise), ridge

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases had no second LDA, and one noise and ridge for every task."""
        earlier = {} if "familiar_weight" in state else {"familiar": None, "familiar_weight": 0.0}
        super().__setstate__({"light_noise": 1.0, "ridge": None} | earlier | state)

    def prepare(self, examples: Examples) -> None:
        """Fit the linear model, which gradient descent then leaves fixed."""
        self.apart, self.noise_share = examples.classify, self.light_noise
        if examples.classify:
            self._fit_discriminants(examples)
        else:
            n_features, n_outputs = self.discriminant.weight.shape
            ridge = Linear(n_features, n_outputs, self.ridge)
            ridge.fit(examples)
            self.discriminant.load_state_dict(ridge.state_dict())

    def prepare_fine_tuning(self, examples: Examples) -> None:
        """Fit a classifier's LDAs to the new frames. A regressor keeps the ridge that its MLP adds to."""
        self.apart, self.noise_share = examples.classify, self.light_noise
        if examples.classify:
            self._fit_discriminants(examples)

    def _fit_discriminants(self, examples: Examples) -> None:
        """Fit both LDAs. Only if every class is recorded do the second one and the full noise apply."""
        self.discriminant.fit(examples)
        self.discriminant.weight *= self.linear_weight
        self.discriminant.bias *= self.linear_weight
        features, classes = examples.recorded().final()
        if len(classes.unique()) == len(examples.final()[1].unique()):
            self.noise_share = 1.0
            if self.familiar is not None:
                self.familiar.fit(features, classes)
        elif self.familiar is not None:  # it would take a made class for the recorded one that is nearest
            self.familiar.is_present.zero_()

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        outputs = self.network(chunk, state)[0]
        if self.training and self.apart:  # a classifier's MLP is trained without the LDA
            return outputs, state
        outputs = outputs + self.discriminant(chunk, state)[0]
        if self.familiar is not None and self.apart:
            evidence, closeness = self.familiar(chunk)
            # A weighted mean: a sum would be too sure of itself, and give more wrong commands.
            outputs = (outputs + self.familiar_weight * evidence) / (1 + closeness)
        return outputs, state
