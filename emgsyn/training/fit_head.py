"""Training a head with Lightning: its start, early stopping, checkpoints, and refitting on all frames."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger

from emgsyn.decoder.interfaces import FrameLayer, FrontEnd
from emgsyn.errors import InputError, warn
from emgsyn.heads.base import DirectHead, Examples, Head
from emgsyn.heads.ensemble import Ensemble
from emgsyn.heads.predictor import Predictor
from emgsyn.notes import note
from emgsyn.outputs import atomic
from emgsyn.progress import say
from emgsyn.storage.ownership import FIT, matching_files
from emgsyn.training.averaging import AVERAGES, averages_at_the_end
from emgsyn.training.factories import name_of, new_optimizer, new_schedule, spans_the_fit
from emgsyn.training.fine_tuning import freeze
from emgsyn.training.frames import PIECE_FRAMES, TrainingFrames
from emgsyn.training.losses import check_loss, loss_for
from emgsyn.training.modules import (
    DecoderModule,
    DirectModule,
    FrameData,
    GradientModule,
    best_epoch,
    uses_float64,
)
from emgsyn.training.pipeline import Pipeline, is_main_process, launched_together, n_launched
from emgsyn.training.predictors import average_with_ridge, member_seed, new_predictor, starting_head
from emgsyn.training.records import copy_file
from emgsyn.training.resuming import StretchedSchedule, clear_fit, fit_fingerprint, load_checkpoint, resumable
from emgsyn.training.trainer import (
    Callbacks,
    EpochBar,
    Patience,
    RunCheckpoint,
    fit,
    new_loggers,
    new_trainer,
    quiet_lightning,
)

# For what the first process does by itself, after the validated fit.
_ALONE_OPTIONS: dict[str, Any] = {"enable_checkpointing": False, "strategy": "auto", "profiler": None}


def fit_head(
    frames: TrainingFrames,
    pipeline: Pipeline,
    folder: Path,
    earlier: Path | None = None,
    loggers: Sequence[Logger] | None = None,
) -> DecoderModule:
    """Return the trained module. If its head learns by gradients, the front end's layer is tuned in place.

    Checkpoints go into `folder`. Training resumes from that folder's, or else from those in `earlier`.
    """
    if pipeline.trainer.accelerator == "mps":
        frames, pipeline = _without_float64(frames, pipeline)
    settings = pipeline.trainer
    loggers = new_loggers(pipeline.logger, folder) if loggers is None else loggers
    with quiet_lightning(), closing(Callbacks(pipeline.callbacks)) as callbacks:
        module = new_module(frames.frontend, frames.examples, frames.outputs, pipeline, frames.key)
        data = batches_for(module, frames.examples)
        if isinstance(module, DirectModule):
            _fit_directly(module, data, folder, callbacks.fresh(), loggers)
        elif is_main_process() or settings.devices * settings.num_nodes > 1:
            _descend(module, data, folder, earlier, pipeline.resume, callbacks.fresh(), loggers)
        module.finish()
        is_trained = any(x.requires_grad for x in module.predictor.parameters())  # or only the layer is
        may_refit = is_main_process() and not settings.options.get("fast_dev_run")
        if isinstance(module, GradientModule) and is_trained and may_refit:
            module.predictor = _final_predictor(module, frames, pipeline, folder, callbacks).eval()
            average_with_ridge(module.predictor, frames, pipeline)
    return module


@torch.no_grad()
def _without_float64(frames: TrainingFrames, pipeline: Pipeline) -> tuple[TrainingFrames, Pipeline]:
    """Keep what needs float64 on the CPU, since Apple's GPUs lack it: the front end's layer, or all."""
    frontend, examples, settings = frames.frontend, frames.examples, pipeline.trainer
    head = starting_head(pipeline, frontend, frames.outputs, examples.classify)
    if isinstance(head, DirectHead):
        return frames, pipeline
    if (
        str(settings.options.get("precision")).startswith("64")
        or uses_float64(head, torch.ones(2, len(frontend.names)), head.initial_state())
        or _loss_uses_float64(pipeline, examples, frames.outputs)
    ):
        note("Training stays on the CPU, since it needs float64, which Apple's GPUs lack.")
        return frames, replace(pipeline, trainer=replace(settings, accelerator="cpu"))
    if not uses_float64(frontend.layer, examples.features[:2]):
        return frames, pipeline
    note("The synergies are not fine-tuned, nor is the rest of the front end: Apple's GPUs lack float64.")
    features = torch.cat([frontend.layer.eval()(part) for part in examples.features.split(PIECE_FRAMES)])
    examples = replace(examples, features=features)
    frontend = replace(frontend, layer=FrameLayer(), layer_inputs=None)
    parts = [part for part in pipeline.freeze if not part.startswith("frontend.")]
    return replace(frames, examples=examples, frontend=frontend), replace(pipeline, freeze=parts)


def _loss_uses_float64(pipeline: Pipeline, examples: Examples, outputs: Sequence[str]) -> bool:
    loss = loss_for(pipeline.loss, examples.targets, outputs if examples.classify else [], 0.0)
    return uses_float64(loss, torch.ones(2, len(outputs)), examples.targets[:2])


def check_training(pipeline: Pipeline, classes: Sequence[str], n_outputs: int) -> None:
    """Try the loss, optimiser, schedule and trainer, so that a mistake shows before anything is fitted."""
    check_loss(pipeline.loss, classes, n_outputs)
    settings = pipeline.trainer
    if launched_together() and (n_processes := settings.devices * settings.num_nodes) != n_launched():
        fix = f"Set trainer.devices and trainer.num_nodes so that their product is {n_launched()}."
        if n_processes > 1:
            raise InputError(
                f"{n_launched()} processes were started, but the trainer has {n_processes}. {fix}"
            )
        note(f"Only the first of {n_launched()} processes trains. {fix}")
    weights = [torch.nn.Parameter(torch.zeros(1, 1))]
    optimizer = new_optimizer(pipeline.optimizer, weights, [], settings.learning_rate, settings.weight_decay)
    with quiet_lightning():
        if pipeline.scheduler is not None:
            new_schedule(pipeline.scheduler, optimizer, settings.max_epochs, "val/loss")
        if settings.options or pipeline.callbacks:
            new_trainer(settings, Path(), Callbacks(pipeline.callbacks).fresh())


def new_module(
    frontend: FrontEnd,
    examples: Examples,
    outputs: Sequence[str],
    pipeline: Pipeline,
    data_key: str,
    member: int | None = None,
) -> DirectModule | GradientModule:
    """Return the untrained module of the validated fit, or else of a `member` that learns from all frames.

    A member is never resumed, so it has no fingerprint.
    """
    settings, is_validated = pipeline.trainer, member is None
    predictor, prepared = new_predictor(frontend, examples, outputs, pipeline, member or 0)
    head, classes = predictor.head, outputs if examples.classify else []
    loss = loss_for(pipeline.loss, examples.targets[examples.in_training], classes, settings.label_smoothing)
    fingerprint = fit_fingerprint(pipeline, head, data_key) if is_validated else ""
    arguments = (frontend.layer, predictor, settings, member_seed(pipeline, member or 0), fingerprint, loss)
    if isinstance(head, DirectHead):
        return DirectModule(prepared.to(settings.device), *arguments)
    prepare_for_descent(
        head, frontend, replace(prepared, refit=False) if is_validated else prepared, pipeline
    )
    module = GradientModule(*arguments, optimizer=pipeline.optimizer, scheduler=pipeline.scheduler)
    module.settings = replace(settings, input_noise=head.noise_share * settings.input_noise)
    module.fix(freeze(pipeline.freeze, frontend.layer, head))
    return module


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
    for callback in [x for x in callbacks if isinstance(x, AVERAGES)]:
        name = name_of(module.predictor.head)
        warn(f"{name} is fitted in one step, so {type(callback).__name__} has no effect.")
        callbacks.remove(callback)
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
    module: GradientModule,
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
    if averages_at_the_end(callbacks):
        note("Training does not stop early, since the weights of its last epochs are to be averaged.")
        since_best = 0
    goes_on = history is None or (since_best < settings.patience and len(history) < settings.max_epochs)
    if goes_on:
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
        if history is not None and settings.refit_epochs and spans_the_fit(module.make_scheduler):
            own.append(StretchedSchedule())
        trainer = new_trainer(settings, folder, [*own, EpochBar(), *callbacks], loggers)
        resumed = None if history is None else source / "checkpoints" / last.name
        fit(trainer, module, datamodule=data, ckpt_path=resumed, weights_only=True)
    if is_main_process() and last.exists():  # some of Trainer's arguments prevent checkpoints
        checkpoint = load_checkpoint(last)
        module.history = checkpoint["emgsyn"]["history"]
        if goes_on and callbacks and _has_other_weights(module, checkpoint):
            note("A callback has set the final weights, so they are kept instead of the best epoch's.")
            _keep_as_best(module, data, checkpoint, best)
        if best.exists():
            checkpoint = load_checkpoint(best)
            module.load_state_dict(checkpoint["state_dict"])
            module.kept_scores = checkpoint["emgsyn"].get("scores", {})


def _has_other_weights(module: DecoderModule, checkpoint: dict[str, Any]) -> bool:
    """Say whether the weights have changed since the last checkpoint, as when an average replaces them."""
    pairs = ((x.cpu(), checkpoint["state_dict"][name]) for name, x in module.named_parameters())
    return not all(torch.allclose(now, then.to(now), 0, 0, equal_nan=True) for now, then in pairs)


def _keep_as_best(module: DecoderModule, data: FrameData, checkpoint: dict[str, Any], best: Path) -> None:
    """Validate the present weights, and save them with their scores in place of the best epoch's."""
    alone = replace(module.settings, devices=1, num_nodes=1)
    trainer = new_trainer(alone, best.parent.parent, [], [], **_ALONE_OPTIONS)
    scores = trainer.validate(module, datamodule=data, verbose=False)
    checkpoint["emgsyn"]["scores"] = dict(*scores)  # empty if validation is turned off
    with atomic(best) as partial:
        torch.save(checkpoint | {"state_dict": module.state_dict()}, partial)


def _final_predictor(
    validated: DecoderModule, frames: TrainingFrames, pipeline: Pipeline, folder: Path, callbacks: Callbacks
) -> Predictor:
    """Train the heads that `refit_epochs` and `members` ask for, on all the frames that are allowed."""
    settings, frontend, examples = pipeline.trainer, frames.frontend, frames.examples
    predictors = [] if settings.refit_epochs else [validated.predictor]
    epochs = settings.refit_epochs or len(validated.history) or settings.max_epochs
    everything = (
        replace(examples, in_training=torch.ones_like(examples.in_training)) if examples.refit else examples
    )
    for member in range(len(predictors), settings.members):
        frontend.layer.requires_grad_(False)  # the members share it
        module = new_module(frontend, examples, frames.outputs, pipeline, frames.key, member)
        module.fingerprint = validated.fingerprint  # for refit.ckpt
        module.fix(frontend.layer.state_dict(keep_vars=True).values())
        alone = replace(settings, max_epochs=epochs, devices=1, num_nodes=1)
        kept = [EpochBar(), *callbacks.fresh(validates=False)]
        trainer = new_trainer(alone, folder, kept, [], limit_val_batches=0, **_ALONE_OPTIONS)
        fit(trainer, module, datamodule=batches_for(module, everything))
        if member == 0:
            trainer.save_checkpoint(folder / "checkpoints" / "refit.ckpt")
        module.finish()
        predictors.append(module.predictor)
    if len(predictors) > 1:
        predictors[0].head = Ensemble([predictor.head for predictor in predictors])
    return predictors[0]


@torch.no_grad()
def prepare_for_descent(head: Head, frontend: FrontEnd, examples: Examples, pipeline: Pipeline) -> None:
    """Let the head set its starting values from `examples`, except in the parts that are frozen."""
    values = [tensor.clone() for tensor in freeze(pipeline.freeze, frontend.layer, head)]
    if pipeline.start is None:
        head.prepare(examples)
    else:
        head.prepare_fine_tuning(examples)
    # The head may have replaced its tensors, so they are looked up and frozen again.
    for tensor, value in zip(freeze(pipeline.freeze, frontend.layer, head), values, strict=True):
        tensor.copy_(value)
    if not any(x.requires_grad for x in (*head.parameters(), *frontend.layer.parameters())):
        fix = "Take a part out of freeze." if pipeline.freeze else "Give it a layer with weights."
        raise InputError(f"model: {name_of(head)} has no parameters to train. {fix}")
