from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from emgsyn.decoder.chain import frames_of
from emgsyn.dsp.covariance import LogCovariance
from emgsyn.dsp.features import SETS, Features, absolute_rms_columns
from emgsyn.errors import InputError
from tests.stage_checks import check_stage
from tests.studies import training_signals

FS, WINDOW, STEP = 1000.0, 120, 50


def spectrum(x):
    frequencies, power = signal.periodogram(x, FS)
    return frequencies[1:], power[1:]


def yule_walker(x):
    lags = np.correlate(x, x, "full")[len(x) - 1 :]
    return linalg.solve_toeplitz(lags[:4], lags[1:5])


def hjorth(x):
    def mobility(y):
        return np.sqrt(np.diff(y).var() / y.var())

    return [x.var(), mobility(x), mobility(np.diff(x)) / mobility(x)]


def tdpsd(x):
    def descriptors(y):
        d1, d2 = np.diff(y), np.diff(y, 2)
        m0, m2, m4 = (np.sqrt(m) ** 0.1 / 0.1 for m in (y @ y, np.mean(d1**2), np.mean(d2**2)))
        sparseness, ratio = m0 / np.sqrt(abs((m0 - m2) * (m0 - m4))), abs(d1).sum() / abs(d2).sum()
        return np.log(np.abs([m0, m0 - m2, m0 - m4, sparseness, m2 / np.sqrt(m0 * m4), ratio]))

    a, b = descriptors(x), descriptors(np.log(x**2 + 1e-6))
    return -2 * a * b / (a**2 + b**2)


ORACLES = {
    "mav": lambda x: abs(x).mean(),
    "log_mav": lambda x: np.log(abs(x).mean() + 1e-3),
    "iav": lambda x: np.linalg.norm(x, 1),
    "rms": lambda x: np.linalg.norm(x) / np.sqrt(len(x)),
    "log_rms": lambda x: np.log(np.linalg.norm(x) / np.sqrt(len(x)) + 1e-3),
    "var": np.var,
    "msr": lambda x: abs(np.sqrt(x.astype(complex)).mean()),
    "ls": lambda x: abs(x[:, None] - x).sum() / (2 * len(x) * (len(x) - 1)),
    "wl": lambda x: abs(np.diff(x)).sum(),
    "mfl": lambda x: np.log10(abs(np.diff(x)).sum() + 1e-3 * len(x)),
    "zc": lambda x: sum(a * b < 0 and abs(a - b) > 0.3 for a, b in sliding_window_view(x, 2)),
    "ssc": lambda x: sum((b - a) * (b - c) >= 0.3**2 for a, b, c in sliding_window_view(x, 3)),
    "wamp": lambda x: (abs(np.diff(x)) > 0.1).sum(),
    "ar": yule_walker,
    "hjorth": hjorth,
    "tdpsd": tdpsd,
    "mnf": lambda x: np.average(spectrum(x)[0], weights=spectrum(x)[1]),
    "mdf": lambda x: spectrum(x)[0][np.searchsorted(spectrum(x)[1].cumsum(), spectrum(x)[1].sum() / 2)],
}
EVERY = [*ORACLES, "hist", "log_covariance"]


@pytest.fixture(scope="module")
def emg():
    noise = np.random.default_rng(0).standard_normal((600, 3)) @ [[1, 0.5, 0], [0, 1, 0.5], [0, 0, 1]]
    x = signal.lfilter([1], [1, -0.6, 0.3], noise, axis=0) * np.linspace(0.3, 2, 600)[:, None]
    return (x / np.sqrt(np.square(x).mean(axis=0))).astype(np.float32).astype(float)


def extract(emg, names, step=STEP, **settings):
    training = training_signals([emg], FS, WINDOW, step)
    frontend = Features(names, **settings).fit(training)
    return frames_of(frontend.stage, len(frontend.names), training.framing, training.signals[0]).numpy()


def windows(emg, step=STEP):
    return sliding_window_view(emg, WINDOW, axis=0)[::step]  # (frames, channels, window)


@pytest.mark.parametrize("step", [STEP, 150])
@pytest.mark.parametrize("name", ORACLES)
def test_feature_equals_its_definition(emg, name, step):
    expected = [np.transpose([ORACLES[name](x) for x in frame]).ravel() for frame in windows(emg, step)]
    np.testing.assert_allclose(extract(emg, [name], step, threshold=0.3), expected, rtol=2e-4, atol=2e-5)


def test_absolute_features_follow_the_relative_ones_and_keep_their_level(emg):
    both = extract(emg, ["mav"], relative=True, absolute=["mav", "msr"])
    expected = np.hstack([extract(emg, ["mav"], relative=True), extract(emg, ["mav", "msr"])])
    np.testing.assert_allclose(both, expected, rtol=1e-5)
    with pytest.raises(InputError, match=r'frontend\.absolute: "nonsense"'):
        Features(absolute=["nonsense"])


def test_some_features_are_added_for_one_task_only(emg):
    features = Features(["log_rms"], for_classes=["wl"], for_targets=["rms"])
    training = training_signals([emg], FS, WINDOW, STEP)
    for_classes, for_targets = (features.fit(replace(training, has_targets=x)).names for x in (False, True))
    assert for_classes == Features(["log_rms", "wl"]).fit(training).names
    assert for_targets[:3] == for_classes[:3] and len(for_targets) == 6
    assert absolute_rms_columns(for_targets) == [3, 4, 5]


def test_histogram_equals_numpy(emg):
    limits = abs(emg).max(axis=0) * (1 + 1e-9)
    counts = [[np.histogram(x, 9, (-m, m))[0] for x, m in zip(f, limits, strict=True)] for f in windows(emg)]
    np.testing.assert_array_equal(
        extract(emg, ["HIST"]), np.transpose(counts, (0, 2, 1)).reshape(len(counts), -1)
    )


@pytest.mark.parametrize("n_channels", [1, 3, 16, 40])
def test_log_covariance_equals_scipy_even_for_singular_windows(n_channels):
    x = np.random.default_rng(1).standard_normal((4, 12, n_channels)) * np.geomspace(1e-3, 10, n_channels)
    expected = []
    for window in x:
        covariance = window.T @ window / len(window)
        covariance += (0.01 * covariance.diagonal().mean() + 1e-6) * np.eye(n_channels)
        expected.append(linalg.logm(covariance)[np.triu_indices(n_channels)])
    np.testing.assert_allclose(LogCovariance(n_channels)(torch.from_numpy(x)), expected, atol=1e-3)


def test_many_channels_are_reduced_before_their_covariance():
    emg = np.random.default_rng(0).standard_normal((400, 30))
    assert extract(emg, ["log_covariance"], covariance_channels=4).shape[1] == 10


def test_every_feature_has_an_oracle():
    with pytest.raises(InputError) as error:
        Features(["nonsense"])
    assert set(str(error.value).partition("from: ")[2].rstrip(".").split(", ")) == {*EVERY, *SETS}


def test_volts_and_counts_give_the_same_features(emg):
    volts, counts = (extract(emg * scale, EVERY, threshold=0.3) for scale in (2.0**-20, 2.0**11))
    np.testing.assert_allclose(volts, counts, rtol=1e-5, atol=1e-6)


def test_the_stage_keeps_the_contract_with_a_flat_channel(emg):
    emg = emg * [1, 0, 1]
    for settings in ({}, {"envelope_hz": 10.0}):
        stage = Features(EVERY, **settings).fit(training_signals([emg], FS, WINDOW, STEP)).stage
        check_stage(stage, torch.tensor(emg, dtype=torch.float32), STEP)
