import numpy as np
import pytest
import torch

from emgsyn.decoder.chain import frames_of
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.dsp.bursts import integrated_profile, rise_from_rest
from emgsyn.dsp.filters import Filtering, NominalFiltering
from emgsyn.dsp.scan import linear_scan
from emgsyn.errors import InputWarning
from emgsyn.reaching.onset_detector import OnsetDetector, fit_gate
from tests.stage_checks import check_stage, stream


def burst(start, stop, length=2000, height=6.0, seed=0):
    emg = torch.randn(length, 4, generator=torch.Generator().manual_seed(seed))
    emg[start:stop, :2] *= height
    return emg


@pytest.mark.parametrize("frames", [1, 2, 7, 64])
def test_the_scan_equals_its_recurrence(frames):
    torch.manual_seed(frames)
    keep, add, row = torch.rand(frames, 1), torch.randn(frames, 3), torch.randn(1, 3)
    for index, scanned in enumerate(linear_scan(keep, add, row)):
        row = keep[index] * row + add[index]
        torch.testing.assert_close(scanned, row[0])


def test_the_integrated_profile_brackets_a_burst():
    np.testing.assert_allclose(integrated_profile(burst(700, 1300)), (700, 1300), atol=15)


@pytest.mark.parametrize("gains", [[1, 1, 1, 1], [1e-6, 1e-5, 1e-3, 0]])
def test_the_rise_from_rest_ignores_gains(gains):
    np.testing.assert_allclose(
        rise_from_rest(burst(700, 1300) * torch.tensor(gains), 1000), (700, 1300), atol=15
    )


def test_steady_signals_have_no_rise():
    steady = [burst(0, 0, seed=seed) for seed in range(20)]
    for emg in (*steady, torch.zeros(2000, 4), burst(0, 1000), burst(50, 100, length=120)):
        assert rise_from_rest(emg, 1000, earliest=100) is None


def test_the_detector_holds_through_a_pause():
    detector = OnsetDetector(torch.ones(1), on=9.0, off=4.0, hold=3)
    levels = torch.tensor([1, 2.5, 4, 2.5, 1, 1, 2.5, 1, 1, 1, 2.5, 4])[:, None]
    for sizes in ([1], [12]):
        assert stream(detector, levels, sizes)[:, 0].tolist() == [0, 0, 1, 1, 1, 1, 1, 1, 1, 0, 0, 1]
    check_stage(detector, 4 * torch.rand(300, 1, generator=torch.Generator().manual_seed(0)) ** 3)


def training(signals, onset):
    count = len(signals)
    return TrainingSignals(signals, Framing(1000, 200, 10), list("abcd"), [None] * count, [onset] * count)


@pytest.mark.parametrize("onset", [750, None])
def test_the_gate_opens_for_weak_and_strong_contractions_and_closes_at_rest(onset):
    signals = [burst(700, 1300, height=height, seed=seed) for seed, height in enumerate([2.5, 6, 20] * 3)]
    gate = fit_gate(training(signals, onset)).stage
    for height in (2.5, 20):
        active = frames_of(gate, 1, Framing(1000, 200, 10), burst(700, 1300, height=height, seed=99))[:, 0]
        ends = 200 + 10 * active.nonzero()[:, 0]
        assert (
            700 < ends.min() <= 750
            and 1300 < ends.max() < 1550
            and len(ends) == len(range(ends.min(), ends.max() + 1, 10))
        )


@pytest.mark.parametrize("onset", [0, None])
def test_without_rest_the_gate_stays_open_and_says_so(onset):
    with pytest.warns(InputWarning, match="no rest"):
        gate = fit_gate(training([burst(0, 2000, seed=seed) for seed in range(4)], onset)).stage
    assert frames_of(gate, 1, Framing(1000, 200, 10), torch.zeros(500, 4)).all()


def test_a_published_band_gives_way_to_the_rate_and_to_envelopes():
    raw, nominal = [burst(0, 0).numpy()], NominalFiltering(5, 200, mains_hz=None)
    np.testing.assert_array_equal(
        nominal.sections(raw, 1000), Filtering(5, 200, mains_hz=None).sections(raw, 1000)
    )
    np.testing.assert_array_equal(
        nominal.sections(raw, 200), Filtering(5, None, mains_hz=None).sections(raw, 200)
    )
    assert not len(nominal.sections([np.abs(raw[0])], 1000))


def test_a_slow_rise_is_noticed_early_from_any_resting_tone():
    def ramp(tone, seed):
        return tone * burst(0, 0, seed=seed) * (1 + 4 * ((torch.arange(2000)[:, None] - 1000) / 1000).relu())

    signals = [ramp(tone, seed) for seed, tone in enumerate([0.6, 1, 1.6] * 3)]
    fixed, rising = (fit_gate(training(signals, 1050), rise_sd).stage for rise_sd in (None, 4.0))
    late, early = (
        200 + 10 * int(frames_of(gate, 1, Framing(1000, 200, 10), ramp(0.6, 99)).argmax())
        for gate in (fixed, rising)
    )
    assert 1000 < early < 1150 and late > early + 200
    assert not frames_of(rising, 1, Framing(1000, 200, 10), burst(0, 0, length=20_000)).any()
    check_stage(
        rising.stages[1],
        1 + burst(100, 200, length=300).abs(),
    )
