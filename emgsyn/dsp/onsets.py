"""Finding where a contraction starts: offline from the whole trial, or live from the level so far."""

from collections.abc import Iterable

import torch
from torch import Tensor

from emgsyn.decoder.stage import Stage


def integrated_profile(emg: Tensor) -> tuple[int, int]:
    """Return the onset and the end of the one contraction in `(time, channels)` of band-passed EMG.

    The running integral of the rectified signal falls furthest below the straight line to its
    total at the onset, and rises furthest above it at the end.
    """
    level = emg.abs().double().sum(dim=1)
    gap = torch.cat([level.new_zeros(1), (level - level.mean()).cumsum(dim=0)])
    stop = int((gap - gap.cummin(dim=0).values).argmax())
    return (int(gap[: stop + 1].argmin()), stop) if stop else (0, len(emg))


class OnsetDetector(Stage):
    """`(frames, channels)` of levels -> `(frames, 1)`: 1 while a contraction lasts, and 0 at rest.

    The weighted sum of the levels starts a contraction when it rises above `on`, and ends it when
    it falls below `off`.
    """

    weights: Tensor

    def __init__(self, weights: Tensor, on: float, off: float) -> None:
        super().__init__()
        self.register_buffer("weights", weights[:, None])
        self.on, self.off = on, off

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        return [self.weights.new_zeros(1, 1)]

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        level = chunk @ self.weights
        above, between = (level > self.on).to(chunk.dtype), (level <= self.on) & (level >= self.off)
        if chunk.size(0) == 1:
            active = torch.where(between, state[0], above)
        else:  # each frame repeats the last one that was clearly on or off
            frames = torch.arange(1, chunk.size(0) + 1, device=chunk.device)
            active = torch.cat([state[0], above])[(frames * ~between[:, 0]).cummax(dim=0)[0]]
        return active, [active[-1:]]


def fit_onset_detector(
    levels: Iterable[Tensor], rest_quantile: float = 0.1, rise: float = 0.15
) -> OnsetDetector:
    """Set thresholds from the training trials' levels, each `(frames, channels)`, which must hold some rest.

    Rest is the level that `rest_quantile` of the frames stay under. A contraction starts `rise` of the
    way from there to the typical peak of an active trial, and ends half as high above rest.
    """
    trials = [own for own in levels if len(own)]
    strong = torch.stack([own.amax(dim=0) for own in trials]).quantile(0.9, dim=0)
    weights = torch.where(strong > 1e-6 * strong.max(), 1 / strong, 0.0)
    sums = [own @ weights for own in trials]
    rest = float(torch.cat(sums).quantile(rest_quantile))
    span = float(torch.stack([own.max() for own in sums]).median()) - rest
    return OnsetDetector(weights, rest + rise * span, rest + rise * span / 2)
