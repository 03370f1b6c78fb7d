"""Several trained heads as one."""

from collections.abc import Sequence

import torch
from torch import Tensor

from emgsyn.decoder.stage import Parallel
from emgsyn.heads.base import Head
from emgsyn.heads.linear import Affine


class Ensemble(Head):
    """The mean of its members' logits or standardised targets, `(time, features) -> (time, outputs)`."""

    def __init__(self, members: Sequence[Head]) -> None:
        super().__init__()
        self.members, self.n_members = Parallel(members), len(members)

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        return self.members.initial_state()

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        outputs, state = self.members(chunk, state)
        return outputs.reshape(chunk.size(0), self.n_members, -1).mean(dim=1), state


class WithRidge(Head):
    """A weighted mean of a trained head and a ridge regression, which has the weight `share`."""

    def __init__(self, head: Head, ridge: Affine, share: float) -> None:
        super().__init__()
        self.head, self.ridge, self.share = head, ridge, share

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        return self.head.initial_state()

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        linear = self.ridge(chunk, state)[0]
        outputs, state = self.head(chunk, state)
        return (1 - self.share) * outputs + self.share * linear, state


def members_of(head: Head) -> list[Head]:
    """Return the members of an ensemble, or any other head by itself. A ridge beside them is left out."""
    head = head.head if isinstance(head, WithRidge) else head
    return list(head.members.stages) if isinstance(head, Ensemble) else [head]  # type: ignore[arg-type]
