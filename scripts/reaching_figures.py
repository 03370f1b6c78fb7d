"""Print the tables on reaching and assessment: `python scripts/reaching_figures.py TABLE [FOLDER]`."""

import argparse
import contextlib
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from emgsyn.cli.main import main
from emgsyn.dsp.filters import NominalFiltering
from emgsyn.reaching.assessment.cohort import Cohort, gather
from emgsyn.reaching.assessment.feedback import Feedback, mean_feedback
from emgsyn.reaching.assessment.measures import outside_range
from emgsyn.reaching.assessment.person import TIMES_MS, PersonActivity
from emgsyn.reaching.onsets import AtOnset, FindOnsets
from emgsyn.reaching.reaches import Reaches
from emgsyn.reaching.simulator import simulate_reaches
from emgsyn.reaching.timecourse import EXPORTED

FILTER = NominalFiltering(20, 450, notch_width_hz=6.0)
SEVERITIES = (0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0)
COHORTS = 12


def train(*overrides: str) -> dict[str, Any]:
    """Train in a temporary folder, and return the metrics."""
    with TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        main(["train", *overrides, "robustness=false", f"output_dir={folder}"])
        metrics: dict[str, Any] = json.loads(Path(folder, "metrics.json").read_text())
    return metrics


def row(name: str, shares: Iterable[float]) -> None:
    """Print a row of a Markdown table, in percent."""
    print(f"| {name} | " + " | ".join(f"{100 * share:.1f}" for share in shares) + " |", flush=True)


def gmm() -> None:
    """Print the accuracy of each mixture model against the distance covered."""
    print("Accuracy at 0, 10, 20, 40 and 100% of the distance")
    for variant in ("reach_gmm model=gmm", "reach_gmm_paper model=gmm", "reach_gmm_paper model=joint_gmm"):
        metrics = train(*f"experiment={variant}".split(), "data.simulation.healthy=3", "split.folds=3")
        for rule, curve in metrics["reach/accuracy_by_percent"].items():
            row(f"{variant}, {rule}", (curve[str(percent)] for percent in (0, 10, 20, 40, 100)))
        print({key: value for key, value in metrics.items() if isinstance(value, float)})


def svm() -> None:
    """Print the onset SVM's accuracy under each validation protocol."""
    severities = str([severity for severity in (0.25, 0.5, 0.75, 1.0) for _ in range(4)]).replace(" ", "")
    metrics = train("experiment=reach_svm", f"data.simulation.severities={severities}")
    for protocol, people in metrics["protocol/by_person"].items():
        scores = np.array(list(people.values()))
        row(
            protocol, scores.reshape(4, 4).mean(axis=1) if protocol.startswith("patient") else [scores.mean()]
        )
    print({key: value for key, value in metrics.items() if "davies_bouldin" in key})


def myo(folder: str) -> None:
    """Print the accuracy against time on the real onsets of the Myo wrist data in `folder`."""
    print("Accuracy at 50, 100, 200, 300 and 500 ms")
    data = ("data=myo_wrist", f"data.path={folder}", "data.protocol=all")
    for recipe in ("reach_gmm model=gmm", "reach_gmm_paper model=gmm"):
        metrics = train(*f"experiment={recipe}".split(), *data)
        row(recipe, (metrics["reach/accuracy_by_ms"][EXPORTED][str(ms)] for ms in (50, 100, 200, 300, 500)))
        print({key: value for key, value in metrics.items() if isinstance(value, float | int)})
    settings = ("experiment=reach_svm", *data, "split=random", "analyses.protocols.repeats=5")
    runs = (train(*settings, f"after_ms={ms}") for ms in (50, 100, 200, 300, 500))
    row("reach_svm, trained for each moment", (metrics["protocol/healthy_own"] for metrics in runs))


def pushes(folder: str) -> None:
    """Print the accuracy at 100 and 300 ms on the real pushes in `folder`, holding out each repetition."""
    sets = [
        list(range(first, 360, step))
        for first, step in ((0, 90), (30, 90), (60, 90), (0, 60), (30, 60), (0, 30))
    ]
    print(f"Accuracy at 100 and 300 ms, on the directions {sets}")
    data = (f"data.path={folder}", "split=kfold", "split.folds=4")
    at_onset = ("experiment=reach_svm", "analyses.protocols=null")
    recipes = {
        "reach_gmm": ("experiment=reach_gmm", "model=gmm"),
        "reach_gmm_paper": ("experiment=reach_gmm_paper", "model=gmm"),
        "reach_svm": at_onset,
        "log MAV with LDA": (*at_onset, "model=lda", "frontend=features", "frontend.names=[log_mav]"),
    }
    for name, recipe in recipes.items():
        scores = []
        for directions in sets:
            settings = (*recipe, *data, f"data.labels={directions}".replace(" ", ""))
            if recipe[0] == at_onset[0]:  # told the onset, and trained for each moment
                scores += [train(*settings, f"after_ms={ms}")["test/accuracy"] for ms in (100, 300)]
            else:
                metrics = train(*settings)
                print({key: metrics[f"reach/{key}"] for key in ("detection_ms", "missed", "false_starts")})
                scores += [metrics["reach/accuracy_by_ms"][EXPORTED][ms] for ms in ("100", "300")]
        row(name, scores)


def assess(variability: float = 0.35) -> None:
    """Print how often planted changes are found, and healthy pairs flagged, in simulated cohorts."""
    counts: dict[str, list[np.ndarray]] = defaultdict(list)
    for seed in range(1, COHORTS + 1):
        study = Reaches.of(
            simulate_reaches(seed, healthy=19, severities=2 * SEVERITIES, variability=variability)
        )
        nine = {f"healthy{number}" for number in range(1, 10)}
        others, reference = (
            replace(study, trials=[trial for trial in study.trials if (trial.subject in nine) == wanted])
            for wanted in (False, True)
        )
        cohort = gather(others, reference, FindOnsets(), AtOnset(200, 200), FILTER)
        for person in cohort.people:
            impairment = study.truth.impairments.get(person.name)
            cases: dict[str, Any] = {f"{n} people": (person, cohort.healthy[:n]) for n in (9, 5, 3)}
            cases["9, narrowing=1"] = person, cohort.healthy, 0.05, 1
            cases["9, three trials a direction"] = _first_trials(person, 12), cohort.healthy
            cases["9, no rest"] = replace(person, rest=None), cohort.healthy
            for case, arguments in cases.items():
                flags = outside_range(*arguments).flags
                if impairment is None:
                    counts[f"{case}: healthy pairs flagged"].append(flags.ravel() != 0)
                    continue
                size, planted = np.abs(np.log(impairment.factors)), impairment.planted
                counts[f"{case}: planted found"].append((flags == planted)[planted != 0])
                counts[f"{case}: threefold found"].append((flags == planted)[size >= np.log(3)])
                counts[f"{case}: patients' unchanged pairs flagged"].append(flags[size < np.log(1.25)] != 0)
            if person.name in ("healthy10", "patient6"):
                outputs = _feedback(person, cohort)
                planted = np.zeros(outputs.shape) if impairment is None else impairment.planted
                if impairment is None:
                    counts["feedback: healthy beyond 2 SD"].append(np.abs(outputs).ravel() > 2)
                counts["feedback: planted beyond 2 SD, rightly signed"].append(
                    (outputs * planted)[planted != 0] > 2
                )
    rng = np.random.default_rng(0)
    for name, people in sorted(counts.items()):
        hits, totals = (
            np.array([(hit.sum(), hit.size) for hit in people]).reshape(COHORTS, -1, 2).sum(axis=1).T
        )
        # Resample whole cohorts, since the people of one share a reference.
        draws = rng.integers(COHORTS, size=(2000, COHORTS))
        interval = np.quantile(hits[draws].sum(axis=1) / totals[draws].sum(axis=1), [0.025, 0.975])
        row(f"{name} (of {totals.sum()}), and its 95% interval", [hits.sum() / totals.sum(), *interval])


def _first_trials(person: PersonActivity, count: int) -> PersonActivity:
    return replace(person, windows=person.windows[:count], directions=person.directions[:count])


def _feedback(person: PersonActivity, cohort: Cohort) -> np.ndarray:
    """Return the mean output 100 ms after the onset, `(directions, muscles)`."""
    decoder, metadata = Feedback().fit(person, cohort, FILTER, 200)
    cues = list(range(len(cohort.directions)))
    return mean_feedback(decoder, metadata, person, cohort, cues)[:, TIMES_MS.tolist().index(100)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    simulated: dict[str, Callable[[], None]]
    simulated, real = {"gmm": gmm, "svm": svm, "assess": assess}, {"myo": myo, "pushes": pushes}
    simulated["assess-steady"] = lambda: assess(variability=0.15)
    parser.add_argument("table", choices=[*simulated, *real])
    parser.add_argument("folder", nargs="?", help="of the recordings, for the tables myo and pushes")
    arguments = parser.parse_args()
    if arguments.table in simulated:
        simulated[arguments.table]()
    elif arguments.folder is None:
        parser.error(f"the table {arguments.table} needs the data set's folder")
    else:
        real[arguments.table](arguments.folder)
