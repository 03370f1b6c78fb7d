"""Muscle synergies, motor units and exportable EMG decoders in PyTorch.

The names below load on first use, so that reading a file does not import torch.
"""

from importlib import import_module
from typing import Any

from emgsyn import compat  # noqa: F401 - makes released module names importable

__version__ = "0.2.0"

_HOMES = {
    "DataModule": "emgsyn.training.own_trainer",
    "InputError": "emgsyn.errors",
    "InputWarning": "emgsyn.errors",
    "LightningModule": "emgsyn.training.own_trainer",
    "Recording": "emgsyn.io.recording",
    "Run": "emgsyn.training.stored_run",
    "Study": "emgsyn.data.trials",
    "SynergyLayer": "emgsyn.synergy.layer",
    "adjust": "emgsyn.adaptation.adjusting",
    "analyse_synergies": "emgsyn.api",
    "analyse_units": "emgsyn.api",
    "assess": "emgsyn.api",
    "benchmark": "emgsyn.api",
    "check_gpu": "emgsyn.analysis.gpu_check",
    "decompose": "emgsyn.decomposition.offline",
    "draft_manifest": "emgsyn.io.drafting",
    "extract_synergies": "emgsyn.synergy.extraction",
    "inspect": "emgsyn.io.inspection",
    "load": "emgsyn.api",
    "load_run": "emgsyn.api",
    "online_test": "emgsyn.online.cued.workflow",
    "read": "emgsyn.io.reading",
    "recalibrate": "emgsyn.adaptation.recalibration",
    "record": "emgsyn.online.record.workflow",
    "stream": "emgsyn.online.stream",
    "track_units": "emgsyn.decomposition.matching",
    "train": "emgsyn.api",
}
__all__ = [*_HOMES, "plot"]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("emgsyn.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'emgsyn' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
