"""Ordering users' names, and turning them into file names."""

import re
from collections.abc import Collection, Iterable


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sort "s2" before "s10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def number_name(value: float) -> str:
    """Return a number as a name, such as "3" for 3.0, or "1234567" with all its digits."""
    if float(value).is_integer():
        return str(int(value))
    return f"{value:.7g}" if abs(value) < 100 else repr(float(value))  # a float32's 0.1 is 0.10000000149


def whole_number_key(name: str) -> str:
    """Return "1" for "1", "01" and "1.0", and any other name as it is."""
    return re.sub(r"^0*([0-9]+)([.,]0+)?$", r"\1", name)


def matching_name(name: str, available: Collection[str]) -> str | None:
    """Return `name` if it is available, or else the only other spelling of the same whole number.

    YAML reads 01 as the number 1, and pandas writes 1 as 1.0.
    """
    alike = [other for other in available if whole_number_key(other) == whole_number_key(name)]
    return name if name in available else alike[0] if len(alike) == 1 else None


def file_names(names: Iterable[str]) -> list[str]:
    """Return a distinct name, safe on any file system, for each of `names`."""
    result: list[str] = []
    for name in names:
        base = re.sub(r"[^\w-]+", "_", name).strip("_")[:60] or "unnamed"
        taken = {earlier.casefold() for earlier in result}
        candidates = (base if count == 1 else f"{base}-{count}" for count in range(1, len(result) + 2))
        result.append(next(candidate for candidate in candidates if candidate.casefold() not in taken))
    return result


def column_key(heading: str) -> str:
    """`Start (s)` -> `start_s`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")
