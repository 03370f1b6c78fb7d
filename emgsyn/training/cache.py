"""Fitted front ends and their frames on disk, under keys that change with the data, settings and code."""

import dis
import hashlib
import inspect
import sys
import sysconfig
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import torch
from filelock import FileLock
from torch import Tensor

from emgsyn.data.trials import Trial
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.decoder.snapshot import load_snapshot, save_snapshot
from emgsyn.errors import InputError
from emgsyn.outputs import atomic

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_MEMORY_BYTES = 2**26
_FITTING_CODE = ("decoder", "decomposition", "dsp", "reaching", "synergy", "training")

_LIBRARIES = (
    Path(__file__).parents[1],
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
)
# Python's own records in a class. Some fill as the program runs, and none changes what the class computes.
_BOOKKEEPING = {"__dataclass_fields__", "__dict__", "__doc__", "__slotnames__", "__weakref__", "_abc_impl"}


def digest(trials: Iterable[Trial], *settings: object) -> str:
    """Return a key that changes with the trials' samples, labels and onsets, and with `settings`.

    Settings count with all that they hold, and with the code of their classes.
    """
    state = hashlib.sha256(fingerprint(settings))
    for trial in trials:
        state.update(repr((len(trial), trial.label, trial.onset, trial.focus)).encode())
        state.update(trial.emg().data)
    return state.hexdigest()[:32]


@cache
def code_digest(frontend: type) -> str:
    """Return a key for the code that fits front ends, so that an upgrade or an edit fits anew."""
    files = [file for folder in _FITTING_CODE for file in sorted((_PACKAGE / folder).glob("*.py"))]
    module = Path(getattr(inspect.getmodule(frontend), "__file__", None) or _PACKAGE)
    return hashlib.sha256(
        b"".join(file.read_bytes() for file in [*files, module] if file.is_file())
    ).hexdigest()


class Cache:
    """A folder that parallel runs can share: each entry is made under a lock and written atomically.

    Without a folder, nothing is kept.
    """

    def __init__(self, folder: Path | None) -> None:
        try:
            if folder is not None:
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cache_dir={folder}: {error.strerror}. Choose another, or null.") from error
        self.folder = folder

    def frontend(
        self, key: str, fit: Callable[[TrainingSignals], FrontEnd], training: TrainingSignals
    ) -> tuple[FrontEnd, bool]:
        """Return the front end, and whether it was in the cache."""
        if self.folder is None:
            with TemporaryDirectory() as scratch:  # stored and loaded all the same, for the same result
                return Cache(Path(scratch)).frontend(key, fit, training)
        path = self.folder / f"{key}.frontend"
        with FileLock(self.folder / f"{key}.lock"):
            try:
                return FrontEnd(**load_snapshot(path)), True
            except InputError:  # absent or damaged
                save_snapshot(path, vars(fit(training)))
        return FrontEnd(**load_snapshot(path)), False

    def frames(self, key: str, shape: tuple[int, int], pieces: Iterable[Tensor]) -> Tensor:
        """Return `pieces` end to end. Over 64 MB are mapped from disk, and must not be written to."""
        size = 4 * shape[0] * shape[1]
        if self.folder is None and size <= _IN_MEMORY_BYTES:
            return torch.cat(list(pieces)).float().cpu()
        if self.folder is None:
            with TemporaryFile() as file:  # the system removes it once it is no longer mapped
                file.writelines(map(_as_bytes, pieces))
                file.flush()
                return _mapped(file, shape)
        path = self.folder / f"{key}.frames"
        with FileLock(self.folder / f"{key}.lock"):
            if not path.exists() or path.stat().st_size != size:
                with atomic(path) as partial, partial.open("wb") as file:
                    file.writelines(map(_as_bytes, pieces))
        frames = _mapped(path, shape)
        return frames.clone() if size <= _IN_MEMORY_BYTES else frames


def _mapped(file: Any, shape: tuple[int, int]) -> Tensor:
    """Map frames for reading only, since pages that may be written count against a limit on memory."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # torch has no read-only tensors
        return torch.from_numpy(np.memmap(file, np.float32, "r", shape=shape))


def _as_bytes(frames: Tensor) -> memoryview:
    return frames.float().cpu().contiguous().numpy().data


def fingerprint(value: object) -> bytes:
    """Return a hash that is the same in every process, and changes with anything that `value` holds.

    Objects are taken apart as pickle does it, so their `repr` does not matter. A user's classes and
    functions count with their bytecode, bases and the globals that they name, so they need no source file.
    Those of installed packages count with their file and the package's version.
    """
    return _Walk().hash(value)


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[object, bytes]] = {}  # holds each object, so that its id is not reused
        self._files: dict[str, bytes] = {}

    def hash(self, value: Any) -> bytes:
        if value is None or type(value) in (bool, int, float, complex, str):
            return hashlib.sha256(repr(value).encode()).digest()
        if type(value) is bytes:
            return hashlib.sha256(value).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle"
            state = hashlib.sha256(type(value).__name__.encode())
            for part in self._parts(value):
                state.update(self.hash(part))
            self._seen[id(value)] = value, state.digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return value
        if type(value) is dict:
            return value.items()
        if type(value) in (set, frozenset):
            return sorted(map(self.hash, value))
        if isinstance(value, torch.Tensor):
            samples = value.detach().cpu().to_dense().contiguous().flatten().view(torch.uint8)
            return str(value.dtype), list(value.shape), samples.numpy().tobytes()
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, ModuleType):
            return self._module(value.__name__)
        if isinstance(value, type | FunctionType):
            return [value.__qualname__, self._module(value.__module__), *self._definition(value)]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, cached_property):
            return [value.func]
        if hasattr(type(value), "__get__") and (wrapped := getattr(value, "__wrapped__", None)):
            return [wrapped]  # a static or class method, or a function with a cache
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # it cannot be pickled, like a lock or a file
            return type(value), getattr(value, "__dict__", None) or repr(value)
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _module(self, name: str) -> list[Any]:
        file = _file_of(name)
        if file and file not in self._files:
            is_source = file.endswith(".py") and Path(file).is_file()
            self._files[file] = hashlib.sha256(Path(file).read_bytes()).digest() if is_source else b""
        package = sys.modules.get(str(name).partition(".")[0])
        return [name, self._files.get(file or ""), str(getattr(package, "__version__", ""))]

    def _definition(self, value: type | FunctionType) -> Iterator[Any]:
        is_installed = _is_installed(value.__module__)
        if isinstance(value, type):
            yield value.__bases__
            if not is_installed:
                yield {name: item for name, item in vars(value).items() if name not in _BOOKKEEPING}
            return
        yield getattr(value, "__wrapped__", None)
        if is_installed and "<" not in value.__qualname__:  # a lambda or a closure is more than its name
            return
        yield value.__code__, value.__defaults__, value.__kwdefaults__
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                yield cell.cell_contents
        if not is_installed:
            yield from self._globals(value)

    def _globals(self, function: FunctionType) -> Iterator[Any]:
        """Yield the globals that a function reads, and what it takes from the user's other modules."""
        instructions = list(_instructions(function.__code__))
        names = [step.argval for step in instructions if step.opcode in dis.hasname]
        for step in instructions:
            if step.opname == "IMPORT_NAME" and step.argval:
                yield _imported_source(step.argval)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                yield (item := function.__globals__[step.argval])
                if isinstance(item, ModuleType) and not _is_installed(item.__name__):
                    yield [vars(item).get(name) for name in names]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imported_source(name: str) -> bytes:
    """Return the source of a module that a function imports only when it runs."""
    with suppress(ImportError, OSError, ValueError):
        if (spec := find_spec(name)) and spec.origin and spec.origin.endswith(".py"):
            return Path(spec.origin).read_bytes()
    return b""


def _file_of(module: str) -> str | None:
    return getattr(sys.modules.get(module), "__file__", None)


def _is_installed(module: str) -> bool:
    if str(module).partition(".")[0] in sys.stdlib_module_names - {"__main__"}:
        return True
    file = Path(_file_of(module) or "")
    return "site-packages" in file.parts or any(map(file.is_relative_to, _LIBRARIES))
