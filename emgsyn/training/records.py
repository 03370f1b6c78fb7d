"""The tables, scores and raw trials in a run directory."""

import json
import math
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emgsyn.data.overlap import warn_of_overlaps
from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.snapshot import load_snapshot, save_snapshot
from emgsyn.errors import InputError, optional_step
from emgsyn.evaluation.predictions import Predictions, RunResult
from emgsyn.export.stages import STAGES, run_file
from emgsyn.io.recording import Recording
from emgsyn.outputs import atomic, write_csv, write_json

FORMAT_VERSION = 1

EXCERPT = Path("checkpoints", "excerpt.pt")
TEST_EXCERPT = Path("checkpoints", "test_excerpt.pt")
SHARE = Path("checkpoints", "excerpt.json")  # in its place, a fold's part of an excerpt that folds share
_MOST_VALUES = 2**22  # of signal in an excerpt
_STUDY_KEYS = ("name", "fs", "channels", "unit", "simulated", "targets", "target_units")


def write_predictions(folder: Path, results: list[RunResult]) -> None:
    """Write `predictions.csv`; for several decoders, with the subject and fold of each row."""
    tables = [prediction_columns(result.predictions) for result in results]
    for key in ("subject", "fold"):
        if len(results) > 1 and getattr(results[0], key):
            for table, result in zip(tables, results, strict=True):
                table[key] = [getattr(result, key)] * len(result.predictions.time_s)
    header = list(dict.fromkeys(name for table in tables for name in table))

    def rows() -> Iterator[tuple[Any, ...]]:
        for table in tables:
            blank = [""] * len(table["trial"])  # a class that this person does not have
            yield from zip(*(table.get(name, blank) for name in header), strict=True)

    write_csv(folder / "predictions.csv", header, rows())


def write_split(folder: Path, split: Split, fs: float) -> None:
    """Write `split.csv`: which stretch of which recording went where."""
    header = ("trial", "split", "start_s", "stop_s", "label", "subject", "session", "repetition")
    rows = (
        (t.name, part, t.start / fs, t.stop / fs, t.label, t.subject, t.session, t.repetition)
        for part in ("train", "val", "test")
        for t in getattr(split, part)
    )
    write_csv(folder / "split.csv", header, rows)


def prefixed(prefix: str, values: dict[str, float]) -> dict[str, float]:
    """`{"r2": 0.9}` -> `{"test/r2": 0.9}`."""
    return {f"{prefix}/{key}": value for key, value in values.items()}


def write_metrics(folder: Path, metrics: dict[str, Any], simulated: bool) -> dict[str, Any]:
    """Write `metrics.json` and return its content. It comes last, so it marks a finished run."""
    content = {"format_version": FORMAT_VERSION, "simulated": simulated} | metrics
    write_json(folder / "metrics.json", content)
    return content


def adopt_decoder(part: Path | None, folder: Path) -> dict[str, str]:
    """Make one part's decoder, or none, that of the whole run. Return the entry for its metrics."""
    if part is None or not (part / "decoder.pt").exists():
        return {}
    for name in (STAGES, EXCERPT, "decoder.pt"):
        if (part / name).exists():
            copy_file(part, folder, name)
    if (part / SHARE).exists():
        file, places = _read_share(part)
        _write_share(folder, file, places)
    return {"decoder_from": part.name}


def copy_file(part: Path, folder: Path, name: Path | str) -> None:
    """Copy a file from the folder of one person, fold or variant to that of the whole run."""
    with atomic(folder / name) as partial:
        shutil.copyfile(part / name, partial)


def prediction_columns(predictions: Predictions) -> dict[str, Any]:
    """Return the columns of `predictions.csv`, by heading."""
    metadata = predictions.metadata
    names = np.array([trial.name for trial in predictions.trials], dtype=object)
    table = {"trial": names[predictions.trial_index], "time_s": predictions.time_s.round(6)}
    if predictions.classify:
        classes = np.array([*metadata.classes, ""], dtype=object)  # UNDECIDED is -1, so it gets the blank
        table |= {"true_label": classes[predictions.truth], "pred_label": classes[predictions.predicted]}
        headings = [f"p_{name}" for name in metadata.classes]
    else:
        for column, name in enumerate(metadata.targets):
            table |= {
                f"true_{name}": predictions.truth[:, column],
                f"pred_{name}": predictions.outputs[:, column],
            }
        headings = [f"pred_{name}" for name in metadata.targets]
    headings += metadata.outputs[len(headings) :]
    return table | dict(zip(headings, predictions.outputs.T, strict=True))


@dataclass(frozen=True)
class Excerpt:
    """Up to 16 MB of raw trials, and the text of the run's config."""

    study: Study
    config: str

    def save(
        self, run: Path, window: int, name: Path = EXCERPT, folds: Sequence[list[Trial]] = ()
    ) -> list[Trial]:
        """Write the trials. If they are too large, keep their middles, and then only some of each label.

        Return those that were written. They hold each label of each of the `folds`.
        """
        study = self.study
        budget = _MOST_VALUES // len(study.channels)
        longest = max(budget // len(study.trials), 4 * window)
        by_label = sorted(study.trials, key=lambda trial: trial.label or "")
        every = math.ceil(sum(min(len(trial), longest) for trial in by_label) / budget)
        firsts = ({trial.label: trial for trial in reversed(fold)}.values() for fold in folds or [by_label])
        chosen = list(dict.fromkeys(chain(by_label[::every], *firsts)))
        trials = []
        for trial in chosen:
            start = 0 if trial.focus else max(0, (len(trial) - longest) // 2)
            part = trial if trial.focus else trial.crop(start, min(len(trial), start + longest))
            kept = {key: getattr(part, key) for key in ("name", "label", "repetition", "onset", "focus")}
            if study.targets:
                kept["targets"] = torch.from_numpy(part.aux(study.targets))
            trials.append({"emg": torch.from_numpy(part.emg()), **kept})
        described = {key: getattr(study, key) for key in _STUDY_KEYS}
        grids = [grid.tolist() for grid in study.grids]
        save_snapshot(
            run / name, {"study": described, "grids": grids, "trials": trials, "config": self.config}
        )
        return chosen

    @classmethod
    def load(cls, run: Path, name: Path = EXCERPT) -> "Excerpt":
        """Read what `save` wrote, or a fold's part of what `share_excerpts` wrote."""
        if name == EXCERPT and (run / SHARE).is_file():
            file, places = _read_share(run)
            content = load_snapshot(file)
            content["trials"] = [content["trials"][place] for place in places]
        else:
            content = load_snapshot(run_file(run, name))
        study = Study(
            trials=[],
            grids=tuple(torch.tensor(grid).numpy() for grid in content["grids"]),
            **content["study"],
        )
        trials = []
        for stored in content["trials"]:
            emg = stored.pop("emg").numpy()
            aux = (
                dict(zip(study.targets, stored.pop("targets").numpy().T, strict=True))
                if study.targets
                else {}
            )
            source = partial(Recording, emg, study.fs, study.channels, study.unit, aux)
            trials.append(Trial(source=source, start=0, stop=len(emg), **stored))
        return cls(replace(study, trials=trials), content["config"])


def share_excerpts(folds: dict[Path, RunResult], study: Study, config: str, run: Path) -> None:
    """Store the training trials of each person's folds once in `run`, and in each fold which are its own."""
    for number, person in enumerate(dict.fromkeys(result.subject for result in folds.values())):
        own = {folder: result for folder, result in folds.items() if result.subject == person}
        alike: dict[Any, Trial] = {}  # each fold cuts its trials anew
        trained = [
            [alike.setdefault((t.name, t.start, t.stop, t.label, t.onset, t.focus), t) for t in result.train]
            for result in own.values()
        ]
        name, window = Path("checkpoints", "folds", f"{number}.pt"), next(iter(own.values())).decoder.window
        stored = Excerpt(replace(study, trials=list(alike.values())), config).save(run, window, name, trained)
        for folder, trials in zip(own, map(set, trained), strict=True):
            _write_share(folder, run / name, [place for place, trial in enumerate(stored) if trial in trials])


def _write_share(run: Path, file: Path, places: list[int]) -> None:
    relative = Path(os.path.relpath(file, run)).as_posix()
    write_json(run / SHARE, {"format_version": FORMAT_VERSION, "file": relative, "trials": places})


def _read_share(run: Path) -> tuple[Path, list[int]]:
    try:
        share = json.loads((run / SHARE).read_bytes())
        version, file, places = share["format_version"], (run / share["file"]).resolve(), share["trials"]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{run / SHARE} is damaged. Restore it, or train again.") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{run / SHARE} has a newer format than this emgsyn reads. Upgrade emgsyn.")
    if not file.is_file():
        raise InputError(
            f"{run} is one fold of a run, whose folds share their training trials, and {file} is missing. "
            "Keep the fold within that run."
        )
    return file, places


def has_excerpt(run: Path) -> bool:
    """Say whether a run has kept training trials."""
    return (run / EXCERPT).is_file() or (run / SHARE).is_file()


def warn_if_trained_on(run: Path, tested: Study) -> None:
    """Compare test trials with the training samples that a run has kept, if it has any."""
    if has_excerpt(run) and not tested.simulated:
        with optional_step(f"the comparison with the training trials of {run}"):
            warn_of_overlaps(tested.trials, Excerpt.load(run).study.trials, str(run))
