"""Measure one tool on one topic in this process; with neither, the machine's matrix-product rate."""

import json
import resource
import sys
import time
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's memory at the fork
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def run_tool(folder: Path, topic: str, tool: str) -> dict:
    times = {}

    @contextmanager
    def timed(case: str = "", repeats: int = 1) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        times[case] = ((time.perf_counter() - wall) / repeats, (time.process_time() - cpu) / repeats)

    operations = import_module(f"benchmarks.{topic}").run(tool, folder, timed)
    return {"times": times, "peak_mb": peak_mb(), "operations": operations}


def matrix_product_rate(size: int = 2048) -> dict:
    import torch

    matrix = torch.randn(size, size)
    return {"rate": 2 * size**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=5))}


if __name__ == "__main__":
    folder, arguments = Path(sys.argv[1]), sys.argv[2:]
    result = run_tool(folder, *arguments) if arguments else matrix_product_rate()
    (folder / "measured.json").write_text(json.dumps(result))
