"""Keeping parts of a model fixed while the rest trains."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

from torch import Tensor, nn

from emgsyn.decoder.interfaces import FrameLayer
from emgsyn.errors import InputError, quoted
from emgsyn.export.compiling import Compiled, OneAtATime
from emgsyn.heads.base import Head
from emgsyn.heads.network import Network


def named_tensors(module: nn.Module) -> dict[str, Tensor]:
    """Return the parameters and buffers. A plain module's have their own names, without wrappers."""
    return dict(_unwrapped(module).state_dict(keep_vars=True))


def freeze(patterns: Sequence[str], layer: FrameLayer, head: Head) -> list[Tensor]:
    """Stop the gradients of the named parts, and return their parameters and buffers.

    A part is `frontend`, `model`, or a name within the model, such as `blocks.stages.0`. `*` matches any
    text.
    """
    tensors = dict(_prefixed("frontend", layer)) | dict(_prefixed("model", head))
    frozen = []
    for pattern in patterns:
        forms = [f"{prefix}{pattern}{rest}" for prefix in ("", "model.") for rest in ("", ".*")]
        matches = [x for name, x in tensors.items() if any(fnmatchcase(name, form) for form in forms)]
        if not matches and pattern != "frontend":  # most front ends have nothing to train
            parts = dict.fromkeys(name.rpartition(".")[0] for name in tensors)
            raise InputError(f'freeze: nothing is called "{pattern}". The parts are {quoted(parts, 30)}.')
        frozen += matches
    for tensor in frozen:
        tensor.requires_grad_(False)
    return frozen


def _prefixed(prefix: str, module: nn.Module) -> Iterator[tuple[str, Tensor]]:
    return ((f"{prefix}.{name}", tensor) for name, tensor in named_tensors(module).items())


def _unwrapped(module: Any) -> nn.Module:
    while (
        isinstance(module, Network | Compiled) or getattr(module, "original_name", "") == OneAtATime.__name__
    ):
        module = module.module
    return module
