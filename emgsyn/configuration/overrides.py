"""Writing paths, names and Python values in Hydra's grammar of `key=value` overrides."""

import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from emgsyn.errors import InputError

# Users add keys under these.
OPEN_KEYS = {
    "options",
    "angles",
    "prepare",
    "analyses",
    "compare",
    "output",
    "callbacks",
    "class_weights",
    "slurm",
}
# Settings that hold users' names, which Hydra would read as numbers: 2024_03_15 as 20240315, 1.10 as 1.1.
_NAME_KEY = re.compile(
    r"(.*\.)?(labels|subjects|patients|channels|targets|label_column|position|antagonists|test|val|fallback"
    r"|cue|variable|unit|aux|freeze|combine|control)|output\.(speed|commands)\.rest"
)
_NOT_TEXT = re.compile(r"[-+]?([\d._]+(e[-+]?[\d_]+)?|inf|nan)|true|false|null", re.IGNORECASE)


def is_override(argument: str) -> bool:
    """Tell an override on the command line from one of Hydra's flags, or a flag's value."""
    return not argument.startswith("-") and ("=" in argument or argument.startswith("~"))


def key_of(override: str) -> str:
    """`+data.path=a.csv` -> `data.path`."""
    return override.partition("=")[0].lstrip("+~")


def is_sweep_function(override: str) -> bool:
    """Say whether an override's value is one of Hydra's functions, as in `model.hidden=choice(16,32)`."""
    return bool(re.match(r"[^=]*=(choice|range|glob|interval|tag|sort|shuffle|str|int|float)\(", override))


def quote(override: str, is_sweep: bool = False) -> str:
    """Quote paths and names that Hydra would refuse or respell, such as `Jörg (1).csv` or `2024_03_15`.

    In a sweep, commas list values, unless they are in `output_dir` or in a path that exists.
    """
    key, equals, value = override.partition("=")
    if key.endswith(".labels") and re.fullmatch(r"\{.+:.+\}", value):  # as pairs, since keys cannot be quoted
        pairs = (item.rpartition(":")[::2] for item in value[1:-1].split(","))
        names = ([x if x == "null" else _quote_text(x, True) for x in map(str.strip, pair)] for pair in pairs)
        return f"{key}=[{','.join(f'[{old},{new}]' for old, new in names)}]"
    if not equals or value == "null" or re.search(r"""^['"{]|\$\{""", value):
        return override
    is_path = key.endswith(("path", "_dir", "init_from"))
    is_name = is_path or (bool(_NAME_KEY.fullmatch(key_of(key))) and not is_sweep_function(override))
    if value.startswith("[") and value.endswith("]") and not (is_path and Path(value).exists()):
        if "{" in value:
            return override
        items = r"""('(\\.|[^'])*'|"(\\.|[^"])*"|[^][,\s]([^][,]*[^][,\s])?)"""  # quoted, or bare
        return f"{key}={re.sub(items, lambda item: _quote_text(item[0], is_name), value)}"
    if is_path and (not is_sweep or "," not in value or key == "output_dir" or Path(value).exists()):
        return f"{key}={_quote_text(value, is_name)}"
    if is_name or not value.isascii():
        return f"{key}={','.join(_quote_text(item, is_name) for item in value.split(','))}"
    return override


def loggers_apart(override: str) -> list[str]:
    """Put each of `logger=[csv,mlflow]` under its name, as `logger.csv`. Hydra would merge them into one."""
    listing = re.fullmatch(r"logger=\[([^][{}]*,[^][{}]*)\]", override)
    if listing is None:
        return [override]
    names = dict.fromkeys(name.strip(" '\"") for name in listing[1].split(","))
    return ["~logger", *(f"+logger@logger.{name}={name}" for name in names)]


def as_overrides(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """`{"trainer": {"max_epochs": 5}}` -> `trainer.max_epochs=5`. Text stays text, whatever it looks like."""
    for name, value in values.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and key.endswith(".labels"):  # as pairs, since keys cannot be quoted
            yield f"{key}={_literal(key, value.items())}"
        elif isinstance(value, Mapping) and "_target_" not in value:
            may_add = name in OPEN_KEYS and not key.startswith("+")
            yield from as_overrides(value, f"{'++' * may_add}{key}.")
        else:
            yield f"{key}={_literal(key, value)}"


def escape_interpolation(text: str) -> str:
    """Return text whose "${" a config takes literally."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _literal(key: str, value: Any) -> str:
    if hasattr(value, "tolist"):  # a NumPy or pandas value
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, Real):
        return repr(int(value) if isinstance(value, Integral) else float(value))
    if isinstance(value, str | PathLike):
        text = fspath(value)
        is_word = re.fullmatch(r"(?!(null|true|false|inf|nan)$)[a-z]\w*", text, re.ASCII | re.IGNORECASE)
        return text if is_word else _in_quotes(escape_interpolation(text))
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{name}:{_literal(key, item)}' for name, item in value.items())}}}"
    if isinstance(value, Iterable):
        return f"[{','.join(_literal(key, item) for item in value)}]"
    raise InputError(
        f"{key} must be a number, text, or a list or dict of them, not a {type(value).__name__}."
    )


def _quote_text(text: str, is_name: bool) -> str:
    """Plain whole numbers stay bare, since they may be column indices and their spelling survives."""
    is_plain = re.fullmatch(r"[\w./+-]*|(['\"]).*\1", text, re.ASCII)
    is_respelt = _NOT_TEXT.fullmatch(text) and not re.fullmatch(r"0|-?[1-9][0-9]*", text)
    return _in_quotes(text) if not is_plain or (is_name and is_respelt) else text


def _in_quotes(text: str) -> str:
    escaped = re.sub(r"(\\*)('|$)", lambda match: match[1] * 2 + (match[2] and "\\'"), text)
    return f"'{escaped}'"
