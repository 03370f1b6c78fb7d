"""Reading a recording from any supported file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from emgsyn.errors import warn
from emgsyn.io.assembly import warn_of
from emgsyn.io.blocks import block_of
from emgsyn.io.detection import open_source
from emgsyn.io.files import existing, explained, readable_files
from emgsyn.io.options import MAX_GAP_MS, Options, UnknownRateError, checked, setting
from emgsyn.io.plausibility import doubts_about
from emgsyn.io.recording import Assembly, Recording
from emgsyn.io.source import Source

__all__ = ["MAX_GAP_MS", "UnknownRateError", "read", "read_chunks", "readable_files"]


def read(
    path: str | Path,
    fs: float | None = None,
    *,
    channels: Sequence[str | int] | None = None,
    aux: Sequence[str | int] = (),
    unit: str | None = None,
    gaps: str = "refuse",
    max_gap_ms: float = MAX_GAP_MS,
    **options: Any,
) -> Recording:
    """Read a recording. Its format is detected from its content.

    Args:
        path: The file.
        fs: The sampling rate in Hz, for a file that states none. If the file states one, they must agree:
            `fs` does not resample.
        channels: The EMG channels, by name, by a pattern such as "R_*", or by 0-based index among the file's
            signals (time columns and row numbers do not count). By default, EMG is recognised by type, unit,
            device and name.
        aux: Signals to treat as not EMG, by name or index. Each is in `Recording.aux` under `str(item)`.
        unit: The unit of a file that states none, such as "mV". A file in another unit is converted to it.
        gaps: What to do about a gap longer than `max_gap_ms`. "refuse" raises an error, and "split" leaves
            rows of NaN for the caller to cut at. "keep" leaves every gap, short or long, as the file has it.
        max_gap_ms: Gaps up to this long are bridged by a straight line, with a warning.
        **options: For files that are ambiguous: `encoding`, `decimal` ("point" or "comma"), `time_unit`
            ("s", "ms", "us", "ns" or "samples"), `variable` (an array, sheet or stream) and `transpose`.
            `label_column` names a signal that holds classes: it keeps their spelling and is not interpolated.
            `block` chooses, from 1, among the separate recordings or epochs of a file that has several. By
            default it is the first, with a warning; `emgsyn.load` takes them all. `dtype`, such as "int16",
            and `n_channels` describe a binary file without a header.

    Returns:
        A `Recording`, with `emg` as `(time, channels)` and the file's other signals in `aux`.

    Raises:
        InputError: With one line that names the file, the cause and the fix. It is an
            `UnknownRateError` when only the rate is missing.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> emg = np.random.default_rng(0).normal(size=(400, 2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = f"{folder}/trial.csv"
        ...     np.savetxt(path, emg, delimiter=",", header="biceps (mV),triceps (mV)", comments="")
        ...     recording = read(path, fs=200)
        >>> recording.emg.shape, recording.channels, recording.unit
        ((400, 2), ['biceps', 'triceps'], 'mV')
    """
    arguments = {
        "fs": fs,
        "channels": channels,
        "aux": aux,
        "unit": unit,
        "gaps": gaps,
        "max_gap_ms": max_gap_ms,
    }
    settings = checked(arguments | options)
    path = existing(path)
    with explained(path):
        recording = assemble(path, settings).whole()
    for doubt in doubts_about(recording):
        warn(f"{path}: {doubt}")
    return recording


def read_chunks(path: str | Path, fs: float | None = None, **options: Any) -> Iterator[Recording]:
    """Read a recording in consecutive chunks, whose concatenation equals `read(path, fs, **options)`.

    Text, NPY, EDF, BDF, HDF5, Poly5 and headerless files take bounded memory; others are loaded first. A long
    gap raises an error when its chunk is reached, and only the last chunk has the note on bridged gaps.

    Args:
        path: The file.
        fs: The sampling rate in Hz, for a file that states none.
        **options: The other arguments of `read`.

    Yields:
        A `Recording` of about half a million values. Its `start_s` is the time of its first sample.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/long.npy", np.ones((10_000, 64), dtype=np.float32))
        ...     [(chunk.start_s, chunk.emg.shape) for chunk in read_chunks(f"{folder}/long.npy", fs=2048)]
        [(0.0, (8192, 64)), (4.0, (1808, 64))]
    """
    settings = checked({"fs": fs} | options, spill=True)
    path = existing(path)
    with explained(path):
        for index, chunk in enumerate(assemble(path, settings).chunks()):
            for doubt in () if index else doubts_about(chunk, whole=False):
                warn(f"{path}: {doubt}")
            yield chunk


def assemble(path: Path, options: Options) -> Assembly:
    """Open a file, and sort its signals into EMG and others."""
    return Assembly(open_block(path, options), options, str(path))


def open_block(path: Path, options: Options) -> Source:
    """Open the block that the options name, or else the first, with a warning if there are others."""
    source = block_of(open_source(path, options), options.block)
    if source.blocks and options.block is None:
        warn(
            f"{path}: it holds {len(source.blocks):,} separate recordings, and only the first is read. "
            f"Choose another with {setting('block', 'N')}. As a study, with emgsyn.load or data.path, each "
            "is a trial."
        )
    return source


class FileReader:
    """Reads the many files of a study. A file of blocks is parsed once, and each doubt is raised once."""

    def __init__(self) -> None:
        self._open: tuple[tuple[Path, Options], Source] | None = None
        self._raised: set[str] = set()
        self._judged: set[tuple[str, int | None]] = set()  # a large study's files are read many times

    def __getstate__(self) -> dict[str, Any]:
        """Another process parses the file for itself."""
        return vars(self) | {"_open": None}

    def __call__(self, path: Path, **arguments: Any) -> Recording:
        """Do what `read` does, without the warning of further blocks."""
        options, path = checked(arguments), existing(path)
        key = path, replace(options, block=None)
        with explained(path):
            source = self._open[1] if self._open and self._open[0] == key else open_source(path, options)
            self._open = (key, source) if source.blocks else None
            block = block_of(source, options.block)
            block = replace(block, doubts=[*block.doubts, *source.doubts])
            recording = Assembly(block, options, str(path), self._raised).whole()
        if (str(path), options.block) not in self._judged:
            self._judged.add((str(path), options.block))
            warn_of(doubts_about(recording), str(path), self._raised)
        return recording
