"""True units recovered from simulated contractions, as the mean of three seeds. None was tuned on."""

import json
import pickle
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import _releases
from benchmarks._contractions import Contraction

TOOLS: dict[str, list[str]] = {"emgsyn": [], _releases.SECOND: [], _releases.FIRST: []}
SEEDS = (10, 11, 12)
CONDITIONS = {
    "6 ms, local": Contraction("patches", snr_db=15, sizes=20, seconds=15),
    "6 ms, 32 channels": Contraction(rows=8, columns=4, spacing_mm=5, snr_db=15, seconds=15),
    "4 ms, 4 kHz": Contraction(potential_ms=4, fs=4096, rows=6, columns=5, spacing_mm=4, seconds=12),
    "9 ms, strong effort": Contraction("tripoles", 9, units=60, rate_hz=22, snr_db=25, seconds=12),
}


def prepare(folder: Path, data: Path | None) -> None:
    _releases.unpack(TOOLS, folder)
    signals = {name: [case.simulate(seed) for seed in SEEDS] for name, case in CONDITIONS.items()}
    (folder / "signals.pickle").write_bytes(pickle.dumps(signals))


def run(tool: str, folder: Path, timed: Callable) -> None:
    _releases.choose(tool, folder)
    from emgsyn import decompose

    signals = pickle.loads((folder / "signals.pickle").read_bytes())
    with timed():
        found = {
            name: [
                [train.tolist() for train in decompose(emg, CONDITIONS[name].fs).spikes] for emg, _ in runs
            ]
            for name, runs in signals.items()
        }
    (folder / "spikes.json").write_text(json.dumps(found))


def score(tool: str, folder: Path) -> dict:
    from emgsyn.evaluation.firings import RECOVERED, best_agreement

    signals = pickle.loads((folder / "signals.pickle").read_bytes())
    row, n_found, n_true = {}, 0, 0
    for name, runs in json.loads((folder / "spikes.json").read_text()).items():
        counts = [
            (best_agreement(truth, list(map(np.array, trains)), CONDITIONS[name].fs) >= RECOVERED).sum()
            for (_, truth), trains in zip(signals[name], runs, strict=True)
        ]
        row[f"{name}, of {CONDITIONS[name].units}"] = float(np.mean(counts))
        n_found, n_true = n_found + sum(map(len, runs)), n_true + sum(counts)
    return row | {"reported units that are true": f"{n_true / n_found:.0%}"}
