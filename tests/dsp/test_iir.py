import numpy as np
import pytest
import torch
from scipy import signal

from emgsyn.dsp.iir import IIRFilter
from tests.stage_checks import check_stage, stream

FILTERS = {
    "band": signal.butter(4, [20, 450], "bandpass", fs=1000, output="sos"),
    "near the unit circle": signal.butter(5, [5, 200], "bandpass", fs=10_000, output="sos"),
    "notch": signal.tf2sos(*signal.iirnotch(50, 25, 2048)),
}


@pytest.mark.parametrize("name", FILTERS)
def test_it_is_sosfilt_settled_on_the_first_sample(name):
    sos, samples = FILTERS[name], torch.randn(5000, 2, generator=torch.Generator().manual_seed(0)) + 1000
    x = samples.double().numpy()
    expected = signal.sosfilt(sos, x, axis=0, zi=signal.sosfilt_zi(sos)[:, :, None] * x[0])[0]
    for sizes in ([5000], [1, 63, 64, 65, 700]):
        np.testing.assert_allclose(stream(IIRFilter(sos, 2), samples, sizes), expected, rtol=1e-6, atol=1e-5)


def test_it_is_a_stage():
    check_stage(IIRFilter(FILTERS["band"], 2), torch.randn(900, 2), step=30)
