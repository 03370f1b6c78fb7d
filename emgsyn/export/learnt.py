"""What an adaptive decoder has learnt, as a file from which it can go on."""

import hashlib
import zipfile
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from emgsyn.errors import InputError
from emgsyn.outputs import atomic
from emgsyn.storage.ownership import require_replaceable

FORMAT_VERSION = 1
_VERSION_KEY, _SETTING = "emgsyn_learnt_version", "state (--state)"


def save_learnt(path: Path, decoder: torch.jit.ScriptModule, learnt: list[Tensor]) -> None:
    """Write `decoder.learnt(state)` in NumPy's `.npz` format."""
    require_replaceable(path, _VERSION_KEY.encode(), _SETTING)
    header = {_VERSION_KEY: FORMAT_VERSION, "decoder": _identity(decoder)}
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, *(tensor.numpy() for tensor in learnt), **header)  # type: ignore[arg-type]


def load_learnt(path: Path, decoder: torch.jit.ScriptModule) -> list[Tensor]:
    """Read what `save_learnt` wrote for this very decoder."""
    require_replaceable(path, _VERSION_KEY.encode(), _SETTING)
    fresh = decoder.learnt(decoder.initial_state())
    try:
        with np.load(path, allow_pickle=False) as content:
            if content[_VERSION_KEY] > FORMAT_VERSION:
                raise InputError(f"{path} has a newer format than this emgsyn reads. Upgrade emgsyn.")
            if content["decoder"] != _identity(decoder):
                raise InputError(f"{path} was learnt by another decoder. Name a new file with {_SETTING}.")
            learnt = [torch.from_numpy(content[f"arr_{index}"]) for index in range(len(fresh))]
    except (OSError, KeyError, EOFError, ValueError, zipfile.BadZipFile) as error:
        if isinstance(error, InputError):
            raise
        learnt = []
    if [(x.shape, x.dtype) for x in learnt if x.isfinite().all()] != [(x.shape, x.dtype) for x in fresh]:
        raise InputError(f"{path} is damaged. Delete it, and the decoder will adapt afresh.")
    return learnt


def _identity(decoder: torch.jit.ScriptModule) -> str:
    """Hash the adaptation's fitted values, which stay the same when the decoder is exported again."""
    tensors = decoder.frontend.tracker.state_dict().values()
    return hashlib.sha256(b"".join(tensor.numpy().tobytes() for tensor in tensors)).hexdigest()
