"""Signs that a file was not read as it was meant, whatever its format."""

import re

import numpy as np

from emgsyn.errors import quoted
from emgsyn.io.options import setting
from emgsyn.io.recording import Recording
from emgsyn.io.shapes import Shapes

_HEAD, _EDGE = 2000, 40  # samples: those that the first is compared with, and those on each side of a joint
_FAR = 10.0
_PLAIN_FORMATS = ("Text", "Excel", "NumPy", "MATLAB", "HDF5")  # in the others, idle sensors are common


def doubts_about(recording: Recording, whole: bool = True) -> list[str]:
    """Return a sentence for each implausible thing in the EMG. Without `whole`, it is only a file's start."""
    emg, names = recording.emg, np.array(recording.channels)
    if len(emg) < 2 * _EDGE or not emg.shape[1]:
        return []
    doubts, choose = [], f"If it is no muscle, leave it out with {setting('channels', '[...]')}."
    with np.errstate(all="ignore"):
        if _first_row_is_apart(emg[:_HEAD].astype(np.float64)):
            doubts.append(
                f"its first row ({', '.join(f'{value:g}' for value in emg[0, :3])}) lies far outside the "
                "signal, as a row of counts, rates or numbers of channels would. If it is no sample, delete "
                "it."
            )
        shapes = Shapes.of(lambda start, stop: emg[start:stop], len(emg))
        if whole and (constant := _constant(recording, np.flatnonzero(np.isnan(shapes.roughness)))):
            doubts.append(
                f"{quoted(constant)} never changes, like a status column or a dead electrode. {choose}"
            )
        # A label has its own warning, and an ECG on an EMG input is there on purpose.
        known = shapes.stepped | [bool(re.search(r"(?i)\be[ck]g\b", name)) for name in names]
        if (smooth := shapes.smoother() & ~known).any():
            doubts.append(
                f"{quoted(names[smooth])} is far smoother than the other channels, like an angle, a force or "
                f"an envelope. {choose}"
            )
        if whole and emg.shape[1] == 1 and (parts := _joined_parts(emg[:, 0])):
            doubts.append(
                f"its one channel changes abruptly at a multiple of {len(emg) // parts:,} samples, as if "
                f"{parts} signals were joined end to end. If so, save them as the columns of a matrix."
            )
    return doubts


def _first_row_is_apart(head: np.ndarray) -> bool:
    low, high = np.fmin.reduce(head[1:]), np.fmax.reduce(head[1:])
    distance = np.maximum(low - head[0], head[0] - high)
    return bool(np.mean((distance > _FAR * (high - low)) & (high > low)) >= 0.5)


def _constant(recording: Recording, suspects: np.ndarray) -> list[str]:
    """Return the channels that never change, but for the zeros of a vendor's numbered input."""
    is_plain, names = recording.format.startswith(_PLAIN_FORMATS), []
    for column in suspects.tolist():
        values, name = recording.emg[:, column], recording.channels[column]
        if (values == values[0]).all() and (values[0] != 0 or is_plain or "emg" not in name.casefold()):
            names.append(name)
    return names


def _joined_parts(values: np.ndarray) -> int | None:
    """Return into how many equal parts `(time,)` divides such that it is unlike itself across a joint."""
    for parts in (
        count for count in range(2, 17) if len(values) % count == 0 and len(values) >= 4 * _EDGE * count
    ):
        pieces = values.reshape(parts, -1)
        before, after = pieces[:-1, -_EDGE:].astype(np.float64), pieces[1:, :_EDGE].astype(np.float64)
        steps = np.stack([np.abs(np.diff(side)).mean(axis=1) for side in (before, after)])
        spread = np.maximum(before.std(axis=1), after.std(axis=1))
        jumps = np.abs(before.mean(axis=1) - after.mean(axis=1)) > _FAR * spread
        if (jumps | (steps.max(axis=0) > _FAR * steps.min(axis=0)) & (steps.min(axis=0) > 0)).mean() > 1 / 3:
            return parts
    return None
