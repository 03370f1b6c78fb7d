"""A benchmark from top to bottom: plan its fits, run those that are new, and write the result."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from emgsyn.benchmarking.arguments import Model, named_datasets, named_models
from emgsyn.benchmarking.fits import RECORDS, Fit, fold_key, pipeline_key
from emgsyn.benchmarking.protocols import PROTOCOLS, Fold, folds_of, split_keywords
from emgsyn.benchmarking.result import BenchmarkResult, write_result
from emgsyn.checks import require_choice
from emgsyn.configuration.presets import preset_changes
from emgsyn.configuration.settings import Settings
from emgsyn.data.sources import scanning
from emgsyn.data.trials import Study, distinct
from emgsyn.errors import InputError, counted, failure_of, quoted, warn
from emgsyn.evaluation.comparison import require_reference
from emgsyn.evaluation.scores import EVERYONE
from emgsyn.evaluation.statistics import CORRECTIONS
from emgsyn.jobs import Outcome
from emgsyn.naming import file_names
from emgsyn.notes import collected_notes, note, remember_for, without_repeats
from emgsyn.progress import say
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import BENCHMARK
from emgsyn.training.factories import listed
from emgsyn.training.fine_tuning import inherited
from emgsyn.training.plan import require_task
from emgsyn.training.settings import jobs_of, pipeline_of, prepared_study, training_settings

_LEAN = {"cache_dir": None, "robustness": False, "logger": "none"}  # unless the user sets them
_BASELINES = {"accuracy": "lda frontend=ls4", "r2": "linear frontend=rms"}


@dataclass(frozen=True)
class _Dataset:
    """A data set as it was given, and the training settings that all its models share."""

    name: str
    given: Any
    common: Model

    def settings(self, protocol: str, model: Model = Model()) -> Settings:  # noqa: B008 - it is frozen
        """Return the settings with which `emgsyn.train` would train a model under a protocol."""
        keywords = _LEAN | split_keywords(protocol) | {**self.common.keywords, **model.keywords}
        overrides = [*self.common.overrides, *model.overrides]
        if self.given is None and not any(x.startswith(("data=", "experiment=")) for x in overrides):
            keywords = {"data": "emg"} | keywords
        settings = inherited(training_settings(self.given, None, overrides, keywords))
        if settings["compare"]:
            raise InputError(
                "this recipe has several variants. List them as models instead, and set compare=null."
            )
        return settings

    def study(self, settings: Settings) -> Study:
        study = prepared_study(settings, self.given if isinstance(self.given, Study) else None)
        require_task(study)
        return replace(study, name=self.name or study.name)


@without_repeats()
def run_benchmark(job: Settings, datasets: Any, models: Any, common: Model) -> BenchmarkResult:
    """Run the benchmark that `job` describes. `common` are the training settings of all models."""
    protocols, jobs, folder = list(dict.fromkeys(listed(job["protocol"]))), jobs_of(job), job.output_dir
    for protocol in protocols or [None]:
        require_choice("protocol", protocol, tuple(PROTOCOLS))
    require_choice("correction", job["correction"], CORRECTIONS)
    require_choice("keep", job["keep"], (True, False))
    models = job["models"] if models is None else models
    chosen = None if models is None else named_models(models)
    datasets = named_datasets(job["data.path"] if datasets is None else datasets)

    with results_folder(folder, "benchmark") as results:
        staged = results.claim(BENCHMARK)
        fits = [
            fit
            for name, given in datasets.items()
            for fit in _planned(_Dataset(name, given, common), protocols, chosen, folder)
        ]
        require_reference(job["reference"], list(dict.fromkeys(fit.names["model"] for fit in fits)))
        fits = _with_folders(fits, folder / "runs") if job["keep"] else fits
        possible = {fit.kept or fit.record: fit for fit in fits if fit.fold.split}
        new = [fit for fit in possible.values() if fit.stored() is None]
        say(f"{counted(len(possible), 'fit')}, of which {len(possible) - len(new)} are in {folder} already.")
        errors: dict[Path, str] = {}

        def receive(outcome: Outcome) -> None:
            if outcome.error is not None:
                errors[new[outcome.number].record] = failure_of(outcome.error)

        jobs.run([fit.run for fit in new], receive, folder, shown=fits[0].pipeline.trainer.progress)
        scores = _scores(fits, errors, folder)
        write_result(staged, scores, job, any(fit.fold.study.simulated for fit in fits))
    say(f"Wrote {folder / 'report.html'}, scores.csv, comparisons.csv, summary.csv and tables.tex.")
    return BenchmarkResult(folder, scores, job["reference"], job["correction"])


def _planned(
    dataset: _Dataset, protocols: list[str], models: dict[str, Model] | None, folder: Path
) -> Iterator[Fit]:
    """Yield a data set's fits, with those of one fold in a row, so that they share its recordings."""
    shared = dataset.settings(protocols[0])
    study, recordings = dataset.study(shared), dict[Any, bytes]()
    studies = {_reading(shared): study}
    if shared.get("control"):
        warn("with control, the score is R² against the cues, which favours a switch over a controller.")
    if models is None:
        models = named_models([[], _BASELINES[_metric(study, shared)]])
        note(f"Comparing the models {quoted(models)}. Choose others with models=[...].")
    for protocol in protocols:
        splitter = (shared if protocol == protocols[0] else dataset.settings(protocol)).build("split")
        folds: dict[str, list[tuple[Fold, bytes]]] = {}
        by_model = []
        for name, model in models.items():
            try:
                settings = dataset.settings(protocol, model)
                pipeline = replace(pipeline_of(settings), baseline=False)
            except InputError as error:
                raise InputError(f'model "{name}": {error}') from error
            for line in preset_changes(settings):
                note(line)
            if (reading := _reading(settings)) not in studies:  # such as other channels
                studies[reading] = dataset.study(settings)
                if _spans(studies[reading]) != _spans(study):
                    raise InputError(
                        f'model "{name}" changes the trials, but every model must get the same test. Set '
                        "its data and prepare keys for the whole benchmark."
                    )
            if reading not in folds:
                with scanning(), collected_notes():
                    planned = folds_of(studies[reading], protocol, splitter)
                    folds[reading] = [(fold, fold_key(fold, recordings)) for fold in planned]
            names = {"dataset": study.name, "protocol": protocol, "model": name}
            names["metric"], model_key = _metric(study, shared), pipeline_key(pipeline)
            by_model.append([
                Fit(names, fold, settings, pipeline, folder / RECORDS / _file_name(model_key + key))
                for fold, key in folds[reading]
            ])  # fmt: skip
        yield from (fit for of_fold in zip(*by_model, strict=True) for fit in of_fold)


def _reading(settings: Settings) -> str:
    return repr((settings["data"], settings["prepare"]))


def _spans(study: Study) -> list[Any]:
    return [study.targets, *((t.name, t.start, t.stop, t.label, t.focus) for t in study.trials)]


def _metric(study: Study, settings: Settings) -> str:
    return "r2" if study.targets or settings.get("control") else "accuracy"


def _file_name(key: bytes) -> str:
    return f"{hashlib.sha256(key).hexdigest()[:32]}.json"


def _with_folders(fits: list[Fit], root: Path) -> list[Fit]:
    """Give each fit a folder for its run, by its data set, protocol, model, and person or fold."""
    paths = [
        (*(fit.names[key] for key in ("dataset", "protocol", "model")), fit.fold.name or EVERYONE)
        for fit in fits
    ]
    levels = [list(dict.fromkeys(names)) for names in zip(*paths, strict=True)]
    safe = [dict(zip(names, file_names(names), strict=True)) for names in levels]
    return [
        replace(fit, kept=root.joinpath(*(level[name] for level, name in zip(safe, path, strict=True))))
        for fit, path in zip(fits, paths, strict=True)
    ]


def _scores(fits: Sequence[Fit], errors: dict[Path, str], folder: Path) -> pd.DataFrame:
    """Return a row for each person and model, with the mean of the person's folds. Report what failed."""
    rows, notes, failures = [], dict[str, list[str]](), dict[str, list[str]]()
    for fit in fits:
        record, (_, study, split, error) = fit.stored(), fit.fold
        name = f"{fit.names['dataset']}, {fit.names['model']}"
        if record is None:
            error = error or errors.get(fit.record, "its record is missing. Run the benchmark again.")
            failures.setdefault(error, []).append(f"{name}, {fit.fold.name or EVERYONE}")
            people = distinct(split.test if split else study.trials, "subject") or [EVERYONE]
            rows += [fit.names | {"subject": person, "error": error} for person in people]
            continue
        lines = notes.setdefault(name, [])
        lines += [line for line in record["notes"] if line not in lines]
        costs = {"seconds": record["seconds"], "size_kb": record["bytes"] / 1000}
        run = {"run": fit.kept.relative_to(folder).as_posix()} if fit.kept else {}
        rows += [fit.names | costs | run | {"subject": x, "score": y} for x, y in record["scores"].items()]
    if not notes:
        raise InputError(f"every fit failed. The first: {next(iter(failures))}")
    remember_for(notes)
    for error, names in failures.items():
        warn(f"{counted(len(names), 'fit')} failed ({quoted(names, 3)}): {error}")

    numbers, keys = ["score", "seconds", "size_kb"], ["dataset", "protocol", "metric", "subject", "model"]
    texts = ["error", *(["run"] if fits[0].kept else [])]
    table = pd.DataFrame(rows, columns=[*keys, *numbers, *texts]).astype(dict.fromkeys(numbers, float))
    how = dict.fromkeys(numbers, "mean") | dict.fromkeys(texts, "first")
    table = table.groupby(keys, sort=False).agg(how).reset_index()
    table.loc[table.error.notna(), numbers] = float("nan")  # the other folds alone would be another test
    table[texts] = table[texts].astype(object).where(table[texts].notna(), "")
    return table[["dataset", "subject", "model", *numbers, "protocol", "metric", *texts]]
