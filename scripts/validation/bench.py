"""What all protocols share: the data, training an exported decoder, and working through many people."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import emgsyn
from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial, by_subject
from emgsyn.evaluation.scores import scores
from emgsyn.export.torchscript import load_torchscript, to_torchscript
from emgsyn.jobs import Jobs, Outcome
from emgsyn.outputs import write_json
from emgsyn.training.fit_decoder import fit_without_files
from emgsyn.training.plan import usable_task
from emgsyn.training.scoring import predict
from emgsyn.training.settings import pipeline_of, training_settings

Table = dict[str, list[str | None]]  # the cells of each row, by its title
PEER = ("model=lda", "frontend=ls4")
_LOADERS = {
    "myo_wrist": "myo_wrist", "longterm_myo": "longterm_myo", "flexemg": "flexemg", "ninapro_db1": "ninapro",
}  # fmt: skip
_CUED_HOLD_S = (2.25, 3.5)


@dataclass(frozen=True)
class Bench:
    """Where the data is, where results are kept, and how many fits run at once."""

    data: Path
    work: Path
    jobs: int = 1

    def load(self, name: str, **settings: Any) -> Study:
        """Load a data set by the name of its folder."""
        return _loaded(self.data / name, json.dumps(settings))

    def person(self, name: str, person: str, **settings: Any) -> Study:
        """Load one person's trials."""
        study = self.load(name, **settings)
        return replace(study, trials=by_subject(study.trials)[person])

    def people(self, name: str) -> list[str]:
        """Return the people of a data set."""
        return list(by_subject(self.load(name).trials))

    def each(self, function: Callable[..., Any], cases: Iterable[Any], *arguments: Any) -> list[Any]:
        """Return `function(self, case, *arguments)` for each case, as it reads back from JSON."""
        calls = [(case, *arguments) for case in cases]
        names = (
            hashlib.sha256(repr((function.__module__, call)).encode()).hexdigest()[:16] for call in calls
        )
        files = [self.work / function.__name__ / f"{name}.json" for name in names]
        new = [(call, file) for call, file in zip(calls, files, strict=True) if not file.exists()]

        def receive(outcome: Outcome) -> None:
            if outcome.error is not None:
                raise outcome.error
            write_json(new[outcome.number][1], outcome.value)

        Jobs(self.jobs).run([partial(function, self, *call) for call, _ in new], receive, self.work)
        return [json.loads(file.read_bytes()) for file in files]

    def by_person(self, function: Callable[..., dict], name: str, *arguments: Any) -> pd.DataFrame:
        """Return a row of `each` for every person of a data set. Nested keys are joined by slashes."""
        rows = self.each(function, self.people(name), *arguments)
        return pd.json_normalize(rows, sep="/").set_axis(self.people(name)).astype(float)

    def runs(self, commands: Iterable[Sequence[str]]) -> list[dict[str, Any]]:
        """Return the metrics of `emgsyn train` with each list of overrides."""
        return self.each(_metrics, map(tuple, commands))

    def benchmark(self, datasets: dict[str, Study], models: Any) -> Any:
        """Score models on each person's given split. No fit may fail."""
        result = emgsyn.benchmark(datasets, models, jobs=self.jobs, output_dir=self.work / "benchmark")
        if errors := set(result.to_frame().error) - {""}:
            raise emgsyn.InputError(f"a fit failed: {errors.pop()}")
        return result


def exported(study: Study, split: Split, *overrides: str) -> bytes:
    """Train a decoder, and return its `decoder.pt`."""
    settings = training_settings(None, None, overrides, {"data": "emg", "cache_dir": None, "logger": "none"})
    pipeline = replace(pipeline_of(settings), baseline=False)
    fitted = fit_without_files(*usable_task(study, split, pipeline), pipeline)
    return to_torchscript(fitted.decoder, fitted.metadata)


def accuracy(decoder: bytes, study: Study, trials: list[Trial], still: bool = False) -> float:
    """Return the share of these trials' windows that a `decoder.pt` gets right."""
    return scores(predict(*load_torchscript(decoder), study, trials, still=still))["accuracy"]


def with_split(study: Study, part_of: Callable[[Trial], str]) -> Study:
    """Return the study with each trial in "train" or "test"."""
    return replace(study, trials=[replace(trial, split=part_of(trial)) for trial in study.trials])


def first_day(trials: list[Trial]) -> tuple[list[Trial], list[Trial], list[Trial]]:
    """Part trials of `myo_people` into four repetitions of session 1, its other two, and later sessions."""
    train = [t for t in trials if t.session == "1" and int(t.repetition or 0) <= 4]
    return (
        train,
        [t for t in trials if t.session == "1" and t not in train],
        [t for t in trials if t.session != "1"],
    )


def cued_hold(trial: Trial, fs: float) -> Trial:
    """Return the stretch of a trial of `cued` in which everyone holds the motion."""
    return trial.crop(*(round(seconds * fs) for seconds in _CUED_HOLD_S))


def percent(shares: Any, digits: int = 1, sign: str = "") -> list[str | None]:
    """Return a cell for each share."""
    return cells(100 * np.asarray(shares, float), digits, sign)


def cells(values: Any, digits: int, sign: str = "") -> list[str | None]:
    """Return a cell for each number; an empty one for NaN."""
    return ["" if np.isnan(value) else f"{value:{sign}z.{digits}f}" for value in np.ravel(values)]


@cache
def _loaded(folder: Path, settings: str) -> Study:
    return emgsyn.load(folder, data=_LOADERS.get(folder.name), **json.loads(settings))


def _metrics(bench: Bench, overrides: Sequence[str]) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        settings = [*overrides, "robustness=false", f"cache_dir={bench.work / 'cache'}"]
        return dict(emgsyn.train(output_dir=folder, overrides=settings).metrics)
