"""Early directions of reaches, and assessing simulated people."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from emgsyn.dsp.filters import NominalFiltering
from emgsyn.reaching import protocols
from emgsyn.reaching.assessment.cohort import Cohort, gather
from emgsyn.reaching.assessment.feedback import Feedback, mean_feedback
from emgsyn.reaching.assessment.measures import outside_range
from emgsyn.reaching.assessment.person import TIMES_MS, PersonActivity
from emgsyn.reaching.onsets import AtOnset, FindOnsets
from emgsyn.reaching.reaches import Reaches
from emgsyn.reaching.simulator import simulate_reaches
from emgsyn.reaching.timecourse import EXPORTED
from validation.bench import Bench, Table, percent

FILTER = NominalFiltering(20, 450, notch_width_hz=6.0)
SEVERITIES = (0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0)
COHORTS = range(1, 13)  # their seeds
_MIXTURES = [("experiment=reach_gmm", "model=gmm"), ("experiment=reach_gmm_paper", "model=gmm")]
_DIRECTIONS = {  # the first of each set of pushes, and the angle between them
    "0, 90, 180, 270": (0, 90), "30, 120, 210, 300": (30, 90), "60, 150, 240, 330": (60, 90),
    "Six, from 0": (0, 60), "Six, from 30": (30, 60), "All twelve": (0, 30),
}  # fmt: skip
_MEASURES = ("healthy", "planted", "threefold", "unchanged")


def pushes(bench: Bench) -> Table:
    """The accuracy at 100 and 300 ms on real pushes, holding out each repetition."""
    at_onset, table = ("experiment=reach_svm", "analyses.protocols=null"), {}
    plain = (*at_onset, "model=lda", "frontend=features", "frontend.names=[log_mav]")
    for title, (first, step) in _DIRECTIONS.items():
        labels = ",".join(map(str, range(first, 360, step)))
        data = (
            f"data.path={bench.data / 'pushes'}",
            "split=kfold",
            "split.folds=4",
            f"data.labels=[{labels}]",
        )
        pairs = [_at_times(run, (100, 300)) for run in bench.runs((*recipe, *data) for recipe in _MIXTURES)]
        for recipe in (at_onset, plain):  # told the onset, and trained for each moment
            runs = bench.runs((*recipe, *data, f"after_ms={ms}") for ms in (100, 300))
            pairs.append(percent([run["test/accuracy"] for run in runs]))
        table[title] = list(map(", ".join, pairs))
    return table


def wrist(bench: Bench) -> Table:
    """The accuracy against time on the real onsets of `myo_wrist`."""
    data, times = (
        ("data=myo_wrist", f"data.path={bench.data / 'myo_wrist'}", "data.protocol=all"),
        (50, 100, 200, 300, 500),
    )
    own, paper = bench.runs((*recipe, *data) for recipe in _MIXTURES)
    settings = ("experiment=reach_svm", *data, "split=random", "analyses.protocols.repeats=5")
    runs = bench.runs((*settings, f"after_ms={ms}") for ms in times)
    return {
        "`reach_gmm`, five folds": _at_times(own, times),
        "`reach_gmm_paper`, five folds": _at_times(paper, times),
        "`reach_svm` with that `after_ms`, 70/30 five times": percent(
            [x["protocol/healthy_own"] for x in runs]
        ),
    }


def _at_times(metrics: dict[str, Any], times: tuple[int, ...]) -> list[str | None]:
    return percent([metrics["reach/accuracy_by_ms"][EXPORTED][str(ms)] for ms in times])


def simulated(bench: Bench) -> Table:
    """The accuracy of each mixture model against the distance covered."""
    recipes = [*_MIXTURES, ("experiment=reach_gmm_paper", "model=joint_gmm")]
    runs = bench.runs((*recipe, "data.simulation.healthy=3", "split.folds=3") for recipe in recipes)
    own, paper, joint = (run["reach/accuracy_by_percent"] for run in runs)
    curves = {
        "`reach_gmm`": own.pop(EXPORTED),
        **{f"The same, {rule}": curve for rule, curve in own.items()},
        "`reach_gmm_paper`": paper[EXPORTED],
        "The same, with the joint mixture": joint[EXPORTED],
    }
    return {title: percent([curve[str(x)] for x in (0, 10, 20, 40, 100)]) for title, curve in curves.items()}


def healthy(bench: Bench) -> Table:
    """The onset SVM's accuracy for simulated healthy people."""
    scores = _stroke(bench)
    titles = {
        protocols.WITHIN_PERSON: "Individual model, twenty 70/30 splits",
        protocols.POOLED: "Pooled model, likewise",
        protocols.HELD_OUT: "Each held out",
        protocols.WORST: "The two worst held out",
        protocols.BEST: "The two best held out",
    }
    return {title: [*percent(scores[key].mean()), None] for key, title in titles.items()}


def patients(bench: Bench) -> Table:
    """Its accuracy for four simulated patients at each severity."""
    scores = _stroke(bench)
    titles = {
        protocols.FROM_HEALTHY: "Healthy model",
        protocols.CHOSEN: "Individual model, the healthy model's muscles",
        protocols.ALL: "Individual model, all muscles",
    }
    return {title: [*percent(scores[key].reshape(4, 4).mean(axis=1)), None] for key, title in titles.items()}


def _stroke(bench: Bench) -> dict[str, np.ndarray]:
    severities = ",".join(str(severity) for severity in (0.25, 0.5, 0.75, 1.0) for _ in range(4))
    (metrics,) = bench.runs([("experiment=reach_svm", f"data.simulation.severities=[{severities}]")])
    return {key: np.array(list(people.values())) for key, people in metrics["protocol/by_person"].items()}


def assessment(bench: Bench) -> Table:
    """How often planted changes are found, and unchanged pairs flagged, in simulated cohorts."""
    usual, steady = (bench.each(_cohort, COHORTS, variability) for variability in (0.35, 0.15))
    rows = {title: [cohort[title] for cohort in usual] for title in usual[0]}
    rows["Nine; steadier trials (`variability=0.15`)"] = [cohort["Nine people"] for cohort in steady]
    totals = {title: np.sum(counts, axis=0) for title, counts in rows.items()}  # (measures, 2)
    return {title: percent(counts[:, 0] / counts[:, 1]) for title, counts in totals.items()}


def _cohort(bench: Bench, seed: int, variability: float) -> dict[str, list[list[int]]]:
    """Return each case's hits and pairs for each of `_MEASURES`."""
    study = Reaches.of(simulate_reaches(seed, healthy=19, severities=2 * SEVERITIES, variability=variability))
    nine = {f"healthy{number}" for number in range(1, 10)}
    others, reference = (
        replace(study, trials=[trial for trial in study.trials if (trial.subject in nine) == wanted])
        for wanted in (False, True)
    )
    cohort = gather(others, reference, FindOnsets(), AtOnset(200, 200), FILTER)
    hits: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for person in cohort.people:
        cases = {
            "Nine people": (person, cohort.healthy),
            "Nine, `narrowing=1`": (person, cohort.healthy, 0.05, 1),
            "Five people": (person, cohort.healthy[:5]),
            "Three people": (person, cohort.healthy[:3]),
            "Nine; the person has 3 trials a direction, not 15": (_first_trials(person, 12), cohort.healthy),
            "Nine; no rest before the onsets": (replace(person, rest=None), cohort.healthy),
        }
        signs = {title: outside_range(*arguments).flags for title, arguments in cases.items()}
        if person.name in ("healthy10", "patient6"):
            outputs = _feedback(person, cohort)
            signs["The feedback decoder, beyond 2"] = np.sign(outputs) * (np.abs(outputs) > 2)
        impairment = study.truth.impairments.get(person.name)
        for title, flags in signs.items():
            if impairment is None:
                hits[title]["healthy"].extend(flags.ravel() != 0)
            else:
                size, planted = np.abs(np.log(impairment.factors)), impairment.planted
                hits[title]["planted"].extend((flags == planted)[planted != 0])
                hits[title]["threefold"].extend((flags == planted)[size >= np.log(3)])
                hits[title]["unchanged"].extend(flags[size < np.log(1.25)] != 0)
    return {title: [[int(sum(own[x])), len(own[x])] for x in _MEASURES] for title, own in hits.items()}


def _first_trials(person: PersonActivity, count: int) -> PersonActivity:
    return replace(person, windows=person.windows[:count], directions=person.directions[:count])


def _feedback(person: PersonActivity, cohort: Cohort) -> np.ndarray:
    """Return the mean output 100 ms after the onset, `(directions, muscles)`."""
    decoder, metadata = Feedback().fit(person, cohort, FILTER, 200)
    cues = list(range(len(cohort.directions)))
    return mean_feedback(decoder, metadata, person, cohort, cues)[:, TIMES_MS.tolist().index(100)]
