"""Sorting a table's columns into times, counters and signals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgsyn.io.body import Body
from emgsyn.io.options import SECONDS
from emgsyn.io.resampling import spacing
from emgsyn.io.roles import is_counter, is_time, may_be_time, rises, words
from emgsyn.io.source import BLOCK, Clock, Role, Signal, Stamps, Table
from emgsyn.io.units import VOLTS, canonical, suffix_unit

_HEAD = 2000


@dataclass
class Heading:
    """What a header says of one column."""

    name: str
    unit: str | None = None
    fs: float | None = None
    role: Role | None = None
    device: str = ""


def text_signals(body: Body, headings: Sequence[Heading], ragged: bool = False) -> list[Signal]:
    """Return the signals of a text table, each on the nearest column of times to its left.

    In a `ragged` table each column ends where its values do; in others, a blank end is a gap.
    """
    headings = [*headings, *(Heading("") for _ in range(len(headings), body.width))]
    columns = [column for column in range(body.width) if body.counts[column]]
    head = dict(zip(columns, body.table.take(0, min(body.table.rows, _HEAD), columns).T, strict=True))
    times, counters = _times_and_counters(body, headings, head)
    columns = [column for column in columns if column not in times and column not in counters]
    clocks = _Clocks(body, headings)
    signals = []
    for column in columns:
        heading = headings[column]
        rows = int(body.lengths[column]) if ragged else body.table.rows
        table, clock = body.table, Clock(rows, heading.fs)
        if times:
            table, clock = clocks.on(_own_time(column, times, columns, headings), heading.fs, rows)
        unit = heading.unit or (suffix_unit(heading.name) if suffix_unit(heading.name) in VOLTS else None)
        signal = Signal(heading.name, table, column, clock, unit, heading.role, heading.device)
        signal.words = list(body.words[column]) if column in body.words else None
        signals.append(signal)
    _set_slow_signals_aside(signals, head)
    return signals


def _times_and_counters(
    body: Body, headings: Sequence[Heading], head: dict[int, np.ndarray]
) -> tuple[list[int], list[int]]:
    numeric = [column for column in head if column not in body.words and headings[column].role is None]
    rising = {column for column in numeric if rises(head[column])}
    times, counters, unnamed = [], [], []
    for column in numeric:
        name, unit = headings[column].name, headings[column].unit
        if column in body.clocks or is_time(name, unit) or (may_be_time(name) and column in rising):
            times.append(column)
        elif is_counter(name):
            counters.append(column)
        elif column in rising and len(rising) < len(numeric) and unit is None:
            if column in numeric[:2] or not name or words(name) in ("index", "n", "i"):
                unnamed.append(column)
    for column in unnamed:
        steps = np.diff(head[column][np.isfinite(head[column])])
        if np.median(steps) == 1:
            counters.append(column)
        elif not headings[column].name or (column == numeric[0] and not _is_named_signal(headings[column])):
            (counters if times else times).append(column)
    # A column such as "reaction time" is no clock, and loses to one that is.
    ticking = [column for column in times if column in rising or column in body.clocks]
    if ticking and body.table.rows > 50:
        counters += [
            column for column in times if column not in ticking and body.counts[column] == body.table.rows
        ]
        times = [column for column in times if column not in counters]
    return times, counters


def _is_named_signal(heading: Heading) -> bool:
    return any(
        word in words(heading.name) for word in ("force", "angle", "torque", "position", "target", "ramp")
    )


def _own_time(column: int, times: list[int], signals: list[int], headings: Sequence[Heading]) -> int:
    """Of times that stand side by side, take the first that has a unit."""
    earlier = [time for time in times if time < column] or times[:1]
    wall = max((signal for signal in signals if signal < earlier[-1]), default=-1)
    together = [time for time in earlier if time > wall]
    return next((time for time in together if _time_unit(headings[time])), together[0])


def _time_unit(heading: Heading) -> str | None:
    candidates = (heading.unit, suffix_unit(heading.name), canonical(words(heading.name).rpartition(" ")[2]))
    return next((unit for unit in candidates if unit in SECONDS), None)


class _Clocks:
    """Makes one clock of the columns of times that are alike, and drops the rows that have no time."""

    def __init__(self, body: Body, headings: Sequence[Heading]) -> None:
        self.body, self.headings = body, headings
        self.by_column: dict[int, Stamps] = {}
        self.by_content: dict[object, Stamps] = {}

    def on(self, column: int, fs: float | None, rows: int) -> tuple[Table, Clock]:
        if column not in self.by_column:
            stamps = self._stamps(column)
            count = int(self.body.counts[column])
            blocks = (stamps.take(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK))
            content = tuple(hash(block.tobytes()) for block in blocks)
            self.by_column[column] = self.by_content.setdefault((stamps.table, stamps.unit, content), stamps)
        stamps = self.by_column[column]
        return stamps.table, Clock(min(rows, int(self.body.counts[column])), fs, stamps)

    def _stamps(self, column: int) -> Stamps:
        body, heading, table = self.body, self.headings[column], self.body.table
        name = heading.name or f"column {column + 1}"
        if body.counts[column] < body.lengths[column]:
            kept = np.flatnonzero(~np.isnan(table.take(0, table.rows, [column])))

            def take(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
                rows = kept[start:stop]
                return body.table.take(rows[0], rows[-1] + 1, columns)[rows - rows[0]]

            table = Table(len(kept), take)
        return Stamps(name, table, column, "s" if column in body.clocks else _time_unit(heading))


def _set_slow_signals_aside(signals: list[Signal], head: dict[int, np.ndarray]) -> None:
    """Class a nameless kind of signal that is sampled several times slower than the others as not EMG."""
    open_signals = [s for s in signals if s.role is None and s.words is None and s.clock.rows > 1]
    steps = {}
    for signal in open_signals:
        stamps = signal.clock.stamps
        step = spacing(head[signal.column]) if stamps is None or stamps.table is signals[0].table else 1.0
        if stamps is not None:
            ends = stamps.take(0, min(signal.clock.rows, _HEAD))
            step *= (ends[-1] - ends[0]) / (len(ends) - 1) * SECONDS[stamps.unit or "s"]
        steps[signal] = step
    fastest = min((step for step in steps.values() if step > 0), default=0)
    for signal, step in steps.items():
        if step > 1.9 * fastest > 0 and signal.unit not in VOLTS and "emg" not in signal.name.casefold():
            signal.role = Role.CONTINUOUS
