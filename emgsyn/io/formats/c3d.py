"""C3D: analogue channels, markers and events.

It is decoded here, since ezc3d misreads unsigned samples and negative offsets, and can crash on a damaged
header. The tests compare the two on sound files.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgsyn.errors import InputError
from emgsyn.io.events import add_events
from emgsyn.io.files import parsing
from emgsyn.io.formats.c3d_header import BLOCK, Header
from emgsyn.io.limits import check_channels
from emgsyn.io.options import Options
from emgsyn.io.source import Clock, Role, Signal, Source, Table
from emgsyn.io.units import canonical

_WORD = 2**16


def read(path: Path, options: Options) -> Source:
    """Read the analogue channels, marker coordinates and events of a C3D file."""
    with parsing("a C3D file"), path.open("rb") as file, np.errstate(all="ignore"):
        block = file.read(BLOCK)
        file.seek(BLOCK * max(block[0] - 1, 0))
        header = Header(block, file.read(255 * BLOCK))
        start, width = BLOCK * (header.data_block - 1), 4 * header.points + header.analogs
        frame_bytes, size = width * (4 if header.scale < 0 else 2), path.stat().st_size
        if start < BLOCK or not width or not 0 < header.rate < np.inf:
            raise ValueError("its header describes no frames")
        first, count = _frames(header, (size - start) // frame_bytes)
        if size < (needed := start + count * frame_bytes):
            raise InputError(f"it is cut short: it has {size:,} of {needed:,} bytes. Copy it again.")
        file.seek(start)
        content = file.read(count * frame_bytes)
        frames = header.floats(content) if header.scale < 0 else np.frombuffer(content, f"{header.order}i2")
        points, analogs = np.split(frames.reshape(count, width), [4 * header.points], axis=1)
        source = Source("C3D", _analogs(header, analogs) + _markers(header, points))
        start_s = max(first - 1, 0) / header.rate
        # The times are float32.
        return add_events(
            source, "events", [(round(time - start_s, 5), None, name) for time, name in header.events()]
        )


def _frames(header: Header, room: int) -> tuple[int, int]:
    """Return the number of the first frame, and how many there are. The header can count only to 65,535."""
    first, last = header.first, header.last
    fields = [header.numbers(f"TRIAL:ACTUAL_{edge}_FIELD") % _WORD for edge in ("START", "END")]
    if all(len(words) == 2 for words in fields) and fields[1][1]:
        first, last = (int(low + _WORD * high) for low, high in fields)
    elif last == _WORD - 1:
        stated = max(header.number("POINT:LONG_FRAMES", 0), header.number("POINT:FRAMES", 0))
        return first, int(stated) if stated >= _WORD else max(room, last - first + 1)
    return first, max(last - first + 1, 0)


def _analogs(header: Header, frames: np.ndarray) -> list[Signal]:
    """Return the channels of `(frames, subframes * channels)`, each as `(stored - offset) * scale`."""
    count = int(header.number("ANALOG:USED", 0)) or header.analogs // max(header.subframes, 1)
    if not header.analogs:
        return []
    if count < 1 or header.analogs % count:
        raise ValueError(f"its frames of {header.analogs} samples do not hold {count} channels")
    check_channels(count)
    stored, subframes = frames.reshape(-1, count), header.analogs // count
    offsets, scales = (
        np.r_[header.numbers(f"ANALOG:{key}"), [fill] * count][:count]
        for key, fill in (("OFFSET", 0), ("SCALE", 1))
    )
    # Without a stated format, an offset in the middle of the 16-bit range shows that it starts at zero.
    form = "".join(header.texts("ANALOG:FORMAT")).upper()
    if form == "UNSIGNED" or (not form and np.abs(offsets).max() > _WORD / 4):
        offsets = np.where(offsets < 0, offsets + _WORD, offsets)
        stored = stored.view(f"{header.order}u2") if stored.dtype.kind == "i" else stored
    scales = scales * header.number("ANALOG:GEN_SCALE", 1)

    def take(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return (stored[start:stop, columns] - offsets[list(columns)]) * scales[list(columns)]

    fs, stated = header.rate * subframes, header.number("ANALOG:RATE", 0)
    table, clock = Table(len(stored), take), Clock(len(stored), stated if abs(stated / fs - 1) < 1e-4 else fs)
    plates = (
        header.numbers("FORCE_PLATFORM:CHANNEL") if header.number("FORCE_PLATFORM:USED", 0) else np.empty(0)
    )
    texts = zip(
        *(header.texts(f"ANALOG:{key}", count) for key in ("LABELS", "UNITS", "DESCRIPTIONS")), strict=True
    )
    return [
        Signal(
            name,
            table,
            column,
            clock,
            canonical(unit),
            Role.CONTINUOUS if column + 1 in plates else None,
            device.partition("::")[0],
        )
        for column, (name, unit, device) in enumerate(texts)
    ]


def _markers(header: Header, frames: np.ndarray) -> list[Signal]:
    """Return the coordinates of `(frames, points * 4)`. A negative fourth word marks a missing point."""
    check_channels(3 * header.points)
    scale = 1.0 if header.scale < 0 else header.scale

    def take(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        block, places = frames[start:stop], np.array(columns, dtype=int)
        with np.errstate(all="ignore"):
            return np.where(block[:, places | 3] < 0, np.nan, block[:, places].astype(np.float64) * scale)

    # Model outputs, such as angles, are stored as points and listed by kind.
    kinds = ("ANGLE", "FORCE", "MOMENT", "POWER", "SCALAR")
    prefixes = {name: f"{kind}_" for kind in kinds for name in header.texts(f"POINT:{kind}S")}
    units = {
        prefix: canonical(header.texts(f"POINT:{prefix}UNITS", 1)[0]) for prefix in ("", *prefixes.values())
    }
    table, clock = Table(len(frames), take), Clock(len(frames), header.rate)
    return [
        Signal(
            f"{name}_{axis}", table, 4 * point + index, clock, units[prefixes.get(name, "")], Role.CONTINUOUS
        )
        for point, name in enumerate(header.texts("POINT:LABELS", header.points))
        for index, axis in enumerate("xyz")
    ]
