"""Training a head with Lightning: early stopping, checkpoints, and refitting on all frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger
from torch import Tensor

from emgsyn.decoder.interfaces import FrameLayer, FrontEnd
from emgsyn.heads.base import DirectHead, Examples
from emgsyn.heads.ensemble import Ensemble
from emgsyn.heads.predictor import Predictor
from emgsyn.notes import note
from emgsyn.progress import say
from emgsyn.storage.ownership import FIT, matching_files
from emgsyn.training.batches import FrameData
from emgsyn.training.cluster import is_main_process
from emgsyn.training.lightning import (
    Callbacks,
    EpochBar,
    Patience,
    RunCheckpoint,
    fit,
    new_trainer,
    quiet_lightning,
)
from emgsyn.training.loggers import new_loggers
from emgsyn.training.losses import check_loss, loss_for
from emgsyn.training.modules import DecoderModule, DirectModule, GradientModule
from emgsyn.training.optimisation import new_optimizer, new_schedule
from emgsyn.training.pipeline import Pipeline
from emgsyn.training.records import copy_file
from emgsyn.training.resuming import best_epoch, clear_fit, fit_fingerprint, load_checkpoint, resumable
from emgsyn.training.starting import member_seed, new_predictor, prepare_for_descent

# A refit is not validated, and runs in one process.
_REFIT_OPTIONS: dict[str, Any] = {
    "limit_val_batches": 0,
    "enable_checkpointing": False,
    "strategy": "auto",
    "profiler": None,
}


@dataclass(frozen=True)
class FittedHead:
    """`history` is `(epochs, 3)`: training loss, validation loss and validation score."""

    predictor: Predictor
    history: Tensor
    metrics: dict[str, float]


def check_training(pipeline: Pipeline, classes: Sequence[str], n_outputs: int) -> None:
    """Try the loss, optimiser, schedule and trainer, so that a mistake shows before anything is fitted."""
    check_loss(pipeline.loss, classes, n_outputs)
    settings = pipeline.trainer
    weights = [torch.nn.Parameter(torch.zeros(1, 1))]
    optimizer = new_optimizer(pipeline.optimizer, weights, [], settings.learning_rate, settings.weight_decay)
    with quiet_lightning():
        if pipeline.scheduler is not None:
            new_schedule(pipeline.scheduler, optimizer, settings.max_epochs, "val/loss")
        if settings.options or pipeline.callbacks:
            new_trainer(settings, Path(), Callbacks(pipeline.callbacks).fresh())


def fit_head(
    frontend: FrontEnd,
    examples: Examples,
    n_outputs: int,
    pipeline: Pipeline,
    data_key: str,
    folder: Path,
    earlier: Path | None = None,
    loggers: Sequence[Logger] | None = None,
    names: Sequence[str] = (),
) -> FittedHead:
    """Train the head, and fine-tune `frontend.layer` in place if the head learns by gradients.

    `names` are those of the classes or targets. Checkpoints go into `folder`. Training resumes from
    that folder's, or else from those in `earlier`.
    """
    names = names or [str(index) for index in range(n_outputs)]
    settings, layer = pipeline.trainer, frontend.layer
    if settings.accelerator == "mps" and any(x.dtype == torch.float64 for x in layer.buffers()):
        note("The synergies are not fine-tuned, since they need float64, which Apple's GPUs lack.")
        examples = replace(examples, features=layer(examples.features).detach())
        frontend = replace(frontend, layer=FrameLayer(), layer_inputs=None)
    callbacks = Callbacks(pipeline.callbacks)
    loggers = new_loggers(pipeline.logger, folder) if loggers is None else loggers
    with quiet_lightning():
        module = new_module(frontend, examples, names, pipeline, data_key)
        predictor, data = module.predictor, batches_for(module, examples)
        if isinstance(module, DirectModule):
            _fit_directly(module, data, folder, callbacks.fresh(), loggers)
        else:
            _descend(module, data, folder, earlier, pipeline.resume, callbacks.fresh(), loggers)
            is_trained = any(x.requires_grad for x in predictor.parameters())  # or only the layer is
            if is_trained and is_main_process() and not settings.options.get("fast_dev_run"):
                predictor = _final_predictor(module, frontend, examples, names, pipeline, folder, callbacks)
    return finished(module, predictor)


def finished(module: DecoderModule, predictor: Predictor, epoch: int | None = None) -> FittedHead:
    """Move what was trained to the CPU. The validation scores are those of `epoch`, by default the best."""
    module.layer.cpu().eval()
    history = module.history
    best = history[best_epoch(history) if epoch is None else epoch, 1:].tolist() if len(history) else []
    metrics = dict(zip(("val/loss", module.score_name), best, strict=False))
    return FittedHead(predictor.cpu().eval(), history, metrics)


def new_module(
    frontend: FrontEnd,
    examples: Examples,
    outputs: Sequence[str],
    pipeline: Pipeline,
    data_key: str,
    member: int | None = None,
) -> DecoderModule:
    """Return the untrained module of the validated fit, or else of a `member` that learns from all frames."""
    settings = pipeline.trainer
    predictor, prepared = new_predictor(frontend, examples, outputs, pipeline, member or 0)
    head, classes = predictor.head, outputs if examples.classify else []
    loss = loss_for(pipeline.loss, examples.targets[examples.in_training], classes, settings.label_smoothing)
    seed, key = member_seed(pipeline, member or 0), fit_fingerprint(pipeline, head, data_key)
    arguments = (frontend.layer, predictor, settings, seed, key, loss)
    if isinstance(head, DirectHead):
        return DirectModule(prepared.to(settings.device), *arguments)
    prepare_for_descent(
        head, frontend, replace(prepared, refit=False) if member is None else prepared, pipeline
    )
    return GradientModule(*arguments, optimizer=pipeline.optimizer, scheduler=pipeline.scheduler)


def batches_for(module: DecoderModule, examples: Examples) -> FrameData:
    """Return batches of single frames, or of sequences for a head with memory."""
    length = module.settings.sequence_frames if module.predictor.initial_state() else 1
    return FrameData(
        replace(examples, targets=module.scaled(examples.targets)), module.settings.batch_size, length
    )


def _fit_directly(
    module: DirectModule, data: FrameData, folder: Path, callbacks: list[Any], loggers: Sequence[Logger]
) -> None:
    if not is_main_process():
        return
    settings = replace(module.settings, max_epochs=1, devices=1, num_nodes=1, options={})
    if settings.accelerator == "mps":
        settings = replace(settings, accelerator="cpu")
    clear_fit(folder)
    saves = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    options: dict[str, Any] = {
        "limit_train_batches": 1,
        "enable_checkpointing": saves,
        "gradient_clip_val": None,
    }
    trainer = new_trainer(settings, folder, callbacks, loggers, **options)
    fit(trainer, module, datamodule=data)
    if module.examples.refit:
        module.to(settings.device).fit_head(refit=True)
    trainer.save_checkpoint(folder / "checkpoints" / "best.ckpt")


def _descend(
    module: DecoderModule,
    data: FrameData,
    folder: Path,
    earlier: Path | None,
    resume: bool,
    callbacks: list[Any],
    loggers: Sequence[Logger],
) -> None:
    settings, checkpoints = module.settings, folder / "checkpoints"
    best, last = checkpoints / "best.ckpt", checkpoints / "last.ckpt"
    source, history = resumable([folder, earlier] if earlier else [folder], module, resume)
    if history is not None:
        say(f"Resuming after epoch {len(history)}.")
    if is_main_process() and (history is None or source != folder):
        clear_fit(folder)
        for file in matching_files(source, FIT) if history is not None else ():
            copy_file(source, folder, file.relative_to(source))

    since_best = 0 if history is None else len(history) - 1 - best_epoch(history)
    if history is None or (since_best < settings.patience and len(history) < settings.max_epochs):
        own: list[Any] = [
            Patience("val/loss", patience=settings.patience, strict=False, check_on_train_epoch_end=True)
        ]
        if settings.options.get("enable_checkpointing", True):
            kind = RunCheckpoint if any(type(x) is ModelCheckpoint for x in callbacks) else ModelCheckpoint
            saving: dict[str, Any] = {"enable_version_counter": False, "save_on_train_epoch_end": True}
            own += [
                kind(checkpoints, "best", monitor="val/loss", **saving),
                kind(checkpoints, "last", **saving),
            ]
        trainer = new_trainer(settings, folder, [*own, EpochBar(), *callbacks], loggers)
        resumed = None if history is None else source / "checkpoints" / last.name
        fit(trainer, module, datamodule=data, ckpt_path=resumed, weights_only=True)
    if is_main_process() and last.exists():  # some of Trainer's arguments prevent checkpoints
        module.history = load_checkpoint(last)["emgsyn"]["history"]
        if best.exists():
            module.load_state_dict(load_checkpoint(best)["state_dict"])
    restore_float32(module)


def _final_predictor(
    validated: DecoderModule,
    frontend: FrontEnd,
    examples: Examples,
    outputs: Sequence[str],
    pipeline: Pipeline,
    folder: Path,
    callbacks: Callbacks,
) -> Predictor:
    """Train the heads that `refit_epochs` and `members` ask for, on all the frames that are allowed."""
    settings = pipeline.trainer
    predictors = [] if settings.refit_epochs else [validated.predictor]
    epochs = settings.refit_epochs or len(validated.history) or settings.max_epochs
    everything = (
        replace(examples, in_training=torch.ones_like(examples.in_training)) if examples.refit else examples
    )
    for member in range(len(predictors), settings.members):
        frontend.layer.cpu().eval().requires_grad_(False)  # the members share it
        module = new_module(frontend, examples, outputs, pipeline, "", member)
        module.fingerprint = validated.fingerprint
        alone = replace(settings, max_epochs=epochs, devices=1, num_nodes=1)
        trainer = new_trainer(
            alone, folder, [EpochBar(), *callbacks.fresh(validates=False)], [], **_REFIT_OPTIONS
        )
        fit(trainer, module, datamodule=batches_for(module, everything))
        if member == 0:
            trainer.save_checkpoint(folder / "checkpoints" / "refit.ckpt")
        restore_float32(module)
        predictors.append(module.predictor)
    if len(predictors) > 1:
        predictors[0].head = Ensemble([predictor.head for predictor in predictors])
    return predictors[0]


def restore_float32(module: DecoderModule) -> None:
    """Undo the cast that a precision such as "bf16-true" or "64-true" makes. A decoder runs in float32."""
    if module.predictor.feature_mean.dtype != torch.float32:
        module.float()
