import numpy as np
import pandas as pd
import pytest
import torch
from scipy.io import loadmat

import emgsyn
from emgsyn.decoder.framing import Framing, Place
from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.decomposition.calibration import Search
from emgsyn.decomposition.frontend import MotorUnitCounts
from emgsyn.decomposition.suspects import suspect_table
from emgsyn.errors import InputError, InputWarning
from emgsyn.evaluation.firings import best_agreement, online_firings, unit_parts
from emgsyn.export.stages import StoredDecoder
from emgsyn.training.cache import fingerprint
from tests.mixtures import mixture

FS, HALF = 2048, 4 * 2048
EMG, TRAINS = mixture(seconds=8, noise=0.3)


def saved(path, trains):
    rows = [(unit, sample) for unit, train in enumerate(trains, 1) for sample in train]
    pd.DataFrame(rows, columns=["unit", "sample"]).to_csv(path, index=False)
    return path


def fitted(path, signal=EMG[:HALF], start=0, **settings):
    names, places = list(map(str, range(signal.shape[1]))), [Place("a", 0, start, (0, len(EMG)))]
    training = TrainingSignals(
        [torch.from_numpy(signal)], Framing(FS, 328, 328), names, [None], [None], places=places
    )
    return MotorUnitCounts(firings=path, **settings).fit(training)


def detected(frontend, signal):
    detector = unit_parts(frontend.stage)[0]
    spikes = detector(torch.from_numpy(signal), detector.initial_state())[0]
    return [np.flatnonzero(column) - detector.span for column in spikes.T]


def edited(trains, count, rng):
    """Remove and add `count` firings of each unit. Return the trains, and the suspects that this makes."""
    changed, faults = [], set()
    for unit, train in enumerate(trains):
        picks = rng.choice(np.arange(2, len(train) - 2, 3), 2 * count, replace=False)
        gone, after = picks[:count], picks[count:]
        added = (train[after] + rng.uniform(0.2, 0.8, count) * np.diff(train)[after]).astype(int)
        changed.append(np.sort([*np.delete(train, gone), *added]))
        faults |= {(unit, "missed", x) for x in train[gone]} | {(unit, "false", x) for x in added}
    return changed, faults


def ranks(units, faults):
    """Return the place of each fault among the suspects, or infinity."""
    table = suspect_table(units.spikes, units.sources, units.fs)
    found = [
        np.flatnonzero((table["unit"] == unit) & (table["kind"] == kind) & (abs(table["sample"] - at) <= 2))
        for unit, kind, at in faults
    ]
    return np.array([own[0] if len(own) else np.inf for own in found])


@pytest.mark.parametrize("fs", [1000, 2048, pytest.param(10240, marks=pytest.mark.slow)])
def test_firings_are_kept_and_their_sources_peak_there_whatever_their_lag(fs):
    emg, trains = mixture(seconds=5, fs=fs)
    lags = [round(ms * fs / 1000) for ms in (0, 4, -20, 30)]
    given = [(train + lag)[train + lag < len(emg)] for train, lag in zip(trains, lags, strict=True)]
    units = emgsyn.decompose(emg, fs, firings=given)
    assert [x.tolist() for x in units.spikes] == [x.tolist() for x in given]
    assert units.sil.min() > 0.9 and units.pnr.min() > 25
    for source, train in zip(units.sources.T, given, strict=True):
        around = np.arange(-20, 21)
        assert around[source[train[2:-2, None] + around].mean(0).argmax()] == 0


def test_bad_tiny_and_repeated_units_are_kept_and_do_not_harm_the_others():
    random = np.sort(np.random.default_rng(0).choice(len(EMG), 100, replace=False))
    given = [*TRAINS, TRAINS[0], random, [0], [5000, len(EMG) - 1]]
    with pytest.warns(InputWarning, match='"7", "8": under 10'), pytest.warns(match='unit "6": no action'):
        units = emgsyn.decompose(EMG, FS, firings=given)
    assert list(units.to_frame()["firings"]) == list(map(len, given)) and np.isfinite(units.sources).all()
    assert units.sil[:5].min() > 0.9 > 0.5 > units.sil[5] and np.isnan(units.sil[6:]).all()


def test_units_of_two_grids_each_get_their_own_channels(tmp_path):
    other, more = mixture(seconds=8, noise=0.3, seed=1)
    emg, trains = np.hstack([EMG, 0.1 * other]), [*TRAINS, *more]
    assert emgsyn.decompose(emg, FS, firings=trains, components=12).sil.min() > 0.9
    search = Search(components=12)
    frontend = fitted(saved(tmp_path / "a.csv", trains), emg[:HALF], search=search)
    assert best_agreement(trains, detected(frontend, emg), FS).min() > 0.9


def test_removed_and_added_firings_lead_the_suspects():
    trains, faults = edited(TRAINS, 4, np.random.default_rng(0))
    assert sorted(ranks(emgsyn.decompose(EMG, FS, firings=trains), faults)) == list(range(len(faults)))
    clean = emgsyn.decompose(EMG, FS, firings=TRAINS)
    assert len(suspect_table(clean.spikes, clean.sources, FS)["unit"]) == 0


def test_training_uses_only_the_firings_inside_its_trials(tmp_path):
    path = saved(tmp_path / "a.csv", [train + 8 for train in TRAINS])
    frontend, key = fitted(path, EMG[HALF:], HALF), fingerprint(MotorUnitCounts(firings=path))
    assert best_agreement(TRAINS, detected(frontend, EMG), FS).min() > 0.9
    saved(path, [[*range(0, HALF, 500), *(train + 8)[train + 8 >= HALF]] for train in TRAINS])
    torch.testing.assert_close(
        fitted(path, EMG[HALF:], HALF).stage.state_dict(), frontend.stage.state_dict(), rtol=0, atol=0
    )
    assert fingerprint(MotorUnitCounts(firings=path)) != key


def test_training_names_the_units_that_it_cannot_use(tmp_path):
    random = np.sort(np.random.default_rng(0).choice(HALF, 50, replace=False))
    with pytest.warns(match='unit "1": under 10'), pytest.warns(match='leaves out unit "2"'):
        assert fitted(saved(tmp_path / "a.csv", [[5], random, TRAINS[0]])).names == ["unit 3"]
    with pytest.raises(InputError, match=r"a\.csv: no unit's filter finds"):
        fitted(saved(tmp_path / "a.csv", [random]))
    with pytest.raises(InputError, match="no unit with 10 firings in the training"), pytest.warns():
        fitted(saved(tmp_path / "a.csv", [TRAINS[0][TRAINS[0] > HALF]]))


@pytest.mark.slow
def test_a_run_follows_its_file_and_outlives_it(tmp_path):
    level = np.convolve(np.square(EMG).mean(1), np.ones(300), "same")[:, None]
    study, path = emgsyn.Study.from_arrays([EMG], fs=FS, targets=[level]), tmp_path / "a.csv"
    for count in (4, 2):  # with one cache
        settings = [f"frontend.firings={saved(path, TRAINS[:count])}", "robustness=false", "adapt=true"]
        run = emgsyn.train(study, "linear", "clustered_units", tmp_path / "run", settings)
        assert run.metrics["frontend/units"] == count
    assert "fitted to given firings" in run.report.read_text()
    path.unlink()
    tuned = emgsyn.train(study, init_from=run, output_dir=tmp_path / "tuned")
    assert tuned.metadata.features == ["unit 1", "unit 2"]


@pytest.fixture
def vastus(shared):
    path = shared / "data/otb_vastus/otb_testfile.mat"
    columns = loadmat(path, simplify_cells=True)["Data"]
    return path, columns[:, :64], [np.flatnonzero(column) for column in columns.T[64:69]]


def test_the_real_references_give_a_decoder_that_finds_them_in_the_second_half(vastus, tmp_path):
    path, _, references = vastus
    settings = [f"frontend.firings={saved(tmp_path / 'a.csv', references)}", "split.test_fraction=0.5"]
    study = emgsyn.load(path, data="hdemg")
    run = emgsyn.train(study, "linear", None, tmp_path / "run", settings, robustness=False)
    decoder, (test,) = StoredDecoder.load(run.path).decoder, run.test_trials().trials
    later = [train[train >= test.start] - test.start for train in references[1:]]
    agreements = best_agreement(later, online_firings(decoder, unit_parts(decoder)[0], [test]), FS)
    assert agreements.min() >= 0.85, agreements


def test_faults_in_the_real_references_lead_the_suspects(vastus):
    _, emg, references = vastus
    trains, faults = edited(references[1:], 5, np.random.default_rng(0))
    places = ranks(emgsyn.decompose(emg, FS, firings=trains), faults)
    assert np.mean(places < 1.5 * len(faults)) >= 0.9, np.sort(places)
