import pytest
import torch

from emgsyn.analysis import gpu_check
from emgsyn.cli import gpu
from emgsyn.errors import InputError
from tests.emulated_gpu import EmulatedGPU


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_missing_gpu_is_named():
    with pytest.raises(InputError, match="finds no CUDA device"):
        gpu.main([])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PyTorch was compiled without cuDNN")
def test_the_check_passes_sound_jobs_and_fails_one_that_the_device_spoils(monkeypatch, caplog):
    counts = gpu_check.frames_of
    monkeypatch.setattr(gpu_check, "frames_of", lambda *x: counts(*x) + (1 if x[-1].is_cuda else 0))
    caplog.set_level("INFO", "emgsyn")
    with EmulatedGPU() as device, pytest.raises(InputError, match='from the CPU in "Counting units"\\.'):
        gpu.main(["--seconds", "1"])
    assert not device.faults
    assert "Speed-up" in caplog.text
    assert (caplog.text.count("yes"), caplog.text.count("NO")) == (9, 1)
