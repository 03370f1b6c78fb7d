import numpy as np
import pytest
import torch

from emgsyn.errors import InputError
from emgsyn.simulate.forearm import MOTIONS, simulate_forearm
from emgsyn.simulate.motor_units import PHASES, action_potentials, fire, superpose, thresholds

TINY = {"grids": 2, "rows": 3, "columns": 3, "rest_s": 0.5, "ramp_s": 0.5, "hold_s": 1, "units_per_muscle": 6}


def test_each_trial_moves_its_own_joint_and_is_quiet_at_rest():
    study = simulate_forearm(repetitions=2, mains_uv=0, **TINY)
    assert study.simulated
    assert [(trial.label, trial.repetition) for trial in study.trials] == [
        (motion, repetition) for repetition in "12" for motion in MOTIONS
    ]
    assert sorted(np.concatenate([grid.ravel() for grid in study.grids])) == list(range(18))
    for trial in study.trials:
        emg, angles = trial.emg(), trial.aux(study.targets)
        assert emg.shape == (5120, 18)
        np.testing.assert_allclose(angles[3000:4000].mean(0), MOTIONS[trial.label], rtol=0.2, atol=2)
        assert emg[2048:4096].var() > 1.2 * emg[:1000].var()
        assert np.concatenate(study.truth.firings(trial)).min() >= 1000


def test_the_seed_fixes_the_signal_whatever_the_order_of_access():
    first, second, other = (simulate_forearm(seed, motions=2, repetitions=1, **TINY) for seed in (3, 3, 4))
    second.trials[1].emg()
    np.testing.assert_array_equal(first.trials[0].emg(), second.trials[0].emg())
    assert not np.allclose(first.trials[0].emg(), other.trials[0].emg())


def test_true_firings_follow_a_cropped_trial():
    study = simulate_forearm(motions=1, repetitions=1, **TINY)
    whole, part = study.truth.firings(study.trials[0]), study.truth.firings(study.trials[0].crop(2000, 3000))
    assert sum(map(len, part)) > 20
    for all_firings, some in zip(whole, part, strict=True):
        assert list(some + 2000) == [sample for sample in all_firings if 2000 <= sample < 3000]


def test_units_are_recruited_in_order_and_earlier_ones_fire_faster():
    trains = fire(np.full(8000, 0.2), 80, 20, np.random.default_rng(0))
    expected = np.where(thresholds(20) < 0.2, 8 + 47 * (0.2 - thresholds(20)), 0)
    np.testing.assert_allclose([len(train) / 100 for train in trains], expected, rtol=0.03)
    intervals = np.diff(trains[0])
    assert intervals.std() / intervals.mean() == pytest.approx(0.15, abs=0.02)


def test_potentials_travel_at_their_velocity_last_10_to_20_ms_and_fade_with_depth():
    fibres = np.array([[[-5.0, 0, 0]], [[-15.0, 0, 0]]])
    electrodes = np.array([[0, 0, 10.0], [0, 0, 30.0]])
    shallow, deep = action_potentials(fibres, 44, np.array([4.0, 4.0]), electrodes, 4000)[:, 0].numpy()
    assert np.diff(shallow.argmin(0))[0] / 4 == pytest.approx(20 / 4.0, abs=0.5)
    assert 10 < np.ptp(np.flatnonzero(np.abs(shallow).max(1) > 0.02 * np.abs(shallow).max())) / 4 < 20
    assert np.ptp(deep) < 0.3 * np.ptp(shallow)


def test_superposition_is_a_convolution():
    rng = np.random.default_rng(0)
    potentials = torch.from_numpy(rng.standard_normal((2, 1, 9, 3))).float().expand(-1, PHASES, -1, -1)
    trains = [np.array([3.1, 8.1, 47.1]), np.array([5.1, 20.1])]
    expected = np.zeros((60, 3))
    for shape, train in zip(potentials[:, 0].numpy(), trains, strict=True):
        for start in train.astype(int):
            expected[start : start + 9] += shape
    error = superpose(potentials, trains, 1, 50, rng).numpy() - expected[:50]
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "setting", [{"grids": 0}, {"motions": 7}, {"effort": 2}, {"hold_s": -1}, {"fs": "a"}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        simulate_forearm(**setting)
