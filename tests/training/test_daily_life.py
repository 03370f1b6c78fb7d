"""Pairs of motions, other efforts and simulated damage."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from sklearn.metrics import precision_score, recall_score

import emgsyn
from emgsyn.data.trials import Trial
from emgsyn.dsp.features import Features
from emgsyn.errors import InputError
from emgsyn.evaluation.damage import damages
from emgsyn.evaluation.pairs import motions_of, pair_scores
from emgsyn.io.recording import Recording
from emgsyn.simulate.gestures import simulate_gestures
from emgsyn.training.augmentation import at_other_strengths, made_trials, missing_pairs
from emgsyn.training.examples import MadeTrial
from tests.stage_checks import check_stage
from tests.studies import training_signals

PAIRS = ["flexion+pronation", "extension+supination"]


@pytest.fixture(scope="module")
def study():
    """Single motions to train on, and test trials that also have the sums of two."""
    study = simulate_gestures(fs=500, repetitions=5, duration_s=1)
    trials = [replace(trial, split="test" if trial.repetition == "5" else "train") for trial in study.trials]
    last = {trial.label: trial.emg() for trial in trials if trial.split == "test"}
    for pair in PAIRS:
        source = partial(Recording, sum(last[motion] for motion in pair.split("+")), 500, study.channels)
        trials.append(Trial(pair, source, 0, 500, pair, split="test"))
    return replace(study, trials=trials)


def test_pairs_are_decoded_from_single_motions_alone(study, tmp_path):
    run = emgsyn.train(study, "lda", "log_rms", tmp_path, combine=PAIRS, robustness=False)
    assert set(PAIRS) < set(run.outputs)
    assert run.metrics["test/pair_accuracy"] > 0.7 and run.metrics["test/single_accuracy"] > 0.7
    assert "Each motion by itself" in run.report.read_text("utf-8")


@pytest.mark.parametrize(
    ("combine", "message"),
    [
        ([], r"combine=\[extension\+supination"),
        (["flexion+fst"], "not two different"),
        (["rest+rest"], "not two"),
    ],
)
def test_a_pair_that_cannot_be_learnt_is_refused(study, tmp_path, combine, message):
    with pytest.raises(InputError, match=message):
        emgsyn.train(study, "lda", output_dir=tmp_path, combine=combine)


def test_recorded_pairs_are_used_in_either_order():
    assert missing_pairs(["a+b", "a+c", "c+a"], ["a", "b", "c", "b+a"]) == ["a+c"]
    assert motions_of("x++y", ["x+", "y"]) == ["x+", "y"]
    assert motions_of("c++", ["c++", "d"]) == ["c++"]


def test_a_made_pair_takes_both_motions_from_one_repetition():
    """Each repetition has a channel of its own, so that any leak into validation would show."""
    rng, details = np.random.default_rng(0), [(label, index) for label in "ab" for index in range(3)]
    signals = [rng.standard_normal((400, 3)) * np.eye(3)[index] for _, index in details]
    trials = [Trial("", None, 0, 400, label, repetition=str(index)) for label, index in details]
    made = made_trials(trials, training_signals(signals, 200, 40, 10), ["a+b"])
    assert [trial.repetition for trial in made if trial.label == "a+b"] == ["0", "1", "2"]
    for trial in made:
        assert isinstance(trial, MadeTrial)
        assert np.flatnonzero(trial.emg().any(axis=0)).tolist() == [int(trial.repetition)]


def test_each_motion_is_scored_as_scikit_learn_does():
    classes, rng = ["a", "a+b", "b", "rest"], np.random.default_rng(0)
    truth, decided = rng.integers(4, size=200), rng.integers(-1, 4, size=200)
    result = pair_scores(truth, decided, classes)
    present = np.isin(truth, [1, 2]), np.isin(decided, [1, 2])
    assert result["motion_sensitivity/b"] == pytest.approx(recall_score(*present))
    assert result["motion_precision/b"] == pytest.approx(precision_score(*present))
    assert result["pair_accuracy"] == np.mean(decided[truth == 1] == 1)
    assert pair_scores(truth, decided, ["a", "b", "c", "d+e"]) == {}


def test_another_strength_scales_only_the_power_above_rest():
    generator, classes = torch.Generator().manual_seed(0), torch.arange(400) % 2
    windows = torch.randn(400, 100, 2, generator=generator) * (1 + 24 * classes[:, None, None]).sqrt()
    weaker = at_other_strengths(windows, classes, torch.full((400, 1, 1), 0.25), generator)
    assert torch.equal(weaker[::2], windows[::2])
    assert float(weaker[1::2].square().mean()) == pytest.approx(1 + 24 / 16, rel=0.03)


def test_relative_features_keep_the_pattern_apart_from_the_level():
    emg = (
        np.random.default_rng(0).standard_normal((2000, 3)) * np.repeat([0.01, 1], 1000)[:, None] * [1, 2, 3]
    )
    frontend = Features(["log_mav", "log_covariance"], relative=True).fit(training_signals([emg]))
    loud = torch.tensor(emg[1000:], dtype=torch.float32)
    check_stage(frontend.stage, loud, step=50)
    change = (
        frontend.stage(3 * loud, frontend.stage.initial_state())[0]
        - frontend.stage(loud, frontend.stage.initial_state())[0]
    )[-1]
    expected = [np.log(3) * name.startswith("log level") for name in frontend.names]
    np.testing.assert_allclose(change, expected, atol=0.02)


def test_damage_is_what_its_label_says():
    emg = 5 + np.random.default_rng(1).standard_normal((4000, 4)).astype(np.float32)
    changed = {name: x for name, (x,) in damages([emg], [[2000, 4000]], np.roll(range(4), 1)[None])}
    np.testing.assert_allclose(changed["rotation"], np.roll(emg, 1, axis=1), atol=0.1)
    np.testing.assert_allclose(changed["gains"].mean(axis=0), emg.mean(axis=0), atol=1e-3)
    dead, noise = (x.reshape(2, 2000, 4).std(axis=1) for x in (changed["dead"], changed["noisy"] - emg))
    assert (dead < 1e-3).sum(axis=1).tolist() == [1, 1] and len(set(dead.argmin(axis=1))) == 2
    np.testing.assert_allclose(np.sort(noise, axis=1), [[0, 0, 0, 3]] * 2, atol=0.15)
    assert "rotation" not in dict(damages([emg], [[4000]], np.zeros((0, 4), int)))


def test_a_sample_of_long_trials_is_not_just_their_resting_starts(monkeypatch, tmp_path):
    monkeypatch.setattr("emgsyn.training.scoring._MOST_VALUES", 1)
    force = np.maximum(np.arange(4000) / 200 - 5, 0)
    signals = np.random.default_rng(0).standard_normal((12, 4000, 3)) * (0.1 + force[:, None])
    study = emgsyn.Study.from_arrays(signals, fs=200, targets=[force] * 12, splits=["train", "test"] * 6)
    metrics = emgsyn.train(study, "linear", "rms", tmp_path).metrics
    assert 0 < abs(metrics["robustness/none"] - metrics["test/r2"]) < 0.05
    assert metrics["robustness/noisy"] < 0.5
