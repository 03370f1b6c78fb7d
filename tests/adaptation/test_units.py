from copy import deepcopy

import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

import emgsyn
from emgsyn.adaptation.units.banks import Bank, Calibration
from emgsyn.adaptation.units.filters import FilterLearner
from emgsyn.adaptation.units.tracking import UnitTracker
from emgsyn.decoder.chain import decode
from emgsyn.decoder.framing import Framing
from emgsyn.decomposition.online import FilterBank
from emgsyn.evaluation.firings import best_agreement, online_firings, unit_parts
from emgsyn.export.stages import StoredDecoder
from tests.mixtures import mixture

FS, CUT = 2048, 8 * 2048
EMG, TRAINS = mixture(seconds=20, noise=0.3)
TEST, TRUTH = torch.from_numpy(EMG[CUT:]), [train[train >= CUT] - CUT for train in TRAINS]
RAMP = (torch.arange(len(TEST)) / (6 * FS)).clamp(max=1)[:, None]
SEARCH = [f"frontend.{x}" for x in ("rank=2", "min_channels=8", "search.rounds=3", "search.starts=24")]


def trained(folder, **settings):
    level = np.convolve(np.square(EMG).mean(1), np.ones(300) / 300)[: len(EMG), None]
    signals, targets = ([x[:CUT], x[CUT : CUT + 4 * FS]] for x in (EMG, level))
    study = emgsyn.Study.from_arrays(signals, fs=FS, targets=targets, splits=["train", "test"])
    usual = {"window_ms": 160, "step_ms": 160, "robustness": False, "adapt": True}
    return emgsyn.train(study, output_dir=folder, **usual | settings)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return trained(
        tmp_path_factory.mktemp("units"), model="linear", frontend="clustered_units", overrides=SEARCH
    )


@pytest.fixture(scope="module")
def decoder(run):
    return StoredDecoder.load(run.path).decoder


@torch.no_grad()
def tracked(decoder, emg, still=False, state=None):
    """Return each unit's firings, and the tracker's state."""
    tracker = decoder.frontend.tracker
    signal = decoder.filter(emg, decoder.filter.initial_state())[0][: len(emg) // 328 * 328]
    output, _, state = tracker(
        signal, signal, signal, torch.tensor([1.0 * still]), state or tracker.initial_state()
    )
    return [np.flatnonzero(column) for column in output[:, emg.size(1) :].T], state


def test_held_still_it_is_the_fixed_decoder(decoder):
    detector, signal = unit_parts(decoder)[0], decoder.filter(TEST, decoder.filter.initial_state())[0]
    expected = detector(signal[: len(TEST) // 328 * 328], detector.initial_state())[0]
    assert [x.tolist() for x in tracked(decoder, TEST, still=True)[0]] == [
        np.flatnonzero(column).tolist() for column in expected.T
    ]


@pytest.mark.parametrize("gain", [0.5, 1.0, 2.0])
def test_units_are_followed_as_the_amplitude_changes(decoder, gain):
    emg = TEST * gain**RAMP
    trains, state = tracked(decoder, emg)
    assert best_agreement(TRUTH, trains, FS).min() > 0.9
    assert float(state[0][0]) == pytest.approx(gain, rel=0.12)
    if gain < 1:
        assert best_agreement(TRUTH, tracked(decoder, emg, still=True)[0], FS).max() < 0.5


def test_the_channels_gains_are_undone(decoder):
    logs = 0.25 * torch.tensor([1.0, -1] * 6)
    trains, state = tracked(decoder, TEST * (RAMP * logs).exp())
    assert best_agreement(TRUTH, trains, FS).min() > 0.9 and np.corrcoef(state[8], -logs)[0, 1] > 0.8


def test_slower_potentials_show_as_a_longer_duration(decoder):
    slow = torch.from_numpy(resample_poly(TEST, 27, 25))
    trains, state = tracked(decoder, slow)
    assert best_agreement([np.rint(1.08 * train) for train in TRUTH], trains, FS).min() > 0.85
    assert float(state[0][2]) == pytest.approx(1.08, abs=0.04)


def test_lost_units_fire_as_fixed_ones_do_until_they_are_found_again(decoder):
    strangers = torch.from_numpy(mixture(seconds=6, n_units=12, seed=1)[0])  # no filter has met them
    emg = torch.cat([TEST[: 6 * FS] + 1.5 * strangers, TEST[6 * FS :]])
    earlier = deepcopy(decoder)
    earlier.frontend.tracker.learner.lost_noise = 1e6

    def counts(trains):
        return np.array([np.count_nonzero((train > 3 * FS) & (train < 6 * FS)) for train in trains])

    trains, fixed = tracked(decoder, emg)[0], counts(tracked(decoder, emg, still=True)[0])
    assert counts(tracked(earlier, emg)[0]).sum() < 0.7 * fixed.sum()  # learning alone would silence them
    np.testing.assert_allclose(counts(trains), fixed, rtol=0.25)
    late = ([train[train > 9 * FS] for train in own] for own in (TRUTH, trains))
    assert best_agreement(*late, FS).min() > 0.9


def test_the_filters_learn_seldom_until_the_potentials_change(decoder):
    updates = []
    with decoder.frontend.tracker.learner.slow.register_forward_hook(lambda *_: updates.append(1)):
        tracked(decoder, TEST)
        steady = len(updates)
        tracked(decoder, torch.from_numpy(resample_poly(TEST, 27, 25)))
    assert 0 < 3 * steady < len(updates) - steady


@pytest.mark.slow
def test_a_minute_of_rest_with_heartbeats_teaches_nothing(decoder):
    rest = 0.3 * torch.randn(60 * FS, 12, generator=torch.Generator().manual_seed(0))
    for beat in range(500, len(rest) - 60, 1700):
        rest[beat : beat + 60] += 3 * torch.hann_window(60).diff(prepend=torch.zeros(1))[:, None] * 20
    trains, state = tracked(decoder, rest)
    assert sum(map(len, trains)) <= sum(map(len, tracked(decoder, rest, still=True)[0]))
    assert float(state[0][0]) == pytest.approx(1, abs=0.02)
    assert best_agreement(TRUTH, tracked(decoder, TEST, state=state)[0], FS).min() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("value", [0.0, 1e4, float("nan")])
def test_it_recovers_from_a_stretch_of_bad_signal(decoder, value):
    bad = value * torch.randn(3 * FS, 12, generator=torch.Generator().manual_seed(0))
    outputs = decode(decoder, torch.cat([bad, TEST]))
    late = [train[train > 6 * FS] + 3 * FS for train in TRUTH]
    found = [train[train > 9 * FS] for train in tracked(decoder, torch.cat([bad, TEST]))[0]]
    assert outputs.isfinite().all() and best_agreement(late, found, FS).min() > 0.9


def test_a_noisy_electrode_is_replaced(decoder):
    noisy = TEST.clone()
    noisy[:, 5] += 3 * torch.randn(len(TEST), generator=torch.Generator().manual_seed(0))
    (trial,) = emgsyn.Study.from_arrays([noisy.numpy()], fs=FS).trials
    assert best_agreement(TRUTH, online_firings(decoder, unit_parts(decoder)[0], [trial]), FS).mean() > 0.9


@pytest.mark.slow
def test_it_exports_and_can_be_fine_tuned(run, decoder, tmp_path):
    assert run.export("onnx").is_file() and run.metadata.drift == ["gain", "gain_spread", "duration"]
    again = trained(tmp_path, init_from=run.path, adapt=False)
    assert again.metrics["test/r2"] == pytest.approx(run.metrics["still/r2"], abs=0.05)


@pytest.mark.renders
@pytest.mark.slow
def test_short_steps_and_rms_beside_the_units_export_too(tmp_path):
    search = ["frontend.parts.units.rank=1", "frontend.parts.units.search.rounds=2", "output.smooth.frames=2"]
    run = trained(tmp_path, model="linear", frontend="units_rms", overrides=search, step_ms=25)
    assert run.export("onnx").is_file() and run.metrics["test/r2"] > run.metrics["baseline/r2"] - 0.05
    assert run.report.is_file()


def test_it_follows_the_device_of_its_input(decoder):
    with torch.device("meta"):
        assert decode(decoder, TEST[:FS]).device.type == "cpu"


def test_the_filters_slopes_are_the_signal_s_correlations_with_the_errors():
    generator = torch.Generator().manual_seed(0)
    signal, weights = torch.randn(4000, 3, generator=generator), torch.randn(2, 10, 3, generator=generator)
    fixed = FilterBank(torch.arange(3), torch.eye(3), weights, 2)
    units = Calibration.of(fixed, torch.tensor([9.0, 9.0]), [signal], FS, 20)
    learner = FilterLearner([Bank(fixed, units, 0, 3)], [units], 3, 0.16)
    errors = torch.randn(2, 50, generator=generator)
    expected = torch.einsum("ut,tck->ukc", errors, signal[::2].unfold(0, 10, 1)[:50])
    torch.testing.assert_close(learner.correlations(errors, signal[None, :118]), expected)


def test_the_block_does_not_depend_on_the_step(decoder):
    detector, signal = (
        unit_parts(decoder)[0],
        decoder.filter(TEST, decoder.filter.initial_state())[0][: 328 * 20],
    )
    drifts = []
    for step in (328, 41):
        tracker = UnitTracker(detector, [signal], Framing(FS, 328, step))
        drifts.append(tracker(0.8 * signal, signal, signal, torch.zeros(1), tracker.initial_state())[2][0])
    torch.testing.assert_close(*drifts, atol=0.02, rtol=0)
