"""The settings of a training call, whose arguments may be objects as well as names and values."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgsyn.configuration.overrides import key_of
from emgsyn.configuration.settings import Settings, holds_objects
from emgsyn.data.arguments import call_settings
from emgsyn.errors import InputError
from emgsyn.notes import note
from emgsyn.training.models import is_plain

_GROUPS = ("model", "frontend", "optimizer", "scheduler", "loss", "logger", "callbacks", "trainer")


def training_settings(
    study: Any, output_dir: str | Path | None, overrides: Sequence[str] | Settings, arguments: dict[str, Any]
) -> Settings:
    """Compose the settings from the names and values among `arguments`, and attach the objects."""
    values = {key: x for key, x in arguments.items() if not (x is None and key in _GROUPS)}
    overrides = [overrides] if isinstance(overrides, str) else overrides
    objects = {}
    if isinstance(trainer := values.get("trainer"), dict):  # it may hold a profiler or a strategy
        objects = {f"trainer.{key}": x for key, x in trainer.items() if holds_objects(x)}
        values["trainer"] = {key: x for key, x in trainer.items() if not holds_objects(x)}
    if isinstance(values.get("logger"), bool):
        values["logger"] = "tensorboard" if values["logger"] else "none"
    for key in values.keys() & _GROUPS:
        if holds_objects(values[key]) or not isinstance(values[key], str | list | tuple | dict):
            objects[key] = values.pop(key)
    if "model" in objects:
        values["model"] = "linear"  # the one config that changes no other setting; the object replaces it
        keys = [*values, *objects, *map(key_of, overrides)]  # type: ignore[arg-type]
        if is_plain(objects["model"]) and not any(key.startswith(("frontend", "init_from")) for key in keys):
            note("The model is a plain module, so it gets raw windows. Set frontend to give it features.")
            values["frontend"] = "raw"
    job = call_settings("train", {"data": study}, output_dir, overrides, values)
    if "sweep" in job.choices and not isinstance(overrides, Settings):
        raise InputError("sweep starts several jobs. Run it with the command, or call train in a loop.")
    for key in map(key_of, job.overrides):
        if "." in key and (replaced := key.partition(".")[0]) in objects:
            raise InputError(f"{key} does not apply, since {replaced} is an object. Set it on the object.")
    return job.with_values(objects)
