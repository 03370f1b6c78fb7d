"""The loggers of one decoder: they get its settings, its curves and then its test scores."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import CSVLogger, Logger, MLFlowLogger, TensorBoardLogger, WandbLogger

from emgsyn.errors import InputError, cause_of, import_extra, optional_step
from emgsyn.training.cluster import is_main_process
from emgsyn.training.filling import filled, keywords_of, listed, parameters_of, target_of

_OWN: dict[str, Any] = {"name": "", "version": "tensorboard", "default_hp_metric": False}
_EXTRAS = {MLFlowLogger: "mlflow", WandbLogger: "wandb"}


def new_loggers(chosen: Any, folder: Path, name: str = "") -> list[Logger]:
    """Return the chosen loggers, and the run's own TensorBoard log unless one of them writes there.

    `chosen` is a logger, a class or partial, or a list of them; False turns all logging off. A class gets
    `folder` if it needs a `save_dir`, and `name` for a `name` or `run_name` that is given as None.
    """
    if chosen is False:
        return []
    loggers = [
        entry if isinstance(entry, Logger) else _built(entry, folder, name)
        for entry in listed(chosen)
        if entry is not True
    ]
    own = TensorBoardLogger(folder, **_OWN)
    is_there = any(isinstance(x, TensorBoardLogger) and x.log_dir == own.log_dir for x in loggers)
    return loggers if is_there else [own, *loggers]


@contextmanager
def logging_to(
    chosen: Any, folder: Path, name: str, hyperparameters: Mapping[str, Any]
) -> Iterator[tuple[list[Logger], dict[str, float]]]:
    """Yield the loggers, and a dict for the final scores, which are logged when the block ends."""
    loggers, scores = new_loggers(chosen, folder, name), dict[str, float]()
    writers = loggers if is_main_process() else []
    status = "failed"
    try:
        for logger in writers:
            logger.log_hyperparams(dict(hyperparameters))
        yield loggers, scores
        status = "success"
    finally:
        # A target's name follows a second slash, and some services refuse the characters in such names.
        main = {key: x for key, x in scores.items() if key.count("/") == 1 and not key.startswith("val/")}
        for logger in writers:
            with optional_step(f"closing {type(logger).__name__}"):
                if isinstance(logger, CSVLogger):
                    _adopt_columns(logger)
                if main:
                    logger.log_metrics(main, step=0)
                logger.finalize(status)
                if isinstance(logger, WandbLogger) and callable(
                    chosen
                ):  # or the next decoder would join this run
                    logger.experiment.finish(exit_code=int(status != "success"))


def _adopt_columns(logger: CSVLogger) -> None:
    """Tell the logger the columns that a spawned process has written, or it would lose those rows."""
    writer = logger.experiment
    if (file := Path(writer.metrics_file_path)).is_file():
        with file.open(newline="") as lines:
            writer.metrics_keys = next(csv.reader(lines), [])


def _built(make: Any, folder: Path, name: str) -> Logger:
    if callable(make):
        if extra := _EXTRAS.get(target_of(make)):
            import_extra(extra, extra, f"logger={extra}")
        given, save_dir = keywords_of(make), parameters_of(make).get("save_dir")
        values: dict[str, Any] = {key: name for key in ("name", "run_name") if key in given}
        if target_of(make) is TensorBoardLogger and not given.keys() & {"save_dir", "name", "version"}:
            values |= _OWN
        if save_dir is not None and (save_dir.default is save_dir.empty or "save_dir" in given):
            values["save_dir"] = folder
        try:
            make = filled(make, **values)()
        except Exception as error:  # each service has errors of its own
            raise InputError(f"cannot build logger: {cause_of(error)}. Check its settings.") from error
    if not isinstance(make, Logger):
        raise InputError(
            f"logger must be a config's name or a Logger of pytorch_lightning, not a {type(make).__name__}."
        )
    return make
