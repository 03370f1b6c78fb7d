"""Telling the files that emgsyn wrote from a user's.

A results folder has an inventory, `.emgsyn.json`, with the hash of each file. A file that is not listed,
or that has changed since, is the user's. Folders of the first release have no inventory, so they are
recognised by their report, metrics or checkpoints.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from emgsyn.errors import InputError
from emgsyn.naming import file_names
from emgsyn.outputs import write_json

INVENTORY = ".emgsyn.json"
FORMAT_VERSION = 1
FIGURE_CREATOR = "emgsyn inspect --plot"  # in the metadata of that figure

# The files that each kind of result may have, as glob patterns.
_PAGE = ("report.html", "metrics.json")
_EXCERPTS = ("checkpoints/excerpt.pt", "checkpoints/excerpt.json", "checkpoints/folds/*.pt")
DECODER = ("decoder.pt", "decoder.onnx", "c/decoder.h", "c/decoder.c", "checkpoints/stages.pt")
RUN = (*_PAGE, *DECODER, "config.yaml", "predictions.csv", *_EXCERPTS)
FIT = (
    "checkpoints/best.ckpt",
    "checkpoints/last.ckpt",
    "checkpoints/refit.ckpt",
    "tensorboard/**/*",
    "csv_logs/version_*/*",
)
ONE_DECODER = (*RUN, *FIT, "split.csv", "checkpoints/test_excerpt.pt")
_COMPARISON = ("scores.csv", "comparisons.csv", "summary.csv", "tables.tex")
RANKING = ("report.html", "runs.csv", *_COMPARISON)
BENCHMARK = ("report.html", *_COMPARISON)
EVALUATION = (*_PAGE, "predictions.csv")
ONLINE_TEST = (*_PAGE, "attempts.csv")
UNITS = ("report.html", "config.yaml", "firings.csv", "units.csv", "summary.json", "openhdemg.json")
EDITING = ("suspects.csv", "muedit.mat")  # beside those, but never in a folder with no inventory
ASSESSMENT = (
    *_PAGE, *DECODER, "config.yaml", "pairs.csv", "visits.csv",
    *(f"figures/{name}.svg" for name in ("deviations", "coe", "synergies", "feedback")),
)  # fmt: skip
ASSESSMENT_OVERVIEW = (*_PAGE, "config.yaml", "figures/people.svg")
SYNERGIES = (
    *_PAGE, "config.yaml",
    *(f"{name}.csv" for name in ("weights", "activations", "envelopes", "ranks", "weight_details")),
    *(f"{name}.csv" for name in ("timing", "bursts", "cocontraction")),
    *(f"model_{name}.csv" for name in ("profiles", "weights", "coefficients")),
    *(f"figures/{name}.svg" for name in ("rank", "maps", "synergies", "labels", "reconstruction")),
    "figures/bursts.svg", "figures/model.svg",
)  # fmt: skip
SYNERGY_COMPARISON = (
    *_PAGE, "config.yaml",
    *(f"{name}.csv" for name in ("weights", "summary", "groups", "similarity", "cross_vaf")),
    *(f"{name}.csv" for name in ("measures", "statistics", "clusters")),
    *(f"figures/{name}.svg" for name in ("measures", "contrasts", "timing")),
    *(f"figures/{name}.svg" for name in ("rank", "group_maps", "groups", "similarity")),
)  # fmt: skip

# For folders with no inventory: a pattern of the report's title -> the command and its files.
_BY_TITLE = {
    "Muscle synergies": ("synergies", SYNERGIES),
    "Motor units": ("decompose", UNITS),
    "(Reaching a|A)ssessment.*": ("assess", ASSESSMENT),
    r".* test \(.*\)": ("online", ONLINE_TEST),
    "Evaluation of .*": ("evaluate", EVALUATION),
    "Sweep": ("train --multirun", RANKING),
    ".*": ("train", ONE_DECODER),
}
SIGNATURES = {  # bytes that emgsyn's files of these names always hold
    "config.yaml": b"_target_: emgsyn.",
    "decoder.pt": b"extra/metadata.json",
    "decoder.onnx": b"interface.json",
    "c/decoder.h": b"Made by emgsyn",
    "c/decoder.c": b"Made by emgsyn",
    "report.html": b"Made by emgsyn",
    "metrics.json": b'"format_version"',
}


@dataclass(frozen=True)
class Inventory:
    """What one command wrote into a folder.

    Attributes:
        command: Such as "train".
        files: The SHA-256 of each file, by its path from the folder.
        subfolders: The folders of its people, folds or variants, each with an inventory of its own.
    """

    command: str
    files: dict[str, str] = field(default_factory=dict)
    subfolders: list[str] = field(default_factory=list)

    def write(self, folder: Path) -> None:
        write_json(folder / INVENTORY, {"format_version": FORMAT_VERSION} | asdict(self))


def inventory_of(folder: Path) -> Inventory | None:
    """Return what emgsyn wrote into a folder, or None if it holds no result."""
    if not (folder / INVENTORY).is_file():
        return _recognised(folder)
    content = _json(folder / INVENTORY)
    try:
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} was written by a newer emgsyn. Upgrade, or choose another folder.")
        inventory = Inventory(content["command"], dict(content["files"]), list(content["subfolders"]))
        is_sound = all(map(is_inside, [*inventory.files, *inventory.subfolders]))
    except (KeyError, TypeError):
        is_sound = False
    if not is_sound:
        raise InputError(f"{folder / INVENTORY} is damaged. Delete it, or choose another folder.")
    return inventory


def owned_files(folder: Path) -> set[Path]:
    """Return the files of a folder's result that are still as emgsyn wrote them, in subfolders too."""
    if (inventory := inventory_of(folder)) is None:
        return set()
    owned = {folder / name for name, digest in inventory.files.items() if file_hash(folder / name) == digest}
    owned |= {folder / INVENTORY} if (folder / INVENTORY).is_file() else set()
    inner = (folder / name for name in inventory.subfolders)
    return owned.union(*(owned_files(subfolder) for subfolder in inner if not subfolder.is_symlink()))


def add_to_inventory(file: Path, folder: Path | None = None) -> None:
    """Count a file, such as a later export, as part of the result in `folder`, by default its own."""
    folder = folder or file.parent
    if (folder / INVENTORY).is_file() and (inventory := inventory_of(folder)):
        inventory.files[file.relative_to(folder).as_posix()] = file_hash(file)
        inventory.write(folder)


def require_replaceable(path: Path, signature: bytes, setting: str) -> None:
    """Refuse to overwrite a single file unless it holds `signature`, which marks emgsyn's of that kind."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file with {setting}.")
    if path.is_symlink() or (path.exists() and not (path.is_file() and holds(path, signature))):
        raise foreign_file(path, setting)


def foreign_file(path: Path, setting: str) -> InputError:
    """Return the error for a user's file that is in the way."""
    return InputError(
        f"{path} is in the way, and is not as emgsyn wrote it, so it will not be replaced. "
        f"Move it, or choose another {setting}."
    )


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a regular file, and "" for anything else."""
    if path.is_symlink() or not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def matching_files(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """Return what exists under `folder` by these names or glob patterns. A pattern matches no folder."""
    found = []
    for pattern in patterns:
        if "*" in pattern:
            found += sorted(path for path in folder.glob(pattern) if not path.is_dir())
        elif (folder / pattern).exists() or (folder / pattern).is_symlink():
            found.append(folder / pattern)
    return found


def holds(path: Path, signature: bytes) -> bool:
    """Say whether a file's first or last 16 MB match this regular expression."""
    most = 2**24
    with path.open("rb") as file:
        if re.search(signature, file.read(most)):
            return True
        file.seek(max(0, path.stat().st_size - most))
        return bool(re.search(signature, file.read()))


def is_inside(name: str) -> bool:
    """Say whether a stored path stays below its folder."""
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _recognised(folder: Path) -> Inventory | None:
    metrics, report = _json(folder / "metrics.json"), folder / "report.html"
    if report.is_file() and holds(report, SIGNATURES["report.html"]):
        title = "".join(re.findall("<title>(.*)</title>", report.read_text("utf-8", "replace"))[:1])
    elif "format_version" in metrics and ("test/accuracy" in metrics or "test/r2" in metrics):
        title = ""  # a fold, which has no report
    elif any(file.is_file() and holds(file, b"emgsyn") for file in matching_files(folder, FIT[:2])):
        return _listed(folder, "train", (*FIT, *DECODER), [])  # an interrupted run, or one of `train_run`
    else:
        return None
    command, names = next(kind for pattern, kind in _BY_TITLE.items() if re.fullmatch(pattern, title))
    subfolders = file_names(metrics.get("variants") or metrics.get("parts") or metrics.get("people") or ())
    if command == "synergies" and subfolders:
        names, subfolders = SYNERGY_COMPARISON, [f"people/{name}" for name in subfolders]
    elif command == "decompose":
        subfolders = [f"trials/{page.parent.name}" for page in folder.glob("trials/*/report.html")]
    return _listed(folder, command, (*names, *RANKING) if "variants" in metrics else names, subfolders)


def _listed(folder: Path, command: str, names: Iterable[str], subfolders: list[str]) -> Inventory:
    files = {}
    for file in matching_files(folder, names):
        name = file.relative_to(folder).as_posix()
        is_log = re.fullmatch(r"tensorboard/(events\.out\.tfevents\.[^/]*|hparams\.yaml)", name)
        if (
            file.is_file()
            and (is_log or not name.startswith("tensorboard/"))
            and holds(file, SIGNATURES.get(name, b""))
        ):
            files[name] = file_hash(file)
    return Inventory(command, {name: digest for name, digest in files.items() if digest}, subfolders)


def _json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
