"""Leaving out each of the 12 people of cued, on its single motions, imports included."""

import csv
import json
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

COMMANDS = {
    "emgsyn benchmark, lda": "benchmark models=[lda] protocol=new_person",
    "emgsyn train, lda": "train data=emg model=lda split=leave_one_out split.by=subject cache_dir=null",
    "hybrid, one job": "benchmark models=[hybrid] protocol=new_person jobs=1",
    "hybrid, two jobs": "benchmark models=[hybrid] protocol=new_person jobs=2",
}
TOOLS: dict[str, list[str]] = {tool: [] for tool in ("scikit-learn", *COMMANDS)}
_FS, _WINDOW, _STEP = 200, 40, 10


def prepare(folder: Path, data: Path | None) -> None:
    if data is None:
        raise SystemExit("error: new_person needs --data, a folder with data/cued.")
    shutil.copytree(data / "data" / "cued", folder / "cued")
    lines = (folder / "cued" / "trials.csv").read_text().splitlines()
    (folder / "cued" / "trials.csv").write_text("\n".join(line for line in lines if "+" not in line))


def run(tool: str, folder: Path, timed: Callable) -> None:
    output = folder / tool.replace(",", "")
    with timed():
        if tool in COMMANDS:
            from emgsyn.cli.main import main

            main([*COMMANDS[tool].split(), f"data.path={folder / 'cued'}", f"output_dir={output}"])
        else:
            output.mkdir(exist_ok=True)
            (output / "metrics.json").write_text(json.dumps({"test/accuracy": _plainly(folder / "cued")}))


def score(tool: str, folder: Path) -> dict:
    output = folder / tool.replace(",", "")
    if (output / "scores.csv").exists():
        accuracy = np.mean([float(row["score"]) for row in _rows(output / "scores.csv")])
    else:
        accuracy = json.loads((output / "metrics.json").read_text())["test/accuracy"]
    written = sum(file.stat().st_size for file in output.rglob("*") if file.is_file())
    shutil.rmtree(output)  # or the next run would find its fits done
    return {"accuracy": f"{accuracy:.6f}", "MB written": written / 1e6}


def _plainly(folder: Path) -> float:
    """Return the mean accuracy of Hudgins features in NumPy with scikit-learn's LDA."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    rows, frames = _rows(folder / "trials.csv"), []
    files = {name: np.load(folder / name)["emg"].astype(float) for name in {row["file"] for row in rows}}
    for row in rows:
        start, stop = (round(float(row[key]) * _FS) for key in ("start_s", "stop_s"))
        windows = sliding_window_view(files[row["file"]][start:stop], _WINDOW, axis=0)[::_STEP]
        slopes = np.diff(windows)
        crossings, turns = windows[..., 1:] * windows[..., :-1] < 0, slopes[..., 1:] * slopes[..., :-1] <= 0
        frames.append(
            np.hstack([abs(windows).mean(-1), crossings.sum(-1), turns.sum(-1), abs(slopes).sum(-1)])
        )
    labels, people = (
        np.repeat([row[key] for row in rows], list(map(len, frames))) for key in ("label", "subject")
    )
    features, accuracies = np.vstack(frames), []
    for tested in (people == person for person in np.unique(people)):
        model = LinearDiscriminantAnalysis().fit(features[~tested], labels[~tested])
        accuracies.append(model.score(features[tested], labels[tested]))
    return float(np.mean(accuracies))


def _rows(file: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(file.read_text().splitlines()))
