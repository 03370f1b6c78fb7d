"""Telling the user what a long job is doing."""

import codecs
import io
import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from operator import length_hint
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

_LOGGER = logging.getLogger("emgsyn")
_QUIET_S = 8.0  # the longest silence of a job in a log
_hushed = ContextVar("hushed", default=False)
_bars: list["_Bar"] = []  # those in progress, the outermost first
ESCAPE = "emgsyn.escape"  # the `errors` argument for text that a narrow code page cannot hold
_PLAIN = {"²": "2", "±": "+/-", "–": "-", "─": "-", "…": "...", "×": "x", "µ": "u"}
_PLAIN |= dict.fromkeys(map(chr, range(0x2580, 0x25A0)), "#")  # the blocks of bars


def _escape(error: UnicodeError) -> tuple[str, int]:
    """Spell emgsyn's symbols in ASCII, and escape other characters, so that names stay distinct."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(str.maketrans(_PLAIN))
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(ESCAPE, _escape)


class Printer(logging.Handler):
    """Prints messages above any bar, whatever the output's encoding, and leaves its settings alone."""

    def emit(self, record: logging.LogRecord) -> None:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        try:
            print(self.format(record).encode(encoding, ESCAPE).decode(encoding), flush=True)
        except (OSError, ValueError):
            self.handleError(record)


def say(message: str) -> None:
    """Log a line of progress to the "emgsyn" logger."""
    _LOGGER.log(logging.DEBUG if _hushed.get() else logging.INFO, message)


@contextmanager
def hushed() -> Iterator[None]:
    """Leave out the lines of progress, within one of many like tasks. Notes and warnings still show."""
    token = _hushed.set(True)
    try:
        yield
    finally:
        _hushed.reset(token)


def say_table(header: Sequence[str], rows: Sequence[Sequence[str]], simulated: bool = False) -> None:
    """Log a table of text."""
    columns = (Column(name, overflow="fold") for name in header)  # a narrow terminal must not cut names short
    table = Table(*columns, box=box.SIMPLE_HEAD, caption="simulated data" if simulated else None)
    for row in rows:
        table.add_row(*row)
    text, width = io.StringIO(), None if sys.stdout.isatty() else 200
    Console(file=text, markup=False, emoji=False, highlight=False, width=width, force_jupyter=False).print(
        table
    )
    say(text.getvalue().rstrip())


@contextmanager
def progress_shown() -> Iterator[None]:
    """Print progress during a long call, unless the program has set up logging itself."""
    handler = None if _LOGGER.hasHandlers() or _LOGGER.level != logging.NOTSET else Printer()
    if handler:
        _LOGGER.addHandler(handler)
        _LOGGER.setLevel(logging.INFO)
    try:
        with _breaking_silence():
            yield
    finally:
        if handler:
            _LOGGER.removeHandler(handler)
            _LOGGER.setLevel(logging.NOTSET)


class _LastLine(logging.Filter):
    """Notes when the logger was last given a line."""

    def __init__(self) -> None:
        self.time = time.monotonic()

    def filter(self, record: logging.LogRecord) -> bool:
        self.time = time.monotonic()
        return True


@contextmanager
def _breaking_silence() -> Iterator[None]:
    """Say what the job is doing whenever it has been silent for long, unless a bar shows that."""
    if any(isinstance(other, _LastLine) for other in _LOGGER.filters):  # a call within a call
        yield
        return
    last, started, ended = _LastLine(), time.monotonic(), threading.Event()

    def watch() -> None:
        while not ended.wait(_QUIET_S / 16):
            if time.monotonic() - last.time >= _QUIET_S and all(bar.disable for bar in _bars):
                steps = [
                    task.description + (f": {task.completed:.0f} of {task.total:.0f}" if task.total else "")
                    for bar in _bars[:]
                    for task in bar.tasks
                ]
                say(f"[{time.monotonic() - started:.0f} s] {'. '.join(steps) or 'Still working'}.")

    watcher = threading.Thread(target=watch, daemon=True)
    _LOGGER.addFilter(last)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
        _LOGGER.removeFilter(last)


class _Bar(Progress):
    def start(self) -> None:
        self.disable |= _hushed.get() or not all(bar.disable for bar in _bars)
        _bars.append(self)
        super().start()

    def stop(self) -> None:
        if self in _bars:
            _bars.remove(self)
        if not self.disable:
            super().stop()

    def track(self, sequence: Iterable[Any], total: Any = None, *_: Any, **options: Any) -> Iterator[Any]:
        """Count even while the bar is not drawn, which rich does not."""
        task = self.add_task(options["description"], total=total or length_hint(sequence))
        for item in sequence:
            yield item
            self.advance(task)


class _Count(MofNCompleteColumn):
    def render(self, task: Any) -> Any:
        return super().render(task) if task.total else ""


def progress_bar(shown: bool = True) -> Progress:
    """Return a bar that disappears when it ends. A terminal draws the outermost; a log gets lines instead."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), _Count(), TimeElapsedColumn()
    return _Bar(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not (shown and console.is_terminal),
    )


@contextmanager
def step(description: str, shown: bool = True) -> Iterator[None]:
    """Show a step whose length is not known, as a `progress_bar`."""
    with progress_bar(shown) as bar:
        bar.add_task(description, total=None)
        yield
