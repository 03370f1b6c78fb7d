"""Made-up studies of any size: noise whose amplitude on each channel depends on the person and the class."""

from pathlib import Path

import numpy as np

CLASSES, CHANNELS, FS = 6, 16, 2000


def write_study(folder: Path, people: int, repetitions: int, trial_s: float) -> None:
    """Write a `.npy` file for each trial, and `trials.csv`."""
    folder.mkdir()
    rng, rows = np.random.default_rng(0), ["file,label,subject,repetition"]
    usual = rng.lognormal(0, 0.3, (CLASSES, CHANNELS))
    for person in range(people):
        patterns = usual * rng.lognormal(0, 0.1, usual.shape)
        for repetition, label in np.ndindex(repetitions, CLASSES):
            emg = rng.standard_normal((round(trial_s * FS), CHANNELS), dtype=np.float32)
            emg *= patterns[label] * rng.lognormal(0, 0.2, CHANNELS)
            np.save(folder / f"{len(rows)}.npy", emg)
            rows.append(f"{len(rows)}.npy,{label},{person},{repetition}")
    (folder / "trials.csv").write_text("\n".join(rows))
