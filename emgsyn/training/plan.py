"""The decoders to train for a study, one for each person and fold, and whether each split can be used."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from emgsyn.control.alignment import aligned_split, warn_if_cues
from emgsyn.control.commands import gives_commands
from emgsyn.data.overlap import warn_of_overlaps
from emgsyn.data.splits import Split, Splitter
from emgsyn.data.trials import Study, Trial, distinct
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.interfaces import require_classes
from emgsyn.errors import InputError, quoted, warn
from emgsyn.evaluation.pairs import motions_of
from emgsyn.evaluation.predictions import RunResult
from emgsyn.evaluation.scores import RANGES, mean_interval, person_scores
from emgsyn.naming import file_names, natural_key
from emgsyn.training.augmentation import missing_pairs
from emgsyn.training.pipeline import Pipeline


@dataclass(frozen=True)
class Part:
    """One decoder to train, and its folder."""

    subject: str | None
    split: Split
    folder: Path


def plan(study: Study, splitter: Splitter, per_subject: bool, folder: Path) -> list[Part]:
    """Split the study, or each person's trials. One decoder gets `folder`; several get subfolders."""
    require_task(study)
    subjects = distinct(study.trials, "subject")
    is_pooled = not per_subject or len(subjects) < 2 or getattr(splitter, "by", None) == "subject"
    splits: list[tuple[str | None, Split]] = []
    for subject in [None] if is_pooled else subjects:
        with errors_of(subject):
            trials = [trial for trial in study.trials if is_pooled or trial.subject == subject]
            splits += [(subject, split) for split in splitter(trials)]
    if len(splits) == 1:
        return [Part(*splits[0], folder)]
    names = file_names(f"{subject or ''} {split.name}" for subject, split in splits)
    return [Part(*split, folder / name) for split, name in zip(splits, names, strict=True)]


@contextmanager
def errors_of(subject: str | None) -> Iterator[None]:
    """Name the person in an `InputError`, if there is one."""
    try:
        yield
    except InputError as error:
        if subject:
            raise InputError(f'subject "{subject}": {error}') from error
        raise


def summarise(results: list[RunResult]) -> dict[str, Any]:
    """Return each metric's mean over people, or over folds, with the spread of the main scores.

    A person's folds are averaged first, since they are not independent of each other. Intervals over
    folds allow for the training data that the folds share.
    """
    people = _by_subject(results)
    if len(results) == 1:
        return results[0].metrics | people
    groups = defaultdict(list)
    for result in results:
        groups[result.subject or result.fold].append(result.metrics)
    tested = sum(len(trial) for result in results for trial in result.predictions.trials)
    trained = sum(len(trial) for result in results for trial in result.train)
    test_to_train = 0.0 if results[0].subject else tested / trained
    summary: dict[str, Any] = {}
    for key in results[0].metrics:
        values = [
            float(np.mean([metrics.get(key, np.nan) for metrics in group])) for group in groups.values()
        ]
        summary[key] = float(np.mean(values))
        if bounds := RANGES.get(key.partition("/")[2]):
            summary[f"{key}_std"] = float(np.std(values, ddof=1))
            interval = mean_interval(values, test_to_train=test_to_train)
            summary[f"{key}_interval"] = tuple(np.clip(interval, *bounds).tolist())
    summary["spread_over"] = "people" if results[0].subject else "folds"
    return summary | people | {"parts": {result.name: result.metrics for result in results}}


def _by_subject(results: list[RunResult]) -> dict[str, dict[str, float]]:
    """Return the entry with each person's test score, by which runs are compared; none for one person."""
    folds = defaultdict(list)
    for result in results:
        for person, score in person_scores(result.predictions).items():
            folds[person].append(score)
    return {"by_subject": {name: float(np.mean(x)) for name, x in folds.items()}} if len(folds) > 1 else {}


def require_task(study: Study) -> None:
    """Refuse a study with neither labels nor targets."""
    if not study.targets and not distinct(study.trials, "label"):
        aux = study.trials[0].source().aux
        raise InputError(
            f"{study.name} has no labels and no targets, so there is nothing to decode. Set "
            f"data.targets=[...] or data.label_column (its columns are {quoted([*aux, *study.channels])}), "
            'or give a manifest with a "label" column, which emgsyn inspect drafts for a folder. '
            "For arrays, give labels or targets to Study.from_arrays."
        )


def usable_task(study: Study, split: Split, pipeline: Pipeline) -> tuple[Study, Split]:
    """Return the `usable_split`. With `control`, its labels and those of the study have become targets."""
    split = usable_split(split, study, pipeline)
    return (study, split) if pipeline.control is None else pipeline.control.task(study, split)


def usable_split(split: Split, study: Study, pipeline: Pipeline) -> Split:
    """Return the split, aligned if asked and without its short trials. Warn if its parts share samples."""
    require_both_parts(split)
    framing = Framing.from_ms(study.fs, pipeline.window_ms, pipeline.step_ms)
    if not study.simulated:
        warn_of_overlaps(split.test, split.train + split.val)
    split = without_short_trials(split, framing)
    if not pipeline.align:
        warn_if_cues(split.train, study, uses_onsets=pipeline.control is not None)
        return split
    split = aligned_split(split, study, framing, transitions=gives_commands(pipeline.outputs))
    return without_short_trials(split, framing)


def require_both_parts(split: Split) -> None:
    """Refuse a split with no training or no test trials."""
    for part, trials in (("training", split.train), ("test", split.test)):
        if not trials:
            raise InputError(f"the split ({split.description}) leaves no {part} trials. Choose another.")


def without_short_trials(split: Split, framing: Framing) -> Split:
    """Return the split with only the trials that hold a whole window."""
    train, val, test = (long_enough(getattr(split, part), part, framing) for part in ("train", "val", "test"))
    return replace(split, train=train, val=val, test=test)


def long_enough(trials: list[Trial], part: str, framing: Framing) -> list[Trial]:
    """Leave out, with a warning, the trials of a split's `part` that are shorter than a window."""
    kept = [trial for trial in trials if len(trial.frame_ends(framing))]
    if trials and not kept:
        longest = max(trials, key=len)
        raise InputError(
            f'the {part} part of "{longest.name}" lasts {1000 * len(longest) / framing.fs:.4g} ms, '
            f"shorter than one window of {framing.window_ms:.4g} ms. "
            "Train with a lower window_ms, or check the rate."
        )
    if short := [trial.name for trial in trials if not len(trial.frame_ends(framing))]:
        warn(f"left out {len(short)} {part} trials that are shorter than one window: {quoted(short, 3)}.")
    return kept


def learnt_labels(split: Split, pairs: Sequence[str]) -> list[str]:
    """Return the labels of the training trials and the `pairs` that are made from them, in natural order."""
    labels = distinct(split.train, "label")
    return sorted([*labels, *missing_pairs(pairs, labels)], key=natural_key)


def classes_of(study: Study, split: Split, pairs: Sequence[str] = ()) -> list[str]:
    """Return the classes to tell apart; none for regression."""
    if pairs:
        require_classes("combine", not study.targets)
    if study.targets:
        return []
    classes = learnt_labels(split, pairs)
    if unseen := [label for label in distinct(split.val + split.test, "label") if label not in classes]:
        paired = [label for label in unseen if len(motions_of(label, classes)) == 2]
        raise InputError(
            f"class {quoted(unseen)} is missing from the training trials ({split.description}), so it "
            "cannot be learnt. Add training trials of it, or leave it out with data.labels=[...]."
            + (f" Or learn it from its single motions, with combine=[{paired[0]},...]." if paired else "")
        )
    if len(classes) < 2:
        raise InputError(
            f"{study.name} has a single class, {quoted(classes)}, but a classifier needs at least two. "
            "Add trials of another class, or regress a signal with data.targets=[...]."
        )
    tested = distinct(split.test, "label")
    if tested and (untested := [label for label in classes if label not in tested]):
        warn(f"class {quoted(untested)} has no test trials ({split.description}), so it is not scored.")
    return classes
