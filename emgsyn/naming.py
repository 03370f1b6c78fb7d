"""Ordering users' names, and turning them into file names."""

import re
from collections.abc import Iterable


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sort "s2" before "s10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def file_names(names: Iterable[str]) -> list[str]:
    """Return a distinct name, safe on any file system, for each of `names`."""
    result: list[str] = []
    for name in names:
        base = re.sub(r"[^\w-]+", "_", name).strip("_")[:60] or "unnamed"
        taken = {earlier.casefold() for earlier in result}
        candidates = (base if count == 1 else f"{base}-{count}" for count in range(1, len(result) + 2))
        result.append(next(candidate for candidate in candidates if candidate.casefold() not in taken))
    return result
