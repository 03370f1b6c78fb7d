"""Writing a run's decoder for a controller, once the file is seen to agree with the trained stages."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from emgsyn.decoder.chain import decode
from emgsyn.deploy.onnx import OnnxDecoder, to_onnx
from emgsyn.deploy.stored import StoredDecoder
from emgsyn.deploy.torchscript import load_torchscript, to_torchscript
from emgsyn.errors import InputError
from emgsyn.outputs import atomic

TOLERANCE = 1e-4  # of the range of the outputs
_TIPPED = 0.02  # the share of frames that may differ more, where rounding tips a threshold


@dataclass(frozen=True)
class Agreement:
    """How a file's outputs, one step at a time, compare with the trained decoder's.

    Attributes:
        error: The largest difference, as a share of the outputs' range.
        close: The share of frames within `TOLERANCE`.
        decisions: For classes, the share of frames with the same decision.
    """

    frames: int
    error: float
    close: float
    decisions: float | None

    @classmethod
    def of(cls, found: np.ndarray, expected: np.ndarray, n_classes: int) -> "Agreement":
        if found.shape != expected.shape or not len(expected):
            return cls(len(expected), np.inf, 0.0, None)
        scale = max(
            float(np.ptp(expected)), 1.0 if n_classes else 1e-2 * float(np.abs(expected).max()), 1e-30
        )
        errors = np.nan_to_num(np.abs(found - expected).max(axis=1) / scale, nan=np.inf)
        decisions = None
        if n_classes:
            best = expected[:, :n_classes].max(axis=1)
            chosen = expected[np.arange(len(found)), found[:, :n_classes].argmax(axis=1)]
            decisions = float(np.mean(chosen >= best - TOLERANCE))  # a tie may go either way
        return cls(len(expected), float(errors.max()), float(np.mean(errors <= TOLERANCE)), decisions)

    @property
    def holds(self) -> bool:
        same = self.decisions is None or self.decisions >= 0.999
        return same and self.close >= 1 - _TIPPED and bool(np.isfinite(self.error))

    def __str__(self) -> str:
        text = f"over {self.frames} frames, outputs differ by at most {self.error:.1e} of their range"
        return text if self.decisions is None else f"{text}, and {self.decisions:.1%} of decisions agree"


@dataclass(frozen=True)
class Format:
    """`stream` feeds a file's content whole steps of samples, one at a time, and joins its outputs."""

    file: str
    write: Callable[..., bytes]
    stream: Callable[[bytes, Tensor], np.ndarray]


def _stream_torchscript(content: bytes, steps: Tensor) -> np.ndarray:
    decoder, _ = load_torchscript(content)
    state, outputs = decoder.initial_state(), []
    with torch.no_grad(), torch.jit.optimized_execution(False):
        for samples in steps:
            output, state = decoder(samples, state)
            outputs.append(output.numpy())
    return np.concatenate(outputs)


def _stream_onnx(content: bytes, steps: Tensor) -> np.ndarray:
    decoder = OnnxDecoder(content)
    state, outputs = decoder.initial_state(), []
    for samples in steps.numpy():
        output, _, state = decoder(samples, state)
        outputs.append(output)
    return np.concatenate(outputs)


FORMATS = {
    "torchscript": Format("decoder.pt", to_torchscript, _stream_torchscript),
    "onnx": Format("decoder.onnx", to_onnx, _stream_onnx),
}


def compare(stored: StoredDecoder, format: Format, content: bytes) -> Agreement:
    """Stream the stored test samples through `content`, and decode them in one piece as trained."""
    decoder, probe = stored.decoder.eval(), stored.probe
    short = max(0, decoder.window + decoder.lead - len(probe))
    samples = torch.cat([probe, probe[-1:].expand(short, -1)])
    samples = samples[: len(samples) // decoder.step * decoder.step]
    found = format.stream(content, samples.reshape(-1, decoder.step, samples.size(1)))
    return Agreement.of(found, decode(decoder, samples).numpy(), len(stored.metadata.classes))


def export(stored: StoredDecoder, format: Format, path: Path) -> Agreement:
    content = format.write(stored.decoder, stored.metadata)
    agreement = compare(stored, format, content)
    if not agreement.holds:
        raise InputError(
            f"{path} was not written, as it disagrees with the trained decoder: {agreement}. "
            "A stage of your own must not branch on values or change its arguments."
        )
    with atomic(path) as partial:
        partial.write_bytes(content)
    return agreement
