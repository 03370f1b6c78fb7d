"""From settings to a run directory: the loops over a recipe's variants, and over people and folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from emgsyn.configuration.overrides import key_of
from emgsyn.configuration.presets import preset_changes
from emgsyn.configuration.settings import Settings
from emgsyn.data.loading import IN_MEMORY
from emgsyn.data.sources import hold_only
from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, by_subject, with_classes
from emgsyn.errors import InputError, optional_step, quoted
from emgsyn.evaluation.predictions import RunResult
from emgsyn.evaluation.scores import headline
from emgsyn.jobs import Outcome
from emgsyn.naming import file_names
from emgsyn.notes import collected_notes, note, remember, remember_for, without_repeats
from emgsyn.progress import say, step
from emgsyn.report.ranking import RankedRun, say_ranking, write_ranking
from emgsyn.report.training import write_report
from emgsyn.storage.folder import ResultsFolder, results_folder
from emgsyn.storage.ownership import ONE_DECODER, RANKING, RUN
from emgsyn.training import records
from emgsyn.training.factories import name_of
from emgsyn.training.fine_tuning import Start, inherited
from emgsyn.training.fit_decoder import fit_and_score
from emgsyn.training.new_data import matched_study
from emgsyn.training.pipeline import Pipeline, is_main_process, launched_together
from emgsyn.training.plan import Part, errors_of, plan, summarise
from emgsyn.training.records import TEST_EXCERPT, Excerpt, share_excerpts
from emgsyn.training.settings import check_default_frontend, jobs_of, pipeline_of, prepared_study, steps_of
from emgsyn.training.stored_run import Run

_UNIT_KEYS = ("units", "true_units_offline", "true_units_online")


@without_repeats()
@torch.random.fork_rng(devices=[])  # training seeds torch, which must not change the caller's random numbers
def train_variants(settings: Settings, study: Study | None = None) -> Run | None:
    """Train what the settings describe. The result is None outside a distributed run's main process.

    Variants go into subfolders, and the first gives the whole run its decoder and headline scores.
    """
    variants = {name: inherited(variant) for name, variant in _variants(settings).items()}
    if len(variants) == 1:
        (settings,) = variants.values()
    for line in preset_changes(settings):
        note(line)
    folder = settings.output_dir
    jobs_of(settings)  # so that a bad setting shows at once
    with results_folder(folder, "train", settings.input_files(), is_main_process()) as results:
        if len(variants) > 1:
            metrics = _compare(settings, variants, results, study)
        else:
            pipeline = pipeline_of(settings)
            metrics = run_experiment(settings, pipeline, prepared_study(settings, study), results)
    if metrics is not None:
        written = [name for name in ("report.html", "runs.csv", "decoder.pt") if (folder / name).exists()]
        say(f"Wrote {folder / ' and '.join(written or ['metrics.json'])}.")
    return None if metrics is None else Run(folder)


def run_experiment(
    settings: Settings, pipeline: Pipeline, study: Study, results: ResultsFolder
) -> dict[str, Any] | None:
    """Split a prepared study, train a decoder for each person and fold, and write the run's files."""
    staged = results.claim(RUN, settings.output_dir)
    study, parts = planned(settings, pipeline, study)
    places = [results.claim(ONE_DECODER, part.folder) for part in parts]
    if len(parts) > 1:
        scored = _train_parts(settings, pipeline, study, parts, places, results.path)
    else:
        if parts[0].folder == results.path:
            results.show_progress()
        with errors_of(parts[0].subject):
            result = fit_and_score(study, parts[0].split, pipeline, staged, parts[0].subject, parts[0].folder)
        if result is None:
            return None
        store_trials(settings, study, parts[0].split, result, staged)
        scored = [result]
    if not scored:
        return None

    metrics = summarise(scored)
    if len(parts) > 1:
        # Any fold's decoder can represent a data set, but one person's decoder is no use to another.
        metrics |= records.adopt_decoder(None if parts[0].subject else places[0], staged)
    return write_run(settings, pipeline, study, scored, metrics, staged, parts)


def _train_parts(
    settings: Settings, pipeline: Pipeline, study: Study, parts: list[Part], places: list[Path], root: Path
) -> list[RunResult]:
    """Train each person or fold into its place, where `jobs` says. The folds share their stored trials."""
    jobs, trainer = jobs_of(settings), pipeline.trainer
    if not jobs.is_here and (launched_together() or trainer.devices * trainer.num_nodes > 1):
        raise InputError("jobs and distributed training cannot be combined. Set jobs=null.")
    people = by_subject(study.trials)
    studies = [replace(study, trials=people[part.subject]) if part.subject else study for part in parts]
    done: dict[int, Outcome] = {}

    def receive(outcome: Outcome) -> None:
        if outcome.error is not None:
            with errors_of(parts[outcome.number].subject):
                raise outcome.error
        if outcome.value is not None:
            done[outcome.number] = outcome
            say(f"  {outcome.value.name}: {headline(outcome.value.metrics)}")

    tasks = [
        partial(train_part, settings, pipeline, *task) for task in zip(studies, parts, places, strict=True)
    ]
    known = [[*own.trials, *(trial.source for trial in own.trials)] for own in studies]
    jobs.run(tasks, receive, root, known, trainer.progress)
    outcomes = [done[number] for number in sorted(done)]
    remember_for({outcome.value.name: outcome.notes for outcome in outcomes})
    if not study.targets:
        folds = {places[x.number]: x.value for x in outcomes if x.value.fold}
        share_excerpts(folds, study, settings.text(), places[0].parent)
    return [outcome.value for outcome in outcomes]


def train_part(
    settings: Settings, pipeline: Pipeline, study: Study, part: Part, folder: Path
) -> RunResult | None:
    """Train one person or fold, and make `folder` a run in its own right."""
    hold_only(trial.source for trial in study.trials)
    result = fit_and_score(study, part.split, pipeline, folder, part.subject, part.folder)
    if result is None:
        return None
    store_trials(settings, study, part.split, result, folder, is_shared=bool(result.fold))
    settings.save(folder)
    records.write_predictions(folder, [result])
    if result.fold is None:
        with optional_step(f"the report of {result.name}"):
            title = ": ".join(filter(None, [_title(pipeline), result.name]))
            write_report(folder, title, study, [result], result.metrics, settings.text())
    records.write_metrics(folder, result.metrics, study.simulated)
    return result


def planned(settings: Settings, pipeline: Pipeline, study: Study) -> tuple[Study, list[Part]]:
    """Return the study as it will be trained on, and its decoders, once the analyses have accepted it."""
    check_default_frontend(settings, study)
    start = pipeline.start
    if start is not None:
        study = _matched_to(start, study)
    for analysis in steps_of(settings, "analyses", "__call__"):
        if hasattr(analysis, "check"):
            analysis.check(study)
    parts = plan(study, settings.build("split"), settings["per_subject"], settings.output_dir)
    if start is not None:
        tested = [trial for part in parts for trial in part.split.test]
        if not start.warn_if_trained_on(tested, study.fs, settings.get("data.path")):  # by their names
            records.warn_if_trained_on(start.path, replace(study, trials=tested))
    return study, parts


def _matched_to(start: Start, study: Study) -> Study:
    """Return the study with the channels, unit and output order of the run that `init_from` names."""
    stored = replace(start.metadata, targets=start.metadata.recorded_targets)
    if bool(stored.targets) != bool(study.targets):
        decodes, has = ("continuous targets" if x.targets else "classes" for x in (stored, study))
        raise InputError(
            f"init_from={start.path} decodes {decodes}, but this data has {has}. Name another run."
        )
    targets = stored.targets if set(stored.targets) == set(study.targets) else study.targets
    if (study.fs, study.channels, study.unit) != (stored.fs, stored.channels, stored.unit):
        study = matched_study(study, replace(stored, targets=[]))
    # The true firings say nothing of a front end that was calibrated on other trials.
    return with_classes(replace(study, targets=targets, truth=None), stored.classes)


def _variants(settings: Settings) -> dict[str, Settings]:
    """Return the settings of each variant, by name.

    The user's overrides apply to every variant. One that the variants themselves set, such as `model=gru`,
    keeps only the variants that agree with it.
    """
    if not settings["compare"]:
        return {"": settings}
    common = [item for item in settings.overrides if not key_of(item).startswith("compare")]
    chosen: dict[str, str | None] = {key: value for key, _, value in (x.partition("=") for x in common)}
    chosen |= dict.fromkeys(settings.objects)  # an object agrees with no name

    def agrees(override: str) -> bool:
        key, _, value = override.partition("=")
        return chosen.get(key, value) == value

    kept = {
        str(name): overrides
        for name, overrides in settings["compare"].items()
        if overrides is not None and all(map(agrees, overrides))
    }
    if dropped := [
        name for name, overrides in settings["compare"].items() if overrides and str(name) not in kept
    ]:
        note(f"The recipe's variants {quoted(dropped)} are left out, since they set what you have chosen.")
    subfolders = file_names(kept) if len(kept) > 1 else [""]
    return {
        name: settings.recomposed([*dict.fromkeys([*overrides, *common])]).with_values(
            {"output_dir": str(settings.output_dir / subfolder), "compare": None}
        )
        for (name, overrides), subfolder in zip((kept or {"": []}).items(), subfolders, strict=True)
    }


def _compare(
    settings: Settings, variants: dict[str, Settings], results: ResultsFolder, given: Study | None
) -> dict[str, Any] | None:
    """Train each variant into its subfolder, and rank them."""
    folder, pipelines, runs, loaded_with = results.claim((*RUN, *RANKING)), {}, [], None
    for name, variant in variants.items():  # so that a mistake in the last does not wait for the others
        results.claim(RUN, variant.output_dir)
        pipelines[name] = pipeline_of(variant)
    for name, variant in variants.items():
        say(f"\n{name}")
        if loaded_with != (variant["data"], variant["prepare"]):
            loaded_with, study = (variant["data"], variant["prepare"]), prepared_study(variant, given)
        with collected_notes():
            for line in preset_changes(variant):
                remember(line)
            metrics = run_experiment(variant, pipelines[name], study, results)
        if metrics is not None:
            runs.append(RankedRun(name, variant.output_dir.name, metrics))
    if not runs:
        return None

    first, title = runs[0], settings.choices.get("experiment", "Comparison")
    with optional_step("the comparison's report"):
        write_ranking(folder, title, f"{study.name}. Each variant has a full report, linked below.", runs)
    settings.save(folder)
    records.copy_file(folder / first.folder, folder, "predictions.csv")
    metrics = first.metrics | records.adopt_decoder(folder / first.folder, folder)
    metrics |= {"headline": first.name, "variants": {run.name: run.metrics for run in runs}}
    say_ranking(runs)
    return records.write_metrics(folder, metrics, study.simulated)


def write_run(
    settings: Settings,
    pipeline: Pipeline,
    study: Study,
    scored: list[RunResult],
    metrics: dict[str, Any],
    folder: Path,
    parts: Sequence[Part] = (),
) -> dict[str, Any]:
    """Write the config, predictions, report and metrics of a whole run, and return those metrics."""
    people = [part for part in parts if part.subject and not part.split.name]
    links = [(str(part.subject), f"{part.folder.name}/report.html") for part in people]
    analyses = steps_of(settings, "analyses", "__call__")
    settings.save(folder)
    records.write_predictions(folder, scored)
    with optional_step("the report"), step("Writing the report", pipeline.trainer.progress):
        metrics |= write_report(
            folder, _title(pipeline), study, scored, metrics, settings.text(), links, analyses
        )
    metrics = records.write_metrics(folder, metrics, study.simulated)
    _say_result(metrics)
    return metrics


def store_trials(
    settings: Settings, study: Study, split: Split, result: RunResult, folder: Path, is_shared: bool = False
) -> None:
    """Write `split.csv`, and the raw trials for recalibration, unless they are shared, and online tests."""
    records.write_split(folder, split, study.fs)
    if not study.targets and not is_shared:
        Excerpt(replace(study, trials=result.train), settings.text()).save(folder, result.decoder.window)
    if settings.get("data.path") == IN_MEMORY:  # no file could give these trials again
        tested = Excerpt(replace(study, trials=result.predictions.trials), settings.text())
        tested.save(folder, result.decoder.window, TEST_EXCERPT)


def _title(pipeline: Pipeline) -> str:
    start = pipeline.start
    return f"{name_of(pipeline.head if start is None or start.has_new_model else start.head(0))} decoder"


def _say_result(metrics: dict[str, Any]) -> None:
    say(f"Simulated data: {headline(metrics)}" if metrics["simulated"] else headline(metrics))
    if "frontend/true_units_offline" in metrics:
        kept, offline, online = (metrics[f"frontend/{key}"] for key in _UNIT_KEYS)
        say(
            f"Calibration recovered {offline:.3g} true units at an agreement of 0.9. The decoder keeps "
            f"{kept:.3g} units, of which {online:.3g} reach 0.9 online on the test trials."
        )
