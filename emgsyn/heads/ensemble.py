"""Several trained heads as one."""

from collections.abc import Sequence

import torch
from torch import Tensor

from emgsyn.decoder.stage import Parallel
from emgsyn.heads.base import Head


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


def members_of(head: Head) -> list[Head]:
    """Return the members of an ensemble, or any other head by itself."""
    return list(head.members.stages) if isinstance(head, Ensemble) else [head]  # type: ignore[arg-type]
