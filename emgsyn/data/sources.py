"""Recordings that load on demand, so that a study can be larger than memory."""

import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from emgsyn.errors import InputWarning
from emgsyn.io.recording import Recording

_BUDGET_BYTES = 2**29
_SCANNING_BYTES = 2**26
_is_scanning = ContextVar("is_scanning", default=False)
_recent: "OrderedDict[Source, tuple[Recording, int]]" = OrderedDict()


class Source:
    """Calls `load` when its recording is not among the most recently used 512 MB."""

    def __init__(self, load: Callable[[], Recording]) -> None:
        self._load = load
        self._seen = False

    def __call__(self) -> Recording:
        if self in _recent:
            _recent.move_to_end(self)
            return _recent[self][0]
        if self._seen:
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # already warned of
                recording = self._load()
        else:
            recording, self._seen = self._load(), True
        size = recording.emg.nbytes + sum(signal.nbytes for signal in recording.aux.values())
        budget = _SCANNING_BYTES if _is_scanning.get() else _BUDGET_BYTES
        excess = size + sum(held for _, held in _recent.values()) - budget
        while _recent and excess > 0:
            excess -= _recent.popitem(last=False)[1][1]
        _recent[self] = recording, size
        return recording


@contextmanager
def scanning() -> Iterator[None]:
    """Hold only 64 MB while every recording is read in turn, so that memory does not grow with the people."""
    token = _is_scanning.set(True)
    try:
        yield
    finally:
        _is_scanning.reset(token)


def hold_only(sources: Iterable[Callable[[], Recording]]) -> None:
    """Let go of all other recordings, such as those of the person before."""
    wanted = set(map(id, sources))
    for source in [source for source in _recent if id(source) not in wanted]:
        del _recent[source]
