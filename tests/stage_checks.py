"""Checks that every stage must pass."""

import numpy as np
import torch


def stream(module, signal, sizes):
    """Feed `signal` in chunks of `sizes`, repeated as needed, and join the outputs."""
    state, outputs, start, turn = module.initial_state(), [], 0, 0
    with torch.no_grad():
        while start < len(signal):
            size = int(sizes[turn % len(sizes)])
            output, state = module(signal[start : start + size], state)
            outputs.append(output)
            start, turn = start + size, turn + 1
    return torch.cat(outputs)


def check_stage(stage, signal, step=1, tolerance=1e-4):
    """Assert that a stage is scriptable, causal, blind to chunking, and follows its input's device."""
    stage = stage.eval()
    n_steps = len(signal) // step
    signal = signal[: n_steps * step]
    whole = stream(stage, signal, [len(signal)])
    close = {"atol": tolerance * float(whole.abs().max()), "rtol": 0}
    assert whole.isfinite().all()

    sizes = step * np.random.default_rng(0).integers(1, 8, 20)
    with torch.device("meta"):
        torch.testing.assert_close(stream(stage, signal, [step, *sizes]), whole, **close)
    with torch.jit.optimized_execution(False):
        torch.testing.assert_close(stream(torch.jit.script(stage), signal, sizes), whole, **close)

    changed = signal.clone()
    changed[n_steps // 2 * step :] = 3 * signal[n_steps // 2 * step :].flip(0)
    earlier = len(whole) * (n_steps // 2) // n_steps
    torch.testing.assert_close(stream(stage, changed, [len(signal)])[:earlier], whole[:earlier], **close)
