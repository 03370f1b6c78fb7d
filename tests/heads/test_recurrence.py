"""The GRU's written-out gradient, against torch's own."""

import pytest
import torch
from torch import nn

from emgsyn.heads.recurrence import run_gru


@pytest.mark.parametrize(("layers", "batch", "time"), [(1, 1, 1), (1, 4, 9), (2, 3, 7)])
def test_outputs_and_gradients_equal_those_of_torch(layers, batch, time):
    torch.manual_seed(0)
    gru = nn.GRU(5, 6, layers, batch_first=True)
    inputs = (
        torch.randn(batch, time, 5, requires_grad=True),
        torch.randn(layers, batch, 6, requires_grad=True),
    )
    ours, expected = run_gru(gru, *inputs), gru(*inputs)
    assert "Recurrence" in str(ours[0].grad_fn.next_functions)
    torch.testing.assert_close(ours, expected)
    weights = [torch.randn_like(x) for x in expected]
    gradients = [
        torch.autograd.grad(result, [*inputs, *gru.parameters()], weights) for result in (ours, expected)
    ]
    torch.testing.assert_close(*gradients)
