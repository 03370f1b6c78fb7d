"""Refusing a split that cannot be trained or scored."""

from dataclasses import replace

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial, distinct
from emgsyn.decoder.framing import Framing
from emgsyn.errors import InputError, quoted, warn
from emgsyn.training.pipeline import Pipeline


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


def usable_split(split: Split, study: Study, pipeline: Pipeline) -> Split:
    """Return the split without its short trials, if it has both parts."""
    require_both_parts(split)
    return without_short_trials(split, Framing.from_ms(study.fs, pipeline.window_ms, pipeline.step_ms))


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


def classes_of(study: Study, split: Split) -> list[str]:
    """Return the classes to tell apart; none for regression."""
    if study.targets:
        return []
    classes = distinct(split.train, "label")
    if unseen := [label for label in distinct(split.val + split.test, "label") if label not in classes]:
        raise InputError(
            f"class {quoted(unseen)} is missing from the training trials ({split.description}), so it "
            "cannot be learnt. Add training trials of it, or leave it out with data.labels=[...]."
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
