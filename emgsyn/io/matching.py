"""Making a recording's channels and unit agree with those of a decoder or of other files."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgsyn.errors import InputError, quoted
from emgsyn.io.recording import Recording
from emgsyn.io.units import canonical, conversion


def conform(recording: Recording, channels: Sequence[str], unit: str | None, where: str) -> Recording:
    """Return `recording` with exactly `channels`, in that order and in `unit`.

    Names match whatever their case, spacing and Unicode form, and further channels are left out.
    Position counts only when one side has no real names and the counts agree. Where either unit is
    unknown, the values stay as they are. Messages start with `where`, such as `row 14: "flex.csv"`.
    """
    order = _order(recording.channels, list(channels), where)
    factor = conversion(recording.unit, unit)
    if factor is None:
        raise InputError(
            f'{where} is in "{recording.unit}", which cannot be converted to "{unit}". '
            "Export every file in volts, millivolts or microvolts."
        )
    emg, grids, notes = recording.emg, recording.grids, recording.notes
    if order != list(range(len(recording.channels))):
        emg, grids = emg[:, order], renumbered(grids, order)
    if factor != 1:
        emg, notes = emg * factor, (*notes, f"Converted from {recording.unit} to {canonical(unit)}.")
    unit = canonical(unit) or recording.unit
    return replace(recording, emg=emg, channels=list(channels), unit=unit, grids=grids, notes=notes)


def name_key(name: str) -> str:
    """Return what is left of a name without its case, spacing and Unicode form."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def renumbered(grids: Sequence[np.ndarray], order: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Return the grids for the channels `order`, without those that have no electrode left."""
    places = {old: new for new, old in enumerate(order)}
    moved = [np.array([[places.get(index, -1) for index in row] for row in grid.tolist()]) for grid in grids]
    return tuple(grid for grid in moved if (grid >= 0).any())


def _order(have: list[str], want: list[str], where: str) -> list[int]:
    exact = {name: index for index, name in enumerate(have)}
    keys = [name_key(name) for name in have]
    loose = {key: index for index, key in enumerate(keys) if keys.count(key) == 1}
    order = [exact.get(name, loose.get(name_key(name), -1)) for name in want]
    missing = [name for i, name in enumerate(want) if order[i] < 0 or order[i] in order[:i]]
    by_position = _unnamed(have) or _unnamed(want)
    if not missing and not (len(have) != len(want) and _unnamed(have) and _unnamed(want)):
        return order
    if len(have) == len(want) and by_position:
        return list(range(len(have)))
    if len(have) == len(want):
        others = [name for index, name in enumerate(have) if index not in order]
        raise InputError(
            f"{where} has other channels than the earlier files (missing: {quoted(missing)}; it has "
            f"{quoted(others)} instead). Rename them, or choose the common ones with data.channels=[...]."
        )
    detail = f" (missing: {quoted(missing)})" if missing and not _unnamed(have) else ""
    raise InputError(
        f"{where} has {len(have)} channel{'s' * (len(have) != 1)}, but the earlier files have {len(want)}"
        f"{detail}. Choose the common ones with data.channels=[...]."
    )


def _unnamed(names: list[str]) -> bool:
    """Say whether names only count the columns: ch1, ch2 ... or 0, 1 ..."""
    patterns = ("ch{1}", "{0}", "{1}")
    return any(all(name == form.format(i, i + 1) for i, name in enumerate(names)) for form in patterns)
