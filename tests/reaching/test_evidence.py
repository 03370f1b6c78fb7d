import math

import numpy as np
import pytest
import torch

from emgsyn.decoder.framing import Framing
from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.errors import InputError
from emgsyn.reaching.assessment.feedback import PatternFeedback
from emgsyn.reaching.evidence import Accumulation, Accumulator
from tests.stage_checks import check_stage, stream


def frames(n_columns=3):
    torch.manual_seed(0)
    active = (torch.arange(240) % 40 >= 7).float()[:, None]
    return torch.cat([(2 * torch.randn(240, n_columns)).softmax(dim=1), active], dim=1)


def by_loop(rows, keep, commit_at, commit_after):
    total, count, held, outputs = 0, 0, None, []
    for *probabilities, active in rows.tolist():
        if not active:
            total, count, held = 0, 0, None
            outputs.append(np.full(3, 1 / 3))
            continue
        total, count = keep * total + np.array(probabilities), count + 1
        shares = total / total.sum()
        if held is None and commit_at is not None and shares.max() >= commit_at and count >= commit_after:
            held = np.eye(3)[shares.argmax()]
        outputs.append(shares if held is None else held)
    return np.array(outputs)


@pytest.mark.parametrize(
    "rule", [(1.0, None, 1), (0.0, None, 1), (0.8, None, 1), (1.0, 0.5, 3), (0.7, 0.6, 1)]
)
def test_accumulation_equals_a_plain_loop(rule):
    stage = Accumulator(3, *rule)
    np.testing.assert_allclose(stream(stage, frames(), [240]), by_loop(frames(), *rule), atol=1e-5)
    check_stage(stage, frames())


def test_settings_are_in_milliseconds():
    stage = Accumulation(forget_ms=100, commit_after_ms=60).stage(3, step_ms=20)
    assert (stage.keep**5, stage.commit_after) == (pytest.approx(1 / math.e), 3)
    with pytest.raises(InputError, match=r"output\.evidence\.commit_at"):
        Accumulation(commit_at=90)


def test_feedback_follows_the_reference_in_time_and_ignores_effort():
    torch.manual_seed(0)
    expected = torch.randn(4, 2, 3)
    stage = PatternFeedback(expected, torch.full_like(expected, 0.5), torch.full((3,), 1e-6))
    reach = (
        7 * (expected[:, 1] + torch.tensor([0, 0, 1.0])).exp()
    )  # the second cue, with one muscle in excess
    levels = torch.cat([torch.ones(2, 3), reach, torch.ones(2, 3)])
    outputs = stream(stage, torch.cat([levels, (torch.arange(8) >= 2)[:, None]], dim=1), [3])
    np.testing.assert_allclose(outputs[2:6, 3:], [[0, 0, 2]] * 4, atol=1e-5)
    assert outputs[2:6, :3].abs().max() > 1 and not outputs[:2].any() and not outputs[6:].any()
    check_stage(stage, frames())


@pytest.mark.parametrize(("fades", "keep"), [(False, math.exp(-0.1)), (True, 1.0)])
def test_only_sustained_efforts_forget(fades, keep):
    torch.manual_seed(0)
    level = torch.cat([torch.ones(600), torch.linspace(1, 8, 300), torch.full((300,), 1.0 if fades else 8.0)])
    signals = list(level[:, None] * torch.randn(4, 1200, 3))
    training = TrainingSignals(signals, Framing(1000, 200, 10), list("abc"), [None] * 4, [650] * 4)
    assert Accumulation(forget_ms="auto").fit(training, ["a", "b"], True).stage.keep == pytest.approx(keep)
