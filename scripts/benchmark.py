"""Run emgsyn beside its peers, each in its own environment, and print time, memory and quality.

    python scripts/benchmark.py                      # every topic, on one thread and on two
    python scripts/benchmark.py nmf --threads 1

A topic is a module in `benchmarks/`. It imports only the standard library and numpy at its top,
since peers' environments import it too, and it defines:

    TOOLS                    {tool: pip requirements}; no requirements means this environment
    prepare(folder, data)    writes the inputs; `data` is the folder of real recordings, or None
    run(tool, folder, timed) does the work inside `with timed():` and saves its outputs
    score(tool, folder)      returns {column: value} from those outputs

`timed("name")` measures one of several cases, and `timed(repeats=5)` gives the mean of five. `run` may
return its count of floating-point operations, which is shown as a share of this machine's float32
matrix-product rate. The slow tools that a topic lists in ONCE run only on the first number of threads.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from json import loads
from pathlib import Path

from rich.console import Console
from rich.table import Table

SCRIPTS = Path(__file__).resolve().parent
ENVIRONMENTS = SCRIPTS.parent / ".benchmarks"
TOPICS = sorted(path.stem for path in (SCRIPTS / "benchmarks").glob("[a-z]*.py"))


def interpreter(tool: str, requirements: list[str]) -> Path:
    """Return the Python of a tool's environment, which is made on first use."""
    if not requirements:
        return Path(sys.executable)
    folder = ENVIRONMENTS / tool.split()[0].lower()
    python, stamp = folder / "bin" / "python", folder / "requirements.txt"
    if not stamp.exists() or stamp.read_text().split() != requirements:
        print(f"Installing {tool} in {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        constraints = SCRIPTS.parent / "constraints.txt"
        subprocess.run([python, "-m", "pip", "install", "-qq", "-c", constraints, *requirements], check=True)
        stamp.write_text("\n".join(requirements))
    return python


def measure(python: Path, threads: int, folder: Path, *arguments: str) -> dict:
    """Run the worker in a new process, and return what it measured."""
    # A pinned BLAS kernel would slow the tools that use numpy, and so flatter emgsyn.
    pinned = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    environment = {key: value for key, value in os.environ.items() if key not in pinned}
    environment |= {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
    command = [str(python), "-m", "benchmarks._worker", str(folder), *arguments]
    result = subprocess.run(command, cwd=SCRIPTS, env=environment, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"error: {' '.join(arguments)} failed:\n{result.stderr[-3000:]}")
    return loads((folder / "measured.json").read_text())


def benchmark(name: str, threads: list[int], only: list[str] | None, data: Path | None) -> Table:
    topic = import_module(f"benchmarks.{name}")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        topic.prepare(folder, data)
        for count in threads:
            for tool, requirements in topic.TOOLS.items():
                if only and not tool.lower().startswith(tuple(only)):
                    continue
                if count != threads[0] and tool in getattr(topic, "ONCE", ()):
                    continue
                result = measure(interpreter(tool, requirements), count, folder, name, tool)
                row = {"tool": tool, "threads": count}
                for case, (wall, cpu) in result["times"].items():
                    row |= {f"{case} s".strip(): wall, f"{case} CPU s".strip(): cpu}
                row["peak MB"] = round(result["peak_mb"])
                if result["operations"]:
                    rate = result["operations"] / sum(wall for wall, _ in result["times"].values())
                    machine = measure(Path(sys.executable), count, folder)["rate"]
                    row["matrix-product rate"] = f"{rate / machine:.0%} of {machine / 1e9:.0f} GFLOP/s"
                rows.append(row | topic.score(tool, folder))
    return as_table(topic.__doc__.splitlines()[0], rows)


def as_table(title: str, rows: list[dict]) -> Table:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    table = Table(*columns, title=title)
    for row in rows:
        values = [row.get(column, "") for column in columns]
        table.add_row(*(f"{value:.4g}" if isinstance(value, float) else str(value) for value in values))
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--tools", type=str.lower, nargs="+", help="only tools whose names start so")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("EMGSYN_TEST_DATA"), help="folder of real recordings"
    )
    options = parser.parse_args()
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"no topic {', '.join(sorted(unknown))}; choose from {', '.join(TOPICS)}")
    console = Console(width=None if sys.stdout.isatty() else 220)
    data = options.data and options.data.resolve()
    for name in options.topics or TOPICS:
        console.print(benchmark(name, options.threads, options.tools, data))


if __name__ == "__main__":
    main()
