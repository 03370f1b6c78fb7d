"""`Study.dataset`."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

from emgsyn import InputError, Study

SIGNALS = [
    np.random.default_rng(length).normal(size=(length, 3)).astype(np.float32) for length in (35, 5, 20, 31)
]


def test_windows_lie_within_trials_and_carry_their_class():
    study = Study.from_arrays(SIGNALS, 100, labels=list("baab"), splits=["train", "train", "test", "train"])
    expected = [
        (x[at : at + 20], y)
        for x, y in zip(SIGNALS, (1, 0, 0, 1), strict=True)
        for at in range(0, len(x) - 19, 5)
    ]
    windows, classes = next(iter(DataLoader(study.dataset(200, 50), batch_size=99)))
    assert np.array_equal(windows, [x for x, _ in expected]) and classes.tolist() == [y for _, y in expected]
    ((window, label),) = study.dataset(
        200, 50, trials="test", channels_first=True, transform=torch.Tensor.abs_
    )
    assert np.array_equal(window, abs(SIGNALS[2].T)) and label == 0
    assert np.array_equal(study.trials[2].emg(), SIGNALS[2])


def test_targets_are_those_of_the_last_sample_and_reading_is_lazy():
    study, reads = Study.from_arrays(SIGNALS, 100, targets=[x[:, :2] for x in SIGNALS]), []
    counted = [replace(t, source=lambda t=t: reads.append(t.name) or t.source()) for t in study.trials]
    windows = replace(study, trials=counted).dataset(100, 70)
    assert len(windows) == 4 + 2 + 4 and not reads
    window, target = windows[-1]
    assert torch.equal(target, window[-1, :2]) and np.array_equal(window, SIGNALS[3][21:31])
    assert set(reads) == {"trial 3"}


def test_refusals():
    study = Study.from_arrays(SIGNALS, 100, labels=list("baab"))
    with pytest.raises(InputError, match="longer than every trial"):
        study.dataset(1000, 50)
    with pytest.raises(InputError, match='names no "val" trials'):
        study.dataset(trials="val")
