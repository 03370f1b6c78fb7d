"""The recommended classifier: a discriminant and a small network, which err in different ways."""

from torch import Tensor

from emgsyn.checks import require_positive
from emgsyn.heads.base import Examples, Head
from emgsyn.heads.lda import LDA
from emgsyn.heads.linear import Linear
from emgsyn.heads.mlp import MLP


class Hybrid(Head):
    """The logits of an MLP, plus `linear_weight` times those of shrinkage LDA. It has no memory.

    The two learn apart: the LDA in closed form, and the MLP, with the front end's synergy layer, by
    gradient descent on its own loss. For continuous targets, the MLP learns what ridge regression misses.
    """

    def __init__(
        self,
        n_features: int,
        n_outputs: int,
        hidden: int = 128,
        shrinkage: float = 0.02,
        linear_weight: float = 0.16,
    ) -> None:
        super().__init__()
        require_positive("model.linear_weight", linear_weight, or_zero=True)
        self.network = MLP(n_features, n_outputs, hidden, layers=1)
        self.discriminant = LDA(n_features, n_outputs, shrinkage)
        self.linear_weight, self.apart = float(linear_weight), True

    def prepare(self, examples: Examples) -> None:
        self.apart = examples.classify
        if examples.classify:
            self.discriminant.fit(examples)
            self.discriminant.weight *= self.linear_weight
            self.discriminant.bias *= self.linear_weight
        else:
            ridge = Linear(*self.discriminant.weight.shape)
            ridge.fit(examples)
            self.discriminant.load_state_dict(ridge.state_dict())

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        outputs = self.network(chunk, state)[0]
        if self.training and self.apart:
            return outputs, state
        return outputs + self.discriminant(chunk, state)[0], state
