"""The files of `openhdemg.library.emg_from_json` and `save_json_emgfile`."""

import gzip
import json
import math
import re
from pathlib import Path
from typing import TextIO

import numpy as np

from emgsyn.decomposition.firings import Firings, Units, rate_ratio
from emgsyn.errors import InputError
from emgsyn.io.files import parsing
from emgsyn.io.limits import check_expansion
from emgsyn.notes import note
from emgsyn.outputs import atomic

FORMAT_VERSION = 1
GZIP = b"\x1f\x8b"
_DIGITS = 6  # significant, in a table's largest value
_SOURCE_DIGITS = 10  # negative noise that was rounded to zero would raise openhdemg's PNR
_PIECE_ROWS, _PIECE_BYTES = 2**14, 2**24
_USUAL_SPACING_MM = 8.0
_GRID_MODEL = re.compile(r"(?:GR|HD)(\d\d)MM\d{4}")  # OT Bioelettronica's, which starts with the spacing


def electrode_spacing(channels: list[str]) -> float:
    """Return the spacing in mm of the grid that the channels name, or else the usual one, with a note."""
    named = {float(model[1]) for model in map(_GRID_MODEL.search, channels) if model}
    if len(named) == 1:
        spacing_mm, origin = named.pop(), "from the grid's model"
    else:
        spacing_mm, origin = _USUAL_SPACING_MM, "which is a guess that conduction velocities depend on"
    note(
        f"The files for openhdemg and MUedit give {spacing_mm:g} mm between electrodes, {origin}. "
        "Set openhdemg.spacing_mm to change it."
    )
    return spacing_mm


def read_openhdemg(path: Path, fs: float) -> Firings:
    """Read the firings of a file, gzipped or not. Its units count from 0, and those returned from 1."""
    with parsing("an openhdemg file"):
        with path.open("rb") as file:
            opener = gzip.open if file.read(2) == GZIP else open
        text = bytearray()
        with opener(path, "rb") as file:
            while piece := file.read(_PIECE_BYTES):
                text += piece
                check_expansion(path.stat().st_size, len(text))
        content, keys = json.loads(text), ("MUPULSES", "FSAMP", "EMG_LENGTH")
        if not (isinstance(content, dict) and all(key in content for key in keys)):
            raise InputError("it lacks MUPULSES, FSAMP or EMG_LENGTH. Save it with save_json_emgfile.")
        pulses, rate, length = (json.loads(str(content[key])) for key in keys)  # text, or plain values
        units = {unit: np.array(list(train), float) for unit, train in enumerate(pulses, 1)}
        return Firings.of(str(path), units, int(length), rate_ratio(fs, rate))


def write_openhdemg(
    path: Path,
    name: str,
    emg: np.ndarray,
    units: Units,
    reference: np.ndarray | None,
    spacing_mm: float,
) -> None:
    """Write gzipped JSON whose values are JSON text themselves, with tables in pandas' split layout.

    Args:
        reference: `(time,)`, such as force. openhdemg's plots need one, so zeros stand in for none.
        spacing_mm: Between electrodes.
    """
    firing = np.zeros((len(emg), len(units)), dtype=np.int8)
    for column, train in zip(firing.T, units.spikes, strict=True):
        column[train] = 1
    values = {
        "EMGSYN_FORMAT_VERSION": FORMAT_VERSION,
        "SOURCE": "CUSTOMCSV",  # its name for a decomposition by any other tool
        "FILENAME": name,
        "FSAMP": units.fs,
        "IED": float(spacing_mm),
        "EMG_LENGTH": len(emg),
        "NUMBER_OF_MUS": len(units),
        "MUPULSES": [train.tolist() for train in units.spikes],
        "EXTRAS": {"columns": [0], "index": [], "data": []},
    }
    tables = {
        "RAW_SIGNAL": emg,
        "REF_SIGNAL": (np.zeros(len(emg)) if reference is None else reference)[:, None],
        "ACCURACY": units.sil[:, None],
        "IPTS": units.sources,
        "BINARY_MUS_FIRING": firing,
    }
    with atomic(path) as partial, gzip.open(partial, "wt", compresslevel=1, encoding="utf-8") as file:
        file.write(json.dumps({key: json.dumps(value) for key, value in values.items()}).removesuffix("}"))
        for key, table in tables.items():
            file.write(f', "{key}": ')
            _write_table(file, table, _SOURCE_DIGITS if key == "IPTS" else _DIGITS)
        file.write("}")


def _write_table(file: TextIO, table: np.ndarray, digits: int) -> None:
    """Write a table as one JSON string, piece by piece, since a long recording's text would fill memory."""
    import pandas as pd

    frame = {"columns": list(range(table.shape[1])), "index": list(range(len(table))), "data": []}
    file.write(json.dumps(json.dumps(frame, separators=(",", ":"))).removesuffix(']}"'))
    largest = (
        max(float(np.fmax.reduce(table, None, initial=0)), -float(np.fmin.reduce(table, None, initial=0)))
        or 1.0
    )
    decimals = int(np.clip(digits - math.ceil(math.log10(largest)), 0, 15))
    for start in range(0, len(table), _PIECE_ROWS):
        rows = pd.DataFrame(table[start : start + _PIECE_ROWS]).to_json(
            orient="values", double_precision=decimals
        )
        file.write(f",{rows[1:-1]}" if start else rows[1:-1])
    file.write(']}"')
