"""Recognising the checkpoints of an interrupted fit, so that it goes on from them."""

import re
import warnings
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from emgsyn.errors import InputError
from emgsyn.heads.base import Head
from emgsyn.notes import note
from emgsyn.storage.ownership import FIT, matching_files
from emgsyn.training.cache import code_digest, fingerprint
from emgsyn.training.factories import keywords_of, spans_the_fit, target_of
from emgsyn.training.losses import TaskLoss
from emgsyn.training.modules import CHECKPOINT_VERSION, DecoderModule
from emgsyn.training.pipeline import Pipeline

# These may change when a fit is resumed.
_FREE_OPTIONS = ("profiler", "strategy", "plugins", "enable_progress_bar", "enable_model_summary", "max_time")
_RECIPE_HASH = re.compile(r"[0-9a-f]{64}")


def fit_fingerprint(pipeline: Pipeline, head: Head, data_key: str) -> str:
    """Describe all that must stay the same when a fit is resumed. How long and where it trains may change."""
    settings, keywords = pipeline.trainer, getattr(pipeline.head, "keywords", None)
    fixed = replace(
        settings, max_epochs=1, patience=1, progress=False, accelerator="cpu", devices=1, num_nodes=1
    )
    parts = [
        f"{code_digest(type(pipeline.frontend))[:8]}-{data_key}",
        str(head),
        keywords,
        fixed,
        pipeline.seed,
    ]

    recipe = _recipe_hash(pipeline, head)
    if recipe != _recipe_hash(Pipeline(pipeline.frontend, None), head):  # the first release had no other
        parts.append(recipe)
    return repr(tuple(parts))


def _recipe_hash(pipeline: Pipeline, head: Head) -> str:
    """Hash how the head learns, and the weights that it starts from if they are not random."""
    trainer, has_weights = pipeline.trainer, pipeline.start or isinstance(pipeline.head, torch.nn.Module)
    return fingerprint((
        target_of(pipeline.optimizer),
        {key: x for key, x in keywords_of(pipeline.optimizer).items() if x is not None},
        pipeline.scheduler,
        # A refit has a schedule of its own, so the head that is kept does not depend on this one's length.
        trainer.max_epochs if spans_the_fit(pipeline.scheduler) and not trainer.refit_epochs else None,
        pipeline.loss or TaskLoss(),
        [type(callback).__name__ for callback in pipeline.callbacks],
        list(pipeline.freeze),
        trainer.target_scale,
        {key: repr(x) for key, x in trainer.options.items() if key not in _FREE_OPTIONS},
        dict(head.state_dict()) if has_weights else None,
    )).hex()  # fmt: skip


def resumable(folders: list[Path], module: DecoderModule, asked: bool) -> tuple[Path, Tensor | None]:
    """Return the first folder whose checkpoint is of this fit, and its history.

    A finished run is resumed only if `asked`; an interrupted one always.
    """
    other = None
    for folder in folders:
        last, is_finished = folder / "checkpoints" / "last.ckpt", (folder / "decoder.pt").exists()
        if last.exists() and last.with_name("best.ckpt").exists() and (asked or not is_finished):
            checkpoint, other = load_checkpoint(last), last
            if checkpoint["emgsyn"]["fingerprint"] == module.fingerprint:
                return folder, checkpoint["emgsyn"]["history"]
            if asked and _is_same_fit(checkpoint, module):
                if _RECIPE_HASH.search(module.fingerprint):
                    note(f"{last} is of another release, so its optimiser and loss are taken to be these.")
                return folder, checkpoint["emgsyn"]["history"]
    if asked and other is not None:
        raise InputError(f"resume=true, but {other} was trained on other data or settings. Leave resume out.")
    return folders[0], None


def _is_same_fit(checkpoint: dict[str, Any], module: DecoderModule) -> bool:
    """Recognise a checkpoint of another release, whose hashes cover that release's code and so differ.

    The settings that are written out must be equal, both or neither must have the default recipe, and the
    frames and targets must have the same means and scales.
    """
    stored_key, _, stored_settings = checkpoint["emgsyn"]["fingerprint"].partition(",")
    key, _, settings = module.fingerprint.partition(",")
    is_other_release = stored_key.partition("-")[0] != key.partition("-")[0]
    scales = dict(module.predictor.named_buffers("predictor", recurse=False))
    return (
        is_other_release
        and _RECIPE_HASH.sub("", stored_settings) == _RECIPE_HASH.sub("", settings)
        and all(
            torch.allclose(checkpoint["state_dict"][name], scale, rtol=1e-3, atol=1e-5)
            for name, scale in scales.items()
        )
    )


class StretchedSchedule(pl.Callback):
    """Put a resumed fit on the schedule for its present length, where the checkpoint has an earlier one."""

    def on_fit_start(self, trainer: pl.Trainer, _: pl.LightningModule) -> None:
        """Note the new schedule's start, before the checkpoint replaces it."""
        schedule = trainer.lr_scheduler_configs[0].scheduler
        self.start = deepcopy(schedule.state_dict())
        self.groups = [dict(group) for group in schedule.optimizer.param_groups]

    def on_train_start(self, trainer: pl.Trainer, _: pl.LightningModule) -> None:
        """Go back to that start, and take the steps that are done."""
        schedule: Any = trainer.lr_scheduler_configs[0].scheduler
        n_steps = schedule.last_epoch
        schedule.load_state_dict(self.start)
        for group, start in zip(schedule.optimizer.param_groups, self.groups, strict=True):
            group.update(start)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Detected call of `lr_scheduler.step")  # before the optimiser's
            for _step in range(n_steps):
                schedule.step()


def load_checkpoint(path: Path) -> dict[str, Any]:
    """Read one of a run's checkpoints, with no pickle."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version = checkpoint["emgsyn"]["format_version"]
    except Exception as error:  # torch raises many kinds for a damaged file
        raise InputError(f"{path} is damaged. Delete it to train from the start.") from error
    if version > CHECKPOINT_VERSION:
        raise InputError(f"{path} has a newer format than this emgsyn reads. Upgrade emgsyn.")
    return checkpoint


def clear_fit(folder: Path) -> None:
    """Remove the checkpoints and logs of an interrupted fit that is not resumed."""
    for file in matching_files(folder, FIT):
        file.unlink()
