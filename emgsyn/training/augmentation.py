"""Extra training windows that imitate another day: other gains, effort, placement and resting posture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from emgsyn.checks import require_count, require_positive
from emgsyn.decoder.chain import frames_of
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.dsp.electrodes import neighbours, slipped
from emgsyn.dsp.levels import resting_class
from emgsyn.heads.base import Examples
from emgsyn.notes import note

_MOST_VALUES = 2**25  # of signal in all the extra windows together
_WEAKER = 0.8  # standard deviations by which strengths are lowered, since weak motions are the hard ones
_WEAKEST = 1.1  # a weakened motion keeps at least this many times the resting amplitude
_REST_SPREAD = 0.4  # of the log level of a varied rest window


@dataclass(frozen=True)
class Augmentation:
    """Add altered copies of training windows, so that a decoder tolerates the changes between days.

    Attributes:
        windows: How many copies to add.
        gain: The standard deviation of each channel's log gain.
        effort: The standard deviation of a log gain common to all channels. It applies to classes only,
            because it would change a force.
        shift: The standard deviation of a slip of the array, in electrode spacings. It applies only where
            the channels form an array.
        rest: Blend rest windows with motions scaled down to the resting level. Resting activity changes
            with posture, so rest should be recognised by its level and not by its pattern.
        contraction: The standard deviation of the log strength of a motion. Unlike `effort`, it leaves the
            resting level and the resting class as they are. It applies to classes only.

    Example:
        >>> Augmentation(windows=2000, shift=0.0).gain
        0.15
    """

    windows: int = 0
    gain: float = 0.15
    effort: float = 0.2
    shift: float = 0.25
    rest: bool = True
    contraction: float = 0.0

    def __post_init__(self) -> None:
        require_count("augment.windows", self.windows, least=0)
        for key in ("gain", "effort", "shift", "contraction"):
            require_positive(f"augment.{key}", getattr(self, key), or_zero=True)

    def extend(
        self, examples: Examples, frontend: FrontEnd, training: TrainingSignals, ends: list[np.ndarray]
    ) -> Examples:
        """Return the extra examples; `ends` gives the last sample of each frame of each training trial.

        Copies of validation frames are marked as neither part, so only a final refit sees them.
        """
        framing, generator = training.framing, torch.Generator().manual_seed(training.seed)
        steps = -(-framing.window // framing.step)
        count = min(self.windows, _MOST_VALUES // (steps * framing.step * len(training.channels)))
        if count < self.windows:
            note(
                f"augment.windows={self.windows} is cut to {count}, since the added windows may hold at most "
                f"{4 * _MOST_VALUES >> 20} MB of signal."
            )
        # Windows are lengthened to whole steps.
        picks, windows = random_windows(training.signals, ends, count, steps * framing.step, generator)
        targets, in_training = examples.targets[picks], examples.in_training[picks]

        def normal(*shape: int) -> Tensor:
            return torch.randn(count, 1, *shape, generator=generator)

        recorded = windows
        if examples.classify and self.rest:
            windows = _vary_rest(recorded, targets, in_training, generator)
        if examples.classify and self.contraction:
            strengths = (self.contraction * (normal(1) - _WEAKER)).exp()
            # Only motions change here, and only rest did above.
            windows = windows + (
                at_other_strengths(recorded, targets, strengths, generator, in_training) - recorded
            )
        directions = neighbours(training.signals, training.grids).cpu()
        if self.shift and len(directions):
            chosen = directions[torch.randint(len(directions), (count,), generator=generator)]
            moved = windows.take_along_dim(chosen[:, None], dim=2)
            windows = slipped(windows, moved, (self.shift * normal(1)).abs().clamp_max(1))
        windows *= (self.gain * normal(windows.size(2)) + self.effort * examples.classify * normal(1)).exp()

        # End to end, the windows make one signal in which every `steps`-th frame is one of them.
        signal = windows.flatten(0, 1)[steps * framing.step - framing.window :].to(training.signals[0].device)
        features = frames_of(frontend.stage, frontend.stage_width, framing, signal)[::steps].cpu()
        trials = examples.trials.max() + 1 + torch.arange(count)
        return Examples(features, targets, trials, in_training, torch.zeros_like(in_training))


def random_windows(
    signals: Sequence[Tensor], ends: Sequence[np.ndarray], count: int, length: int, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Draw among the frames that end at each trial's `ends`, and return their indices and their windows.

    The windows are `(count, length, channels)`, on the CPU. Before a trial's start, its first sample is
    repeated.
    """
    picks = torch.randint(sum(map(len, ends)), (count,), generator=generator).sort().values
    trials = torch.arange(len(ends)).repeat_interleave(torch.tensor(list(map(len, ends))))[picks]
    samples = torch.from_numpy(np.concatenate(ends))[picks, None] + torch.arange(1 - length, 1)
    windows = [
        signals[trial][samples[trials == trial].clamp_min(0)].cpu() for trial in trials.unique().tolist()
    ]
    return picks, torch.cat(windows)


def class_levels(windows: Tensor, classes: Tensor) -> dict[int, float]:
    """Return the mean absolute value of each class's windows."""
    levels = windows.abs().mean(dim=(1, 2)).clamp_min(torch.finfo().tiny)
    return {label: float(levels[classes == label].mean()) for label in classes.unique().tolist()}


def at_other_strengths(
    windows: Tensor, classes: Tensor, gains: Tensor, generator: torch.Generator, usable: Tensor | bool = True
) -> Tensor:
    """Scale each motion by its entry in `gains`, `(frames, 1, 1)`, and leave rest as it is.

    A weaker contraction does not lower the background, so what the scaling takes from it is filled up with
    one of the `usable` resting windows.
    """
    rest = resting_class(class_levels(windows, classes))
    if rest is None or not len(pool := windows[(classes == rest) & usable]):
        return windows * gains
    background = pool.square().mean()
    above = (windows.square().mean(dim=(1, 2), keepdim=True) - background).clamp_min(torch.finfo().tiny)
    gains = gains.maximum(((_WEAKEST**2 - 1) * background / above).sqrt().clamp_max(1))
    gains[classes == rest] = 1
    filling = pool[torch.randint(len(pool), (len(windows),), generator=generator)]
    return gains * windows + (1 - gains.square()).clamp_min(0).sqrt() * filling


def _vary_rest(windows: Tensor, classes: Tensor, in_training: Tensor, generator: torch.Generator) -> Tensor:
    levels = windows.abs().mean(dim=(1, 2), keepdim=True).clamp_min(torch.finfo().tiny)
    means = class_levels(windows, classes)
    if (rest := resting_class(means)) is None or not in_training.any():
        return windows
    resting, pool = (classes == rest).nonzero()[:, 0], in_training.nonzero()[:, 0]
    others = pool[torch.randint(len(pool), resting.shape, generator=generator)]
    share = torch.rand(len(resting), 1, 1, generator=generator)
    blend = (1 - share).sqrt() * windows[resting] + share.sqrt() * windows[others] * levels[resting] / levels[
        others
    ]
    halfway = (sorted(means.values())[1] / means[rest]) ** 0.5  # to the weakest motion, on a log scale
    gains = (_REST_SPREAD * torch.randn(share.shape, generator=generator)).exp().clamp_max(halfway)
    return windows.index_copy(0, resting, blend * gains)
