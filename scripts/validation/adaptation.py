"""Later sessions, new people, bad electrodes, other efforts and pairs of motions."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from emgsyn.data.splits import Given, Split
from emgsyn.data.trials import Study, Trial, distinct
from emgsyn.evaluation.scores import scores
from emgsyn.export.runner import Runner
from emgsyn.export.torchscript import load_torchscript
from emgsyn.io.recording import Recording
from emgsyn.training.scoring import predict
from validation.bench import PEER, Bench, Table, accuracy, exported, first_day, percent

_SUBSET_SIZES = (2, 3) * 5  # the numbers of motions in a person's streams of `few_motions`
_LEAD_S, _REST_LEAD_S = 3.5, 1.0  # a block of `myo_people` starts this long before its trial, in mid-rest
_GREAT_LOSS = 0.1
_STREAMS = {  # of `few_motions`: the sessions, the first repetition that is streamed, and any further labels
    "The same day, repetitions 5-6": (["1"], 5, []),
    "Repetitions 5-6, with the trials of rest": (["1"], 5, ["rest"]),
    "The same day, all six repetitions, of which 5-6 count": (["1"], 1, []),
    "All six, with the trials of rest": (["1"], 1, ["rest"]),
    "Later sessions": (["2", "3"], 1, []),
}
_GROUPS = 3  # of the people, each of which is new to the decoder of the others


def sessions(bench: Bench) -> Table:
    """Stream whole sessions from a fresh state, held still and adapting."""
    own, peer = (bench.each(_sessions, bench.people("myo_people"), model) for model in ((), PEER))
    rows = {
        "Later sessions, with the band put on again": [person["later"] for person in own],
        "The same day": [person["same"] for person in own],
        "A new person": [person for group in bench.each(_new_people, range(_GROUPS)) for person in group],
        "Later sessions, with LS4 features and LDA in place of `hybrid`": [
            person["later"] for person in peer
        ],
    }
    table = {}
    for title, people in rows.items():
        gains = np.diff(people)
        extremes = " to ".join(percent([gains.min(), gains.max()], sign="+"))
        table[title] = [*percent(np.mean(people, axis=0)), f"{(gains > 0).sum()} of {len(gains)}", extremes]
    return table


def _still_and_adapting(decoder: bytes, study: Study, trials: list[Trial]) -> list[float]:
    return [accuracy(decoder, study, trials, still) for still in (True, False)]


def _sessions(bench: Bench, person: str, model: tuple[str, ...]) -> dict:
    study = bench.person("myo_people", person)
    train, same, later = first_day(study.trials)
    score = partial(_still_and_adapting, exported(study, Split(train, same, ""), "adapt=true", *model), study)
    return {"same": score(same), "later": score(later)}


def _new_people(bench: Bench, group: int) -> list[list[float]]:
    study, new = bench.load("myo_people"), bench.people("myo_people")[group::_GROUPS]
    others = [trial for trial in study.trials if trial.subject not in new and trial.session == "1"]
    tests = [bench.person("myo_people", person).trials for person in new]
    decoder = exported(study, Split(others, tests[0], ""), "adapt=true")
    return [_still_and_adapting(decoder, study, trials) for trials in tests]


def few_motions(bench: Bench) -> Table:
    """Stream only two or three motions, and give the change that adapting makes."""
    people, table = bench.each(_few_motions, bench.people("myo_people")), {}
    for title in _STREAMS:
        still, adapting = np.concatenate([person[title] for person in people]).T
        change = adapting - still
        losses = f"{(change < -_GREAT_LOSS).mean():.1%}"
        table[title] = [
            *percent(still.mean()),
            *percent(change.mean(), sign="+"),
            losses,
            *percent(change.min(), 0),
        ]
    return table


def _few_motions(bench: Bench, person: str) -> dict:
    study, rng = bench.person("myo_people", person), np.random.default_rng(list(person.encode()))
    motions = [label for label in distinct(study.trials, "label") if label != "rest"]
    decoder, cases = exported(study, Split(*first_day(study.trials)[:2], ""), "adapt=true"), {}
    for title, (days, first, others) in _STREAMS.items():
        for size in _SUBSET_SIZES:
            day, labels = rng.choice(days), [*rng.choice(motions, size, replace=False), *others]
            _, same, later = first_day(
                _spliced([t for t in study.trials if t.session == day], labels, first, study)
            )
            cases.setdefault(title, []).append(_still_and_adapting(decoder, study, same + later))
    return cases


def _spliced(session: list[Trial], labels: list[str], first: int, study: Study) -> list[Trial]:
    """Join the blocks of these labels from repetition `first` on, and return their trials in that stream."""
    emg = session[0].source().emg
    starts = [t.start - round(study.fs * (_REST_LEAD_S if t.label == "rest" else _LEAD_S)) for t in session]
    blocks, trials = [], []
    for trial, (start, stop) in zip(session, pairwise([0, *starts[1:], len(emg)]), strict=True):
        if trial.label in labels and int(trial.repetition or 0) >= first:
            moved = sum(map(len, blocks)) - start
            trials.append(replace(trial, start=trial.start + moved, stop=trial.stop + moved))
            blocks.append(emg[start:stop])
    source = partial(Recording, np.concatenate(blocks), study.fs, study.channels)
    return [replace(trial, source=source) for trial in trials]


def electrodes(bench: Bench) -> Table:
    """Damage another channel in each test trial, and decode it from a fresh state, less its first second."""
    table = {}
    for name in ("myo_wrist", "effort"):
        people = bench.each(_electrodes, bench.people(name), name)
        table |= {
            f"`{name}`, {x}": percent(np.mean([person[x] for person in people], axis=0)) for x in people[0]
        }
    return table


def _electrodes(bench: Bench, person: str, name: str) -> dict:
    study, rng, rows = bench.person(name, person), np.random.default_rng(0), {}
    (split,) = Given()(study.trials)
    decoder = exported(study, split, "adapt=true")
    spread = np.concatenate([trial.emg() for trial in split.test]).std()
    with TemporaryDirectory() as folder:
        Path(folder, "decoder.pt").write_bytes(decoder)
        for damage in ("undamaged", "one dead", "one noisy"):
            damaged, named = [], []
            for index, trial in enumerate(split.test):
                emg, channel = trial.emg().copy(), (index + index // 8) % len(study.channels)
                if damage == "undamaged":
                    named.append(Runner(Path(folder)).feed(emg).electrodes.any(axis=1).mean())
                else:
                    noisy = emg[:, channel] + 3 * spread * rng.standard_normal(len(emg))
                    emg[:, channel] = noisy if damage == "one noisy" else 0
                    named.append(
                        Runner(Path(folder)).feed(emg[: round(study.fs / 2)]).electrodes[-1, channel]
                    )
                source = partial(Recording, emg, study.fs, study.channels)
                damaged.append(
                    replace(trial, source=source, start=0, stop=len(emg), focus=(round(study.fs), len(emg)))
                )
            rows[damage] = [*_still_and_adapting(decoder, study, damaged), float(np.mean(named))]
    return rows


def effort(bench: Bench) -> Table:
    """Train at 50% of the maximal effort, and test at the others."""
    models = {"`hybrid`": (), "LS4 + LDA": PEER}
    return {name: percent(bench.by_person(_effort, "effort", model).mean()) for name, model in models.items()}


def _effort(bench: Bench, person: str, model: tuple[str, ...]) -> dict:
    study = bench.person("effort", person)
    (split,) = Given()(study.trials)
    decoder, tested = exported(study, split, *model), split.test
    tests = {level: [t for t in tested if t.session == level] for level in distinct(tested, "session")}
    tests |= {"all": tested, "rest": [trial for trial in tested if trial.label == "rest"]}
    return {name: accuracy(decoder, study, trials) for name, trials in tests.items()}


def combined(bench: Bench) -> Table:
    """Train on two repetitions of a day, and test on two others."""
    study = bench.load("combined")
    days = bench.each(_combined, sorted({(trial.subject, trial.session) for trial in study.trials}))
    keys = ["accuracy", "pair_accuracy", "single_accuracy"]
    return {
        title: percent(pd.DataFrame([day[title] for day in days], columns=keys).mean()) for title in days[0]
    }


def _combined(bench: Bench, day: tuple[str, str]) -> dict[str, Any]:
    study = bench.person("combined", day[0])
    pairs = [label for label in distinct(study.trials, "label") if "+" in label]
    first, tested = (
        [t for t in study.trials if t.session == day[1] and t.repetition in x] for x in ("12", "34")
    )
    singles, single_tests = ([t for t in part if t.label not in pairs] for part in (first, tested))
    made = exported(study, Split(singles, tested, ""), f"combine=[{','.join(pairs)}]")
    recorded, alone = (
        exported(study, Split(first, tested, "")),
        exported(study, Split(singles, single_tests, "")),
    )
    return {
        "The 8 single motions, with `combine`": scores(predict(*load_torchscript(made), study, tested)),
        "All 22 classes": scores(predict(*load_torchscript(recorded), study, tested)),
        "The single motions alone": {"single_accuracy": accuracy(alone, study, single_tests)},
    }
