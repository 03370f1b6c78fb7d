"""emgsyn benchmark with lda within a person, for 5 and for 50 made-up people of 14 MB each."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._people import FS, write_study

TOOLS = {"5 people": [], "50 people": []}


def prepare(folder: Path, data: Path | None) -> None:
    for tool in TOOLS:
        write_study(folder / tool, int(tool.split()[0]), repetitions=6, trial_s=3)


def run(tool: str, folder: Path, timed: Callable) -> None:
    import emgsyn
    import emgsyn.benchmarking.workflow  # imports would flatter the ratio

    with TemporaryDirectory() as scratch, timed():
        emgsyn.benchmark(emgsyn.load(folder / tool, fs=FS), ["lda"], output_dir=scratch)


def score(tool: str, folder: Path) -> dict:
    return {}
