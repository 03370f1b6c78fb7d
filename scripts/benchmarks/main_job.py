"""The main job with an empty cache, imports included, beside the first release. The data is simulated."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

TOOLS = {"emgsyn": [], "first release": []}
FIRST_RELEASE = "5d4443e"
REPOSITORY = Path(__file__).resolve().parents[2]


def prepare(folder: Path, data: Path | None) -> None:
    archive = subprocess.run(
        ["git", "archive", FIRST_RELEASE], cwd=REPOSITORY, check=True, capture_output=True
    )
    (folder / "source").mkdir()
    subprocess.run(["tar", "-x"], cwd=folder / "source", input=archive.stdout, check=True)


def run(tool: str, folder: Path, timed: Callable) -> None:
    sys.path.insert(0, str(REPOSITORY if tool == "emgsyn" else folder / "source"))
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
