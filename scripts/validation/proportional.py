"""Simultaneous proportional control, from the labels of single motions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from emgsyn.control.proportional.scores import along_cue, direction_scores
from emgsyn.control.proportional.task import as_regression
from emgsyn.data.splits import Given, Split
from emgsyn.data.trials import Study, Trial, distinct
from emgsyn.evaluation.predictions import Predictions
from emgsyn.evaluation.scores import pooled_r2
from emgsyn.export.torchscript import load_torchscript
from emgsyn.training.scoring import predict
from validation.bench import Bench, Table, cells, cued_hold, exported

CONTROLLERS = {
    "`blend`, the default": "",
    "One factorisation for each joint, as published": "controller=synergies",
    "Its sparse variant": "controller=synergies model.sparsity=0.1",
    "A synergy layer under an MLP, trained end to end on mixtures": (
        "model=mlp frontend=synergy output.smooth.frames=3 trainer.max_epochs=10 frontend.restarts=2"
    ),
    "RMS + ridge on the cues, with the same gains and dead zones": (
        "model=linear frontend=rms proportional.mixtures=0"
    ),
}
WRIST = ["flexion/extension", "pronation/supination"]
_FIRST_DIRECTIONS = (0, 30, 60)
_SETTLED_S = 0.5  # after a push's onset


def controllers(bench: Bench) -> Table:
    """Each controller on `cued`, `effort` and `pushes`."""
    table = {}
    for title, overrides in CONTROLLERS.items():
        degrees, r2 = np.mean(bench.each(_pushes, _FIRST_DIRECTIONS, overrides, True), axis=0)
        efforts = ", ".join(cells(bench.by_person(_effort, "effort", overrides).mean(), 2))
        angles = _angles(bench.by_person(_cued, "cued", overrides, "holds").mean())
        table[title] = [*angles, efforts, f"{degrees:.1f}°", f"{r2:.2f}"]
    return table


def details(bench: Bench) -> Table:
    """The default by person and direction, and with other training trials."""
    people, efforts = bench.by_person(_cued, "cued", "", "holds"), bench.by_person(_effort, "effort", "")
    rows = {
        "`cued`, s1-s6": [_angles(people[:6].mean())],
        "`cued`, s7-s12": [_angles(people[6:].mean())],
        "From uncut trials, with `align=true`": [
            _angles(bench.by_person(_cued, "cued", "align=true", "uncut").mean())
        ],
        "With the pairs recorded": [_angles(bench.by_person(_cued, "cued", "", "pairs").mean())],
        "`effort` at 20%, and at 80%, for s8, s9 and s10": [
            cells(efforts[level], 2) for level in ("20", "80")
        ],
    }
    titles = {
        True: "`pushes`, learning from 0°, 30° and 60°; R²",
        False: "The same without `onset_s`, and so with no rest",
    }
    for has_onsets, title in titles.items():
        degrees, r2 = np.transpose(bench.each(_pushes, _FIRST_DIRECTIONS, "", has_onsets))
        rows[title] = [[f"{angle:.1f}°" for angle in degrees], cells(r2, 3)]
    return {title: ["; ".join(map(", ".join, groups))] for title, groups in rows.items()}


def _angles(means: pd.Series) -> list[str | None]:
    return [f"{means.one_joint_deg:.1f}°", f"{means.two_joints_deg:.1f}°", f"{means.rest:.3f}"]


def _trained(
    study: Study, split: Split, joints: list[str], overrides: str
) -> Callable[[list[Trial]], Predictions]:
    """Train and export a controller, and return the function that decodes labelled trials."""
    decoder, metadata = load_torchscript(
        exported(study, split, f"control=[{','.join(joints)}]", *overrides.split())
    )

    def decoded(trials: list[Trial]) -> Predictions:
        task, tested = as_regression(study, Split([], trials, ""), joints, metadata.directions)
        return predict(decoder, metadata, task, tested.test)

    return decoded


def _cued(bench: Bench, person: str, overrides: str, learnt: str) -> dict:
    """Learn three repetitions: the "holds" of single motions, those "uncut", or the holds of "pairs" too."""
    study = bench.person("cued", person)
    train, test = ([t for t in study.trials if t.repetition in tuple(part)] for part in ("123", "45"))
    train = [trial for trial in train if learnt == "pairs" or "+" not in (trial.label or "")]
    train = train if learnt == "uncut" else [cued_hold(trial, study.fs) for trial in train]
    decoded = _trained(study, Split(train, test, ""), [*WRIST, "fist"], overrides)
    return direction_scores(decoded([cued_hold(trial, study.fs) for trial in test]))


def _effort(bench: Bench, person: str, overrides: str) -> dict:
    """Train at 50% of the maximal effort, and take the median output along the cue at the others."""
    study = bench.person("effort", person)
    (split,) = Given()(study.trials)
    decoded, medians = _trained(study, split, [*WRIST, "chuck/open"], overrides), {}
    for level in distinct(split.test, "session"):
        moving = decoded([t for t in split.test if t.session == level and t.label != "rest"])
        medians[level] = float(np.median(along_cue(moving.truth, moving.predicted)))
    return medians


def _pushes(bench: Bench, first: int, overrides: str, has_onsets: bool) -> list[float]:
    """Learn four directions at right angles, and return the angle to the force in the others, and R²."""
    study = bench.load("pushes")
    right, up, left, down = (str(first + 90 * turn) for turn in range(4))
    train = [trial for trial in study.trials if trial.label in (right, up, left, down)]
    test = [replace(trial, label=right) for trial in study.trials if trial not in train]
    train = train if has_onsets else [replace(trial, onset=None) for trial in train]
    found = _trained(study, Split(train, test, ""), [f"{right}/{left}", f"{up}/{down}"], overrides)(test)
    cos, sin = np.cos(np.radians(first)), np.sin(np.radians(first))
    samples = np.round(found.time_s * study.fs).astype(int) - 1
    force = np.concatenate([
        trial.aux(["force_x", "force_y"])[samples[found.trial_index == index] - trial.start]
        for index, trial in enumerate(test)
    ]) @ np.array([[cos, -sin], [sin, cos]])  # fmt: skip
    onsets = np.array([trial.start + (trial.onset or 0) for trial in test])[found.trial_index]
    late = samples >= onsets + _SETTLED_S * study.fs
    towards = replace(found, truth=force[late], outputs=found.outputs[late])
    gain = (found.predicted * force).sum() / np.square(found.predicted).sum()
    return [direction_scores(towards)["two_joints_deg"], pooled_r2(force, gain * found.predicted)]
