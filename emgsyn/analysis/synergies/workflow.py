"""From the `synergies` settings and a study to each person's tables and report."""

from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import torch

from emgsyn.analysis.synergies.comparison_report import write_comparison
from emgsyn.analysis.synergies.design import condition_for, design_for
from emgsyn.analysis.synergies.events import Events
from emgsyn.analysis.synergies.extraction import Extraction, PersonSynergies, Summary
from emgsyn.analysis.synergies.grouping import Grouping
from emgsyn.analysis.synergies.models import Cycles, FittedModel, SynergyModel
from emgsyn.analysis.synergies.muscles import Antagonists
from emgsyn.analysis.synergies.mvc import MaximalContractions
from emgsyn.analysis.synergies.preparation import Preparation
from emgsyn.analysis.synergies.report import write_analysis
from emgsyn.analysis.synergies.result import SynergyAnalysis
from emgsyn.analysis.synergies.statistics import measure_table, tidy_measures
from emgsyn.analysis.synergies.statistics_report import summary as summary_of
from emgsyn.configuration.settings import Settings
from emgsyn.data.loading import study_for
from emgsyn.data.manifest import is_manifest
from emgsyn.data.trials import Study, Trial
from emgsyn.errors import InputError
from emgsyn.io.reading import UnknownRateError
from emgsyn.naming import file_names
from emgsyn.notes import collected_notes, note, remember
from emgsyn.outputs import write_table
from emgsyn.progress import say
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import SYNERGIES, SYNERGY_COMPARISON
from emgsyn.training.pipeline import device_for


def analyse_study(settings: Settings, study: Study | None = None) -> SynergyAnalysis:
    """Extract each person's synergies, compare people, and write the results to `settings.output_dir`.

    `settings` are those of `conf/synergies.yaml`. Without a `study`, they also name the data.
    """
    folder = settings.output_dir
    preparation = Preparation(
        envelope=settings.build("envelope"),
        bursts=settings.build("bursts") if settings["bursts"] else None,
        **{key: settings[key] for key in ("input", "mains_hz", "normalise", "shared_scale", "keep_channels")},
    )
    mvc, statistics = settings.build("mvc"), settings.build("statistics")
    model = settings.build("synergy_model") if settings.get("synergy_model") else None
    grouping = Grouping(settings["by"], settings["pool_people"], settings.build("events"))
    passed_on = ("max_rank", "resamples", "cluster_threshold", "group_threshold", "seed")
    extraction = Extraction(
        rank=None if settings["rank"] == "auto" else settings["rank"],
        rank_rule=settings.build("rank_rule"),
        cyclic=grouping.events.wraps,
        nmf={key: settings[key] for key in ("solver", "start", "restarts", "sparsity")},
        **{key: settings[key] for key in passed_on},
    )
    device = device_for(settings["trainer.accelerator"])
    study, timed = _load(settings, study, preparation, grouping.events)
    if study.simulated:
        say("The data are simulated. Set data.path to analyse your own.")

    study, preparation, maxima = _with_maxima(settings, study, preparation, mvc, timed)
    extraction = replace(extraction, antagonists=Antagonists.listed(settings["antagonists"], study.channels))
    if grouping.by == "auto":
        grouping = replace(grouping, by=condition_for(settings["compare"], study))
    is_folder = _is_folder_without_manifest(settings.get("data.path"))
    people = grouping.people(study, is_folder, (settings.get("data.options") or {}).get("encoding"))
    design = design_for(settings["compare"], grouping.by, study, people)
    if not people[0].phases and (model or design):
        fix = "Set events.path, or events.kind=trials if each trial is one cycle or movement."
        if model:
            raise InputError(f"synergy_model needs cycles of one length. {fix}")
        note(f"Time is not normalised, so the activations' timing is not compared. {fix}")
    names = [name for person in people for name in person.analyses]
    subfolders = [f"people/{name}" for name in file_names(names)] if len(names) > 1 else ["."]
    summaries: list[Summary] = []
    all_notes: list[str] = []
    with results_folder(folder, "synergies", settings.input_files()) as results:
        places = [results.claim(SYNERGIES, folder / subfolder) for subfolder in subfolders]
        staged = results.claim(SYNERGY_COMPARISON) if len(names) > 1 else places[0]
        for person in people:
            with collected_notes() as notes:  # so that a person's report names nobody else
                for envelopes in preparation.prepare(study, person, timed, maxima):
                    analysis = extraction.analyse(envelopes, study.channels, device)
                    fitted = model and _fit_model(model, analysis, study.channels, settings, device)
                    write_analysis(analysis, study, places[len(summaries)], fitted)
                    summaries.append(summary := Summary.of(analysis))
                    say(f"{summary.name}: rank {analysis.rank}, VAF {summary.vaf:.3f}, R² {summary.r2:.3f}")
            all_notes += notes
        for line in all_notes:
            remember(line)
        if len(names) > 1:
            pages = [f"{subfolder}/report.html" for subfolder in subfolders]
            comparison = extraction.compare(summaries)
            values = measure_table(comparison, study.channels)
            write_table(staged / "measures.csv", tidy_measures(values, design))
            findings = statistics(design, values, extraction.cyclic) if design else None
            write_comparison(comparison, study, staged, pages, analysis.method, person.phases, findings)
            if findings:
                say(summary_of(findings))
        settings.save(staged)
    say(f"Report: {folder / 'report.html'}")
    return SynergyAnalysis(
        folder, summaries, subfolders, study.channels, list(design.levels) if design else []
    )


def _with_maxima(
    settings: Settings, study: Study, preparation: Preparation, mvc: MaximalContractions, timed: bool
) -> tuple[Study, Preparation, dict[Trial, np.ndarray] | None]:
    """Return the trials to analyse, the preparation decided for them, and any maxima to normalise them by."""
    if mvc.given and preparation.normalise not in ("auto", "mvc"):
        raise InputError(
            f"normalise={preparation.normalise} would ignore the maximal contractions. Leave it out."
        )
    if not mvc.given and preparation.normalise != "mvc":
        return study, preparation.for_study(study, timed), None
    if not timed:
        raise InputError("a maximum is the level of mvc.window_ms, so it needs the rate. Set data.fs.")
    keys = ("fs", "channels", "unit", "gaps", "max_gap_ms", "options")
    study, contractions = mvc.split(
        study, {key: settings["data"][key] for key in keys if key in settings["data"]}
    )
    if preparation.is_raw(study) != preparation.is_raw(contractions):
        raise InputError(
            f"one of {study.name} and the maximal contractions looks like raw EMG, and the other like "
            "envelopes. Give both in one form, or state it with input=raw."
        )
    preparation = replace(preparation, normalise="mvc").for_study(study)
    maxima = mvc.maxima(study, contractions, partial(preparation.envelopes, fs=contractions.fs))
    return study, preparation, maxima


def _fit_model(
    model: SynergyModel,
    analysis: PersonSynergies,
    channels: list[str],
    settings: Settings,
    device: torch.device,
) -> FittedModel:
    data = analysis.data
    envelopes = data.envelopes[:, data.live].reshape(len(data.names), -1, int(data.live.sum()))
    live = list(compress(channels, data.live))
    try:
        return model.fit(
            Cycles(envelopes, data.names, live, analysis.rank, settings["restarts"], settings["seed"], device)
        )
    except InputError as error:
        raise InputError(f'synergy_model, for "{data.name}": {error}') from error


def _load(
    settings: Settings, study: Study | None, preparation: Preparation, events: Events
) -> tuple[Study, bool]:
    """Return the study and whether its sampling rate is known. Ready envelopes can do without one."""
    try:
        return study_for(settings, study), True
    except UnknownRateError as error:
        if preparation.input == "raw" or events.path is not None or "fs" not in settings["data"]:
            raise
        try:
            study = study_for(settings, fs=1.0)
        except InputError as other:
            raise InputError(f"{other} (With no data.fs, one second stands for one sample.)") from other
        if preparation.is_raw(study, timed=False):
            raise InputError(f"{error} It looks like raw EMG, not like non-negative envelopes.") from error
        # Trials that are cut by times in seconds would depend on the placeholder rate, so try another.
        is_cut = any(len(trial) < len(trial.source().emg) for trial in study.trials)
        if is_cut and _spans(study) != _spans(study_for(settings, fs=0.5)):
            raise
        return study, False


def _spans(study: Study) -> list[tuple[int, int]]:
    return [(trial.start, trial.stop) for trial in study.trials]


def _is_folder_without_manifest(path: str | Path | None) -> bool:
    if path is None or not (folder := Path(str(path)).expanduser()).is_dir():
        return False
    return not any(file.is_file() and is_manifest(file) for file in folder.iterdir())
