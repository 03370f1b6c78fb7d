"""Recalibration to a later session, and fine-tuning to a new person."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from torch import nn

import emgsyn
from emgsyn.data.trials import Study, Trial, distinct
from emgsyn.evaluation.scores import mean_interval
from emgsyn.export.torchscript import decode_fresh, load_torchscript
from emgsyn.io.recording import Recording
from validation.bench import Bench, Table, accuracy, percent

_LEAN = {"cache_dir": None, "robustness": False, "logger": "none"}
_GROUPS = 3  # of the people. Each starts from a run that was trained on the others


def cnn(n_channels: int, n_outputs: int) -> nn.Module:
    """Return the network of examples/own_network.py."""
    return nn.Sequential(
        nn.Conv1d(n_channels, 32, 5), nn.BatchNorm1d(32), nn.ReLU(),
        nn.Conv1d(32, 32, 5), nn.BatchNorm1d(32), nn.ReLU(),
        nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(32, n_outputs),
    )  # fmt: skip


MODELS = {
    "CNN": {"model": cnn, "frontend": "raw", "trainer": {"max_epochs": 15, "batch_size": 64}},
    "`hybrid`": {"model": "hybrid"},
}


def recalibration(bench: Bench) -> Table:
    """Recalibrate on repetition 1 of each later session, and test on its other repetitions."""
    people = bench.people("myo_wrist")
    rows = dict(zip(people, bench.each(_recalibration, people), strict=True))
    return {name: percent(row) for name, row in (rows | {"Mean": np.mean([*rows.values()], axis=0)}).items()}


def _recalibration(bench: Bench, person: str) -> list[float]:
    study, sessions = bench.person("myo_wrist", person, protocol="sessions"), []
    with TemporaryDirectory() as folder:
        fixed = emgsyn.train(study, output_dir=Path(folder, "fixed"), **_LEAN)
        adaptive = emgsyn.train(study, output_dir=Path(folder, "adaptive"), adapt=True, **_LEAN)
        for session in distinct([trial for trial in study.trials if trial.split == "test"], "session"):
            later = [trial for trial in study.trials if trial.session == session]
            first = [trial for trial in later if trial.repetition == "1"]
            test = replace(study, trials=[trial for trial in later if trial not in first])
            # One recording of the motions in a random order, with no labels and no marks between them.
            emg = np.concatenate([first[i].emg() for i in np.random.default_rng(0).permutation(len(first))])
            joined = [Trial("new", partial(Recording, emg, study.fs, study.channels), 0, len(emg))]
            unlabelled, labelled = (
                emgsyn.recalibrate(
                    fixed, replace(study, trials=new), test=test, output_dir=Path(folder, "new")
                ).metrics
                for new in (joined, first)
            )
            after = [metrics["test/accuracy"] for metrics in (unlabelled, labelled)]
            sessions.append(
                [labelled["before/accuracy"], *after, _once_adapted(adaptive.path, emg, test.trials)]
            )
    return np.mean(sessions, axis=0).tolist()


def _once_adapted(run: Path, emg: np.ndarray, trials: list[Trial]) -> float:
    """Let an adaptive decoder learn from `emg`, and then hold it still and decode each trial afresh."""
    decoder, metadata = load_torchscript(run / "decoder.pt")
    learnt = decoder.learnt(decoder(torch.from_numpy(emg), decoder.initial_state())[1])
    state = decoder.held(decoder.resumed(learnt))
    right = [
        decode_fresh(decoder, t.emg(), state).argmax(axis=1) == metadata.classes.index(t.label or "")
        for t in trials
    ]
    return float(np.concatenate(right).mean())


def fine_tuning(bench: Bench) -> Table:
    """Pre-train on other people, and fine-tune on one repetition."""
    table = {}
    for model in MODELS:
        scores = np.concatenate(bench.each(_fine_tuning, range(_GROUPS), model))
        for test, values in zip(("the same day", "later sessions"), scores.transpose(2, 0, 1), strict=True):
            gains = values[:, 2] - values[:, 1]
            gain = "{} ({} to {})".format(*percent([gains.mean(), *mean_interval(gains.tolist())], sign="+"))
            table[f"{model}, {test}"] = [
                *percent(values.mean(axis=0)),
                gain,
                f"{sum(gains > 0)} of {len(gains)}",
            ]
    return table


def _fine_tuning(bench: Bench, group: int, model: str) -> list:
    """Return `(people, 3, 2)`: pre-trained, alone and fine-tuned; on the same day and in later sessions."""
    study, new, rows = bench.load("myo_people"), bench.people("myo_people")[group::_GROUPS], []
    others = [trial for trial in study.trials if trial.subject not in new]
    with TemporaryDirectory() as folder:

        def trained(name: str, train: list[Trial], test: list[Trial], **settings) -> bytes:
            run = emgsyn.train(_split(study, train, test), output_dir=Path(folder, name), **_LEAN | settings)
            return (run.path / "decoder.pt").read_bytes()

        base = trained("base", others, bench.person("myo_people", new[0]).trials, **MODELS[model])
        for person in new:
            own = bench.person("myo_people", person).trials
            one = [trial for trial in own if (trial.session, trial.repetition) == ("1", "1")]
            tests = (
                [t for t in own if t.session == "1" and t not in one],
                [t for t in own if t.session != "1"],
            )
            alone = trained("alone", one, tests[0], **MODELS[model])
            tuned = trained("tuned", one, tests[0], init_from=Path(folder, "base"))
            rows.append(
                [[accuracy(decoder, study, test) for test in tests] for decoder in (base, alone, tuned)]
            )
    return rows


def _split(study: Study, train: list[Trial], test: list[Trial]) -> Study:
    parts = {"train": train, "test": test}
    return replace(study, trials=[replace(t, split=name) for name, trials in parts.items() for t in trials])
