"""Following a classifier's classes through a recording, with no labels."""

import torch
from torch import Tensor, nn

from emgsyn.adaptation.evidence import Gaussians
from emgsyn.adaptation.levels import Levels, most_bad
from emgsyn.adaptation.matching import Matcher, Scatter, over_placements, undoing, whitening
from emgsyn.adaptation.memory import Memory
from emgsyn.decoder.framing import Framing
from emgsyn.dsp.electrodes import is_ring, placements

DRIFT = ["shift", "mirrored", "gain", "distance"]
_BLOCK_S = 0.5
# The drift, the placement, its order of channels and of features, the class means, the weights and bias of
# their evidence, and the three parts of the memory.
_Learnt = tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]
_LEAST_PROTOTYPES = 32
_NEAR_COST, _FAR_COST = 0.9, 1.5  # log odds against a move by one electrode, and against any other


def matcher_for(levels: Levels, scatter: Scatter, directions: Tensor) -> tuple[Matcher, Tensor, Tensor]:
    """Return the matcher for an array, its channel orders, and the shift and mirroring of each."""
    orders = placements(directions)
    index, n = torch.arange(len(orders)), orders.size(1)
    moves = torch.stack([index.clamp_max(1), 0 * index], dim=1)
    if is_ring(directions):
        moves = torch.stack([(index + n // 2) % n - n // 2, index // n], dim=1)
    costs = torch.where((moves[:, 0].abs() == 1) & (moves[:, 1] == 0), _NEAR_COST, _FAR_COST) * (index > 0)
    return Matcher(levels, scatter, orders, costs), orders, moves.float()


class Learner(nn.Module):
    """Remembers each steady block of signal, and matches all that it remembers to the classes."""

    branches = True
    orders: Tensor
    moves: Tensor

    def __init__(
        self,
        levels: Levels,
        scatter: Scatter,
        directions: Tensor,
        gaussians: Gaussians,
        block: int,
        learns: bool,
    ) -> None:
        super().__init__()
        self.matcher, orders, moves = matcher_for(levels, scatter, directions)
        backs, steady = self.matcher.reorderings[undoing(orders)], scatter.within + scatter.strength
        metric = whitening(over_placements(steady, backs), 0.1)
        self.memory, self.gaussians = (
            Memory(metric, max(_LEAST_PROTOTYPES, 3 * len(scatter.means))),
            gaussians,
        )
        self.register_buffer("orders", orders)
        self.register_buffer("moves", moves)
        self.block, self.n_channels, self.most_bad = block, levels.n_channels, most_bad(levels)
        # A block that is further than this from every class, as a mean square, is no contraction.
        self.farthest = 4.0 if learns else -1.0
        self.too_few = min(1.0, float(self.matcher.moving.sum()) - 1)
        self.inertia = 0.5  # the log odds in favour of the present placement

    def forward(
        self, bad: Tensor, still: Tensor, learnt: _Learnt, before: Tensor, sums: Tensor, n_frames: Tensor
    ) -> tuple[_Learnt, Tensor, Tensor, Tensor]:
        """Return the last four arguments anew. `sums` are those of this block's features, over `n_frames`."""
        if bool(n_frames > self.block - 0.5):
            block = sums / self.block
            is_usable = (still < 0.5) & (bad[-1].sum() <= self.most_bad)
            is_steady = self.memory.distance(block - before) < self.memory.steady
            is_near = self.matcher.distances(block.unsqueeze(0)).min() < self.farthest * block.size(0)
            if bool(is_usable & is_steady & is_near):
                points, counts, freshness = self.memory(block, learnt[7], learnt[8], learnt[9])
                learnt = self.match(points, counts, freshness, learnt[1])
            # The ONNX exporter would take a constant of this branch for the result of both.
            before, sums, n_frames = block, 0 * sums, 0 * n_frames
        return learnt, before, sums, n_frames

    def match(self, points: Tensor, counts: Tensor, freshness: Tensor, placement: Tensor) -> _Learnt:
        """Return all that follows from a memory."""
        weights = self.memory.weights(counts, freshness)
        odds = self.matcher.place(points, weights)
        is_present = torch.ones_like(odds).cumsum(dim=0) == (placement + 1).to(odds.dtype)
        placement = (odds + self.inertia * is_present.to(odds.dtype)).argmax(dim=0, keepdim=True)
        order = self.orders.index_select(0, placement).flatten()
        reordering = self.matcher.reorderings.index_select(0, placement).flatten()
        shifts, members = self.matcher(points.index_select(1, reordering), weights)
        seen = weights.unsqueeze(0) @ members
        # One motion alone could be any class that has moved, so the classes move only once a second shows.
        found = ((1 - (-3 * seen).exp()) * self.matcher.moving).sum()
        shifts = shifts * (found - self.too_few).clamp(0.0, 1.0)
        seen = seen / (seen + 1)
        seen = seen / seen.sum().clamp(min=1.0)
        gain = ((seen @ shifts[:, : self.n_channels]).mean(dim=1) / 2).exp()
        # On another day most classes move. A mean of low order is hardly raised by one stray class.
        moved = (seen @ (shifts @ self.gaussians.whitening).pow(2).mean(dim=1).pow(0.2)).pow(5)
        drift = torch.cat([self.moves.index_select(0, placement).flatten(), gain, moved.sqrt()])
        means = self.matcher.means + shifts
        linear, bias = self.gaussians.linear(means, reordering, moved)
        return drift, placement, order, reordering, means, linear, bias, points, counts, freshness


class ClassTracker(nn.Module):
    """Puts the channels back in their training order, and classifies by the classes as they now lie.

    Args:
        levels: The features.
        scatter: The training classes.
        directions: The `neighbours` of the channels.
        unexplained: `(channels,)`, the share of each channel that a repair loses.
        framing: The decoder's.
        learns: False keeps the classes as in training.
    """

    def __init__(
        self,
        levels: Levels,
        scatter: Scatter,
        directions: Tensor,
        unexplained: Tensor,
        framing: Framing,
        learns: bool,
    ) -> None:
        super().__init__()
        self.step, self.block = framing.step, max(1, round(_BLOCK_S * framing.fs / framing.step))
        self.gaussians = Gaussians(
            levels, scatter.within + 0.3 * scatter.strength, unexplained, scatter.weaker
        )
        self.learner = Learner(levels, scatter, directions, self.gaussians, self.block, learns)
        self.n_learnt = 10

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        """Return what `Learner` learns, then the last block, and this one's sums and number of frames."""
        learner, matcher = self.learner, self.learner.matcher
        means, slots, reordering = matcher.means, learner.memory.slots, matcher.reorderings[0]
        drift = torch.tensor([0.0, 0.0, 1.0, 0.0], device=means.device)
        linear, bias = self.gaussians.linear(means, reordering, drift[3:])
        points, counts = means.new_zeros(slots.size(0), means.size(1)), means.new_zeros(slots.size(0))
        placed = [drift, slots[:1], learner.orders[0], reordering, means, linear, bias]
        return placed + [points, counts, counts, points[0], points[0], counts[:1]]  # noqa: RUF005

    def forward(
        self, samples: Tensor, features: Tensor, bad: Tensor, still: Tensor, state: list[Tensor]
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Return the reordered samples, the evidence of `Gaussians`, and the state."""
        if features.size(0) == 1:
            return self._within_block(samples, features, bad, still, state)
        reordered: list[Tensor] = []
        evidence: list[Tensor] = []
        start = 0
        while start < features.size(0):  # each block is decoded by what the earlier ones have taught
            stop = start + self.block - int(state[-1])
            piece = samples[start * self.step : stop * self.step]
            piece, columns, state = self._within_block(
                piece, features[start:stop], bad[start:stop], still, state
            )
            reordered.append(piece)
            evidence.append(columns)
            start = stop
        return torch.cat(reordered), torch.cat(evidence), state

    def _within_block(
        self, samples: Tensor, features: Tensor, bad: Tensor, still: Tensor, state: list[Tensor]
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        drift, placement, order, reordering, means, linear, bias = state[:7]
        points, counts, freshness, before, sums, n_frames = state[7:]
        # Before learning, since a trace takes a tensor that the learner hands back unchanged for its result.
        samples, n_frames = samples.index_select(1, order), n_frames + features.size(0)
        evidence, features = self.gaussians(features, bad, order, reordering, means, linear, bias)
        learnt, before, sums, n_frames = self.learner(
            bad, still, (drift, placement, order, reordering, means, linear, bias, points, counts, freshness),
            before, sums + features.sum(dim=0), n_frames,
        )  # fmt: skip
        return samples, evidence, list(learnt) + [before, sums, n_frames]  # noqa: RUF005
