"""Sweeps: jobs that may fail, and the table that ranks them at the end."""

import hashlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emgsyn.configuration.launch import Sweep
from emgsyn.configuration.overrides import key_of
from emgsyn.configuration.settings import Settings
from emgsyn.errors import InputError, failure_of, warn
from emgsyn.outputs import write_json
from emgsyn.progress import say
from emgsyn.storage.folder import check_folder, results_folder
from emgsyn.storage.ownership import RANKING, holds, require_replaceable

_WORST = -1e9  # Optuna refuses NaN and infinities; its sampler looks at ranks only
_OF_THE_DATA = ("data", "data.path", "data.subjects")  # runs that differ in these have other people
_RECORD = "trial.json"
_FAILED_RERUN = "failed_trial.json"  # a file of its own, so that a finished job's record stays as it is
_COMMAND = "train --multirun"


def score_job(train: Callable[[], Any], settings: Settings) -> float:
    """Run one job of a sweep and return its validation score. A failure is recorded, not raised."""
    from emgsyn.report.ranking import validation_score  # imports torch, which --help does without

    folder, score = settings.output_dir, _WORST
    record = {"format_version": 1, "overrides": list(settings.overrides), "error": ""}
    try:
        for name in (_RECORD, _FAILED_RERUN):
            require_replaceable(folder / name, b'"overrides"', "output_dir")
    except InputError as error:
        warn(f"run {folder.name} was not started: {error}")
        return score
    try:
        if (run := train()) is not None:
            score = max(validation_score(run.metrics), _WORST)
    except Exception as error:
        record["error"] = failure_of(error)
        warn(f"run {folder.name} failed: {record['error']}")
    (folder / _FAILED_RERUN).unlink(missing_ok=True)
    is_kept = record["error"] and (folder / "metrics.json").exists()
    write_json(folder / (_FAILED_RERUN if is_kept else _RECORD), record)
    return score


class TrainingSweep(Sweep):
    """Ranks the runs of a sweep at its end. Runs that an earlier grid left in the folder do not count."""

    folder: Path | None = None

    def start(self, folder: Path, is_search: bool) -> None:
        check_folder(folder, _COMMAND, RANKING)
        self.folder, self._earlier = folder, set() if is_search else set(self._records(folder))

    def data_key(self, settings: Settings) -> str:
        from emgsyn.data.loading import study_for
        from emgsyn.training.cache import digest

        study = study_for(settings)
        details = [(trial.subject, trial.session, trial.repetition, trial.split) for trial in study.trials]
        targets = [
            hashlib.sha256(trial.aux(study.targets).data).hexdigest()
            for trial in study.trials
            if study.targets
        ]
        return digest(study.trials, study.fs, details, targets)

    def rank(self) -> None:
        """Write and print the table of the runs, if there was a sweep."""
        if self.folder is not None:
            files = [
                file for file, written in self._records(self.folder) if (file, written) not in self._earlier
            ]
            _rank_runs(self.folder, {file.parent: json.loads(file.read_text("utf-8")) for file in files})

    @staticmethod
    def _records(folder: Path) -> list[tuple[Path, int]]:
        files = [file for name in (_RECORD, _FAILED_RERUN) for file in sorted(folder.glob(f"*/{name}"))]
        return [(file, file.stat().st_mtime_ns) for file in files if holds(file, b'"overrides"')]


def _rank_runs(folder: Path, records: dict[Path, dict[str, Any]]) -> None:
    from emgsyn.report.ranking import RankedRun, say_ranking, validation_score, write_ranking

    if not records:
        return
    common = set.intersection(*(set(record["overrides"]) for record in records.values()))
    runs = []
    for job, record in records.items():
        own = [_rounded(item) for item in record["overrides"] if item not in common]
        data = [item for item in own if key_of(item) in _OF_THE_DATA]
        name = " ".join([*(item for item in own if item not in data), *data]) or job.name
        metrics = {} if record["error"] else json.loads((job / "metrics.json").read_text("utf-8"))
        runs.append(RankedRun(name, job.name, metrics, record["error"], " ".join(data)))
    runs.sort(key=lambda run: -validation_score(run.metrics))
    if all(run.error for run in runs):
        raise InputError(f"every run of the sweep failed. The first: {runs[0].error}")
    with results_folder(folder, _COMMAND) as results:
        write_ranking(
            results.claim(RANKING), "Sweep", f"{len(runs)} runs, ranked by their validation score.", runs
        )
    say_ranking(runs, most=10)
    say(f"Wrote {folder / 'report.html'} and runs.csv. The best run is {folder / runs[0].folder}.")


def _rounded(override: str) -> str:
    """Shorten a number that a search has drawn. A user's names, which may look like numbers, stay whole."""
    key, _, value = override.partition("=")
    return f"{key}={float(value):.3g}" if re.fullmatch(r"-?\d+\.\d{7,}(e[-+]?\d+)?", value) else override
