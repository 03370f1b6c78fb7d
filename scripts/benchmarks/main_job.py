"""The main job with an empty cache, imports included, beside the last release. The data is simulated."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks import _releases

TOOLS: dict[str, list[str]] = {"emgsyn": [], _releases.SECOND: []}


def prepare(folder: Path, data: Path | None) -> None:
    _releases.unpack(TOOLS, folder)


def run(tool: str, folder: Path, timed: Callable) -> None:
    _releases.choose(tool, folder)
    with tempfile.TemporaryDirectory() as scratch:
        with timed():
            from emgsyn.cli.main import main

            main(
                [
                    "train",
                    "model=gru",
                    "data=hdemg",
                    f"cache_dir={scratch}/cache",
                    f"output_dir={scratch}/run",
                ]
            )
        (folder / f"{tool}.json").write_bytes(Path(scratch, "run", "metrics.json").read_bytes())


def score(tool: str, folder: Path) -> dict:
    metrics = json.loads((folder / f"{tool}.json").read_bytes())
    return {
        key: metrics[key] for key in ("test/r2", "frontend/true_units_offline", "frontend/true_units_online")
    }
