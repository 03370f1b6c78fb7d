"""Shimmer sensors: the text and MATLAB exports of Consensys, and the text of the older programs."""

import re

from emgsyn.errors import InputError
from emgsyn.io.formats import table
from emgsyn.io.formats.arrays import variable_source
from emgsyn.io.formats.columns import Heading, text_signals
from emgsyn.io.formats.variables import Variables, leaf
from emgsyn.io.options import Options
from emgsyn.io.roles import is_label, is_time
from emgsyn.io.source import Role, Source
from emgsyn.io.text.lines import Text
from emgsyn.io.text.rows import ParsedRows
from emgsyn.io.units import canonical

_TIMESTAMP = r".{0,80}Timestamp\w{0,30}_CAL\b"
_KINDS = r"(CAL|RAW|UNCAL)\W+(CAL|RAW|UNCAL)\b"  # a row of its own in the older programs
_EMG = re.compile(r"(?i)(emg|exg\d?)[ _]ch ?\d|emg_(un)?cal$")


def is_text(text: Text) -> bool:
    """Say whether a table's header marks its columns as calibrated or raw."""
    return any(text.find(pattern) in range(8) for pattern in (_TIMESTAMP, _KINDS))


def is_matlab(variables: Variables) -> bool:
    """Say whether the variables are named as the columns of Consensys are."""
    return any(re.match(_TIMESTAMP, leaf(key)) for key in variables)


def read_text(text: Text, options: Options) -> Source:
    """Read a row of names and one of units. The older programs put a row of "CAL" and "RAW" between them."""
    line = text.find(_KINDS)
    if line is None:
        return _with_roles("Shimmer text", table.read(text, options, time_unit="ms"))
    above, below = [index for index in text.filled() if index < line], text.filled(line + 1)
    if not above or len(below) < 2:
        raise InputError("it is cut short: its Shimmer header is incomplete. Export it again.")
    columns = zip(text.cells(above[-1]), text.cells(line), [*text.cells(below[0]), *[""] * 999], strict=False)
    headings = [Heading(f"{name}_{kind}", canonical(unit.rstrip("*"))) for name, kind, unit in columns]
    for heading in headings:  # raw timestamps count the sensor's ticks, and wrap around
        heading.role = (
            Role.CONTINUOUS if is_time(heading.name) and not heading.name.endswith("_CAL") else None
        )
    return _with_roles(
        "Shimmer text", Source("", text_signals(ParsedRows(text, below[1], options), headings))
    )


def from_matlab(variables: Variables, options: Options) -> Source:
    """Read a vector for each column. Units are not saved, but calibrated EMG is always in millivolts."""
    source = _with_roles("Shimmer MAT", variable_source("", variables, options))
    for signal in source.signals:
        if signal.role is Role.EMG and signal.name.endswith("_CAL"):
            signal.unit = "mV"
    return source


def _with_roles(name: str, source: Source) -> Source:
    """Mark the EMG: the channels so named, and only the calibrated ones if there are any."""
    channels = [signal for signal in source.signals if _EMG.search(signal.name)]
    emg = [signal for signal in channels if signal.name.endswith("_CAL")] or channels
    for signal in source.signals if emg else ():
        is_text = signal.categories is not None
        signal.role = (
            Role.EMG if signal in emg else Role.LABEL if is_text or is_label(signal.name) else Role.CONTINUOUS
        )
    source.format = name
    return source
