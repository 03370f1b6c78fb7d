"""From one set of settings to one run directory: split, fit, score and store."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from emgsyn.configuration.settings import Settings
from emgsyn.data.loading import IN_MEMORY, study_for
from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, with_classes
from emgsyn.errors import InputError, optional_step
from emgsyn.evaluation.predictions import RunResult
from emgsyn.evaluation.scores import headline
from emgsyn.notes import collected_notes, remember
from emgsyn.progress import say
from emgsyn.report.training import write_report
from emgsyn.storage.folder import ResultsFolder
from emgsyn.storage.ownership import ONE_DECODER, RUN
from emgsyn.training import records
from emgsyn.training.building import pipeline_of, steps_of
from emgsyn.training.excerpt import TEST_EXCERPT, Excerpt
from emgsyn.training.fit_decoder import Fitted, fit_and_score, score
from emgsyn.training.models import name_of
from emgsyn.training.new_data import matched_study
from emgsyn.training.pipeline import Pipeline
from emgsyn.training.plan import plan, summarise
from emgsyn.training.validity import usable_split

_UNIT_KEYS = ("units", "true_units_offline", "true_units_online")


def prepared_study(settings: Settings, study: Study | None = None) -> Study:
    """Load the data, or take the study given from Python, and apply the `prepare` steps."""
    study = study_for(settings, study)
    for step in steps_of(settings, "prepare", "__call__"):
        study = step(study)
    say(f"{study.name}: {study.describe()}.")
    if study.simulated:
        say("This data is SIMULATED. Set data.path to use your own recordings.")
    return study


def study_to_train_on(
    settings: Settings, pipeline: Pipeline, study: Study | None = None, prepared: Study | None = None
) -> Study:
    """Return the prepared study; for `init_from`, with that run's channels, unit and output order."""
    study = prepared or prepared_study(settings, study)
    if (start := pipeline.start) is None:
        return study
    stored = start.metadata
    if bool(stored.targets) != bool(study.targets):
        tasks = ("continuous targets", "classes")[:: 1 if stored.targets else -1]
        raise InputError(
            f"init_from={start.path} decodes {tasks[0]}, but this data has {tasks[1]}. Name another run."
        )
    targets = stored.targets if set(stored.targets) == set(study.targets) else study.targets
    if (study.fs, study.channels, study.unit) != (stored.fs, stored.channels, stored.unit):
        study = matched_study(study, replace(stored, targets=[]))
    # The true firings say nothing of a front end that was calibrated on other trials.
    return with_classes(replace(study, targets=targets, truth=None), stored.classes)


@torch.random.fork_rng(devices=[])  # training seeds torch, which must not change the caller's random numbers
def run_experiment(
    settings: Settings,
    results: ResultsFolder,
    study: Study | None = None,
    prepared: Study | None = None,
    fitted: Fitted | None = None,
) -> dict[str, Any] | None:
    """Train every person and fold, and return the metrics; None outside a distributed run's main process.

    `prepared` is the result of `prepared_study`, if the caller has it already. `fitted` is a decoder that
    the caller has trained on it, and that is only scored and stored.
    """
    folder, pipeline, splitter = settings.output_dir, pipeline_of(settings), settings.build("split")
    analyses = steps_of(settings, "analyses", "__call__")
    staged = results.claim(RUN, folder)
    study = study_to_train_on(settings, pipeline, study, prepared)
    for analysis in analyses:
        getattr(analysis, "check", lambda _: None)(study)
    parts = plan(study, splitter, settings["per_subject"], folder)
    places = [results.claim(ONE_DECODER, part.folder) for part in parts]
    if parts[0].folder == results.path:
        results.show_progress()
    is_one_of_many, start = len(parts) > 1, pipeline.start
    if start is not None:
        start.warn_if_trained_on(
            [t for part in parts for t in part.split.test], study.fs, settings.get("data.path")
        )
    title = f"{name_of(pipeline.head if start is None or start.has_new_model else start.head(0))} decoder"

    scored: list[RunResult] = []
    part_notes: dict[str, list[str]] = {}
    for part, place in zip(parts, places, strict=True):
        with collected_notes() as notes:
            try:
                if fitted is None:
                    result = fit_and_score(study, part.split, pipeline, place, part.subject, part.folder)
                else:
                    result = score(
                        fitted,
                        study,
                        usable_split(part.split, study, pipeline),
                        place,
                        part.subject,
                        pipeline.robustness,
                    )
            except InputError as error:
                raise InputError(f'subject "{part.subject}": {error}') if part.subject else error from None
            if result is None:
                continue
            scored.append(result)
            _store_trials(settings, study, part.split, result, place)
            if is_one_of_many:
                _store_part(settings, f"{title}: {result.name}", study, result, place)
        for line in notes:
            part_notes.setdefault(line, []).append(result.name)
    if not scored:
        return None
    for line, names in part_notes.items():
        remember(line if len(names) == len(scored) else f"{'; '.join(names)}: {line}")

    metrics = summarise(scored)
    if is_one_of_many:
        # Any fold's decoder can represent a data set, but one person's decoder is no use to another.
        metrics |= records.adopt_decoder(None if parts[0].subject else places[0], staged)
    links = [
        (part.subject, f"{part.folder.name}/report.html")
        for part in parts
        if part.subject and not part.split.name
    ]
    settings.save(staged)
    records.write_predictions(staged, scored)
    with optional_step("the report"):
        metrics |= write_report(staged, title, study, scored, metrics, settings.text(), links, analyses)
    metrics = records.write_metrics(staged, metrics, study.simulated)
    _say_result(metrics)
    return metrics


def _store_trials(settings: Settings, study: Study, split: Split, result: RunResult, folder: Path) -> None:
    """Write `split.csv`, and the raw trials that recalibration and online tests will need."""
    records.write_split(folder, split, study.fs)
    if not study.targets:
        Excerpt(replace(study, trials=result.train), settings.text()).save(folder, result.decoder.window)
    if settings.get("data.path") == IN_MEMORY:  # no file could give these trials again
        tested = Excerpt(replace(study, trials=result.predictions.trials), settings.text())
        tested.save(folder, result.decoder.window, TEST_EXCERPT)


def _store_part(settings: Settings, title: str, study: Study, result: RunResult, folder: Path) -> None:
    """Make the folder of one person or fold a run in its own right."""
    settings.save(folder)
    records.write_predictions(folder, [result])
    if result.fold is None:
        with optional_step(f"the report of {result.name}"):
            write_report(folder, title, study, [result], result.metrics, settings.text())
    records.write_metrics(folder, result.metrics, study.simulated)
    say(f"  {result.name}: {headline(result.metrics)}")


def _say_result(metrics: dict[str, Any]) -> None:
    say(f"{'Simulated data: ' * metrics['simulated']}{headline(metrics)}")
    if "frontend/true_units_offline" in metrics:
        kept, offline, online = (metrics[f"frontend/{key}"] for key in _UNIT_KEYS)
        say(
            f"Calibration recovered {offline:.3g} true units at an agreement of 0.9. The decoder keeps "
            f"{kept:.3g} units, of which {online:.3g} reach 0.9 online on the test trials."
        )
