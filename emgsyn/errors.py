"""How emgsyn tells a user that something is wrong with their input."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from emgsyn.notes import WARNING, is_repeat, remember


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names it, the cause and the fix.

    Example:
        >>> import emgsyn
        >>> try:
        ...     emgsyn.Study.from_arrays([[[0.0]]])
        ... except emgsyn.InputError as error:
        ...     print(error)
        fs is missing. Give the sampling rate in Hz, such as fs=1000.
    """


class InputWarning(UserWarning):
    """Input was usable after a repair or an omission that the user should know of.

    Example:
        >>> with warnings.catch_warnings(action="error", category=InputWarning):
        ...     pass  # in here, emgsyn raises instead of warning
    """


class Terminated(SystemExit):
    """The process was asked to terminate during training. It exits with 143, as for any SIGTERM."""

    def __init__(self) -> None:
        super().__init__(143)


def warn(message: str) -> None:
    """Issue an `InputWarning`; commands print it as one line, and reports list it."""
    remember(WARNING + message)
    if not is_repeat(WARNING + message):
        warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def optional_step(what: str) -> Iterator[None]:
    """Turn a failure into a warning, for a step that must not cost the work done before it."""
    try:
        yield
    except Exception as error:
        warn(f"{what} failed, and is left out: {failure_of(error)}")


def failure_of(error: Exception) -> str:
    """Return an error's message, after its kind unless it is an `InputError`."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def cause_of(error: BaseException) -> str:
    """Return the start of another library's message, to quote within one of ours."""
    message = str(error).strip() or str(error.__cause__ or "")
    lines = [line.strip() for line in message.splitlines() if line.strip()]
    return (lines or [type(error).__name__])[0].rstrip(":.")[:200]


def quoted(names: Iterable[object], most: int = 8) -> str:
    """Return `"a", "b" and 3 more`, for messages that list names."""
    items = [f'"{name}"' for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def plural(count: int, noun: str, nouns: str = "") -> str:
    """Return `noun` for a count of 1, and otherwise `nouns`, which by default adds an s."""
    return noun if count == 1 else nouns or f"{noun}s"


def counted(count: int, noun: str, nouns: str = "") -> str:
    """Return "1 trial" or "3 trials"."""
    return f"{count} {plural(count, noun, nouns)}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs the {module} package. From the emgsyn folder, run: pip install ".[{extra}]"'
        ) from error
