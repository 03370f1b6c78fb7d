"""Checking that a GPU gives the CPU's results, and how much faster it is."""

import time
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from emgsyn.checks import require_positive
from emgsyn.data.filtering import filtered
from emgsyn.decoder.chain import frames_of
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.decomposition.calibration import Search
from emgsyn.decomposition.frontend import MotorUnitCounts
from emgsyn.decomposition.offline import decompose
from emgsyn.dsp.filters import Filtering
from emgsyn.errors import InputError, InputWarning
from emgsyn.evaluation.firings import RECOVERED, best_agreement
from emgsyn.heads.gru import GRU
from emgsyn.progress import progress_bar, progress_shown, say_table
from emgsyn.simulate.forearm import simulate_forearm
from emgsyn.synergy.extraction import extract_synergies

_CPU = torch.device("cpu")
_Result = list[np.ndarray]


@dataclass(frozen=True)
class DeviceCheck:
    """How one job fared on the GPU.

    Attributes:
        job: What was computed.
        cpu_s: The seconds on the CPU.
        gpu_s: The seconds on the GPU, after a first run has warmed it up.
        difference: The relative error against the CPU, or for a decomposition the share of units that differ.
        limit: The largest difference that rounding explains.
        repeats: Whether two runs on the GPU gave the same bits.
    """

    job: str
    cpu_s: float
    gpu_s: float
    difference: float
    limit: float
    repeats: bool

    @property
    def agrees(self) -> bool:
        """Whether the difference is within the limit."""
        return self.difference <= self.limit


def check_gpu(seconds: float = 20.0) -> list[DeviceCheck]:
    """Run the heavy jobs on the CPU and on a CUDA GPU, and print how they agree and the speed-up.

    The signal is simulated. This call has been run only on an emulated device, never on a real GPU.

    Args:
        seconds: The length of the contraction, on 64 channels.

    Returns:
        One check for each job.

    Example:
        >>> all(check.agrees for check in check_gpu())  # doctest: +SKIP
        True
    """
    require_positive("seconds", seconds)
    if not torch.cuda.is_available():
        raise InputError(
            f"torch {torch.__version__} finds no CUDA device. Install its CUDA build and a driver."
        )
    checks, gpu = [], torch.device("cuda")
    with progress_shown(), warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the signal is not the user's
        with progress_bar() as bar:
            for name, job, compare, limit in bar.track(_jobs(seconds), description="Checking the GPU"):
                (expected, cpu_s), (first, _), (again, gpu_s) = (_timed(job, x) for x in (_CPU, gpu, gpu))
                repeats = len(first) == len(again) and all(map(np.array_equal, first, again))
                checks.append(DeviceCheck(name, cpu_s, gpu_s, compare(expected, again), limit, repeats))
        header = ["Job", "CPU s", "GPU s", "Speed-up", "Difference", "Limit", "Agrees", "Repeats"]
        say_table(header, list(map(_row, checks)), simulated=True)
    return checks


def _jobs(seconds: float) -> list[tuple[str, Callable[[torch.device], _Result], Callable[..., float], float]]:
    """Return each job's name, the job, its comparison of two results, and the limit on that."""
    study = simulate_forearm(grids=1, motions=1, repetitions=1, rest_s=0, ramp_s=1, hold_s=seconds)
    trial, framing = study.trials[0], Framing.from_ms(study.fs, 160, 160)
    band_pass = Filtering(20, 500, mains_hz=50).fit([trial.emg()], study.fs)
    signal = filtered(trial, band_pass, _CPU)
    training = TrainingSignals([signal], framing, study.channels, [None], [None])
    units = MotorUnitCounts(rank=1, search=Search(rounds=2)).fit(training)
    head = GRU(signal.size(1), 3)
    sequences = (signal / signal.std())[: 32 * 30].view(32, 30, -1)  # a batch as in the main job

    def filtering(device: torch.device) -> _Result:
        return _arrays(filtered(trial, deepcopy(band_pass).to(device), device))

    def synergies(device: torch.device) -> _Result:
        return _arrays(extract_synergies(signal.abs().to(device), rank=4).reconstruction)

    def decomposition(device: torch.device) -> _Result:
        return decompose(signal.to(device), study.fs, filtering=Filtering(None, None, mains_hz=None)).spikes

    def counting(device: torch.device) -> _Result:
        return _arrays(
            frames_of(deepcopy(units.stage).to(device), units.stage_width, framing, signal.to(device))
        )

    def gradient(device: torch.device) -> _Result:
        network = deepcopy(head).to(device)
        loss = network(sequences.to(device), network.initial_state())[0].square().mean()
        return _arrays(*torch.autograd.grad(loss, list(network.parameters())))

    # Rounding moves an iterative fit, a search and a threshold further than it moves a product.
    return [
        ("Filtering", filtering, _relative_error, 1e-5),
        ("Synergies", synergies, _relative_error, 0.05),
        ("Decomposition", decomposition, partial(_share_of_other_units, fs=study.fs), 0.25),
        ("Counting units", counting, _relative_error, 0.02),
        ("A GRU's gradient", gradient, _relative_error, 0.01),  # cuDNN may use TF32
    ]


def _arrays(*tensors: Tensor) -> _Result:
    """Bring results to the CPU, which also waits until the GPU has computed them."""
    return [tensor.cpu().numpy() for tensor in tensors]


def _timed(job: Callable[[torch.device], _Result], device: torch.device) -> tuple[_Result, float]:
    started = time.perf_counter()
    return job(device), time.perf_counter() - started


def _relative_error(expected: _Result, got: _Result) -> float:
    errors = [np.linalg.norm(x - y) / np.linalg.norm(x) for x, y in zip(expected, got, strict=True)]
    return float(np.max(errors))


def _share_of_other_units(expected: _Result, got: _Result, fs: float) -> float:
    shared = np.sum(best_agreement(expected, got, fs) >= RECOVERED)
    return float(1 - shared / max(len(expected), len(got), 1))


def _row(check: DeviceCheck) -> list[str]:
    times = [f"{check.cpu_s:.3f}", f"{check.gpu_s:.3f}", f"{check.cpu_s / check.gpu_s:.1f}"]
    verdicts = ["yes" if holds else "NO" for holds in (check.agrees, check.repeats)]
    return [check.job, *times, f"{check.difference:.2g}", f"{check.limit:g}", *verdicts]
