"""The study of a job: the one that its settings name, or one that was given from Python."""

import re
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emgsyn.configuration.settings import Settings
from emgsyn.data.sources import scanning
from emgsyn.data.trials import Study
from emgsyn.errors import InputError
from emgsyn.io.options import FILE_OPTIONS
from emgsyn.notes import collected_notes, remember

IN_MEMORY = "(in memory)"  # the `data.path` of a study that no file holds


@dataclass(frozen=True)
class Origin:
    """How `emgsyn.load` made a study, so that a run can record it and load its test trials again.

    Attributes:
        data: The config under `conf/data/`, if one was named.
        values: The keys of that config that were set.
        config: The whole config that resulted.
        notes: The automatic choices and warnings of the loading, for reports.
    """

    data: str | None
    values: dict[str, Any]
    config: dict[str, Any]
    notes: list[str]


def load_with_origin(path: str | Path | None, data: str | None, values: dict[str, Any]) -> Study:
    """Load a study as `data=<data> data.path=<path>` does; `values` are that config's other keys."""
    values = {"path": path and Path(path).expanduser().absolute()} | values
    values = {key: value for key, value in values.items() if value is not None}
    if options := {key: values.pop(key) for key in FILE_OPTIONS if key in values}:
        values["options"] = values.get("options", {}) | options
    settings = Settings.compose("train", [f"data={data or 'emg'}"], {"data": values})
    with collected_notes() as notes:
        study = _built(settings, "data")
    for line in notes:
        remember(line)
    origin = Origin(data or (None if path else "emg"), values, _reading(settings["data"]), notes)
    object.__setattr__(study, "origin", origin)
    return study


def values_for(study: Study | str | Path | None, key: str = "data") -> dict[str, Any]:
    """Return the config values that stand for a study, or for a path, under `key`."""
    if study is None:
        return {}
    if isinstance(study, str | Path):
        return {f"{key}.path": Path(study).expanduser().absolute()}
    if not isinstance(study, Study):
        raise InputError(
            f"the {key} must be a Study or a path, not a {type(study).__name__}. Make one with "
            "emgsyn.load(path) or emgsyn.Study.from_arrays(signals, fs)."
        )
    if study.origin is None:
        return {f"++{key}.path": IN_MEMORY}
    group = {"data" if key == "data" else f"data@{key}": study.origin.data} if study.origin.data else {}
    return group | {f"{key}.{name}": value for name, value in study.origin.values.items()}


def study_for(settings: Settings, study: Study | None = None, key: str = "data", **keywords: Any) -> Study:
    """Return the study that the config node `key` describes, with `keywords` in place of its values.

    A `study` from `emgsyn.load` is read again only if the settings would read it differently, as a recipe
    may. A `study` in memory takes the place of the files, so that `data.labels` and its like still apply.
    """
    if study is None:
        return _built(settings, key, **keywords)
    config = settings[key]
    if config["path"] != (study.origin.config["path"] if study.origin else IN_MEMORY):
        raise InputError(f"{key}.path={config['path']} names other data than the study. Leave one out.")
    if study.origin is not None:
        if keywords or _reading(config) != study.origin.config:
            return _built(settings, key, **keywords)
        for line in study.origin.notes:
            remember(line)
        return study
    if "simulation" not in config:
        raise InputError(
            f"{key}={settings.choices.get('data')} reads that data set's files, but the study is in memory. "
            "Leave it out, or choose emg, hdemg or reach."
        )
    return _built(settings, key, path=None, simulation=lambda: study, **keywords)


def _built(settings: Settings, key: str, **keywords: Any) -> Study:
    """Build a study. Loaders spell settings as `data.fs`, so their errors are respelled for `key`."""
    try:
        with scanning() if settings.get(f"{key}.path") else nullcontext():
            return settings.build(key, **keywords)
    except InputError as error:
        config = settings[key]
        message = re.sub(rf"(?<![\w/.-])data(?=\.({'|'.join(map(re.escape, config))})\b)", key, str(error))
        if absent := [name for name in re.findall(r"\(\+?data\.(\w+)[=.]", message) if name not in config]:
            message += (
                f' This data set has no setting "{absent[0]}": restore the published file, or use data=emg.'
            )
        error.args = (message,)
        raise


def _reading(config: dict[str, Any]) -> dict[str, Any]:
    """Leave out the simulator's settings where a file is read instead."""
    return config | {"simulation": None} if config.get("path") else config
