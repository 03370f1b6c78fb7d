"""The automatic choices and warnings of a job, collected so that its report can list them."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

WARNING = "Warning: "  # starts the line of a warning

_current: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_told: ContextVar[set[str] | None] = ContextVar("told", default=None)


def note(choice: str) -> None:
    """Tell the user of a choice that emgsyn made for them: in the log, and in the report of the job."""
    if remember(choice) and not is_repeat(choice):
        logging.getLogger("emgsyn").info(choice)


def remember(line: str) -> bool:
    """Keep a line for the report, and say whether it is new."""
    notes = _current.get()
    if notes is not None:
        if line in notes:
            return False
        notes.append(line)
    return True


def remember_for(notes: Mapping[str, list[str]]) -> None:
    """Keep the lines of several decoders, by their names. A line that only some have starts with theirs."""
    owners: dict[str, list[str]] = {}
    for name, lines in notes.items():
        for line in lines:
            owners.setdefault(line, []).append(name)
    for line, names in owners.items():
        remember(line if len(names) == len(notes) else f"{'; '.join(names)}: {line}")


def notes_so_far() -> list[str]:
    """Return the lines that a report written now should list."""
    return list(_current.get() or ())


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Collect the notes of a job, or of one person within it. They start as a copy of the outer block's."""
    token = _current.set(notes := notes_so_far())
    try:
        yield notes
    finally:
        _current.reset(token)
        if (told := _told.get()) is not None:
            told.update(map(_kind, notes))


@contextmanager
def without_repeats() -> Iterator[None]:
    """Print no line whose like an earlier block of `collected_notes` has had. Reports still list them all."""
    token = _told.set(set())
    try:
        yield
    finally:
        _told.reset(token)


def is_repeat(line: str) -> bool:
    """Say whether an earlier person, fold or variant has had this line, but for its numbers and names."""
    return _kind(line) in (_told.get() or ())


def _kind(line: str) -> str:
    return re.sub(r'"[^"]*"|[\d.]+', "", line)
