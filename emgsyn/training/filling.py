"""Giving a user's class the arguments that only the run knows, such as sizes and the number of steps."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any


def parameters_of(make: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the named parameters of a class, function or partial."""
    try:
        parameters = inspect.signature(make).parameters
    except (TypeError, ValueError):
        return {}
    return {name: p for name, p in parameters.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def keywords_of(make: Any) -> dict[str, Any]:
    """Return the keywords that a partial has been given."""
    return dict(make.keywords) if isinstance(make, partial) else {}


def target_of(make: Any) -> Any:
    """Return what a partial calls, or anything else as it is."""
    return target_of(make.func) if isinstance(make, partial) else make


def filled(make: Callable[..., Any], **values: Any) -> partial[Any]:
    """Give `make` those of `values` that it takes, unless it has been given a value other than None."""
    given, taken = keywords_of(make), parameters_of(make)
    return partial(
        make, **{name: x for name, x in values.items() if name in taken and given.get(name) is None}
    )


def lacks_arguments(make: Callable[..., Any]) -> bool:
    """Say whether `make` cannot be called without further arguments."""
    return any(parameter.default is parameter.empty for parameter in parameters_of(make).values())


def listed(value: Any) -> list[Any]:
    """Return the entries of a setting that holds one, a list, or named ones of which some may be null."""
    entries = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else [value]
    )
    return [entry for entry in entries if entry is not None]
