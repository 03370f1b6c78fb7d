"""Synthetic training data: another day's windows, and two motions at once (`combine`, `control`)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import torch
from torch import Tensor

from emgsyn.checks import require_count, require_positive
from emgsyn.control.proportional.mixtures import made_windows
from emgsyn.data.trials import Trial, distinct
from emgsyn.decoder.chain import frames_of
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.dsp.electrodes import neighbours, slipped
from emgsyn.dsp.levels import resting_class
from emgsyn.errors import InputError, quoted
from emgsyn.evaluation.pairs import motions_of
from emgsyn.heads.base import Examples
from emgsyn.io.recording import Recording
from emgsyn.notes import note
from emgsyn.training.examples import MadeTrial

_MOST_VALUES = 2**25  # of signal in all the extra windows together
_WEAKER = 0.8  # standard deviations by which strengths are lowered, since weak motions are the hard ones
_WEAKEST = 1.1  # a weakened motion keeps at least this many times the resting amplitude
_REST_SPREAD = 0.4  # of the log level of a varied rest window

_LEAST_DRAWN = 500  # recorded windows from which mixtures are made
_LEAST_WINDOWS = 160  # laid end to end for each pair
_SINGLE_SHARE = 0.4  # of a pair's signal, up to which each recorded class is filled
_LOG_STRENGTH, _LOG_SPREAD = -0.4, 0.4  # of each motion in a pair, relative to the motion alone
_SINGLE_SPREAD = 0.15
_EVENING = 0.3  # how far the weaker motion is raised towards the stronger, on a log scale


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
        generator = torch.Generator().manual_seed(training.seed)
        count, length = _affordable("augment.windows", self.windows, training)
        picks, windows = random_windows(training.signals, ends, count, length, generator)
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
        effort = self.effort if examples.classify else 0.0
        windows *= (self.gain * normal(windows.size(2)) + effort * normal(1)).exp()
        return _as_examples(windows, targets, in_training, examples, frontend, training)


def mixtures(
    count: int, examples: Examples, frontend: FrontEnd, training: TrainingSignals, ends: list[np.ndarray]
) -> Examples:
    """Return about `count` made examples of one or two joints. The rest is as for `Augmentation.extend`."""
    generator = torch.Generator().manual_seed(training.seed)
    count, length = _affordable("proportional.mixtures", count, training)
    picks, windows = random_windows(training.signals, ends, max(count // 2, _LEAST_DRAWN), length, generator)
    windows, targets = made_windows(windows, examples.targets[picks], count, training.seed)
    return _as_examples(
        windows, targets, torch.ones(len(targets), dtype=torch.bool), examples, frontend, training
    )


def _affordable(key: str, wanted: int, training: TrainingSignals) -> tuple[int, int]:
    """Return how many windows may be added, and their length, which is whole steps."""
    framing = training.framing
    length = math.ceil(framing.window / framing.step) * framing.step
    count = min(wanted, _MOST_VALUES // (length * len(training.channels)))
    if count < wanted:
        note(
            f"{key}={wanted} is cut to {count}, since the added windows may hold at most "
            f"{4 * _MOST_VALUES // 2**20} MB of signal."
        )
    return count, length


def _as_examples(
    windows: Tensor,
    targets: Tensor,
    in_training: Tensor,
    recorded: Examples,
    frontend: FrontEnd,
    training: TrainingSignals,
) -> Examples:
    """End to end, the windows make one signal, in which every few frames one is a window of theirs."""
    framing, length = training.framing, windows.size(1)
    signal = windows.flatten(0, 1)[length - framing.window :].to(training.signals[0].device)
    features = frames_of(frontend.stage, frontend.stage_width, framing, signal)[
        :: length // framing.step
    ].cpu()
    trials = recorded.trials.max() + 1 + torch.arange(len(windows))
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
    motions = share.sqrt() * windows[others] * levels[resting] / levels[others]  # at the resting level
    blend = (1 - share).sqrt() * windows[resting] + motions
    halfway = (sorted(means.values())[1] / means[rest]) ** 0.5  # to the weakest motion, on a log scale
    gains = (_REST_SPREAD * torch.randn(share.shape, generator=generator)).exp().clamp_max(halfway)
    return windows.index_copy(0, resting, blend * gains)


def missing_pairs(pairs: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Check the `pairs` of `combine` against the training `labels`, and return the unrecorded ones."""
    recorded, missing = {frozenset(motions_of(label, labels)) for label in labels}, []
    for pair in pairs:
        motions = motions_of(pair, labels)
        if len(set(motions)) != 2:
            raise InputError(
                f'combine: "{pair}" is not two different motions joined by "+". The training trials have '
                f"{quoted(labels, 20)}."
            )
        if frozenset(motions) not in recorded:
            recorded.add(frozenset(motions))
            missing.append(pair)
    return missing


def made_trials(trials: list[Trial], training: TrainingSignals, pairs: Sequence[str]) -> list[Trial]:
    """Return trials of the `pairs` that the training `trials` lack. Their samples are filtered ones.

    A made trial is random windows end to end. Recorded classes with little signal get such trials too, so
    that the pairs do not crowd them out.
    """
    labels, framing = distinct(trials, "label"), training.framing
    if not (missing := missing_pairs(pairs, labels)):
        return []
    note(f"No training trial has {quoted(missing, 4)}, so each is learnt from its single motions.")
    recorded = {label: sum(len(t) for t in trials if t.label == label) // framing.window for label in labels}
    per_pair = max(_LEAST_WINDOWS, sum(recorded.values()) // len(labels))
    wanted = [(pair, motions_of(pair, labels), per_pair) for pair in missing]
    wanted += [(label, [label], round(_SINGLE_SHARE * per_pair) - count) for label, count in recorded.items()]
    generator, made = torch.Generator().manual_seed(training.seed), list[Trial]()
    for label, motions, count in (entry for entry in wanted if entry[2] > 0):
        groups = _sources(trials, motions)
        for repetition, choices in groups.items():
            owners = choices[
                torch.randint(len(choices), (math.ceil(count / len(groups)),), generator=generator)
            ]
            windows = torch.stack([_windows(trials, training, column, generator) for column in owners.T])
            signal = _mixed(windows, generator).flatten(0, 1).numpy()
            source = partial(Recording, signal, framing.fs, training.channels)
            name = f"made {label} {repetition}"
            made.append(MadeTrial(name, source, 0, len(signal), label, repetition=repetition))
    return made


def _sources(trials: list[Trial], motions: list[str]) -> dict[str | None, Tensor]:
    """Return the trials that may be mixed, as `(choices, motions)` indices, by repetition.

    They are from one session if possible. With enough repetitions to validate on some, they are from one
    repetition too.
    """
    sides = [[index for index, trial in enumerate(trials) if trial.label == motion] for motion in motions]
    choices = list(product(*sides))
    choices = [c for c in choices if len({(trials[i].subject, trials[i].session) for i in c}) == 1] or choices
    groups: dict[str | None, list[tuple[int, ...]]] = {}
    for choice in choices:
        if len({trials[index].repetition for index in choice}) == 1:
            groups.setdefault(trials[choice[0]].repetition, []).append(choice)
    if len(groups) < 3:
        groups = {trials[choices[0][0]].repetition: choices}
    return {repetition: torch.tensor(group) for repetition, group in groups.items()}


def _windows(
    trials: list[Trial], training: TrainingSignals, owners: Tensor, generator: torch.Generator
) -> Tensor:
    """Return a random window of each of the trials `owners`, on the CPU."""
    framing = training.framing
    windows = torch.empty(len(owners), framing.window, len(training.channels))
    for index in owners.unique().tolist():
        places, ends = (owners == index).nonzero()[:, 0], [trials[index].frame_ends(framing)]
        drawn = random_windows([training.signals[index]], ends, len(places), framing.window, generator)[1]
        windows[places] = drawn[torch.randperm(len(places), generator=generator)]
    return windows


def _mixed(windows: Tensor, generator: torch.Generator) -> Tensor:
    """Add the motions at random strengths, `(motions, count, time, channels) -> (count, time, channels)`.

    Muscle activations add. So each channel of the sum is scaled to the sum of the motions' amplitudes.
    """
    tiny, draws = torch.finfo().tiny, torch.randn(*windows.shape[:2], 1, 1, generator=generator)
    if len(windows) == 1:
        return windows[0] * (_SINGLE_SPREAD * draws[0]).exp()
    levels = windows.square().mean(dim=(1, 2, 3), keepdim=True).sqrt().clamp_min(tiny)
    windows = windows * (_LOG_STRENGTH + _LOG_SPREAD * draws).exp() * (levels.max() / levels) ** _EVENING
    total, wanted = windows.sum(dim=0), windows.square().mean(dim=2, keepdim=True).sqrt().sum(dim=0)
    return total * wanted / total.square().mean(dim=1, keepdim=True).sqrt().clamp_min(tiny)
