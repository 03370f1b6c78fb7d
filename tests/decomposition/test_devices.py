from contextlib import contextmanager

import numpy as np
import pytest
import torch

from emgsyn.analysis.synergies.models import Cycles, SpaceByTime, Temporal, TimeVarying
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.decomposition.calibration import Search
from emgsyn.decomposition.frontend import MotorUnitCounts
from emgsyn.decomposition.offline import decompose
from emgsyn.dsp.repeatable import add_at, full_precision
from tests.emulated_gpu import EmulatedGPU
from tests.mixtures import mixture


def fitted(signal):
    names = [f"c{index}" for index in range(signal.size(1))]
    training = TrainingSignals([signal], Framing.from_ms(2048, 160, 160), names, [None], [None])
    return MotorUnitCounts(rank=2, min_channels=8, search=Search(rounds=3)).fit(training).stage.state_dict()


@contextmanager
def threads(count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    yield
    assert torch.get_num_threads() == count
    torch.set_num_threads(before)


def test_the_emulated_gpu_counts_waits_and_finds_faults():
    with EmulatedGPU() as device:
        values = torch.arange(4.0).to("cuda") * 2
        assert values.is_cuda and not values.cpu().is_cuda and float(values[values > 3].sum()) == 10
        assert (device.waits.total(), device.faults) == (4, set())
        index = torch.zeros(4, dtype=torch.long, device="cuda")
        values.index_add(0, index, values + torch.ones(4)).numpy()
    assert sorted(fault.split()[0] for fault in device.faults) == ["add", "index_add", "numpy"]


def test_finding_units_seldom_waits_for_a_gpu():
    signal = torch.from_numpy(mixture(seconds=4)[0])
    with EmulatedGPU() as device:
        on_gpu = fitted(signal.to("cuda"))
        assert all(tensor.is_cuda for tensor in on_gpu.values())
        in_fit = device.waits.total()
        units = decompose(signal.to("cuda"), 2048, rounds=3)
    assert not device.faults
    assert len(units) == 4
    assert in_fit <= 220 and device.waits.total() - in_fit <= 100, device.waits.most_common(5)
    torch.testing.assert_close(on_gpu, fitted(signal), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("model", [Temporal(), SpaceByTime(), TimeVarying()])
def test_synergy_models_are_fitted_on_the_device(model):
    arguments = np.random.default_rng(0).random((3, 20, 2)), list("abc"), ["TA", "SO"], 1, 1, 0
    with EmulatedGPU() as device:
        fit = model.fit(Cycles(*arguments, "cuda"))
    assert not device.faults
    assert any(place.startswith("emgsyn.synergy") for place in device.waits)
    assert fit.vaf == pytest.approx(model.fit(Cycles(*arguments)).vaf)


@pytest.mark.slow
def test_units_do_not_depend_on_the_number_of_threads():
    emg = mixture(n_channels=40, n_units=12, seconds=4, noise=0.3)[0]
    results = []
    for count in (1, 2):
        with threads(count):
            results.append((decompose(emg, 2048, rounds=2).sources, fitted(torch.from_numpy(emg))))
    torch.testing.assert_close(*results, atol=0, rtol=0)


def test_sums_at_indices_are_the_same_on_both_devices():
    index, values = torch.tensor([2, 0, 2]), torch.tensor([[1.0], [2.0], [4.0]])
    with EmulatedGPU() as device:
        on_gpu = add_at(torch.ones(3, 1, device="cuda"), index.cuda(), values.cuda()).tolist()
    assert not device.faults
    assert on_gpu == add_at(torch.ones(3, 1), index, values).tolist() == [[3], [1], [6]]


def test_tf32_is_off_while_fitting_and_the_programs_choice_returns():
    convolutions = torch.backends.cudnn.conv
    assert convolutions.fp32_precision == "tf32"
    with full_precision():
        assert convolutions.fp32_precision == torch.backends.cuda.matmul.fp32_precision == "ieee"
    assert convolutions.fp32_precision == "tf32"
