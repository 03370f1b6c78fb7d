"""XDF, the files of Lab Streaming Layer, through pyxdf."""

import logging
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from emgsyn.errors import InputError, import_extra, quoted
from emgsyn.io.files import parsing
from emgsyn.io.options import Options, setting
from emgsyn.io.roles import words
from emgsyn.io.source import Clock, Role, Signal, Source, array_signals, array_stamps, event_signal, numbered
from emgsyn.io.units import canonical

_BREAK_S = 0.25  # a longer wait for samples is a gap, and a shorter one is jitter
_OPEN_TYPES = ("", "exg", "signal", "signals", "data", "raw", "unknown")


class _Complaints(logging.Handler):
    """Collects the errors that pyxdf logs and reads past."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def read(path: Path, options: Options) -> Source:
    with parsing("an XDF file"):
        streams = [stream for stream in _load(path) if len(stream["time_stamps"])]
        names = [_field(stream["info"], "name") for stream in streams]
        if options.variable is not None and options.variable not in names:
            raise InputError(
                f'it has no stream "{options.variable}". Choose with {setting("variable", "NAME")} among '
                f"{quoted(names)}."
            )
        signals = [signal for stream in streams for signal in _signals(stream, options.variable)]
    counts = Counter(signal.name for signal in signals)
    for signal in signals:
        if counts[signal.name] > 1 and signal.device:
            signal.name = f"{signal.device}: {signal.name}"
    return Source("XDF", signals)


def _load(path: Path) -> list[dict[str, Any]]:
    pyxdf = import_extra("pyxdf", "xdf", "reading XDF")
    _check_chunks(path)
    logger, complaints = logging.getLogger("pyxdf"), _Complaints()
    logger.addHandler(complaints)
    propagate, logger.propagate = logger.propagate, False
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            streams, _ = pyxdf.load_xdf(
                file, jitter_break_threshold_seconds=_BREAK_S, jitter_break_threshold_samples=5
            )
    finally:
        logger.removeHandler(complaints)
        logger.propagate = propagate
    if complaints.messages:
        raise ValueError(complaints.messages[0])
    return streams


def _check_chunks(path: Path) -> None:
    """Walk the chunks, whose lengths must end with the file and leave room for the samples they count."""
    size, position = path.stat().st_size, 4
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            start = file.read(24)
            width = start[0]
            length = int.from_bytes(start[1 : 1 + width], "little")
            position += 1 + width + length
            if width not in (1, 4, 8) or length < 2 or position > size:
                raise InputError("it is cut short or damaged: a chunk runs past its end. Copy it again.")
            content = start[1 + width :]
            if content[:2] == b"\3\0" and int.from_bytes(content[7 : 7 + content[6]], "little") > length:
                raise ValueError("a chunk counts more samples than it holds")


def _signals(stream: dict[str, Any], chosen: str | None) -> list[Signal]:
    info, times = stream["info"], np.asarray(stream["time_stamps"], dtype=float)
    name, kind, fs = _field(info, "name"), _field(info, "type"), float(_field(info, "nominal_srate") or 0)
    if _field(info, "channel_format") == "string" or (not fs and "marker" in kind.casefold()):
        texts = [" ".join(map(str, sample)) for sample in stream["time_series"]]
        return [event_signal(name, [(time, None, text) for time, text in zip(times, texts, strict=True)])]
    values = np.asarray(stream["time_series"])
    described = _child(_child(info, "desc"), "channels").get("channel", [])
    described = described if len(described) == values.shape[1] else [{}] * values.shape[1]
    clock = Clock(len(values), fs or None, array_stamps(f"{name} timestamps", times))
    signals = array_signals(numbered(values.shape[1]), values, clock)
    for signal, channel in zip(signals, described, strict=True):
        signal.name, signal.device = _field(channel, "label") or signal.name, name
        signal.unit = canonical(_field(channel, "unit"))
        signal.role = _role(signal.name, _field(channel, "type"), kind, name, chosen)
    return signals


def _role(label: str, own: str, kind: str, stream: str, chosen: str | None) -> Role | None:
    """A channel's own type counts before its stream's."""
    is_emg = "emg" in words(own or kind) or (
        "emg" in words(f"{label} {stream}") and own.casefold() in ("", "eeg")
    )
    if chosen is not None:
        is_emg = stream == chosen and (is_emg or own.casefold() in ("", kind.casefold()))
    elif not is_emg and (own or kind).casefold() in _OPEN_TYPES:
        return None
    if (
        is_emg
        and not own
        and chosen is None
        and "emg" not in words(kind)
        and kind.casefold() not in (*_OPEN_TYPES, "eeg")
    ):
        return Role.CONTINUOUS  # such as the accelerometers of a stream named after an EMG system
    return (
        Role.EMG
        if is_emg
        else Role.LABEL
        if words(own) in ("marker", "markers", "trigger", "stim")
        else Role.CONTINUOUS
    )


def _child(node: Any, key: str) -> Any:
    return ((node or {}).get(key) or [None])[0] or {}


def _field(node: Any, key: str) -> str:
    return str(_child(node, key) or "").strip()
