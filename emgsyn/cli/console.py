"""What commands print."""

import csv
import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any

from emgsyn.errors import InputWarning
from emgsyn.outputs import as_cell
from emgsyn.progress import ESCAPE, Printer


@contextmanager
def show_messages() -> Iterator[None]:
    """Print emgsyn's progress, and each warning as one line."""
    logger = logging.getLogger("emgsyn")
    before = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [Printer()], False
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), _encoded(sys.stdout, ESCAPE), _encoded(sys.stderr, ESCAPE):
            warnings.filterwarnings("ignore", message="`torch.jit.*` is deprecated")
            warnings.showwarning = partial(_show_warning, set())
            yield
    finally:
        logger.handlers, level, logger.propagate = before
        logger.setLevel(level)


def print_csv(rows: Iterable[Iterable[Any]]) -> None:
    """Print rows as CSV. A pipe or file gets UTF-8, as every CSV of emgsyn does, so no name is lost."""
    with (
        _encoded(sys.stdout, "backslashreplace", None if sys.stdout.isatty() else "utf-8"),
        until_reader_leaves(),
    ):
        csv.writer(sys.stdout, lineterminator="\n").writerows(map(as_cell, row) for row in rows)


@contextmanager
def _encoded(stream: Any, errors: str, encoding: str | None = None) -> Iterator[None]:
    """Change how a stream encodes text during the block."""
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    before = stream.encoding, stream.errors
    stream.reconfigure(encoding=encoding, errors=errors)
    try:
        yield
    finally:
        with suppress(OSError, ValueError):  # the reader has left
            stream.reconfigure(encoding=before[0], errors=before[1])


def _show_warning(
    said: set[str], message: Warning | str, category: type[Warning], *_: Any, **__: Any
) -> None:
    kind = "warning" if issubclass(category, InputWarning) else category.__name__
    if (line := f"{kind}: {message}") not in said:  # every fold would say it again
        said.add(line)
        print(line, file=sys.stderr)


@contextmanager
def until_reader_leaves() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at exit


@contextmanager
def until_stopped() -> Iterator[None]:
    """Leave the block quietly on Ctrl-C, on a request to terminate, and when the terminal closes."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]  # nohup is obeyed
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def stoppable(display: Callable[[Any], AbstractContextManager[Any]], subject: Any) -> Iterator[Any]:
    """Enter a live display of `subject`. A request to terminate ends it as Ctrl-C does, losing no work."""
    with until_stopped(), display(subject) as show:
        yield show
