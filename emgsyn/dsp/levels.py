"""Telling rest from motion by the signal's level."""

from collections.abc import Mapping
from typing import TypeVar

Label = TypeVar("Label")

_MOVING = 2.0


def resting_class(levels: Mapping[Label, float]) -> Label | None:
    """Return the quietest class, if the next is clearly louder and a typical one at least twice as loud."""
    quietest, *others = sorted(levels, key=levels.__getitem__)
    if not others or levels[others[len(others) // 2]] < _MOVING * levels[quietest]:
        return None
    return quietest if levels[others[0]] > _MOVING**0.5 * levels[quietest] else None
