"""A recording's decisions as rows under the headings of `predictions.csv`."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from emgsyn.decoder.metadata import Metadata
from emgsyn.errors import InputError, quoted, warn
from emgsyn.export.levels import LevelCheck
from emgsyn.export.runner import Runner


def headings(metadata: Metadata) -> list[str]:
    """Return the heading of each column of `rows`."""
    main = [f"p_{name}" for name in metadata.classes] or [f"pred_{name}" for name in metadata.targets]
    label = ["pred_label"] if metadata.classes else []
    adapted = ["bad_electrodes"] if metadata.adaptive else []
    return ["trial", "time_s", *label, *main, *metadata.outputs[len(main) :], *adapted, "fault"]


def rows(runner: Runner, name: str, pieces: Iterable[np.ndarray]) -> Iterator[tuple[Any, ...]]:
    """Decode `pieces` as they come. `fault` is 1 where the window held a bad sample.

    An adaptive decoder also names the electrodes that it decoded around, separated by semicolons.
    """
    metadata, levels = runner.metadata, LevelCheck(runner.decoder, name)
    n_frames, n_faults, faulty = 0, 0, np.zeros(len(metadata.channels), dtype=bool)
    channels, n_bad = np.array(metadata.channels), np.zeros(len(metadata.channels), dtype=int)
    for piece in pieces:
        levels.add(piece)
        frames = runner.feed(piece)
        fault = frames.faults.max(axis=1)
        n_frames, n_faults = n_frames + len(fault), n_faults + int(fault.sum())
        faulty |= frames.faults.any(axis=0)
        label = [map(metadata.label, frames.outputs)] if metadata.classes else []
        times = (frames.ends / metadata.fs).round(6)
        n_bad += frames.electrodes.sum(axis=0)
        bad = [(";".join(channels[row]) for row in frames.electrodes)] if metadata.adaptive else []
        yield from zip(
            [name] * len(fault), times, *label, *frames.outputs.T, *bad, fault.astype(int), strict=True
        )
    if not n_frames:
        raise InputError(
            f"{name} has {runner.fed} samples, but one window takes {runner.window}. Name a longer recording."
        )
    levels.finish()
    runner.save()
    if n_bad.any():
        worst = np.argsort(-n_bad)[: np.count_nonzero(n_bad)]
        warn(
            f"{name}: the electrode {quoted(channels[worst], 4)} was flat or noisy, for up to "
            f"{n_bad.max() * metadata.step_ms / 1000:.3g} s, and was decoded around. Check its contact."
        )
    if n_faults:
        warn(
            f"{name}: {n_faults} of {n_frames} frames have fault=1, for missing, absurd or saturated samples "
            f"in {quoted(channels[faulty], 4)}. Do not trust their outputs."
        )
