"""Training a head with Lightning: early stopping, checkpoints, resuming and TensorBoard."""

import logging
import os
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.strategies import DDPStrategy
from torch import Tensor

from emgsyn.decoder.parts import FrontEnd
from emgsyn.errors import InputError
from emgsyn.heads.base import DirectHead, Examples
from emgsyn.heads.predictor import Predictor, mean_and_scale
from emgsyn.outputs import atomic
from emgsyn.progress import progress_bar, say
from emgsyn.training.batches import FrameData
from emgsyn.training.cluster import is_main_process, launched_together
from emgsyn.training.modules import CHECKPOINT_VERSION, DecoderModule, DirectModule, GradientModule
from emgsyn.training.pipeline import Pipeline, TrainerSettings

_SURVEY_VALUES = 2**25  # scales and starting values come from at most this many feature values


@dataclass(frozen=True)
class FittedHead:
    """`history` is `(epochs, 3)`: training loss, validation loss and validation score."""

    predictor: Predictor
    history: Tensor
    metrics: dict[str, float]


def fit_head(
    frontend: FrontEnd, examples: Examples, n_outputs: int, pipeline: Pipeline, data_key: str, folder: Path
) -> FittedHead:
    """Train the head, and fine-tune `frontend.layer` in place if the head learns by gradients."""
    settings, layer = pipeline.trainer, frontend.layer
    predictor, scaled, prepared = _new_predictor(frontend, examples, n_outputs, pipeline)
    head = predictor.head
    # How long and where a run trains may change when it is resumed; nothing else may.
    fixed = replace(
        settings, max_epochs=1, patience=1, progress=False, accelerator="cpu", devices=1, num_nodes=1
    )
    fingerprint = repr((data_key, str(head), getattr(pipeline.head, "keywords", None), fixed, pipeline.seed))
    length = settings.sequence_frames if head.initial_state() else 1
    data = FrameData(scaled, settings.batch_size, length)
    module: DecoderModule
    with _quiet_lightning():
        if isinstance(head, DirectHead):
            module = DirectModule(
                prepared.to(settings.device), layer, predictor, settings, pipeline.seed, fingerprint
            )
            _fit_directly(module, data, folder)
        else:
            head.prepare(replace(prepared, refit=False))
            module = GradientModule(layer, predictor, settings, pipeline.seed, fingerprint)
            _descend(module, data, folder, pipeline.resume)
            if settings.refit_epochs and is_main_process():
                layer.cpu().eval().requires_grad_(False)
                predictor, scaled, prepared = _new_predictor(frontend, examples, n_outputs, pipeline)
                predictor.head.prepare(prepared)
                everything = torch.ones_like(scaled.in_training) if scaled.refit else scaled.in_training
                data = FrameData(replace(scaled, in_training=everything), settings.batch_size, length)
                _refit(GradientModule(layer, predictor, settings, pipeline.seed, fingerprint), data, folder)
    layer.cpu().eval()
    history = module.history
    best = history[history[:, 1].nan_to_num(torch.inf).argmin()] if len(history) else []
    metrics = dict(zip(("val/loss", module.score_name), map(float, best[1:]), strict=False))
    return FittedHead(predictor.cpu().eval(), history, metrics)


@torch.no_grad()
def _new_predictor(
    frontend: FrontEnd, examples: Examples, n_outputs: int, pipeline: Pipeline
) -> tuple[Predictor, Examples, Examples]:
    """Return an untrained predictor, the examples with scaled targets, and those as its head sees them."""
    torch.manual_seed(pipeline.seed)
    head, layer = pipeline.head(len(frontend.names), n_outputs), frontend.layer
    if not examples.classify and not head.regresses:
        raise InputError(
            f"{type(head).__name__} tells classes apart, but this data has targets. Try model=gru."
        )
    predictor = Predictor(head, len(frontend.names), n_outputs, examples.classify)
    stride = 1 if isinstance(head, DirectHead) else 1 + examples.features.numel() // _SURVEY_VALUES
    survey = examples.every(stride)
    survey = replace(survey, features=torch.cat([layer(part) for part in survey.features.split(2**14)]))
    features, targets = survey.final()
    if not features.isfinite().all():
        raise InputError("the front end gave values that are not finite. Check the data with emgsyn inspect.")
    if predictor.head.standardise:
        predictor.feature_mean, predictor.feature_scale = mean_and_scale(features)
    if not examples.classify:
        predictor.target_mean, predictor.target_scale = mean_and_scale(targets)
        examples = replace(
            examples, targets=(examples.targets - predictor.target_mean) / predictor.target_scale
        )
    prepared = replace(examples.every(stride), features=predictor.standardise(survey.features))
    return predictor, examples, prepared


def _fit_directly(module: DirectModule, data: FrameData, folder: Path) -> None:
    if not is_main_process():
        return
    settings = replace(module.settings, max_epochs=1, devices=1, num_nodes=1)
    _clear(folder)
    trainer = _trainer(settings, folder, [], limit_train_batches=1, enable_checkpointing=False)
    trainer.fit(module, datamodule=data)
    if module.examples.refit:
        module.to(settings.device).fit_head(refit=True)
    trainer.save_checkpoint(folder / "checkpoints" / "best.ckpt")


def _descend(module: GradientModule, data: FrameData, folder: Path, resume: bool) -> None:
    settings, checkpoints = module.settings, folder / "checkpoints"
    best, last = checkpoints / "best.ckpt", checkpoints / "last.ckpt"
    history = _resumable(last, module.fingerprint, resume, finished=(folder / "metrics.json").exists())
    if history is not None:
        say(f"Resuming after epoch {len(history)}.")
    elif is_main_process():
        _clear(folder)
    stale = 0 if history is None else len(history) - 1 - int(history[:, 1].nan_to_num(torch.inf).argmin())
    if history is None or (stale < settings.patience and len(history) < settings.max_epochs):
        saving: dict[str, Any] = {"enable_version_counter": False, "save_on_train_epoch_end": True}
        callbacks = [
            _Patience("val/loss", patience=settings.patience, check_on_train_epoch_end=True),
            ModelCheckpoint(checkpoints, "best", monitor="val/loss", **saving),
            ModelCheckpoint(checkpoints, "last", **saving),
            _Progress(),
        ]
        trainer = _trainer(settings, folder, callbacks, gradient_clip_val=1.0)
        trainer.fit(module, datamodule=data, ckpt_path=None if history is None else last, weights_only=True)
    if is_main_process():
        module.history = _load(last)["emgsyn"]["history"]
        module.load_state_dict(_load(best)["state_dict"])


def _refit(module: GradientModule, data: FrameData, folder: Path) -> None:
    settings = replace(module.settings, max_epochs=module.settings.refit_epochs, devices=1, num_nodes=1)
    trainer = _trainer(
        settings, folder, [], gradient_clip_val=1.0, limit_val_batches=0, enable_checkpointing=False
    )
    trainer.fit(module, datamodule=data)
    trainer.save_checkpoint(folder / "checkpoints" / "refit.ckpt")


def _resumable(last: Path, fingerprint: str, asked: bool, finished: bool) -> Tensor | None:
    """Return the history of the checkpoint to go on from. An interrupted run goes on unasked."""
    if not last.exists() or not last.with_name("best.ckpt").exists() or (finished and not asked):
        return None
    stored = _load(last)["emgsyn"]
    if stored["fingerprint"] == fingerprint:
        return stored["history"]
    if asked:
        raise InputError(f"resume=true, but {last} was trained on other data or settings. Leave resume out.")
    return None


def _load(path: Path) -> dict[str, Any]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version = checkpoint["emgsyn"]["format_version"]
    except Exception as error:  # torch raises many kinds for a damaged file
        raise InputError(f"{path} is damaged. Delete it to train from the start.") from error
    if version > CHECKPOINT_VERSION:
        raise InputError(f"{path} has a newer format than this emgsyn reads. Upgrade emgsyn.")
    return checkpoint


def _clear(folder: Path) -> None:
    """Remove an earlier run's training record. `metrics.json`, which marks a finished run, goes first."""
    for name in ("metrics.json", "checkpoints/last.ckpt", "checkpoints/best.ckpt", "checkpoints/refit.ckpt"):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / "tensorboard", ignore_errors=True)


def _trainer(settings: TrainerSettings, folder: Path, callbacks: list[Any], **options: Any) -> pl.Trainer:
    plugins: list[Any] = [_AtomicCheckpoints()]
    distributed = settings.devices * settings.num_nodes > 1
    if not (distributed and launched_together()):
        plugins.append(LightningEnvironment())  # a job of a Slurm sweep is no cluster of its own
    if distributed:
        options["strategy"] = DDPStrategy(start_method="popen" if launched_together() else "spawn")
    return pl.Trainer(
        accelerator=settings.device.type,
        devices=settings.devices,
        num_nodes=settings.num_nodes,
        max_epochs=settings.max_epochs,
        logger=TensorBoardLogger(folder, name="", version="tensorboard", default_hp_metric=False),
        callbacks=callbacks,
        plugins=plugins,
        default_root_dir=folder,
        enable_model_summary=False,
        enable_progress_bar=False,
        num_sanity_val_steps=0,
        use_distributed_sampler=False,
        **options,
    )


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic(Path(path)) as partial:
            torch.save(checkpoint, partial)


class _Patience(EarlyStopping):
    """Early stopping that keeps the patience of the command, not of the checkpoint."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict | {"patience": self.patience})


class _Progress(pl.Callback):
    """One bar over the epochs, with the validation score."""

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        shown = module.settings.progress and trainer.is_global_zero and sys.stderr.isatty()
        self.bar = progress_bar(shown)
        self.task = self.bar.add_task("Training", total=trainer.max_epochs, completed=trainer.current_epoch)
        self.bar.start()

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        description = f"Training, {module.score_name} {module.history[-1, 2]:.3f}"
        self.bar.update(self.task, advance=1, description=description)

    def on_train_end(self, *_: Any) -> None:
        self.bar.stop()

    def on_exception(self, *_: Any) -> None:
        if hasattr(self, "bar"):
            self.bar.stop()


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's advice, which is about its own options, here and in spawned processes."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    before = os.environ.get("PYTHONWARNINGS", "")
    os.environ["PYTHONWARNINGS"] = "ignore"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        os.environ["PYTHONWARNINGS"] = before
