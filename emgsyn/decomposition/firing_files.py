"""Finding each trial's firings in the files that a user names."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgsyn.decoder.framing import Place
from emgsyn.decomposition.firings import Firings, read_table
from emgsyn.decomposition.muedit import read_muedit
from emgsyn.decomposition.openhdemg import GZIP, read_openhdemg
from emgsyn.errors import InputError, quoted
from emgsyn.io.files import existing, explained
from emgsyn.naming import file_names, matching_name
from emgsyn.storage.ownership import file_hash

_PATTERN = "Name a file for each with * in place of the trial's name, or add a trial column to the table"


def firing_files(setting: Any) -> dict[str | None, Path]:
    """Return the files that a path names, by what its `*` stands for; without one, under None."""
    if not isinstance(setting, str | Path):
        raise InputError(f"firings={setting} must be the path of a file.")
    path = Path(setting).expanduser()
    before, star, after = str(path).partition("*")
    if not star:
        return {None: path}
    found = sorted(glob.glob(f"{glob.escape(before)}*{glob.escape(after)}"))  # noqa: PTH207
    return {name[len(before) : len(name) - len(after)]: Path(name) for name in found}


def file_hashes(setting: str | Path) -> dict[str | None, str]:
    """Return a hash of each of the `firing_files`. One that is missing is reported only once it is read."""
    return {key: file_hash(path.resolve()) for key, path in firing_files(setting).items()}


def read_firings(path: Path, fs: float) -> dict[str | None, Firings]:
    """Read a file of any of the three formats. Only a table can name trials; other firings are under None."""
    with explained(path := existing(path)), path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        reader = read_muedit
    elif start.startswith(GZIP) or path.suffix.lower() == ".json":
        reader = read_openhdemg
    else:
        return read_table(path, fs)
    with explained(path):
        return {None: reader(path, fs)}


def firings_of_array(firings: Any, fs: float, n_samples: int) -> Firings:
    """Return the firings of one signal, from a file or from a sequence of each unit's samples."""
    if isinstance(firings, str | Path):
        firings, *others = read_firings(Path(firings), fs).values()
        if others:
            raise InputError(f"{firings.origin} lists several trials. Keep one, or use analyse_units.")
    elif not isinstance(firings, Firings):
        try:
            with explained(Path("firings")):
                firings = Firings.of("firings", {n: train[:] for n, train in enumerate(firings, 1)})
        except InputError:
            raise
        except (TypeError, ValueError, LookupError) as error:
            raise InputError(
                "firings must be a file, or a list with an array of samples for each unit."
            ) from error
    firings.require_within(n_samples)
    return firings


def firings_of_trials(setting: str | Path, fs: float, places: Sequence[Place]) -> list[Firings | None]:
    """Return the firings that cover each place, counted from the start of its recording.

    Places whose units are numbered together get the same object.
    """
    files, names = firing_files(setting), list(dict.fromkeys(place.trial for place in places))
    if not files:
        raise InputError(f"firings={setting} matches no file. Check the path.")
    if None in files:
        tables = read_firings(files[None], fs)
        keys = dict.fromkeys(names) if None in tables else _matched(setting, names, list(tables))
        if None in tables:
            _require_one_signal(tables[None], places)
    else:
        keys, tables = _matched(setting, names, list(files)), {}
        for key in dict.fromkeys(keys.values()):
            tables[key], *others = read_firings(files[key], fs).values()
            if others:
                raise InputError(f"{files[key]} lists several trials. Name it without a *.")
    counted_from = {keys[place.trial]: place.whole for place in places if place.trial in keys}
    tables = {key: _from_recording(tables[key], *whole) for key, whole in counted_from.items()}
    return [tables[keys[place.trial]] if place.trial in keys else None for place in places]


def _matched(setting: str | Path, names: list[str], given: list) -> dict[str, str | None]:
    """Return what the user calls each trial: its name, its folder's in the results, or its file's."""
    keys: dict[str, str | None] = {}
    for name, folder in zip(names, file_names(names), strict=True):
        spellings = (name, folder, Path(name).name, re.sub(r"\.[\w+]+$", "", Path(name).name))
        if key := next(filter(None, (matching_name(spelling, given) for spelling in spellings)), None):
            if key in keys.values():
                raise InputError(f'firings={setting}: "{key}" fits several trials. Call it "{folder}".')
            keys[name] = key
    if not keys:
        raise InputError(
            f"firings={setting} has the trials {quoted(given, 4)}, but none of {quoted(names, 4)}. "
            "Use the same names."
        )
    return keys


def _require_one_signal(firings: Firings, places: Sequence[Place]) -> None:
    if (count := len({place.recording for place in places})) > 1:
        raise InputError(f"{firings.origin} does not say which of {count} recordings it is for. {_PATTERN}.")
    wholes = {place.whole for place in places}
    if len(wholes) > 1 and any(firings.n_samples == stop - start for start, stop in wholes):
        raise InputError(f"{firings.origin} holds one trial of the recording's {len(wholes)}. {_PATTERN}.")


def _from_recording(firings: Firings, start: int, stop: int) -> Firings:
    """A file that holds just the EMG of the trial `start:stop` counts from there, so shift its firings."""
    if firings.n_samples != stop - start:
        return firings
    return Firings(firings.origin, firings.numbers, [train + start for train in firings.trains])
