"""Motor-unit decomposition of otb_vastus (64 channels, 32.5 s)."""

import json
import sys
from pathlib import Path

import numpy as np

SEEDS = range(5)
TOOLS = {
    **{f"emgsyn seed {seed}": [] for seed in SEEDS},
    "emgsyn ten times the length": [],
    "MUniverse with peel-off": ["muniverse-emg==0.1.4"],
}
FS = 2048


def prepare(folder, data):
    from scipy.io import loadmat

    places = [Path(__file__).parents[2] / "samples", *([data / "data" / "otb_vastus"] if data else [])]
    files = [place / "otb_testfile.mat" for place in places if (place / "otb_testfile.mat").exists()]
    if not files:
        sys.exit("error: the OTB sample is missing. Run: python scripts/get_sample.py")
    columns = loadmat(files[0], simplify_cells=True)["Data"]
    np.save(folder / "emg.npy", columns[:, :64].astype(np.float32))
    np.save(folder / "reference.npy", columns[:, 65:69] > 0)


def run(tool, folder, timed):
    emg = np.load(folder / "emg.npy")
    spikes, operations = (_muniverse if tool.startswith("MUniverse") else _emgsyn)(tool, emg, timed)
    (folder / "spikes.json").write_text(json.dumps([train.tolist() for train in spikes]))
    return operations


def _emgsyn(tool, emg, timed):
    from torch.utils.flop_counter import FlopCounterMode

    from emgsyn import decompose

    seed = int(tool.split()[-1]) if "seed" in tool else 0
    if "seed" not in tool:
        emg = np.tile(emg, (10, 1))  # for time and memory only: repeated noise costs units
    with timed():
        spikes = decompose(emg, FS, seed=seed).spikes
    if tool != "emgsyn seed 0":
        return spikes, None
    with FlopCounterMode(display=False) as counter:  # the same work again, since counting slows it
        decompose(emg, FS, seed=seed)
    return spikes, counter.get_total_flops()


def _muniverse(tool, emg, timed):
    from muniverse.algorithms.decomposition import _get_config, decompose_cbss

    config = _get_config(None, "cbss")
    config["algorithmConfig"] |= {"peel_off": True, "ext_fact": 16, "verbose": False}
    signal = emg.T.astype(np.float64)
    with timed():
        table = decompose_cbss(signal, FS, config)[0]["spikes"]
    return [unit["sample"].to_numpy() for _, unit in table.groupby("unit_id")], None


def score(tool, folder):
    from emgsyn.evaluation.firings import best_agreement, plausible

    reference = np.load(folder / "reference.npy")
    trains = [np.array(train, dtype=int) for train in json.loads((folder / "spikes.json").read_text())]
    trains = [train[train < len(reference)] for train in trains]
    best = best_agreement([np.flatnonzero(column) for column in reference.T], trains, FS)
    return {
        "units": len(trains),
        "plausible": int(plausible(trains, FS).sum()),
        "agreement with references 1-4": ", ".join(f"{value:.2f}" for value in best),
    }
