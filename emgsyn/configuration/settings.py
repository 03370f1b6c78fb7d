"""The settings of one job: composed from `conf/` and overrides, and built into objects."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from emgsyn.configuration.overrides import as_overrides, escape_interpolation, key_of, loggers_apart, quote
from emgsyn.errors import InputError, cause_of
from emgsyn.outputs import write_text

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_OBJECT_KEY = "python_object"


@dataclass(frozen=True, eq=False)
class Settings:
    """A composed config, with what it was composed from. Keys are dotted, as in `settings["data.fs"]`.

    Attributes:
        name: The primary config, such as "train".
        choices: The chosen file of each config group, such as `{"model": "gru"}`.
        objects: Python objects that stand in for config nodes, such as a user's own head.
    """

    config: DictConfig
    name: str = ""
    overrides: tuple[str, ...] = ()
    choices: Mapping[str, str] = field(default_factory=dict)
    search_path: ConfigSearchPath | None = None
    objects: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def compose(
        cls,
        name: str,
        overrides: Sequence[str] = (),
        values: Mapping[str, Any] | None = None,
        config_dir: str | Path | None = None,
    ) -> "Settings":
        """Compose `conf/<name>.yaml` with Python `values` and then `overrides`, which win over them."""
        search_path = create_config_search_path(str(CONF))
        if config_dir is not None:
            if not (folder := Path(config_dir).expanduser()).is_dir():
                raise InputError(f"config_dir={config_dir} is not a folder. Name one laid out like conf/.")
            search_path.prepend("config_dir", f"file://{folder.absolute()}", SearchPathQuery("schema"))
        overridden = set(map(key_of, overrides))
        from_values = [item for item in as_overrides(values or {}) if key_of(item) not in overridden]
        return _composed(name, [*from_values, *map(quote, overrides)], search_path)

    @classmethod
    def from_text(cls, text: str, where: str = "the stored config") -> "Settings":
        """Read the content of a run's `config.yaml`."""
        try:
            config = OmegaConf.create(text)
        except (yaml.YAMLError, OmegaConfBaseException):
            config = None
        if not isinstance(config, DictConfig):
            raise InputError(f"{where} is damaged. Restore it, or train again.")
        return cls(config)

    def recomposed(self, overrides: Sequence[str]) -> "Settings":
        """Return the same primary config and objects, with these overrides instead."""
        assert self.search_path is not None
        return _composed(self.name, overrides, self.search_path).with_values(self.objects)

    def with_values(self, values: Mapping[str, Any]) -> "Settings":
        """Return a copy in which each key holds a plain value, or an object that `build` then returns."""
        config, objects = deepcopy(self.config), dict(self.objects)
        for key, value in values.items():
            OmegaConf.update(config, key, _escaped(_as_node(value)), merge=False, force_add=True)
            if holds_objects(value):
                objects[key] = value
        return replace(self, config=config, objects=objects)

    def __getitem__(self, key: str) -> Any:
        if (value := self.get(key, ...)) is ...:
            raise InputError(f'the settings lack "{key}". Add it with +{key}=VALUE.')
        return value

    def get(self, key: str, default: Any = None) -> Any:
        """Return a value, in plain lists and dicts, or `default` if there is no such key."""
        with config_errors():
            value = OmegaConf.select(self.config, key, default=default)
            return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value

    @property
    def chosen_keys(self) -> list[str]:
        """The keys and groups that the user has set."""
        return [*map(key_of, self.overrides), *self.objects]

    def was_object(self, key: str) -> bool:
        """Say whether a stored value is or holds a Python object, of which only the `repr` was kept."""
        return _OBJECT_KEY in str(self.get(key))

    def build(self, key: str, **keywords: Any) -> Any:
        """Return the value of `key`, with an object in place of each node that has a `_target_`."""
        if key in self.objects:
            return self.objects[key]
        with config_errors():
            node = OmegaConf.select(self.config, key)
            if not OmegaConf.is_config(node):
                return node
            inner = {
                name.removeprefix(f"{key}."): x
                for name, x in self.objects.items()
                if name.startswith(f"{key}.")
            }
            if inner:
                return instantiate(node, _convert_="all", _partial_=True)(**keywords | inner)
            return instantiate(node, _convert_="all", **keywords)

    def without_nulls(self, key: str) -> "Settings":
        """Leave out the null values under `key`. They mean a default, which another `_target_` may lack."""
        if key in self.objects or not isinstance(node := self.get(key), dict):
            return self
        return self.with_values({key: {name: value for name, value in node.items() if value is not None}})

    def build_partial(self, key: str) -> Any:
        """Return `build(key)`, with its `_target_` still to be called with further arguments."""
        return self.build(key, **({"_partial_": True} if self.get(f"{key}._target_") else {}))

    @property
    def output_dir(self) -> Path:
        """The folder for the job's files. It need not exist yet, but it can be written."""
        folder = Path(str(self["output_dir"])).expanduser()
        existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"output_dir={folder}: {existing} is not a writable folder. Choose another.")
        return folder

    @property
    def config_dir(self) -> str | None:
        """The folder of the user's own configs, if they have named one."""
        entries = self.search_path.get_path() if self.search_path else []
        own = (entry.path for entry in entries if entry.provider in ("config_dir", "command-line"))
        return next((path.removeprefix("file://") for path in own), None)

    def input_files(self) -> list[Path]:
        """Return the paths that the settings name, such as `data.path` and `events.path`."""
        nodes = (self.get(str(key)) for key in self.config if key in ("data", "reference", "events"))
        paths = (value for node in nodes for key, value in (node or {}).items() if key.endswith("path"))
        start = self.get("init_from") and Path(self["init_from"], "config.yaml")
        return [Path(str(path)).expanduser() for path in (*paths, start) if path is not None]

    def text(self) -> str:
        """Return the settings as YAML, with every interpolation resolved."""
        return self._text

    @cached_property
    def _text(self) -> str:
        with config_errors():
            return OmegaConf.to_yaml(_escaped(OmegaConf.to_container(self.config, resolve=True)))

    def save(self, folder: Path) -> None:
        """Write `config.yaml`."""
        write_text(folder / "config.yaml", self.text())


def has_chosen(settings: Settings, key: str) -> bool:
    """Say whether the user has set a key or a group, or anything under it."""
    return any(other == key or other.startswith(f"{key}.") for other in settings.chosen_keys)


def holds_objects(value: Any) -> bool:
    """Say whether a value is, or contains, anything that a config cannot hold."""
    if isinstance(value, list | tuple | dict):
        return any(map(holds_objects, value.values() if isinstance(value, dict) else value))
    return not (isinstance(value, str | Real | os.PathLike | None) or hasattr(value, "tolist"))


def with_trainer_keys(name: str, overrides: Sequence[str]) -> list[str]:
    """Let any argument of Lightning's `Trainer` be set with or without `+`, listed in the config or not."""
    listed = yaml.safe_load((CONF / "trainer" / "default.yaml").read_bytes()) if name == "train" else None

    def opened(item: str) -> str:
        group, _, key = key_of(item).partition(".")
        is_other = group == "trainer" and key and listed and (key not in listed or item.startswith("+"))
        return f"++{item.lstrip('+')}" if is_other and not item.startswith("~") else item

    return [opened(part) for item in overrides for part in loggers_apart(item)]


def is_own_key(name: str, override: str) -> bool:
    """Say whether `conf/<name>.yaml` holds an override's key, and not the config that it hands others to."""
    key, config = key_of(override), yaml.safe_load((CONF / f"{name}.yaml").read_bytes())
    group, _, inner = key.partition(".")
    return inner in config["data"] if group == "data" else group in config or key.startswith("hydra")


def group_choices(hydra_config: Any) -> dict[str, str]:
    """Return the file that each group chose, from the `hydra` node of a composed config."""
    # In reverse order, "data" comes after "data@reference" and replaces it.
    choices = sorted(hydra_config.runtime.choices.items(), reverse=True)
    return {group.partition("@")[0]: choice for group, choice in choices if choice is not None}


@contextmanager
def config_errors() -> Iterator[None]:
    """Turn Hydra's complaints about a user's settings into an `InputError`."""
    try:
        yield
    except InstantiationException as error:
        cause: BaseException = error
        while isinstance(cause, InstantiationException) and cause.__cause__ is not None:
            cause = cause.__cause__
        if isinstance(cause, InputError):
            raise cause from None
        if not isinstance(cause, TypeError | ValueError | ImportError | InstantiationException):
            raise
        key = str(error).rpartition("full_key: ")[2] if "full_key: " in str(error) else "the config"
        raise InputError(f"cannot build {key}: {cause_of(cause)}. Check its settings.") from error
    except MissingConfigException as error:
        choices = f" Choose from: {', '.join(error.options)}." if error.options else ""
        raise InputError(f"there is no config {error.missing_cfg_file}.{choices}") from error
    except (HydraException, OmegaConfBaseException) as error:
        key = f" (in {error.full_key})" if getattr(error, "full_key", None) else ""  # type: ignore[union-attr]
        fix = "Settings are given as key=value; add --help to list them."
        if str(error).startswith("Ambiguous value"):
            fix = (
                "Commas list the values of a sweep, which needs -m. Write a list as [a,b], and text as 'a,b'."
            )
        raise InputError(f"{cause_of(error)}{key}. {fix}") from error


@contextmanager
def hydra_version() -> Iterator[None]:
    """Follow the rules of Hydra 1.3 within the block, whichever the caller's own application follows."""
    state = version.VersionBase.instance()
    before = state.version_base
    version.setbase("1.3")
    try:
        yield
    finally:
        state.version_base = before


def _composed(name: str, overrides: Sequence[str], search_path: ConfigSearchPath) -> Settings:
    """Use a loader of our own: `hydra.compose` needs the global one, which may be the caller's."""
    if not OmegaConf.has_resolver("now"):
        setup_globals()
    with config_errors(), hydra_version():
        config = ConfigLoaderImpl(search_path).load_configuration(
            name, with_trainer_keys(name, overrides), RunMode.RUN, False
        )
    with open_dict(config):
        choices = group_choices(config.hydra)
        del config["hydra"]
    return Settings(config, name, tuple(overrides), choices, search_path)


def _as_node(value: Any) -> Any:
    """Describe an object as a config would, so that a stored run can build it again.

    Classes, partials and dataclasses get a `_target_`. Of any other object only the `repr` is kept.
    """
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple):
        return [_as_node(item) for item in value]
    if isinstance(value, dict):
        return {key: _as_node(item) for key, item in value.items()}
    if isinstance(value, partial) and not value.args:
        return _as_node(value.func) | _as_node(value.keywords)
    if isinstance(value, type):
        return {"_target_": f"{value.__module__}.{value.__qualname__}", "_partial_": True}
    if is_dataclass(value):
        arguments = {item.name: getattr(value, item.name) for item in fields(value) if item.init}
        return {"_target_": _as_node(type(value))["_target_"], **_as_node(arguments)}
    return {_OBJECT_KEY: repr(value)}


def _escaped(value: Any) -> Any:
    """Keep text such as "${x}" from being read as an interpolation when it is stored in a config."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_escaped, value))
    return escape_interpolation(value) if isinstance(value, str) else value
