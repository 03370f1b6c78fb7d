"""From the arguments of a training call to its settings, and from those to a `Pipeline` and a study."""

import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from emgsyn.checks import require_choice
from emgsyn.configuration.overrides import as_overrides, key_of
from emgsyn.configuration.settings import Settings, has_chosen, holds_objects
from emgsyn.control.proportional.task import Control
from emgsyn.data.arguments import call_settings
from emgsyn.data.loading import study_for
from emgsyn.data.trials import Study
from emgsyn.decomposition.lengths import LOWEST_FS
from emgsyn.errors import InputError, cause_of, counted, quoted, warn
from emgsyn.heads.base import DirectHead
from emgsyn.jobs import Jobs
from emgsyn.notes import note
from emgsyn.progress import say, step
from emgsyn.training.factories import (
    build_head,
    is_plain,
    lacks_arguments,
    listed,
    optimizer_maker,
    scheduler_maker,
    target_of,
)
from emgsyn.training.fine_tuning import Start, StoredFrontEnd
from emgsyn.training.pipeline import Pipeline, TrainerSettings

_GROUPS = ("model", "frontend", "optimizer", "scheduler", "loss", "logger", "callbacks", "trainer")

_HYPERPARAMETERS = (
    "model", "frontend", "optimizer", "scheduler", "loss", "trainer", "augment", "window_ms", "step_ms",
    "seed", "init_from", "freeze", "adapt", "combine", "align", "commands", "control",
)  # fmt: skip
_MOST_ARMBAND_CHANNELS = 16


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
        has_nodes = isinstance(values[key], list | tuple) and not all(isinstance(x, str) for x in values[key])
        if has_nodes or holds_objects(values[key]) or not isinstance(values[key], str | list | tuple | dict):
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
    return _with_controller(job.with_values(objects))


def _with_controller(job: Settings) -> Settings:
    """Choose the default controller for `control`, unless the user has chosen what decodes."""
    is_chosen = "controller" in job.choices or {"model", "frontend", "init_from"} & {*job.chosen_keys}
    if is_chosen or not listed(job.get("control")):
        return job
    note("control uses controller=blend. Set controller, or model and frontend, to change that.")
    return job.recomposed([*job.overrides, "controller=blend"]).with_values(
        {"output_dir": str(job.output_dir)}
    )


def pipeline_of(settings: Settings) -> Pipeline:
    """Build the settings of every stage, which also checks them before any work is done."""
    cache_dir, run = settings["cache_dir"], settings.get("init_from")
    start = None if run is None else Start.load(run, has_new_model=has_chosen(settings, "model"))
    frontend = settings.build("frontend") if start is None else StoredFrontEnd(start.frontend)
    if not hasattr(frontend, "fit"):
        raise InputError(
            "frontend must be the name of a config, or settings with a fit method such as Features([...])."
        )
    trainer, callbacks, logger = _trainer(settings)
    return Pipeline(
        frontend=frontend,
        head=_model(settings, start),
        filter=settings.build("filter"),
        augment=settings.build("augment"),
        outputs=steps_of(settings, "output", "fit"),
        window_ms=settings["window_ms"],
        step_ms=settings["step_ms"],
        trainer=trainer,
        seed=settings["seed"],
        cache_dir=None if cache_dir is None else Path(cache_dir).expanduser(),
        resume=settings["resume"],
        optimizer=optimizer_maker(settings.without_nulls("optimizer").build_partial("optimizer")),
        scheduler=scheduler_maker(settings.build_partial("scheduler")),
        loss=_loss(settings),
        logger=logger,
        callbacks=callbacks,
        start=start,
        freeze=[str(part) for part in listed(settings.get("freeze"))],
        hyperparameters={key: settings[key] for key in _HYPERPARAMETERS if settings.get(key) is not None},
        adapt=settings.build("adaptation") if _is_on(settings, "adapt") else None,
        combine=[str(pair) for pair in listed(settings.get("combine"))],
        robustness=_is_on(settings, "robustness"),
        align=_is_on(settings, "align"),
        control=_control(settings),
    )


def jobs_of(settings: Settings) -> Jobs:
    """Return where the fits run."""
    return Jobs(settings.get("jobs"), settings.get("launcher", "joblib"), settings.get("slurm") or {})


def prepared_study(settings: Settings, study: Study | None = None) -> Study:
    """Load the data, or take the study given from Python, and apply the `prepare` steps."""
    with step("Loading the data", settings.get("trainer.progress", True)):
        study = study_for(settings, study)
        for prepare in steps_of(settings, "prepare", "__call__"):
            study = prepare(study)
    say(f"{study.name}: {study.describe()}.")
    if study.simulated:
        say("This data is SIMULATED. Set data.path to use your own recordings.")
    return study


def check_default_frontend(settings: Settings, study: Study) -> None:
    """Say at once if a user's recording does not suit the motor units that `data=hdemg` has chosen."""
    has_units = settings.choices.get("frontend") == "clustered_units" and not has_chosen(settings, "frontend")
    if not has_units or study.simulated or settings.get("init_from"):
        return
    advice = (
        f"data=hdemg, the command's default, decodes the motor units of an electrode grid at {LOWEST_FS:g} "
        f"Hz or more, but {study.name} has {counted(len(study.channels), 'channel')} at {study.fs:g} Hz. For "
        "an armband or separate electrodes, set data=emg."
    )
    if study.fs < LOWEST_FS:
        raise InputError(advice)
    if len(study.channels) <= _MOST_ARMBAND_CHANNELS and "data" not in settings.chosen_keys:
        warn(advice)


def _control(settings: Settings) -> Control | None:
    if joints := [str(entry) for entry in listed(settings.get("control"))]:
        return settings.build("proportional", joints=joints)
    if controller := settings.choices.get("controller"):
        raise InputError(f"the controller {controller} needs its joints. Add control=[a/b,...].")
    return None


def _is_on(settings: Settings, key: str) -> bool:
    """Read a switch. The settings that an earlier release stored may lack it."""
    require_choice(key, settings.get(key, False), (True, False))
    return bool(settings.get(key))


def steps_of(settings: Settings, key: str, method: str) -> list[Any]:
    """Build the entries of `output`, `prepare` or `analyses`. An entry that is null is switched off."""
    steps = settings.build(key) or {}
    for name, entry in steps.items():
        if entry is not None and not hasattr(entry, method):
            others = [other for other, value in steps.items() if hasattr(value, method)]
            raise InputError(
                f"{key}.{name} is not a step, since it has no _target_ to build. "
                + (f"Set a key of one of these instead: {', '.join(others)}." if others else "Remove it.")
            )
    return [entry for entry in steps.values() if entry is not None]


def _model(settings: Settings, start: Start | None) -> Any:
    """Return the model as a module or as what builds one; None if only `start` has it."""
    if start is not None and not start.has_new_model and not can_import(settings.get("model._target_")):
        return None
    model = settings.build_partial("model")
    if not callable(model):
        raise InputError(
            f"model must be a config's name, an nn.Module or its class, not a {type(model).__name__}."
        )
    if isinstance(kind := target_of(model), type) and not is_plain(kind):
        build_head(model, 1, 2)  # so that a bad setting is reported before the front end is fitted
        unused = [
            key
            for key in ("optimizer", "scheduler", "loss", "freeze", "trainer.members")
            if has_chosen(settings, key)
        ]
        if unused and issubclass(kind, DirectHead):
            warn(
                f"{kind.__name__} is fitted in one step, not by gradient descent, so {quoted(unused)} has no "
                "effect."
            )
    return model


def _loss(settings: Settings) -> Any:
    """Call what builds a loss. A module, or a function of outputs and targets, is one already."""
    loss = settings.without_nulls("loss").build_partial("loss")
    is_function = not isinstance(target_of(loss), type) and lacks_arguments(loss)
    if not callable(loss) or isinstance(loss, torch.nn.Module) or is_function:
        return loss
    try:
        return loss()
    except TypeError as error:
        raise InputError(f"cannot build loss: {cause_of(error)}. Check its settings.") from error


def can_import(target: str | None) -> bool:
    """Say whether a stored `_target_` can be found. One from a script or a notebook often cannot."""
    try:
        return bool(target and pkgutil.resolve_name(target))
    except (ImportError, AttributeError, ValueError):
        return False


def _trainer(settings: Settings) -> tuple[TrainerSettings, list[Any], Any]:
    """Return the trainer's settings, the callbacks and the logger, which may also lie under `trainer`."""
    trainer = settings.build("trainer")
    if not isinstance(trainer, TrainerSettings):
        raise InputError(
            f"trainer is a {type(trainer).__name__}. Give its arguments instead, as in "
            'trainer={"max_epochs": 5}, '
            "or run your Trainer on emgsyn.LightningModule."
        )
    options = dict(trainer.options)
    callbacks, logger = (settings.objects.get(key, settings.get(key)) for key in ("callbacks", "logger"))
    callbacks = _entries(settings, "callbacks", [callbacks, options.pop("callbacks", None)])
    logger = options.pop("logger", logger)
    loggers = _entries(settings, "logger", logger)
    is_off = bool(loggers) and all(entry is False for entry in loggers)
    logger = False if is_off else [entry for entry in loggers if entry is not False]
    return replace(trainer, options=options), callbacks, logger


def _entries(settings: Settings, key: str, value: Any) -> list[Any]:
    """Return the loggers or callbacks in any mixture of objects, names and nodes with a `_target_`."""
    plain = replace(settings, objects={})
    if isinstance(value, str) and settings.search_path is not None:
        value = plain.recomposed(list(as_overrides({key: value}))).get(key)
    if isinstance(value, dict) and "_target_" in value:
        alone = plain.with_values({key: value})
        return [alone.build_partial(key) if key == "logger" else alone.build(key)]
    if isinstance(value, list | tuple | dict):
        return [entry for item in listed(value) for entry in _entries(settings, key, item)]
    return listed(value)
