"""From the `decompose` settings and a study to each trial's motor units, tables and report."""

from collections import Counter, defaultdict
from dataclasses import asdict, replace

import numpy as np
import torch

from emgsyn.analysis.units import report
from emgsyn.analysis.units.result import UnitAnalysis
from emgsyn.checks import require_choice, require_fraction, require_positive
from emgsyn.configuration.settings import Settings
from emgsyn.data.loading import study_for
from emgsyn.data.trials import Study, Trial, places_of
from emgsyn.decomposition.discharge import checked_plateau, plateau_of
from emgsyn.decomposition.firing_files import firing_files, firings_of_trials
from emgsyn.decomposition.firings import Firings
from emgsyn.decomposition.matching import Tracks, whitened_potentials
from emgsyn.decomposition.muedit import write_muedit
from emgsyn.decomposition.offline import decompose
from emgsyn.decomposition.openhdemg import electrode_spacing, write_openhdemg
from emgsyn.decomposition.selection import SHORTEST_S
from emgsyn.errors import InputError, warn
from emgsyn.naming import file_names
from emgsyn.notes import note
from emgsyn.progress import say
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import EDITING, UNITS
from emgsyn.training.pipeline import device_for

_EDITORS = ("openhdemg.enabled", "muedit.enabled")


def decompose_study(settings: Settings, study: Study | None = None) -> UnitAnalysis:
    """Decompose each trial by itself, and write the results to `settings.output_dir`.

    `settings` are those of `conf/decompose.yaml`. Without a `study`, they also name the data.
    """
    folder, config = settings.output_dir, settings.text()
    filtering, search = settings.build("filter"), asdict(settings.build("search"))
    for key in _EDITORS:
        require_choice(key, settings[key], (True, False))
    if (spacing_mm := settings["openhdemg.spacing_mm"]) is not None:
        require_positive("openhdemg.spacing_mm", spacing_mm)
    require_fraction("min_correlation", least := settings["min_correlation"], or_zero=True)
    given_s = None if settings["plateau_s"] is None else checked_plateau(settings["plateau_s"])
    device, study = device_for(settings["trainer.accelerator"]), study_for(settings, study)
    if spacing_mm is None and any(settings[key] for key in _EDITORS):
        spacing_mm = electrode_spacing(study.channels)
    if study.simulated:
        say("The data are simulated. Set data.path to decompose your own.")

    names = [trial.name for trial in study.trials]
    subfolders = [f"trials/{name}" for name in file_names(names)] if len(names) > 1 else ["."]
    if len(names) > 1:
        note(
            f"Each of the {len(names)} trials is decomposed by itself, and a person's units are then matched."
        )
    people: dict[str | None, Tracks] = defaultdict(lambda: Tracks(least))
    n_trials = Counter(trial.subject for trial in study.trials)
    qualities, firings, tracks = {}, {}, {}
    path = settings["firings"]
    inputs = [*settings.input_files(), *(() if path is None else firing_files(path).values())]
    with results_folder(folder, "decompose", inputs) as results:
        staged = results.claim(("report.html", "config.yaml", "tracks.csv"))
        places = [results.claim((*UNITS, *EDITING), folder / subfolder) for subfolder in subfolders]
        given = {} if path is None else _given(path, study)
        for trial, place in zip(study.trials, places, strict=True):
            if path is not None and trial not in given:
                warn(f'"{trial.name}" is left out, since firings={path} has none for it.')
                continue
            if len(trial) < SHORTEST_S * study.fs:
                seconds = len(trial) / study.fs
                warn(f'"{trial.name}" lasts {seconds:.3g} s, but its units need {SHORTEST_S:g} s.')
                continue
            emg = trial.emg()
            signal = torch.from_numpy(emg).to(device)
            units = decompose(
                signal,
                study.fs,
                settings["seed"],
                filtering=filtering,
                channels=study.channels,
                firings=given.get(trial),
                **search,
            )
            target = report.reference_name(study, trial)
            with_target = replace(study, targets=[target] if target else [])  # so that it is chosen once
            force = report.reference(with_target, trial)
            plateau = plateau_of(force, study.fs, given_s)
            quality = report.quality_table(units, with_target, trial, plateau)
            if units:
                qualities[trial.name], firings[trial.name] = quality, report.firing_table(units, trial)
                report.write_decomposition(units, quality, with_target, trial, place, config, plateau)
                if settings["openhdemg.enabled"]:
                    write_openhdemg(place / "openhdemg.json", trial.name, emg, units, force, spacing_mm)
                if settings["muedit.enabled"]:
                    write_muedit(place / "muedit.mat", emg, units, force, study.grids, spacing_mm)
                numbers, scores = np.arange(len(units)), np.full(len(units), np.nan)
                if n_trials[trial.subject] > 1:  # or else there is nothing to match
                    potentials = whitened_potentials(emg, units.spikes, study.fs)
                    numbers, scores = people[trial.subject].add(potentials)
                tracks[trial.name] = {
                    "unit": np.array(units.numbers),
                    "track": numbers + 1,
                    "correlation": scores,
                }
            say(f"{trial.name}: {len(units)} units, {quality['plausible'].count('yes')} of them plausible")

        if not qualities:
            raise InputError(
                f"no motor units were found in {study.name}. They need seconds of steady contraction under "
                "closely spaced electrodes. To train on this signal, set frontend=rms."
            )
        if len(names) > 1:
            report.write_overview(study, qualities, subfolders, staged, tracks)
        settings.save(staged)
    say(f"Report: {folder / 'report.html'}")
    return UnitAnalysis(folder, qualities, firings, tracks)


def _given(path: str, study: Study) -> dict[Trial, Firings]:
    """Return the firings inside each trial that has any, counted from its start."""
    covering = firings_of_trials(path, study.fs, places_of(study, study.trials))
    given = {}
    for trial, firings in zip(study.trials, covering, strict=True):
        if firings is not None:
            firings.require_within(len(trial.source().emg))
            if (inside := firings.between(trial.start, trial.stop)).numbers:
                given[trial] = inside
    if not given:
        raise InputError(f"firings={path} has none inside the trials. Count them from the recording's start.")
    n_inside = sum(len(train) for firings in given.values() for train in firings.trains)
    n_all = sum(len(train) for firings in set(filter(None, covering)) for train in firings.trains)
    if n_inside < n_all:
        warn(f"firings={path}: {n_all - n_inside} of its {n_all} firings lie in no trial, and are left out.")
    return given
