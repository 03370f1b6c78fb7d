"""A study from the user's own files: one recording, a folder or a manifest."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from emgsyn.checks import require_positive
from emgsyn.data import cutting
from emgsyn.data.manifest import Entry, is_manifest, read_manifest
from emgsyn.data.people import people_apart
from emgsyn.data.reader import StudyReader, label_signal
from emgsyn.data.scales import check_scales
from emgsyn.data.sources import Source
from emgsyn.data.trial import named
from emgsyn.data.trials import Study, Trial, with_repetitions
from emgsyn.errors import InputError, quoted
from emgsyn.io.options import checked, setting
from emgsyn.io.reading import readable_files
from emgsyn.io.recording import Recording
from emgsyn.io.units import conversion
from emgsyn.notes import note

Labels = list[Any] | dict[Any, Any] | None  # a config holds a mapping as a list of pairs


def load_files(
    path: str | Path | None,
    fs: float | None = None,
    channels: list[str | int] | None = None,
    targets: list[str | int] | None = None,
    target_path: str | Path | None = None,
    target_fs: float | None = None,
    label_column: str | int | None = None,
    labels: Labels = None,
    subjects: list[str | int] | None = None,
    skip_s: float = 0.0,
    unit: str | None = None,
    gaps: str = "refuse",
    max_gap_ms: float | None = None,
    options: dict[str, Any] | None = None,
    simulation: Callable[[], Study] | None = None,
) -> Study:
    """Load a recording, a folder or a manifest. `emgsyn.load` and `data=emg` take the same settings.

    Args:
        path: The file or folder.
        fs: The sampling rate in Hz, for files that do not state it.
        channels: The EMG, by name, by a pattern such as "R_*", or by 0-based column. By default all of it.
        targets: The signals to regress, by name or by a pattern such as "glove_*".
        target_path: A second file that holds the targets, at any rate.
        target_fs: That file's rate in Hz, if it does not state it.
        label_column: The signal that holds the class of each sample.
        labels: Keep only the trials with these labels. Or a mapping that renames and merges labels, such as
            `{1: "fist", 2: "fist", 9: None}`; None leaves a label out, and labels that it lacks stay.
        subjects: Keep only these people.
        skip_s: Left out at the start of each trial, such as the reaction to a cue.
        unit: The unit of files that do not state theirs.
        gaps: "refuse" a long gap, or "split" the trial at it.
        max_gap_ms: Gaps up to this long are bridged.
        options: The options of `emgsyn.read` for ambiguous files, such as `{"decimal": "comma"}`.
        simulation: Makes the study when there is no `path`.

    Returns:
        The study.

    Example:
        >>> import numpy as np
        >>> np.save("walk.npy", np.random.default_rng(0).normal(size=(2000, 4)))
        >>> load_files("walk.npy", fs=1000)
        <Study "walk.npy": 1 trial, 2 s, 4 channels at 1000 Hz>
    """
    if path is None and simulation is not None:
        for key, value in {"fs": fs, "channels": channels, "targets": targets, "unit": unit}.items():
            if value is not None:
                raise InputError(f"data.{key} describes a file, but there is none. Set data.path too.")
        return select(simulation(), labels, subjects, skip_s)

    options = (options or {}) | {"gaps": gaps, "unit": unit}
    if max_gap_ms is not None:
        options["max_gap_ms"] = max_gap_ms
    checked(options)
    root = existing(path)
    entries = _entries(root, options.get("encoding"), headerless=bool(options.get("dtype")))
    if target_path is not None:
        if len({entry.file for entry in entries}) > 1:
            raise InputError(
                'one file of targets fits one recording. For several, add a "target_file" '
                "column to a manifest."
            )
        entries = [replace(entry, target_file=existing(target_path, "target_path")) for entry in entries]
    if label_column is not None:
        entries = [replace(entry, label_column=entry.label_column or label_column) for entry in entries]
    reader = StudyReader(fs, as_list(channels), as_list(targets), target_fs, options)
    return select(assemble(root.name, entries, reader), labels, subjects, skip_s)


def assemble(name: str, entries: list[Entry], reader: StudyReader) -> Study:
    """Read each file once, to check it and to find its trials."""
    sources: dict[tuple[Path, int | None], tuple[Source, Entry]] = {}
    trials: list[Trial] = []
    targets: list[str] = []
    units: dict[str, str] = {}
    split_at_gaps = reader.options.get("gaps") == "split"

    resolved = cache(Path.resolve)

    def opened(entry: Entry) -> tuple[Source, Entry]:
        return sources.setdefault(
            (resolved(entry.file), entry.block), (Source(partial(reader, entry)), entry)
        )

    blocks = (part for row in entries for part in _blocks(row, opened(row)[0]().blocks, reader.options))
    for index, entry in enumerate(blocks):
        source, first_row = opened(entry)
        recording = source()
        if not index:
            targets = reader.target_names(recording, entry)
        column = _label_column(entry, recording, targets)
        if entry.target_file != first_row.target_file or (column is not None and column not in recording.aux):
            raise InputError(f"{entry.where}: rows of one file must share one target_file and label_column.")
        if not index:
            reader.note_left_out(recording, [*targets, column])
        _check_targets(recording, targets, units, entry)
        trial = cutting.whole_entry(entry, source)
        for measured in cutting.within_targets(trial, targets, entry.where, split_at_gaps):
            trials += [measured] if column is None else cutting.by_label(measured, column)

    trials = list(with_repetitions(people_apart(trials)))
    if split_at_gaps:
        trials = [piece for trial in trials for piece in cutting.around_gaps(trial, targets)]
    if not trials:
        raise InputError(
            f"{name} has no stretch with labels or targets and without gaps. Check it with emgsyn inspect."
        )
    first = reader.first
    assert first is not None
    trials = cutting.with_unique_names(trials)
    return Study(name, trials, first.fs, first.channels, first.unit, targets, units, first.grids)


def select(
    study: Study,
    labels: Labels = None,
    subjects: list[str | int] | None = None,
    skip_s: float = 0.0,
) -> Study:
    """Keep or rename some labels, keep some people, and drop the start of each trial."""
    require_positive("data.skip_s", skip_s, or_zero=True)
    if new_names := renaming(labels):
        study, labels = renamed(study, new_names), None
    trials = people_apart(study.trials)  # for a study from memory, whose job must report it too
    for attribute, values in (("label", as_list(labels)), ("subject", as_list(subjects))):
        if values is not None:
            wanted = named(trials, attribute, values, f"{attribute}s (data.{attribute}s, --{attribute}s)")
            trials = [trial for trial in trials if getattr(trial, attribute) in wanted]
    skip = round(skip_s * study.fs)
    if not any(len(trial) > skip for trial in trials):
        raise InputError(
            f"no trial of {study.name} is longer than {skip_s:g} s. Lower {setting('skip_s', 'S')}."
        )
    study = replace(study, trials=[trial.crop(min(skip, len(trial)), len(trial)) for trial in trials])
    if not study.simulated:
        check_scales(study)
    return study


def renaming(labels: Labels) -> dict[str, str | None]:
    """Return the new name of each old label, if `labels` is a mapping or its pairs. None leaves one out."""
    pairs = list(labels.items()) if isinstance(labels, dict) else as_list(labels) or []
    if not any(isinstance(pair, list | tuple) for pair in pairs):
        return {}
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError(
            f"data.labels={labels} is neither a list of labels nor a mapping such as {{1:fist}}."
        )
    return {str(old): None if new is None else str(new) for old, new in pairs}


def renamed(study: Study, new_names: dict[str, str | None]) -> Study:
    """Return the study with the labels that `renaming` gives."""
    names = {named(study.trials, "label", [old], "data.labels").pop(): new for old, new in new_names.items()}
    kept = [trial for trial in study.trials if names.get(trial.label, "") is not None]
    if not kept:
        raise InputError("data.labels leaves out every label. Give at least one a new name instead of null.")
    return replace(
        study, trials=[replace(trial, label=names.get(trial.label, trial.label)) for trial in kept]
    )


def existing(path: str | Path | None, key: str = "path") -> Path:
    """Return the absolute path of `data.<key>`, which must exist."""
    if path is None:
        raise InputError(f"this data is not shipped with emgsyn. Set data.{key} to your copy of it.")
    expanded = Path(str(path)).expanduser()
    if not expanded.exists():
        raise InputError(f'data.{key}: "{path}" does not exist. Check the spelling and the working folder.')
    return expanded.absolute()


def as_list(value: Any) -> list[Any] | None:
    """Let `data.targets=force` stand for `data.targets=[force]`."""
    return value if value is None or isinstance(value, list) else [value]


def _entries(root: Path, encoding: str | None, headerless: bool) -> list[Entry]:
    if root.is_file():
        return (
            read_manifest(root, encoding) if is_manifest(root) else [Entry(root, root.name, f'"{root.name}"')]
        )
    files = readable_files(root, headerless)
    manifests = [file for file in sorted(root.iterdir()) if file.is_file() and is_manifest(file)]
    if len(manifests) > 1:
        raise InputError(
            f"{root} has several manifests: {quoted(m.name for m in manifests)}. Name one of them."
        )
    if manifests:
        return read_manifest(manifests[0], encoding)
    if not files:
        raise InputError(f"{root} holds no recordings. Name a file, a manifest or their folder.")
    names = [file.relative_to(root).as_posix() for file in files]
    return [Entry(file, name, f'"{name}"') for file, name in zip(files, names, strict=True)]


def _blocks(entry: Entry, count: int, options: dict[str, Any]) -> list[Entry]:
    """Return an entry for each of a file's `count` blocks, or for the one that the row or an option names."""
    if count == 1 or options.get("block"):
        return [entry]
    if (cell := entry.columns.get("block", "")).isdecimal():
        return [replace(entry, block=int(cell))]
    if entry.target_file or any(time is not None for time in (entry.start_s, entry.stop_s, entry.onset_s)):
        raise InputError(
            f"{entry.where} holds {count} separate recordings, so times could be in any of them. Say which, "
            f'in a "block" column of the manifest or with {setting("block", "N")}.'
        )
    note(f'"{entry.name}" holds {count} separate recordings, and each is a trial.')
    return [replace(entry, block=number) for number in range(1, count + 1)]


def _label_column(entry: Entry, recording: Recording, targets: list[str]) -> str | None:
    """Return the key in `aux` of the signal that cuts an entry into classes, if there is one."""
    if entry.label_column is not None:
        return str(entry.label_column)
    if targets or entry.label or (column := label_signal(recording)) is None:
        return None
    note(f'Took the classes from "{column}". Name another signal with {setting("label_column", "NAME")}.')
    return column


def _check_targets(recording: Recording, targets: list[str], units: dict[str, str], entry: Entry) -> None:
    """Refuse targets that are absent, text, or not in the `units` seen so far, and add theirs to those."""
    for name in targets:
        if name not in recording.aux:
            raise InputError(
                f'{entry.where} lacks the target "{name}". Leave that file out, or train with other '
                "data.targets=[...]."
            )
        if recording.aux[name].dtype.kind not in "fiub":
            raise InputError(
                f'{entry.where}: "{name}" holds text, so it is no target. For classes, set '
                f"{setting('label_column', name)} in place of the targets."
            )
        if (unit := recording.aux_units.get(name)) and conversion(unit, units.setdefault(name, unit)) != 1:
            raise InputError(
                f'{entry.where} has "{name}" in {unit}, but the earlier files in {units[name]}. Convert it.'
            )
