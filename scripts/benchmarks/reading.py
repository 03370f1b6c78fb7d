"""Reading a 500 MB CSV file of a time column and 16 channels.

Imports are not timed. "peak / array" is the process's peak memory over the size of the EMG in float64.
"""

import io
import json
import os

import numpy as np

TOOLS = {"emgsyn.read": [], "emgsyn read_chunks": [], "pandas.read_csv": []}
BYTES, CHANNELS, FS, BLOCK = 500_000_000, 16, 2000, 20_000


def prepare(folder, data):
    samples = np.random.default_rng(0).normal(scale=0.2, size=(BLOCK, CHANNELS)).round(6)
    text = io.StringIO()
    np.savetxt(text, samples, fmt="%.6f", delimiter=",")
    lines, rows = text.getvalue().splitlines(), 0
    with (folder / "emg.csv").open("w") as file:
        file.write(",".join(["time", *(f"EMG{number}" for number in range(1, CHANNELS + 1))]) + "\n")
        while file.tell() < BYTES:
            file.writelines(f"{row / FS:.4f},{line}\n" for row, line in enumerate(lines, rows))
            rows += BLOCK
    np.savez(folder / "truth.npz", rows=rows, sums=samples.sum(axis=0) * rows / BLOCK)


def run(tool, folder, timed):
    import pandas as pd

    from emgsyn.io.reading import read, read_chunks

    if hasattr(pd.options.mode, "max_threads"):  # which emgsyn obeys too
        pd.options.mode.max_threads = int(os.environ["OMP_NUM_THREADS"])
    path = folder / "emg.csv"
    with timed():
        if tool == "pandas.read_csv":
            table = pd.read_csv(path)
        elif tool == "emgsyn.read":
            emg = read(path).emg
        else:
            parts = [(len(piece.emg), piece.emg.sum(axis=0)) for piece in read_chunks(path)]
    if tool == "pandas.read_csv":
        parts = [(len(table), np.array([table[name].sum() for name in table.columns[1:]]))]
    elif tool == "emgsyn.read":
        parts = [(len(emg), emg.sum(axis=0))]
    np.savez(folder / "read.npz", rows=sum(rows for rows, _ in parts), sums=sum(sums for _, sums in parts))


def score(tool, folder):
    truth, found = np.load(folder / "truth.npz"), np.load(folder / "read.npz")
    array_mb = int(truth["rows"]) * CHANNELS * 8 / 2**20
    peak_mb = json.loads((folder / "measured.json").read_text())["peak_mb"]
    is_right = found["rows"] == truth["rows"] and np.allclose(found["sums"], truth["sums"])
    return {
        "array MB": round(array_mb),
        "peak / array": peak_mb / array_mb,
        "right": "yes" if is_right else "NO",
    }
