from dataclasses import replace

import numpy as np
import pytest
import torch

import emgsyn
from emgsyn.data import sources
from emgsyn.decoder.chain import frames_of
from emgsyn.decoder.guard import fit_guard
from emgsyn.dsp.features import Features
from emgsyn.dsp.unscaled import unscaled
from emgsyn.dsp.windows import Windows
from emgsyn.errors import InputError
from emgsyn.simulate.gestures import simulate_gestures
from emgsyn.training import examples
from emgsyn.training.examples import counted_frames
from emgsyn.training.records import Excerpt
from tests.studies import training_signals, write_gestures

FOLDS = {"model": "lda", "split": "kfold", "robustness": False, "logger": "none"}


def small(**settings):
    return simulate_gestures(**{"fs": 200, "repetitions": 3, "duration_s": 1} | settings)


def frames(frontend, study, training):
    return torch.cat(list(counted_frames(frontend, training.framing, study.trials, training.signals)))


@pytest.mark.parametrize("names", [["hudgins"], ["iav", "rms", "var", "msr", "ls"]])
def test_features_that_need_no_fitting_are_computed_once_and_equal_the_decoders(names, monkeypatch):
    study = small(seed=len(names))
    training = training_signals([1e-3 * trial.emg() for trial in study.trials], 200, 40, 10)
    frames(Features(names).fit(training), study, training)
    other_fold = Features(names).fit(replace(training, signals=training.signals[:2]))
    stage, width = other_fold.stage, other_fold.stage_width
    expected = torch.cat([frames_of(stage, width, training.framing, signal) for signal in training.signals])
    monkeypatch.delattr(Windows, "forward")
    torch.testing.assert_close(frames(other_fold, study, training), expected, rtol=1e-5, atol=0)


def test_fitted_thresholds_and_flat_channels_are_not_shared():
    emg = small().trials[1].emg()
    fitted = [Features(["ls4"]), Features(["zc"], threshold=0.1), Features(["mav"], envelope_hz=5)]
    assert not any(unscaled(features.fit(training_signals([emg])).stage) for features in fitted)
    assert not unscaled(Features().fit(training_signals([emg * (np.arange(8) > 0)])).stage)


@pytest.mark.parametrize("seed", range(8))
def test_the_guard_passes_the_signals_that_it_was_fitted_to(seed):
    rng = np.random.default_rng(seed)
    noise = (
        rng.normal(0, rng.uniform(0.5, 1.5) * np.geomspace(0.1, 9, 6), (length, 6))
        for length in (15, 90, 700)
    )
    signals = [np.repeat(x.clip(-1, 1), 1 + seed % 2, axis=0).astype(np.float32) for x in noise]
    guard = fit_guard(signals, 200)
    assert (guard.level < guard.limit).any() and (guard.span > 20 or guard.level.max() == guard.limit)
    for signal in map(torch.from_numpy, signals):
        assert torch.equal(guard(signal, guard.initial_state())[0], signal)


def test_folds_share_their_stored_trials_and_each_recalibrates(tmp_path):
    study = small()
    run = emgsyn.train(study, output_dir=tmp_path / "run", **FOLDS)
    assert not list(run.path.rglob("excerpt.pt")) and len(list(run.path.glob("checkpoints/folds/*"))) == 1
    for folder, tested in {"": "1", "fold_1": "1", "fold_3": "3"}.items():
        expected = {trial.name: trial.emg() for trial in study.trials if trial.repetition != tested}
        stored = {trial.name: trial.emg() for trial in Excerpt.load(run.path / folder).study.trials}
        np.testing.assert_equal(stored, expected)
    new = emgsyn.recalibrate(run.path / "fold_2", small(seed=1, repetitions=1), output_dir=tmp_path / "new")
    assert new.outputs == run.outputs
    with pytest.raises(InputError, match="Keep the fold within that run"):
        Excerpt.load((run.path / "fold_2").rename(tmp_path / "moved"))


@pytest.mark.slow
def test_people_and_folds_train_in_parallel_with_the_same_scores(tmp_path):
    study, settings = small(people=2, rest_s=0.5), FOLDS | {"per_subject": True, "align": True}
    here = emgsyn.train(study, output_dir=tmp_path / "here", **settings)
    there = emgsyn.train(study, output_dir=tmp_path / "there", jobs=2, **settings)
    assert there.metrics["by_subject"] == here.metrics["by_subject"] and "stream/clean" in there.metrics
    tables, pages = (
        [(x.path / name).read_bytes() for x in (here, there)] for name in ("predictions.csv", "report.html")
    )
    assert (
        tables[0] == tables[1]
        and pages[0].count(b"<h2>") == pages[1].count(b"<h2>")
        and b"failed" not in pages[1]
    )


def test_very_many_frames_are_thinned_for_heads_that_hold_them_all(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(examples, "_SAMPLE_VALUES", 12_000)
    with caplog.at_level("INFO", "emgsyn"):
        run = emgsyn.train(small(duration_s=3), "lda", output_dir=tmp_path, robustness=False)
    assert "LDA is fitted on one frame in 3" in caplog.text
    assert run.metrics["test/accuracy"] == run.metrics["baseline/accuracy"] > 0.8


def test_loading_holds_few_recordings(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_SCANNING_BYTES", 50_000)
    study = emgsyn.load(write_gestures(tmp_path), fs=500)
    assert len(sources._recent) == 3  # of 16,000 bytes each
    assert len([trial.emg() for trial in study.trials]) == len(sources._recent)
    sources.hold_only([study.trials[0].source])
    assert list(sources._recent) == [study.trials[0].source]
