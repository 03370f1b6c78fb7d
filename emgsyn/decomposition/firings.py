"""Firings that a user gives, and their table in a CSV file."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from emgsyn.errors import InputError, counted, plural, quoted, warn
from emgsyn.io.files import explained
from emgsyn.io.text.cells import read_cells
from emgsyn.io.text.lines import is_comment, is_missing, number
from emgsyn.naming import column_key, natural_key, whole_number_key
from emgsyn.notes import note
from emgsyn.outputs import from_cell

_HEADINGS = {
    "trial": "trial",
    "unit": "(motor_?)?unit(_?id)?|mu(_?id)?",
    "sample": "samples?(_index)?",
    "time_s": "time_s(ec(onds)?)?|seconds",
    "time_ms": "time_ms",
}
_LATEST = 2.0**50  # samples that are far beyond any recording, but still exact in a float


class Units(Protocol):
    """What the writers of other programs' files need of `MotorUnits`, which is built on their readers."""

    @property
    def spikes(self) -> list[np.ndarray]: ...
    @property
    def sources(self) -> np.ndarray: ...
    @property
    def sil(self) -> np.ndarray: ...
    @property
    def rejected(self) -> list[int]: ...
    @property
    def fs(self) -> float: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Firings:
    """Numbered units, each with the sorted samples of its firings, counted from 0.

    Attributes:
        origin: What messages call them, such as their file.
        n_samples: The length of the signal that they were found in, if their file gives it.
    """

    origin: str
    numbers: list[int]
    trains: list[np.ndarray]
    n_samples: int | None = None

    @classmethod
    def of(cls, origin: str, units: dict[int, Any], n_samples: int | None = None, ratio: float = 1) -> Self:
        """Check and sort each unit's samples. `ratio` is the recording's rate over theirs."""
        trains, n_repeats = {}, 0
        for unit, given in units.items():
            samples = np.asarray(given, dtype=float).ravel()
            if len(wrong := samples[~((samples >= 0) & (samples < _LATEST))]):
                raise InputError(
                    f"unit {unit} fires outside the recording ({wrong[0]:g}). Remove that firing."
                )
            if len(wrong := samples[samples != samples.round()]):
                raise InputError(
                    f"unit {unit} fires at {wrong[0]:g}, which is no whole sample. Give samples."
                )
            trains[unit] = np.unique(np.rint(ratio * samples).astype(np.int64))
            n_repeats += len(samples) - len(trains[unit])
        if not (numbers := [unit for unit, train in trains.items() if len(train)]):
            raise InputError("it holds no firings. Give those of at least one unit.")
        if empty := [unit for unit in trains if unit not in numbers]:
            warn(f"{origin}: left out {plural(len(empty), 'unit')} {quoted(empty)}, with no firings.")
        if n_repeats:
            warn(f"{origin}: left out {counted(n_repeats, 'repeat')} of a firing.")
        if ratio != 1:
            note(
                f"{origin} is at {1 / ratio:.4g} times the recording's rate, and its samples were converted."
            )
        length = None if n_samples is None else round(ratio * n_samples)
        return cls(origin, numbers, [trains[unit] for unit in numbers], length)

    def between(self, start: int, stop: int) -> "Firings":
        """Return the units that fire in these samples, counted from `start`."""
        trains = [train[(train >= start) & (train < stop)] - start for train in self.trains]
        kept = [index for index, train in enumerate(trains) if len(train)]
        return Firings(self.origin, [self.numbers[i] for i in kept], [trains[i] for i in kept], stop - start)

    def require_within(self, n_samples: int) -> None:
        """Raise an `InputError` if any firing lies beyond a recording of this length."""
        last, unit = max((train[-1], unit) for unit, train in zip(self.numbers, self.trains, strict=True))
        if last >= n_samples:
            fix = (
                "Count samples from 0" if last == n_samples else "Give this recording's firings, at its rate"
            )
            raise InputError(
                f"{self.origin}: unit {unit} fires at sample {last}, but the recording ends at sample "
                f"{n_samples - 1}. {fix}."
            )
        if self.n_samples is not None and abs(self.n_samples - n_samples) > 1:
            warn(
                f"{self.origin} was made from {self.n_samples} samples, but the recording has {n_samples}. "
                "They are taken to start together."
            )


def rate_ratio(fs: float, stated: Any) -> float:
    """Return the recording's rate over the one that a file of firings states."""
    if not 0 < float(stated) < math.inf:
        raise InputError(f"its sampling rate is {stated}. Save it with the rate in Hz.")
    return fs / float(stated)


def read_table(path: Path, fs: float) -> dict[str | None, Firings]:
    """Read a row for each firing. Return the firings by the `trial` column, or else under None."""
    rows = read_cells(path)
    with explained(path):
        lines, columns = _columns(rows)
        samples = _samples(path, lines, columns, fs)
        numbers = _unit_numbers(path, lines, columns["unit"])
        trials: dict[str | None, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        for index, name in enumerate(columns.get("trial", [None] * len(lines))):
            if name == "":
                raise InputError(f"row {lines[index]} names no trial. Fill it in.")
            trials[name and from_cell(name)][numbers[index]].append(samples[index])
        return {name: Firings.of(str(path), dict(sorted(units.items()))) for name, units in trials.items()}


def _columns(rows: list[tuple[int, list[str]]]) -> tuple[list[int], dict[str, list]]:
    """Find the header. Return the line of each row under it, and the cells of the known columns."""
    for index, (_, headings) in enumerate(rows):  # noqa: B007
        found = [
            (key, place)
            for place, heading in enumerate(headings)
            for key, pattern in _HEADINGS.items()
            if re.fullmatch(pattern, column_key(heading))
        ]
        if "unit" in (places := dict(found)) and places.keys() - {"unit", "trial"}:
            break
    else:
        raise InputError(
            'it has no header with "unit" and one of "sample", "time_s" or "time_ms". Give a row for each '
            "firing, as in firings.csv."
        )
    if len(places) < len(found):
        raise InputError(f"two of its columns mean the same: {quoted(headings)}. Remove one.")
    body = [row for row in rows[index + 1 :] if row[1] != headings and not is_comment(row[1][0])]
    if not body:
        raise InputError("it holds no firings. Add a row for each under the header.")
    if wide := [line for line, cells in body if len(cells) > len(headings)]:
        raise InputError(f"row {wide[0]} has more cells than the header. Quote a number that holds a comma.")
    columns = {key: [cells[at] if at < len(cells) else "" for _, cells in body] for key, at in places.items()}
    return [line for line, _ in body], columns


def _samples(path: Path, lines: list[int], columns: dict[str, list], fs: float) -> np.ndarray:
    """Return each row's sample in the recording, from its sample or its time. The two must agree."""
    key, per_second = ("time_s", 1) if "time_s" in columns else ("time_ms", 1000)
    sample_cells, time_cells = (columns.get(name, [""] * len(lines)) for name in ("sample", key))
    samples = np.array([_number(*pair, is_whole=True) for pair in zip(lines, sample_cells, strict=True)])
    given_times = np.array([_number(*pair) for pair in zip(lines, time_cells, strict=True)])
    times, has_sample = given_times / per_second, np.isfinite(samples)
    if len(neither := np.flatnonzero(~has_sample & ~np.isfinite(times))):
        raise InputError(
            f"row {lines[neither[0]]} has neither a sample nor a time. Fill it in, or delete it."
        )
    if not (both := has_sample & np.isfinite(times)).any():
        return np.where(has_sample, samples, np.rint(times * fs))

    # A spreadsheet saves only the decimals that it shows.
    decimals = next((n for n in range(6) if (given_times[both].round(n) == given_times[both]).all()), 6)
    slack_s = 0.5 * 10.0**-decimals / per_second
    later = both & (times > 0)
    own_rate = float(np.median(samples[later] / times[later])) if later.any() else fs
    for rate, first in ((fs, 0), (fs, 1), (round(own_rate), 0), (round(own_rate), 1), (own_rate, 0)):
        differs = both & (np.abs(samples - first - times * rate) > 0.5 + slack_s * rate)
        if rate > 0 and differs.sum() <= both.sum() / 2:
            break
    if differs.any() or rate <= 0:
        row = int(differs.argmax())
        raise InputError(
            f"row {lines[row]} has the sample {sample_cells[row]} but the time {time_cells[row]}. "
            "Empty the one that is wrong, or delete its column."
        )
    if first or rate != fs:
        note(f"By its times, {path} counts samples from {first} at {rate:g} Hz, so they were converted.")
    return np.rint(np.where(has_sample, (samples - first) / rate, times) * fs)


def _number(line: int, cell: str, is_whole: bool = False) -> float:
    """Parse a cell. In a whole number, a mark before three digits separates thousands."""
    try:
        is_grouped = is_whole and re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell)
        value = number(re.sub("[.,]", "", cell) if is_grouped else cell)
    except ValueError:
        value = math.inf
    if math.isinf(value):
        raise InputError(f'row {line}: "{cell[:30]}" is not a number. Correct it, or delete the row.')
    if is_whole and value % 1 > 0:
        raise InputError(
            f'row {line}: {cell} is no whole sample. If it is in seconds, call its column "time_s".'
        )
    return value


def _unit_numbers(path: Path, lines: list[int], cells: list[str]) -> list[int]:
    """Return each row's unit by its own number, or if the units have names, by their order."""
    if missing := [line for line, cell in zip(lines, cells, strict=True) if is_missing(cell)]:
        raise InputError(f"row {missing[0]} names no unit. Fill it in, or delete the row.")
    names = [whole_number_key(cell) for cell in cells]
    distinct = sorted(set(names), key=natural_key)
    if all(re.fullmatch("[0-9]{1,9}", name) for name in distinct):
        return list(map(int, names))
    note(f"The units of {path} are numbered from 1 in the order {quoted(distinct)}.")
    numbers = {name: index for index, name in enumerate(distinct, 1)}
    return [numbers[name] for name in names]
