"""`combine`: training signals for two motions at once, made from those of the single motions."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import torch
from torch import Tensor

from emgsyn.data.trials import Trial, distinct
from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.errors import InputError, quoted
from emgsyn.evaluation.pairs import motions_of
from emgsyn.io.recording import Recording
from emgsyn.notes import note
from emgsyn.training.augmentation import random_windows

_LEAST_WINDOWS = 160  # laid end to end for each pair
_SINGLE_SHARE = 0.4  # of a pair's signal, up to which each recorded class is filled
_LOG_STRENGTH, _LOG_SPREAD = -0.4, 0.4  # of each motion in a pair, relative to the motion alone
_SINGLE_SPREAD = 0.15
_EVENING = 0.3  # how far the weaker motion is raised towards the stronger, on a log scale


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
    generator, made = torch.Generator().manual_seed(training.seed), []
    for label, motions, count in (entry for entry in wanted if entry[2] > 0):
        groups = _sources(trials, motions)
        for repetition, choices in groups.items():
            owners = choices[torch.randint(len(choices), (-(-count // len(groups)),), generator=generator)]
            windows = torch.stack([_windows(trials, training, column, generator) for column in owners.T])
            signal = _mixed(windows, generator).flatten(0, 1).numpy()
            source = partial(Recording, signal, framing.fs, training.channels)
            made.append(
                Trial(f"made {label} {repetition}", source, 0, len(signal), label, repetition=repetition)
            )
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
