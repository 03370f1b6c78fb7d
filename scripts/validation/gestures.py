"""Classifiers and regressors on each person's own split, through `emgsyn.benchmark`."""

from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import emgsyn
from emgsyn.configuration.settings import CONF, Settings
from emgsyn.data.splits import Chronological
from emgsyn.data.trials import Study, Trial
from emgsyn.report.comparison import UNITS
from validation.bench import Bench, Table, cells, cued_hold, percent, with_split

PEER = "lda frontend=ls4"
MAIN_ROWS = [
    "hybrid", "hybrid ~frontend.parts.synergy", "hybrid augment.windows=0", "conv_gru", "tcn",
    "lda frontend=log_covariance", PEER, "lda", "lda frontend=synergy",
    "lda frontend=synergy frontend.output=activations", "mlp frontend=synergy",
    "mlp frontend=synergy frontend.anchor=0", "mlp frontend=synergy frontend.fine_tune=false",
]  # fmt: skip
_WRIST_MOTIONS = "data.labels=[flexion,extension,radial,ulnar,pronation,supination]"


def public_sets(bench: Bench) -> dict[str, Study]:
    """Return the sets that are read as published."""
    wrist = {name: bench.load("myo_wrist", protocol=name) for name in ("wrist", "sessions")}
    return wrist | {"shift": bench.load("longterm_myo"), "array": bench.load("flexemg")}


def labelled_sets(bench: Bench) -> dict[str, Study]:
    """Return every labelled set, with the split that docs/validation/gestures.md states."""
    people, cued, days, knee = map(bench.load, ("myo_people", "cued", "combined", "knee"))
    (in_time,) = Chronological()(knee.trials)
    parts = {"train": in_time.train, "test": in_time.test}
    by_day = [replace(trial, subject=f"{trial.subject}, {trial.session}") for trial in days.trials]
    holds = [cued_hold(trial, cued.fs) for trial in cued.trials]
    same_day = replace(people, trials=[trial for trial in people.trials if trial.session == "1"])
    later = [replace(trial, split="test") for trial in people.trials if trial.session != "1"]
    same_day = with_split(same_day, lambda trial: _up_to(4, trial))
    given = ("effort", "ten_motions", "legs", "three_days", "gestures", "signs")
    return {
        **public_sets(bench),
        "same day": same_day,
        "later days": replace(people, trials=[t for t in same_day.trials if t.split == "train"] + later),
        **{name: bench.load(name) for name in given},
        "cued": with_split(replace(cued, trials=holds), lambda trial: _up_to(3, trial)),
        "combined": with_split(replace(days, trials=by_day), lambda trial: _up_to(2, trial)),
        "pushes": with_split(bench.load("pushes"), lambda trial: _up_to(3, trial)),
        "knee": replace(knee, trials=[replace(t, split=name) for name, part in parts.items() for t in part]),
        "fingers": bench.load("ninapro_db1", targets=[]),
    }


def _up_to(last: int, trial: Trial) -> str:
    return "train" if int(trial.repetition or 0) <= last else "test"


def classifiers(bench: Bench) -> Table:
    """The default against LS4 + LDA on every labelled set."""
    result = bench.benchmark(labelled_sets(bench), ["hybrid", PEER])
    means, table = _means(result.to_frame()), {}
    for test in result.comparisons().itertuples():
        table[test.dataset] = _compared(test, means.loc[test.dataset])
    (overall,) = result.summary().itertuples()
    return table | {"All": _compared(overall, means.mean())}


def _compared(test, means: pd.Series) -> list[str | None]:
    low, high = (UNITS["accuracy"].text(bound, "+") for bound in (test.low, test.high))
    ratio = (1 - means.iloc[0]) / (1 - means.iloc[1]) if means.iloc[1] < 1 else np.nan
    spread = [f"{low} to {high}", f"{test.p:.2g}"] if test.people > 1 else ["", ""]
    return [*percent(means), *cells(ratio, 2), f"{test.wins} of {test.people}", *spread]


def regressors(bench: Bench) -> Table:
    """The default and the GRU against ridge regression, all with the settings of `data=emg`."""
    glove = replace(bench.load("ninapro_db1"))  # a copy, which lacks the data set's own defaults
    pushes = with_split(bench.load("pushes", targets=["force_*"]), lambda trial: _up_to(3, trial))
    sets = {"`grip`": bench.load("grip"), "`pushes`": pushes, "`ninapro_db1`": glove}
    scores = bench.benchmark(sets, ["hybrid", "gru", "linear frontend=rms"]).to_frame()
    table = {}
    for name, own in scores.groupby("dataset", sort=False):
        people = own.pivot(index="subject", columns="model", values="score")[own.model.unique()]
        worst = people.iloc[:, :2].sub(people.iloc[:, 2], axis=0).min()
        table[name] = [*cells(people.mean(), 3), *cells(worst, 3, "+")]
    return table


def main_heads(bench: Bench) -> Table:
    """The heads and front ends that the page discusses."""
    return _heads(bench, MAIN_ROWS)


def other_heads(bench: Bench) -> Table:
    """Every other head with its own front end, and every other front end with LDA."""
    models, frontends = (
        sorted(x.stem for x in (CONF / group).glob("*.yaml")) for group in ("model", "frontend")
    )
    own = Settings.compose("train", ["data=emg", "model=lda"]).choices["frontend"]
    unfit = ("features", "raw", own)  # as hudgins; for networks only
    rows = [*models, *(f"lda frontend={x}" for x in frontends if x not in unfit and "units" not in x)]
    return _heads(bench, [row for row in rows if row not in MAIN_ROWS])


def _heads(bench: Bench, models: list[str]) -> Table:
    means = _means(bench.benchmark(public_sets(bench), models).to_frame())
    return {f"`{model}`": percent(column) for model, column in means.items()}


def _means(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.pivot_table("score", "dataset", "model", sort=False)


def recipes(bench: Bench) -> Table:
    """The variants of two published recipes on session 1 of `myo_wrist`."""
    data = "data=myo_wrist", f"data.path={bench.data / 'myo_wrist'}"
    commands = {"arm_elm": (), "wrist_fusion": (_WRIST_MOTIONS,)}
    runs = bench.runs([f"experiment={name}", *data, *more] for name, more in commands.items())
    return {
        f"`{recipe}`: {name}": [
            " ± ".join(percent([variant["test/accuracy"], variant["test/accuracy_std"]])),
            *percent(variant["baseline/accuracy"]),
            None,
        ]
        for recipe, metrics in zip(commands, runs, strict=True)
        for name, variant in metrics["variants"].items()
    }


def online(bench: Bench) -> Table:
    """Online tests of the two decoders of `arm_elm`, with a replayed and a simulated user."""
    means = bench.by_person(_online, "myo_wrist").mean()
    return {
        row: [
            f"{means[f'{row}/completion_rate']:.0%}",
            *(f"{means[f'{row}/{key}_time_s']:.2f} s" for key in ("selection", "completion")),
            f"{means[f'{row}/online_accuracy']:.1%}",
        ]
        for row in dict.fromkeys(key.partition("/")[0] for key in means.index)
    }


def _online(bench: Bench, person: str) -> dict:
    keys = ("completion_rate", "selection_time_s", "completion_time_s", "online_accuracy")
    study, rows = bench.load("myo_wrist", subjects=[person]), {}
    with TemporaryDirectory() as folder:
        run = emgsyn.train(study, output_dir=folder, experiment="arm_elm", cache_dir=None, robustness=False)
        for name, variant in {"Time-domain": "Time-domain_features", "Synergies": "Synergies"}.items():
            for user, title in {"replay": "open-loop", "simulate": "simulated"}.items():
                metrics = emgsyn.online_test(run.path / variant, user).metrics
                rows[f"{name}, {title}"] = {key: metrics[key] for key in keys}
    return rows
