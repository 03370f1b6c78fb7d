"""What a decoder learns from: filtered signals, the truth of each frame, and the validation frames."""

import math
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from tempfile import SpooledTemporaryFile

import numpy as np
import torch
from torch import Tensor

from emgsyn.data.filtering import filtered
from emgsyn.data.splits import Split, last_groups
from emgsyn.data.trials import Study, Trial, distinct, places_of
from emgsyn.decoder.chain import Decoder, decode
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.decoder.stage import Chain, Stage
from emgsyn.dsp.unscaled import unscaled
from emgsyn.errors import InputError
from emgsyn.heads.base import Examples
from emgsyn.lazy import Mapped
from emgsyn.memo import once

_IN_MEMORY_BYTES, _KEPT_BYTES = 2**26, 2**31

_SAMPLE_VALUES = 2**25
_BLOCKS_PER_TRIAL = 4


class MadeTrial(Trial):
    """A trial that is put together from windows of recorded ones."""


def training_signals(
    study: Study, trials: list[Trial], filter: Stage, framing: Framing, seed: int, device: torch.device
) -> TrainingSignals:
    """Return what a front end is fitted on."""
    labels, onsets = [trial.label for trial in trials], [trial.onset for trial in trials]
    signals = filtered_once(trials, filter, device)
    has_targets, places = bool(study.targets), places_of(study, trials)
    return TrainingSignals(
        signals, framing, study.channels, labels, onsets, study.grids, seed, has_targets, places
    )


def with_trials(training: TrainingSignals, more: list[Trial], device: torch.device) -> TrainingSignals:
    """Return the signals followed by those of `more` trials, whose samples are filtered already."""
    count = len(training.signals)

    def signal_of(index: int) -> Tensor:
        return (
            training.signals[index]
            if index < count
            else torch.tensor(more[index - count].emg(), device=device)
        )

    return replace(
        training,
        signals=Mapped(signal_of, range(count + len(more))),
        labels=[*training.labels, *(trial.label for trial in more)],
        onsets=[*training.onsets, *(trial.onset for trial in more)],
    )


def filtered_once(trials: Sequence[Trial], filter: Stage, device: torch.device) -> Sequence[Tensor]:
    """Return each trial's filtered samples, as a new tensor on each access.

    A trial is filtered when it is first asked for. The results stay in memory up to 64 MB, and in a temporary
    file up to 2 GB. Trials beyond that, or beyond the disk's space, are filtered on each access.
    """
    if isinstance(filter, Chain) and not filter.stages:
        return Mapped(lambda trial: torch.from_numpy(trial.emg().copy()).to(device), trials)
    file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 - it lives as long as the result
    kept: dict[Trial, tuple[int, torch.Size]] = {}

    def signal_of(trial: Trial) -> Tensor:
        if trial in kept:
            start, shape = kept[trial]
            signal = torch.empty(shape, device="cpu")
            file.seek(start)
            file.readinto(signal.numpy().data)
            return signal.to(device)
        signal = filtered(trial, filter, device)
        with suppress(OSError):
            if (start := file.seek(0, 2)) + signal.nbytes <= _KEPT_BYTES:
                file.write(signal.cpu().numpy().data)
                file.flush()
                kept[trial] = start, signal.shape
        return signal

    weakref.finalize(signal_of, file.close)
    return Mapped(signal_of, trials)


def sample_stride(n_values: int) -> int:
    """Return the stride that thins frames of this many values in all to what is held in memory at once."""
    return 1 + n_values // _SAMPLE_VALUES


def answers(trial: Trial, study: Study, classes: list[str], framing: Framing) -> np.ndarray:
    """Return each frame's class index, or its targets at the window's last sample."""
    last = trial.frame_ends(framing)
    if study.targets:
        values = trial.aux(study.targets)[last]
        if not np.isfinite(values).all():
            raise InputError(f'"{trial.name}" has gaps in its targets. Cut the recording at them.')
        return values
    return np.full(len(last), classes.index(trial.label or ""))


def counted_frames(
    frontend: FrontEnd, framing: Framing, trials: Iterable[Trial], signals: Iterable[Tensor]
) -> Iterator[Tensor]:
    """Yield the frames that are learnt from each trial's filtered signal, on the CPU.

    Features that need no fitting are computed once for all the folds that have the trial.
    """
    stage, factors = unscaled(frontend.stage) or (frontend.stage, None)
    decoder = Decoder(framing, frontend.stage_width, Chain([]), stage, Chain([]))
    name = None if factors is None else (framing, repr(stage))

    def computed(signal: Tensor) -> np.ndarray:
        if signal.device.type != "cpu":
            stage.to(signal.device)
        return decode(decoder, signal).cpu().numpy()

    for trial, signal in zip(trials, signals, strict=True):
        if factors is None:
            frames = computed(signal)
        else:
            frames = once(signal.cpu().numpy(), name, partial(computed, signal)) * factors.cpu().numpy()
        yield torch.from_numpy(frames[trial.counted(framing.last_samples(len(trial)))])


def make_examples(
    frames: Tensor, study: Study, split: Split, classes: list[str], framing: Framing, fraction: float
) -> Examples:
    """Join the frames of `split.train + split.val` with their classes or targets.

    With no validation trials given, the last repetitions validate if there are at least three.
    Otherwise stretches of each trial do, with a border so that no sample is on both sides.
    """
    trials = split.train + split.val
    targets = [answers(trial, study, classes, framing) for trial in trials]
    counts = list(map(len, targets))
    held_out = set(split.val or _last_repetitions(split.train, fraction))
    if held_out:
        in_validation = np.repeat([trial in held_out for trial in trials], counts)
        in_training = ~in_validation
    else:
        border = math.ceil(framing.window / framing.step) - 1
        blocks = _BLOCKS_PER_TRIAL if study.targets else 1
        masks = [_stretches(count, fraction, border, blocks) for count in counts]
        in_training, in_validation = np.concatenate(masks, axis=1)
    if not in_validation.any():
        raise InputError(
            f"{study.name} has too little training data to set any aside for validation ({sum(counts)} "
            "frames). Add repetitions, or shorten window_ms and step_ms."
        )
    arrays = np.concatenate(targets), np.repeat(np.arange(len(trials)), counts), in_training, in_validation
    answer, trial_index, training, validation = map(torch.from_numpy, arrays)
    is_made = torch.tensor([isinstance(trial, MadeTrial) for trial in trials])[trial_index]
    return Examples(frames, answer, trial_index, training, validation, not split.val, is_made)


def _last_repetitions(trials: list[Trial], fraction: float) -> list[Trial]:
    by_label = [[trial for trial in trials if trial.label == label] for label in distinct(trials, "label")]
    if np.median([len(distinct(group, "repetition")) for group in by_label or [trials]]) < 3:
        return []
    held_out = last_groups(trials, "repetition", fraction)
    kept = set(trials) - set(held_out)
    return held_out if distinct(kept, "label") == distinct(trials, "label") else []


def _stretches(count: int, fraction: float, border: int, blocks: int) -> np.ndarray:
    """Cut frames into blocks that each end with validation frames; return both masks, `(2, count)`."""
    blocks = max(1, min(blocks, count // (10 * border + 10)))
    masks = np.stack([np.ones(count, bool), np.zeros(count, bool)])
    for block in range(blocks):
        begin, stop = count * block // blocks, count * (block + 1) // blocks
        start = stop - max(1, round(fraction * (stop - begin)))
        if start - border > begin:
            masks[0, start - border : stop + border] = False
            masks[1, start:stop] = True
    return masks
