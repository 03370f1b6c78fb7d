"""The public surface as plain data. `python -m tests.stored.public FILE` stores it for a release.

Public are the names in the manual's reference, the configs' targets, the commands and the config keys.
"""

import inspect
import json
import re
import sys
from argparse import ArgumentParser
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import yaml
from hydra.utils import get_object

import emgsyn
from emgsyn.cli.main import COMMANDS
from emgsyn.configuration.settings import CONF

HYDRA_COMMANDS = ("train", "benchmark", "decompose", "synergies", "assess")  # they take config keys


def public_names():
    root = Path(emgsyn.__file__).parents[1]
    manual = "".join(page.read_text("utf-8") for page in (root / "docs").rglob("*.md"))
    configs = "".join(file.read_text("utf-8") for file in CONF.rglob("*.yaml"))
    names = {f"emgsyn.{name}" for name in emgsyn.__all__}
    names |= {f"emgsyn.plot.{name}" for name in emgsyn.plot.__all__}
    names |= set(re.findall(r"^::: (emgsyn[\w.]+)", manual, re.M))
    names |= set(re.findall(r"_target_: (emgsyn[\w.]+)\s", configs))
    for module, imported in re.findall(r"^from (emgsyn[\w.]*) import (.+)", manual, re.M):
        names |= {f"{module}.{name}" for name in imported.split(", ")}
    return sorted(names | set(Path(__file__).with_name("names_1.txt").read_text().split()))


def members_of(name):
    """Return the parameters of a name and of its public members. Whatever is not called has None."""
    value = get_object(name)
    members = {name: parameters_of(value)}
    if inspect.isclass(value):
        own = [kind for kind in value.__mro__ if kind.__module__.startswith("emgsyn")]
        for member in sorted({member for kind in own for member in vars(kind)}):
            if member == "__call__" or not member.startswith("_"):
                members[f"{name}.{member}"] = parameters_of(getattr(value, member))
        if is_dataclass(value):
            members |= {f"{name}.{field.name}": None for field in fields(value) if field.name[0] != "_"}
    return members


def parameters_of(value):
    """Return a signature as Python writes it, without types: `["path", "fs=None", "*", "data=None"]`."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException)):
        return None
    written = []
    for parameter in inspect.signature(value).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(x.startswith("*") for x in written):
            written.append("*")
        text = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        text += parameter.name
        if parameter.default is not parameter.empty:
            text += f"={getattr(parameter.default, '__name__', None) or repr(parameter.default)}"
        written.append(text)
    return written


def flags_of(command):
    """Return a line for each argument of a command, and for each of its choices."""
    if command in HYDRA_COMMANDS:
        return []
    with patch.object(ArgumentParser, "parse_args", autospec=True, side_effect=StopIteration) as parse:
        try:
            import_module(f"emgsyn.cli.{command}").main([])
        except StopIteration:
            actions = parse.call_args.args[0]._actions
    positional, lines = [action for action in actions if not action.option_strings], []
    for action in actions:
        for flag in action.option_strings or [f"argument {positional.index(action) + 1}"]:
            lines.append(f"{flag} nargs={action.nargs} default={action.default} required={action.required}")
            lines += [f"{flag} {choice}" for choice in action.choices or ()]
    return lines


def config_keys():
    """Return the dotted keys of each file in `conf/`."""

    def keys(node, prefix=""):
        for key, value in node.items():
            if key not in ("defaults", "_target_", "_partial_"):
                yield f"{prefix}{key}"
                yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else ()

    files = {file.relative_to(CONF).with_suffix("").as_posix(): file for file in sorted(CONF.rglob("*.yaml"))}
    return {name: list(keys(yaml.safe_load(file.read_bytes()) or {})) for name, file in files.items()}


if __name__ == "__main__":
    surface = {
        "names": {name: members_of(name) for name in public_names()},
        "commands": {command: flags_of(command) for command in COMMANDS},
        "configs": config_keys(),
    }
    sections = (
        f' "{title}": {{\n' + ",\n".join(f'  "{key}": {json.dumps(x)}' for key, x in entries.items()) + "\n }"
        for title, entries in surface.items()
    )
    with Path(sys.argv[1]).open("x") as file:
        file.write("{\n" + ",\n".join(sections) + "\n}\n")
