"""Score unit decoders on the real 64-channel sample, with simulated changes to its test half.

python scripts/score_unit_drift.py samples/otb_testfile.mat
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import emgsyn
from emgsyn.data.trials import Study

DECODERS = {
    "RMS": {"frontend": "rms"},
    "fixed units": {},
    "adaptive units": {"adapt": True},
    "adaptive units with RMS": {"frontend": "units_rms", "adapt": True},
}
_RAMP_S = 6.0


def changes(emg: np.ndarray, study: Study, seed: int) -> dict[str, np.ndarray]:
    """Return the signal under each change. Those of the gains and the place ramp in over 6 s."""
    rng, (grid,) = np.random.default_rng(seed), study.grids
    ramp = np.minimum(np.arange(len(emg)) / (_RAMP_S * study.fs), 1)[:, None]
    below, both = np.arange(emg.shape[1]), (grid[:-1] >= 0) & (grid[1:] >= 0)
    below[grid[:-1][both]] = grid[1:][both]
    one, draws = np.arange(emg.shape[1]) == rng.integers(emg.shape[1]), rng.standard_normal(emg.shape[1])
    return {
        "none": emg,
        "amplitude 0.7": emg * (1 - 0.3 * ramp),
        "amplitude 1.3": emg * (1 + 0.3 * ramp),
        "log gains 0.1": emg * np.exp(0.1 * draws * ramp),
        "noisy electrode": emg + 3 * emg.std() * one * rng.standard_normal((len(emg), 1)),
        "dead electrode": emg * ~one,
        "half a spacing": emg + 0.5 * ramp * (emg[:, below] - emg),
        "amplitude 0.5": emg * (1 - 0.5 * ramp),
        "log gains 0.2": emg * np.exp(0.2 * draws * ramp),
        "amplitude 0.7 at once": 0.7 * emg,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--model", default="gru")
    parser.add_argument("--seed", type=int, default=0, help="of the training and of the changes")
    arguments = parser.parse_args()
    study = emgsyn.load(arguments.file, data="hdemg")
    (trial,), scores = study.trials, {}
    test = trial.crop(len(trial) // 2, len(trial))
    for name, settings in DECODERS.items():
        with TemporaryDirectory() as folder:
            run = emgsyn.train(
                study, arguments.model, output_dir=folder, split={"test_fraction": 0.5}, seed=arguments.seed,
                robustness=False, **settings,
            )  # fmt: skip
            step = round(0.16 * study.fs)
            force = test.aux(study.targets)[step - 1 :: step]
            scores[name] = {
                change: 1 - np.mean((run.predict(emg.astype(np.float32)) - force) ** 2) / force.var()
                for change, emg in changes(test.emg(), study, arguments.seed).items()
            }
    print(pd.DataFrame(scores).round(3).to_string())


if __name__ == "__main__":
    main()
