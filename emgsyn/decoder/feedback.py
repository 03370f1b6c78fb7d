"""Feedback on a muscle pattern: how each muscle differs from a reference as a reach unfolds."""

import torch
from torch import Tensor

from emgsyn.decoder.stage import Stage
from emgsyn.dsp.scan import linear_scan


class PatternFeedback(Stage):
    """Each muscle's RMS and a last column that is 1 during a movement -> `(frames, cues * muscles)`.

    An output is the log RMS less `expected`, less the median of that over the muscles, which is the
    reach's effort, and divided by `spread`. Both tables are `(frames since the onset, cues, muscles)`.
    Outputs are 0 at rest, and once the tables have run out.
    """

    expected: Tensor
    weights: Tensor
    floor: Tensor

    def __init__(self, expected: Tensor, spread: Tensor, floor: Tensor) -> None:
        super().__init__()
        silent = torch.zeros_like(expected[:1])
        self.register_buffer("expected", torch.cat([silent, expected, silent]))
        self.register_buffer("weights", torch.cat([silent, 1 / spread, silent]))
        self.register_buffer("floor", floor)
        self.last = len(expected) + 1
        self.middle = ((len(floor) - 1) // 2, len(floor) // 2)

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        """Return the frames since the onset."""
        return [self.floor.new_zeros(1, 1)]

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        levels, active = torch.maximum(chunk[:, :-1], self.floor).log(), chunk[:, -1:]
        age = linear_scan(active, active, state[0]).clamp(max=float(self.last))
        rows = age[:, 0].long()
        offsets = levels.unsqueeze(1) - self.expected.index_select(0, rows)  # (frames, cues, muscles)
        ranked = offsets.sort(dim=2)[0]
        effort = (ranked[:, :, self.middle[0]] + ranked[:, :, self.middle[1]]).unsqueeze(2) / 2
        weights = self.weights.index_select(0, rows)
        return torch.where(weights > 0, (offsets - effort) * weights, 0.0).flatten(1), [age[-1:]]
