"""Drafting a manifest from the names of a folder's files."""

import re
from pathlib import Path

from emgsyn.errors import InputError, quoted, warn
from emgsyn.io.files import readable_files

FIELDS = ("label", "subject", "session", "repetition", "split")
# Tried first, so that "wrist_flex_10" is the tenth "wrist_flex".
_STRICT = {"repetition": r"\d+", "subject": "[^/_]+?", "session": "[^/_]+?"}
_BIDS = {"label": "task", "subject": "sub", "session": "ses", "repetition": "run"}


def draft_manifest(folder: Path, pattern: str | None) -> dict[Path, dict[str, str]]:
    """Return each recording's fields, as a pattern such as "s{subject}/{label}_*.csv" finds them.

    The pattern is matched against the end of the path. Without one, BIDS names are understood.
    """
    files = readable_files(folder)
    if not files:
        raise InputError(f"{folder} holds no recordings. See docs/formats.md for the files that are read.")
    if pattern is None:
        return {file: _bids_fields(file.stem) for file in files}
    strict, loose = _compiled(pattern, _STRICT), _compiled(pattern, {})
    names = {file: file.relative_to(folder).as_posix() for file in files}
    matches = {file: strict.search(name) or loose.search(name) for file, name in names.items()}
    others = [names[file] for file, match in matches.items() if not match]
    if len(others) == len(files):
        raise InputError(f'no file in {folder} matches "{pattern}". Its files are {quoted(others, 3)}.')
    if others:
        warn(f'left out what does not match "{pattern}": {quoted(others, 3)}.')
    return {file: match.groupdict() for file, match in matches.items() if match}


def _compiled(pattern: str, forms: dict[str, str]) -> re.Pattern[str]:
    parts, seen = [], set()
    for piece in re.split(r"(\{[^{}]*\}|\*+)", pattern.replace("\\", "/").removeprefix("./")):
        field = piece[1:-1].strip().casefold() if piece.startswith("{") and piece.endswith("}") else None
        if field is not None and field not in FIELDS:
            choices = ", ".join(f"{{{name}}}" for name in FIELDS)
            raise InputError(
                f"the pattern has {piece}, which is no column of a manifest. Use {choices} or *."
            )
        if field is None:
            parts.append("[^/]*" if piece.startswith("*") else re.escape(piece))
        else:
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{forms.get(field, '[^/]+?')})")
            seen.add(field)
    return re.compile(rf"(?:^|/){''.join(parts)}(?:\.[\w+]+)?$", re.IGNORECASE)


def _bids_fields(stem: str) -> dict[str, str]:
    entities = dict(part.split("-", 1) for part in stem.split("_") if "-" in part)
    return {field: entities[key] for field, key in _BIDS.items() if key in entities}
