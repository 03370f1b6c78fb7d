"""The rows of numbers below a text header, parsed a block at a time."""

import io
import math
import re
import tempfile
import warnings
import weakref
from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import IO, Any

import numpy as np

from emgsyn.errors import InputError
from emgsyn.io.limits import MAX_CHANNELS, check_channels
from emgsyn.io.options import Options
from emgsyn.io.source import Table
from emgsyn.io.text import (
    BLANKS,
    MISSING,
    Text,
    decimal_mark,
    is_missing,
    is_number,
    next_line,
    number,
    split,
)

CLOCK_TIME = re.compile(
    r"(?:[\d./-]{6,10}[T _,]+)?(?:(\d{1,2}):)?(\d{1,3}):(\d\d)(?:[.,:](\d{1,9}))? ?(?:([AaPp])\.?[Mm]\.?)?"
    r" ?(?:Z|UTC|[+-]\d\d:?\d\d)?"
)
_CHARACTERS = 2**22  # parsed at a time
_SPILL_BYTES = 2**24
_SPACER_ROWS = 3  # more rows of bare separators than this are missing samples


class Body:
    """The cells from line `start` to the end, or to a line that matches `stop`, as a table of floats.

    Attributes:
        words: For each column of text, its distinct values, which the table holds as indices.
        clocks: The columns of clock times, which the table holds as seconds.
        lengths: For each column, the rows up to its last value.
        counts: For each column, how many values it has.
        stopped_at: The line that matched `stop`.
    """

    def __init__(
        self, text: Text, start: int, options: Options, labels: Collection[int] = (), stop: str | None = None
    ) -> None:
        self.delimiter, self.options = text.delimiter, options
        self.stop = re.compile(rf"\n[ \"]*(?:{stop})", re.IGNORECASE) if stop else None
        self.stopped_at: int | None = None
        self.words: dict[int, dict[str, int]] = {}
        self.clocks: dict[int, float] = {}
        self.lengths, self.counts = np.zeros((2, 0), dtype=np.int64)
        self.decimal = options.decimal
        self._spool = _Spool(options.spill)
        for line, block in self._blocks(text, start):
            if not self._spool.starts[-1]:
                self._learn(block, labels)
            self._add(self._parse(block, line))
        if not self.counts.any():
            raise InputError("it has a header but no samples. Export the recording again.")
        self.table = Table(int(self.lengths.max()), self._take)
        self._numbers = {column: _as_numbers(list(words)) for column, words in self.words.items()}
        self.words = {column: words for column, words in self.words.items() if self._numbers[column] is None}

    @property
    def width(self) -> int:
        return int(np.flatnonzero(self.counts)[-1]) + 1

    def _take(self, start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        values = self._spool.take(start, stop, columns)
        for place, column in enumerate(columns):
            if (numbers := self._numbers.get(column)) is not None:
                values[:, place] = numbers[np.nan_to_num(values[:, place], nan=-1).astype(np.int64)]
        return values

    def _blocks(self, text: Text, start: int) -> Iterator[tuple[int, str]]:
        """Yield whole lines with the index of the first. No run of blank rows lies across two blocks."""
        with text.open(start) as file:
            line = text.first + start
            while block := file.read(_CHARACTERS):
                parts = [block.lstrip("\ufeff"), next_line(file)]
                while parts[-1] and not parts[-1].strip(BLANKS):
                    parts.append(next_line(file))
                block = "".join(parts)
                if self.stop and (found := self.stop.search("\n" + block)):
                    block = block[: found.start()]
                    self.stopped_at = line - text.first + block.count("\n")
                elif not block.endswith("\n"):
                    self._check_last_line(block, line)
                if block.strip(BLANKS):
                    yield line, block
                if self.stopped_at is not None:
                    return
                line += block.count("\n")

    def _check_last_line(self, block: str, line: int) -> None:
        *earlier, last = block.rsplit("\n", 21)[-21:]
        sizes = [len(split(row, self.delimiter)) for row in earlier if row.strip(BLANKS)]
        cells = len(split(last, self.delimiter))
        if sizes and 0 < cells < min(sizes) and not last.startswith("#"):
            raise InputError(
                f"it is cut short: line {line + block.count(chr(10)) + 1}, the last, has {cells} of "
                f"{min(sizes)} values. Copy the file again, or delete that line."
            )

    def _learn(self, block: str, labels: Collection[int]) -> None:
        """Find the decimal mark and the kind of each column from the first rows."""
        lines = [line for line in block.split("\n", 40)[:40] if not line.startswith("#")]
        rows = [split(line, self.delimiter) for line in lines]
        self._widen(max(map(len, rows), default=0))
        numeric = []
        for column in range(len(self.counts)):
            cells = [row[column] for row in rows if column < len(row) and not is_missing(row[column])]
            numbers = [cell for cell in cells if is_number(cell) and cell.count(".") < 2]
            if cells and all(CLOCK_TIME.fullmatch(cell) for cell in cells):
                self.clocks[column] = math.nan
            elif column in labels or len(numbers) < len(cells) / 2:
                self.words[column] = {}
            else:
                numeric += numbers
        self.decimal = self.decimal or decimal_mark(numeric, self.delimiter)

    def _widen(self, width: int) -> None:
        if width > 2 * MAX_CHANNELS:  # each channel may have its own column of times
            check_channels(width)
        extra = (0, max(width - len(self.counts), 0))
        self.lengths, self.counts = np.pad(self.lengths, extra), np.pad(self.counts, extra)

    def _parse(self, block: str, line: int) -> np.ndarray:
        """Return `(columns, rows)`. pandas takes the blocks that are clean, and the rest go cell by cell."""
        values = self._parse_clean(block)
        if values is not None and not (np.isnan(values[0]).any() and np.isnan(values).all(axis=0).any()):
            return values
        lines = _without_spacers(block, line)
        values = self._parse_clean("\n".join(text for _, text in lines))
        return self._parse_cells(lines) if values is None else values

    def _parse_clean(self, block: str) -> np.ndarray | None:
        import pandas as pd

        first = block.lstrip("\n").partition("\n")[0]
        self._widen(len(split(first, self.delimiter)))
        width = len(self.counts)
        padded = max(width + 1, first.count(self.delimiter) + 1 if self.delimiter != " " else 0)
        if "\0" in block or not width or padded > 4 * MAX_CHANNELS:
            return None
        texts = self.words.keys() | self.clocks.keys()
        kinds: Any = {c: object if c in texts else np.float64 for c in range(padded)} if texts else np.float64
        try:
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                frame = pd.read_csv(
                    io.BytesIO(block.encode()),
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    names=range(padded),
                    index_col=False,
                    dtype=kinds,
                    decimal=self.decimal or ".",
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values={c: ("",) if c in texts else MISSING for c in range(padded)}
                    if texts
                    else MISSING,
                    low_memory=False,
                )
            if len(frame) < block.count("\n") and '"' in block and "\n\n" not in block:
                return None  # a stray quote may have swallowed rows
            for column in texts:
                codes, cells = pd.factorize(frame[column])
                frame[column] = np.append(self._encode(column, [cell.strip() for cell in cells]), np.nan)[
                    codes
                ]
        except (ValueError, pd.errors.ParserWarning):
            return None
        values = frame.to_numpy(dtype=np.float64).T
        return values[:width] if np.isnan(values[width:]).all() else None

    def _parse_cells(self, lines: list[tuple[int, str]]) -> np.ndarray:
        rows = [split(text, self.delimiter) for _, text in lines]
        self._widen(max(map(len, rows), default=0))
        values = np.full((len(self.counts), len(rows)), np.nan)
        if self.decimal is None:
            self.decimal = decimal_mark((cell for row in rows for cell in row), self.delimiter)
        for column in range(len(self.counts)):
            cells = [row[column] if column < len(row) else "" for row in rows]
            is_new = not self.counts[column] and column not in self.clocks
            if is_new and not any(map(is_number, cells)) and not all(map(is_missing, cells)):
                self.words.setdefault(column, {})
            try:
                values[column] = self._encode(column, cells)
            except ValueError:
                row = next(row for row, cell in enumerate(cells) if not self._fits(column, cell))
                raise InputError(
                    f'line {lines[row][0] + 1}, column {column + 1} holds "{cells[row][:40]}" where a '
                    f"{'time' if column in self.clocks else 'number'} should be. Correct it or delete the line."
                ) from None
        return values

    def _encode(self, column: int, cells: list[str]) -> list[float]:
        if column in self.clocks:
            return [_seconds(cell) for cell in cells]
        if column in self.words:
            words = self.words[column]
            return [words.setdefault(cell, len(words)) if cell else math.nan for cell in cells]
        return [number(cell, self.decimal) for cell in cells]

    def _fits(self, column: int, cell: str) -> bool:
        try:
            self._encode(column, [cell])
        except ValueError:
            return False
        return True

    def _add(self, values: np.ndarray) -> None:
        if not values.size:
            return
        values = np.array(values, order="C")
        present = ~np.isnan(values)
        for column, last in self.clocks.items():
            if present[column].any():
                times = values[column, present[column]]
                times = np.unwrap([times[0] if math.isnan(last) else last, *times], period=86_400)[1:]
                values[column, present[column]], self.clocks[column] = times, times[-1]
        counts = present.sum(axis=1)
        ends = self._spool.starts[-1] + values.shape[1] - present[:, ::-1].argmax(axis=1)
        self.lengths, self.counts = np.where(counts > 0, ends, self.lengths), self.counts + counts
        self._spool.append(values)


class _Spool:
    """Blocks of `(columns, rows)`, kept in memory or, with `spill`, in a temporary file once they are many."""

    def __init__(self, spill: bool) -> None:
        self.starts = [0]
        self._blocks: list[np.ndarray | tuple[int, int]] = []
        self._room = _SPILL_BYTES if spill else math.inf
        self._file: IO[bytes] | None = None

    def append(self, block: np.ndarray) -> None:
        self.starts.append(self.starts[-1] + block.shape[1])
        self._room -= block.nbytes
        if self._room >= 0:
            self._blocks.append(block)
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        self._blocks.append((self._file.tell(), len(block)))
        self._file.write(block.data)

    def take(self, start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        result = np.full((len(columns), stop - start), np.nan)
        for index in range(bisect_right(self.starts, start) - 1, len(self._blocks)):
            first, last = self.starts[index : index + 2]
            low, high = max(start, first), min(stop, last)
            if low >= high:
                break
            block = self._blocks[index]
            for target, column in zip(result[:, low - start : high - start], columns, strict=True):
                if isinstance(block, np.ndarray):
                    target[:] = block[column, low - first : high - first] if column < len(block) else np.nan
                elif self._file is not None and column < block[1]:
                    self._file.seek(block[0] + 8 * (column * (last - first) + low - first))
                    target[:] = np.frombuffer(self._file.read(8 * (high - low)))
        return result.T


def _without_spacers(block: str, line: int) -> list[tuple[int, str]]:
    """Return the numbered lines of a block without comments, empty lines and short runs of blank rows."""
    lines = [
        (n, text) for n, text in enumerate(block.split("\n"), line) if text.strip() and not _comment(text)
    ]
    runs = [(blank, list(run)) for blank, run in groupby(lines, lambda item: not item[1].strip(BLANKS))]
    if runs and runs[-1][0]:
        runs.pop()
    return [item for blank, run in runs if not blank or len(run) > _SPACER_ROWS for item in run]


def _comment(line: str) -> bool:
    return line.startswith("#") and not re.match(r"#(N/A|NV|NUM!|DIV/0!|VALUE!)", line)


def _seconds(cell: str) -> float:
    """Return the time of day. The date is left aside, so the order of day and month does not matter."""
    if is_missing(cell):
        return math.nan
    match = CLOCK_TIME.fullmatch(cell)
    if not match:
        raise ValueError(cell)
    hours, minutes, seconds, fraction, half = match.groups()
    hour = int(hours or 0) % 12 + 12 * (half in "Pp") if half else int(hours or 0)
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")


def _as_numbers(words: list[str]) -> np.ndarray | None:
    """Return the values of labels that are all numbers, followed by NaN for a blank."""
    try:
        return np.array([*map(number, words), math.nan])
    except ValueError:
        return None
