import pandas as pd
import pytest
import torch

from emgsyn.decoder.rejection import Rejection
from emgsyn.decoder.smoothing import MajorityVote, MovingAverage
from emgsyn.dsp.speed import ProportionalSpeed
from emgsyn.errors import InputError
from tests.stage_checks import check_stage, stream
from tests.studies import training_signals

NAMES = ["rest", "open", "close"]


@pytest.fixture
def probabilities():
    return (2 * torch.randn(60, 3, generator=torch.Generator().manual_seed(0))).softmax(dim=1)


def test_moving_average_equals_pandas(probabilities):
    stage = MovingAverage(4).fit(None, NAMES, False).stage
    check_stage(stage, probabilities)
    expected = pd.DataFrame(probabilities.numpy()).rolling(4, min_periods=1).mean()
    assert stream(stage, probabilities, [7]).numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)


def test_vote_gives_the_shares_of_recent_decisions(probabilities):
    stage = MajorityVote(5).fit(None, NAMES, True).stage
    check_stage(stage, probabilities)
    expected = pd.get_dummies(probabilities.argmax(dim=1).numpy()).rolling(5, min_periods=1).mean()
    assert stream(stage, probabilities, [1]).numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(("fallback", "column"), [(None, 3), ("rest", 0)])
def test_unsure_frames_go_to_the_fallback(probabilities, fallback, column):
    fitted = Rejection(0.7, fallback).fit(None, NAMES, True)
    check_stage(fitted.stage, probabilities)
    outputs, unsure = stream(fitted.stage, probabilities, [60]), probabilities.amax(dim=1) < 0.7
    assert unsure.any() and (outputs[unsure, column] == 1).all() and outputs.size(1) == len(fitted.names)
    assert torch.equal(outputs[~unsure, :3], probabilities[~unsure])


def test_speed_runs_from_rest_to_the_strongest_training_contraction():
    levels = torch.tensor([[0.1, 0.1], [2.1, 0.1], [0.1, 4.1]])
    training = training_signals([level.expand(400, 2) for level in levels], labels=NAMES)
    stage = ProportionalSpeed(True).fit(training, NAMES, True).stage
    frames = torch.tensor([[0, 1, 0, 1.1, 0.1], [0, 0, 1, 0.1, 1.1], [0, 0, 1, 0, 9], [1, 0, 0, 5, 5]])
    assert stage(frames, [])[0][:, 3].tolist() == pytest.approx([0.5, 0.25, 1, 0], abs=1e-5)
    check_stage(stage, frames)


@pytest.mark.parametrize("settings", [MajorityVote(3), Rejection(0.5), ProportionalSpeed(True)])
def test_class_stages_refuse_continuous_targets(settings):
    with pytest.raises(InputError, match="works on classes"):
        settings.fit(None, ["force"], False)
