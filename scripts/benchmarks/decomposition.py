"""Motor-unit decomposition of otb_vastus (64 channels, 32.5 s). emgsyn's time is the mean of five seeds."""

import json
import sys
from pathlib import Path

import numpy as np

from benchmarks import _releases

SEEDS = range(5)
TOOLS = {"emgsyn": [], _releases.SECOND: [], "MUniverse with peel-off": ["muniverse-emg==0.1.4"]}
ONCE = ["MUniverse with peel-off"]
FS = 2048


def prepare(folder, data):
    from scipy.io import loadmat

    places = [Path(__file__).parents[2] / "samples", *([data / "data" / "otb_vastus"] if data else [])]
    files = [place / "otb_testfile.mat" for place in places if (place / "otb_testfile.mat").exists()]
    if not files:
        sys.exit("error: the OTB sample is missing. Run: python scripts/get_sample.py")
    _releases.unpack(TOOLS, folder)
    columns = loadmat(files[0], simplify_cells=True)["Data"]
    np.save(folder / "emg.npy", columns[:, :64].astype(np.float32))
    np.save(folder / "reference.npy", columns[:, 65:69] > 0)


def run(tool, folder, timed):
    emg = np.load(folder / "emg.npy")
    if tool.startswith("MUniverse"):
        runs, operations = [_muniverse(emg, timed)], None
    else:
        _releases.choose(tool, folder)
        runs, operations = _emgsyn(emg, timed)
    (folder / "spikes.json").write_text(json.dumps([[train.tolist() for train in run] for run in runs]))
    return operations


def _emgsyn(emg, timed):
    from torch.utils.flop_counter import FlopCounterMode

    from emgsyn import decompose

    with timed(repeats=len(SEEDS)):
        runs = [decompose(emg, FS, seed=seed).spikes for seed in SEEDS]
    with FlopCounterMode(display=False) as counter:  # one seed again, since counting slows it
        decompose(emg, FS)
    return runs, counter.get_total_flops()


def _muniverse(emg, timed):
    from muniverse.algorithms.decomposition import _get_config, decompose_cbss

    config = _get_config(None, "cbss")
    config["algorithmConfig"] |= {"peel_off": True, "ext_fact": 16, "verbose": False}
    signal = emg.T.astype(np.float64)
    with timed():
        table = decompose_cbss(signal, FS, config)[0]["spikes"]
    return [unit["sample"].to_numpy() for _, unit in table.groupby("unit_id")]


def score(tool, folder):
    from emgsyn.evaluation.firings import best_agreement, plausible

    reference = np.load(folder / "reference.npy")
    references = [np.flatnonzero(column) for column in reference.T]
    runs = [list(map(np.array, run)) for run in json.loads((folder / "spikes.json").read_text())]
    runs = [[train[train < len(reference)] for train in run] for run in runs]
    worst = np.min([best_agreement(references, trains, FS) for trains in runs], axis=0)
    return {
        "units": " ".join(str(len(trains)) for trains in runs),
        "plausible": " ".join(str(plausible(trains, FS).sum()) for trains in runs),
        "worst agreement with references 1-4": ", ".join(f"{value:.2f}" for value in worst),
    }
