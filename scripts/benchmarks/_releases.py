"""Earlier commits of emgsyn as peers. A tool named "emgsyn at COMMIT" runs that commit's code."""

import compileall
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
FIRST, SECOND = "emgsyn at 5d4443e", "emgsyn at 3a4be39"


def unpack(tools: Iterable[str], folder: Path) -> None:
    """Write the source of each tool that names a commit into `folder`, compiled as an installed one is."""
    for commit in filter(None, map(_commit, tools)):
        archive = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, check=True, capture_output=True)
        (folder / commit).mkdir()
        subprocess.run(["tar", "-x"], cwd=folder / commit, input=archive.stdout, check=True)
        compileall.compile_dir(folder / commit / "emgsyn", quiet=1)


def choose(tool: str, folder: Path) -> None:
    """Make `import emgsyn` give this tool's code."""
    sys.path.insert(0, str(folder / _commit(tool) if _commit(tool) else REPOSITORY))


def _commit(tool: str) -> str:
    return tool.partition("emgsyn at ")[2]
