import numpy as np
import pytest
import torch
from scipy import signal
from scipy.io import loadmat

from emgsyn.decoder.guard import fit_guard
from tests.stage_checks import check_stage, stream


def noise(seed, n_samples=4000, offset=0.0):
    white = np.random.default_rng(seed).standard_normal((n_samples, 3))
    return (signal.sosfilt(signal.butter(2, 0.3, output="sos"), white, axis=0) + offset).astype(np.float32)


def guarded(guard, samples, sizes=(10**9,)):
    return stream(guard, torch.from_numpy(samples), sizes).numpy()


def test_it_is_a_stage_even_on_bad_samples():
    samples = noise(1, 900)
    samples[0], samples[300:500, 1], samples[700, 2] = np.nan, 4.0, -np.inf
    check_stage(fit_guard([noise(0)], 1000), torch.from_numpy(samples))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30])
def test_only_the_bad_sample_is_replaced_and_the_state_stays_finite(value):
    guard, samples = fit_guard([noise(0, offset=7.0)], 1000), noise(1, 100, offset=7.0)
    expected = samples.copy()
    samples[[40, 99], 1], expected[[40, 99], 1] = value, guard.centre[1]
    output, state = guard(torch.from_numpy(samples), guard.initial_state())
    np.testing.assert_array_equal(output, expected)
    assert all(tensor.isfinite().all() for tensor in state)
    assert state[0][1] == 0 and state[0][[0, 2]].min() > 1e6


@pytest.mark.parametrize("stuck", ["at one rail", "at both in turn"])
def test_saturation_is_replaced_within_a_tenth_of_a_second(stuck):
    guard, samples = fit_guard([noise(0)], 1000), noise(1, 1500)
    samples[500:1000, 0] = 5.0 if stuck == "at one rail" else 5.0 * np.repeat([1, -1] * 25, 10)
    output = guarded(guard, samples, [50])
    assert (output[600:1000, 0] == guard.centre[0].item()).all()
    np.testing.assert_array_equal(output[:, 1:], samples[:, 1:])
    np.testing.assert_array_equal(output[1030:], samples[1030:])


@pytest.mark.parametrize("gain", [1, 4, 100])
def test_a_louder_session_is_left_alone(gain):
    samples = gain * noise(1, 20_000)
    np.testing.assert_array_equal(guarded(fit_guard([noise(0)], 1000), samples), samples)


def test_clipped_peaks_flat_channels_and_held_values_are_left_alone():
    training, louder = noise(0).clip(-1, 1), (3 * noise(1, 20_000)).clip(-1, 1)
    training[:, 2] = louder[:, 2] = 0.5
    assert np.mean(np.abs(louder[:, 0]) == 1) > 0.4
    np.testing.assert_array_equal(guarded(fit_guard([training], 1000), louder), louder)
    held = 3 * noise(1).repeat(8, axis=0)
    np.testing.assert_array_equal(guarded(fit_guard([noise(0).repeat(8, axis=0)], 1000), held), held)


def test_every_myo_session_passes_the_guard_of_another(shared):
    def session(folder):
        files = sorted(folder.glob("[1-7].txt"))
        return [np.loadtxt(file, delimiter=",", dtype=np.float32)[:, :8] for file in files]

    folders = sorted((shared / "data" / "myo_wrist").glob("*-[12]"))
    guard, at_rails = fit_guard(session(folders[0])[:1], 200), 0
    for samples in (samples for folder in folders for samples in session(folder)):
        at_rails += np.sum(np.abs(samples) >= 127)
        np.testing.assert_array_equal(guarded(guard, samples), samples)
    assert at_rails > 100


def test_real_envelopes_pass_the_guard_of_another_person(shared):
    people = [
        loadmat(file)["emg"].astype(np.float32) for file in (shared / "data/ninapro_db1").rglob("*.mat")
    ]
    assert len(people) > 1
    for training in people:
        guard = fit_guard([training], 100)
        for samples in people:
            np.testing.assert_array_equal(guarded(guard, samples), samples)
