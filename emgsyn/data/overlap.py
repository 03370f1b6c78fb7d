"""Finding trials that share samples, from the samples alone: a copy has no name or time in common."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgsyn.data.trials import Trial
from emgsyn.errors import warn
from emgsyn.memo import once
from emgsyn.notes import note

# Stretches of this many values are compared. A stretch must change this often, or quiet and coarsely
# quantised signals would match by chance.
_VALUES, _LEAST_SAMPLES, _LEAST_CHANGES = 128, 16, 24
_TOLERANCE = 1e-3  # of a stretch's largest step, for copies that were rounded
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MOST_HASHED = 2**27  # values. Of more, only some stretches are hashed, so short copies may be missed
_MOST_COMPARED, _MOST_NAMED = 256, 4  # stretches of a pair of trials, and pairs in a warning


def first_overlap(trials: Sequence[Trial], others: Sequence[Trial]) -> tuple[Trial, Trial] | None:
    """Return one of `trials` and one of `others` that have a stretch of samples in common, or None."""
    return next(overlaps(trials, others), None)


def warn_of_overlaps(tested: Sequence[Trial], trained: Sequence[Trial], run: str = "") -> None:
    """Name the test trials that share samples with a training trial, whatever the two are called.

    Scoring a finished `run` on its training trials, under their own names, is no accident and gets a note.
    """
    pairs = list(overlaps(tested, trained))
    share = f"{len(pairs)} of the {len(tested)} test trials"
    if run and pairs and all(test.name == other.name for test, other in pairs):
        note(f"{run} was trained on {share}, so the score is too high.")
    elif pairs:
        named = ", ".join(f'"{test.name}" with "{other.name}"' for test, other in pairs[:_MOST_NAMED])
        trial = f"a training trial of {run}" if run else "a training trial"
        warn(f"{share} share samples with {trial} ({named}), so the score is too high. Leave them out.")


def overlaps(trials: Sequence[Trial], others: Sequence[Trial]) -> Iterator[tuple[Trial, Trial]]:
    """Yield each of `trials` that has a stretch of samples in common with one of `others`, with that one.

    Stretches are looked up by a hash of their values, and then by a hash of where they rise and fall, which
    also finds copies with another unit, gain or offset. Neither depends on the order of the channels. Only
    two trials are in memory at a time, with the hashes of consecutive stretches of the `others`.
    """
    if not others:
        return
    spacing = 1 + sum(map(len, others)) * others[0].emg().shape[1] // _MOST_HASHED
    parts = [once(emg, ("hashes", spacing), partial(_hashes, emg, spacing)) for emg in map(Trial.emg, others)]
    owners = np.repeat(np.arange(len(others)), [part.shape[1] for part in parts])
    other_starts, other_hashes = np.concatenate(parts, axis=1)
    other_hashes, firsts = np.unique(other_hashes, return_index=True)
    for trial in trials if len(firsts) else ():
        starts, hashes = _hashes(trial.emg())
        places = other_hashes.searchsorted(hashes).clip(max=len(firsts) - 1)
        is_found = other_hashes[places] == hashes
        starts, found = starts[is_found], firsts[places[is_found]]
        for owner in np.unique(owners[found]):
            picks = np.flatnonzero(owners[found] == owner)[:_MOST_COMPARED]
            theirs = _shapes(others[owner].emg(), other_starts[found[picks]])
            if np.abs(_shapes(trial.emg(), starts[picks]) - theirs).max(axis=(1, 2)).min() < _TOLERANCE:
                yield trial, others[owner]
                break


def _without_held_samples(emg: np.ndarray) -> np.ndarray:
    """Leave out the samples that a device merely repeated."""
    is_held = (emg[1:] == emg[:-1]).all(axis=1)
    return emg[np.append(True, ~is_held)] if is_held.any() else emg


def _length(signal: np.ndarray) -> int:
    """Return the steps in a stretch."""
    return max(_LEAST_SAMPLES, math.ceil(_VALUES / signal.shape[1]))


def _hashes(emg: np.ndarray, spacing: int = 0) -> np.ndarray:
    """Return `(2, stretches)`: the starts and hashes of those that vary, by values and by directions.

    A stretch starts every `spacing` of their lengths, or at every sample for 0.
    """
    signal = _without_held_samples(emg)
    # A row's codes are summed, so a fall has a code that no number of rises adds up to.
    directions = (signal[1:] > signal[:-1]) + (signal[1:] < signal[:-1]) * np.uint32(2**16)
    length, results = _length(signal), []
    starts = np.arange(len(signal) - length)
    if spacing:
        starts = np.union1d(starts[:: spacing * length], starts[-1:])  # neighbours overlap at the last
    powers = _MIXER ** np.arange(length, dtype=np.uint64)
    for codes in (signal[1:].view(np.uint32), directions) if len(starts) else ():
        changes = np.append(0, np.einsum("tc->t", codes[1:] != codes[:-1], dtype=np.int64).cumsum())
        varied = starts[changes[starts + length - 1] - changes[starts] >= _LEAST_CHANGES]
        rows = sliding_window_view(np.einsum("tc->t", codes, dtype=np.uint64), length)
        hashes = rows[varied] @ powers if spacing else (rows @ powers)[varied]
        results.append(np.stack([varied, hashes.view(np.int64)]))
    return np.concatenate([np.empty((2, 0), np.int64), *results], axis=1)


def _shapes(emg: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return `(starts, length, channels)` steps, free of the channels' gains, offsets and order."""
    signal = _without_held_samples(emg)
    steps = np.diff(signal[starts[:, None] + np.arange(_length(signal) + 1)], axis=1)
    return np.sort(steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1e-30), axis=2)
