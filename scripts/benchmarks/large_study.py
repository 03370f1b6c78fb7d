"""Training the default classifier on 10 GB of made-up signal, with its memory capped at 3 GB. Linux only."""

import json
import resource
import threading
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._people import FS, write_study

TOOLS = {"emgsyn": []}
_CAP_BYTES = 3 * 10**9


def prepare(folder: Path, data: Path | None) -> None:
    write_study(folder / "study", people=22, repetitions=10, trial_s=60)


def run(tool: str, folder: Path, timed: Callable) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (_CAP_BYTES, _CAP_BYTES))
    own_mb = [0.0]  # the peak of `resource` also counts mapped files, which are the page cache's

    def watch() -> None:
        while True:
            own_mb.append(int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0]) / 1000)
            time.sleep(0.05)

    threading.Thread(target=watch, daemon=True).start()
    import emgsyn

    with TemporaryDirectory(dir=folder) as scratch, timed():
        study = emgsyn.load(folder / "study", fs=FS)
        metrics = emgsyn.train(study, output_dir=f"{scratch}/run", cache_dir=f"{scratch}/cache").metrics
    scores = {key: metrics[key] for key in ("test/accuracy", "baseline/accuracy")}
    (folder / "scores.json").write_text(json.dumps({"own peak MB": round(max(own_mb))} | scores))


def score(tool: str, folder: Path) -> dict:
    size = sum(file.stat().st_size for file in (folder / "study").iterdir())
    return {"study GB": size / 1e9} | json.loads((folder / "scores.json").read_text())
