from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study
from emgsyn.decoder.framing import Framing
from emgsyn.dsp.features import Features
from emgsyn.io.recording import Recording
from emgsyn.training.augmentation import Augmentation
from emgsyn.training.examples import counted_frames, make_examples
from emgsyn.training.modules import FrameData
from tests.studies import make_trial, training_signals


def examples_of(trials, framing, targets=(), val=(), frames=None):
    count = sum(len(trial.frame_ends(framing)) for trial in [*trials, *val])
    frames = torch.arange(count, dtype=torch.float32)[:, None] if frames is None else frames
    study = Study("s", trials, 100.0, ["a", "b"], targets=list(targets))
    return make_examples(frames, study, Split(trials, [], "", list(val)), ["x", "y"], framing, 0.2)


def ramp(length):
    recording = Recording(np.zeros((length, 2)), 100.0, ["a", "b"], aux={"t": np.arange(length)})
    return replace(make_trial("ramp", length), source=lambda: recording)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(600, 3000), st.integers(1, 60), st.integers(1, 40))
def test_training_and_validation_windows_share_no_sample(length, window, step):
    examples = examples_of([ramp(length)], Framing(100.0, window, step), ["t"])
    ends = examples.targets[:, 0]
    assert ends.tolist() == list(range(window - 1, length, step))
    distances = (ends[examples.in_training][:, None] - ends[examples.in_validation]).abs()
    assert distances.min() >= window


def test_the_last_repetition_validates_unless_validation_trials_are_given():
    trials = [make_trial(f"{label}{n}", label=label, repetition=str(n)) for n in range(4) for label in "xy"]
    carved = examples_of(trials, Framing(100.0, 20, 20))
    assert carved.trials[carved.in_validation].unique().tolist() == [6, 7] and len(carved.final()[0]) == 40
    given = examples_of(trials[2:], Framing(100.0, 20, 20), val=trials[:2])
    assert given.in_validation.sum() == 10 and len(given.final()[0]) == 30


@pytest.mark.parametrize("length", [1, 7])
def test_validation_batches_count_each_validation_frame_once(length):
    examples = examples_of([ramp(2000), ramp(300)], Framing(100.0, 6, 2), ["t"])
    counted = torch.cat(
        [frames[counts] for frames, _, counts in FrameData(examples, 4, length).val_dataloader()]
    )
    assert torch.equal(counted, examples.features[examples.in_validation])


@pytest.mark.parametrize("window", [20, 23, 4])
def test_unaltered_copies_equal_their_originals_and_validation_copies_are_not_trained_on(window):
    trials = [make_trial(f"{label}{n}", label=label, repetition=str(n)) for n in range(3) for label in "xy"]
    signals = np.random.default_rng(0).standard_normal((6, 100, 2))
    training = training_signals(signals, 100.0, window, 10)
    frontend, framing = Features(["mav", "wl"], ar_order=1).fit(training), training.framing
    frames = torch.cat(list(counted_frames(frontend, framing, trials, training.signals)))
    examples = examples_of(trials, framing, frames=frames)
    ends = [trial.frame_ends(framing) for trial in trials]
    extra = Augmentation(200, 0, 0, 0, rest=False).extend(examples, frontend, training, ends)
    distances, originals = (extra.features[:, None] - frames).abs().amax(dim=2).min(dim=1)
    assert distances.max() < 1e-4 and torch.equal(extra.targets, examples.targets[originals])
    assert torch.equal(extra.in_training, examples.in_training[originals]) and not extra.in_validation.any()
