"""The data module and the Lightning module, for people who run a `Trainer` of their own."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl

from emgsyn.configuration.settings import Settings
from emgsyn.data.trials import Study
from emgsyn.errors import InputError
from emgsyn.export.compiling import copy_of
from emgsyn.notes import collected_notes, remember
from emgsyn.progress import progress_shown
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import ONE_DECODER
from emgsyn.training.experiment import planned, store_trials, write_run
from emgsyn.training.fine_tuning import inherited
from emgsyn.training.fit_head import batches_for, check_training, new_module
from emgsyn.training.frames import Fitted, training_frames
from emgsyn.training.modules import Batch, FrameData, GradientModule, uses_float64
from emgsyn.training.plan import usable_task
from emgsyn.training.predictors import check_head
from emgsyn.training.scoring import export, score_exported
from emgsyn.training.settings import pipeline_of, prepared_study, training_settings
from emgsyn.training.stored_run import Run

_OF_THE_DATA = (
    "frontend", "filter", "augment", "output", "split", "window_ms", "step_ms", "align", "commands",
    "control",
)  # fmt: skip


class DataModule(pl.LightningDataModule):
    """Splits a study, fits the filter and the front end on its training trials, and serves their frames.

    A batch is `(frames, targets, counts)`: `(batch, time, columns)` frames, their class indices or targets,
    and a `(batch, time)` mask of those that count. `time` is 1, unless the trainer's module has memory. Under
    a trainer, continuous targets are standardised as that module gives them.

    Args:
        study: From `emgsyn.load` or `Study.from_arrays`, or a path.
        frontend: As in `emgsyn.train`. By default "raw", or that of `init_from`.
        overrides: Settings as on the command line.
        **settings: Those of `emgsyn.train` that concern the data, such as `window_ms`, `split` and
            `init_from`.

    Attributes:
        outputs: The classes or targets, in the order in which a model must give them.

    Example:
        >>> import emgsyn
        >>> data = DataModule(emgsyn.load(data="emg"), frontend="log_rms")
        >>> frames, classes, counts = next(iter(data.train_dataloader()))
        >>> frames.shape, data.outputs[:2]
        (torch.Size([256, 1, 8]), ['extension', 'flexion'])
    """

    def __init__(
        self, study: Study | str | Path, frontend: Any = None, overrides: Sequence[str] = (), **settings: Any
    ) -> None:
        super().__init__()
        frontend = frontend or (None if "init_from" in settings else "raw")
        self._given, self._overrides = study, list(overrides)
        self._arguments = settings | {"frontend": frontend}
        with progress_shown(), collected_notes() as self._notes:
            self._settings = self.settings_with((), {} if "init_from" in settings else {"model": "linear"})
            pipeline = pipeline_of(self._settings)
            loaded = prepared_study(self._settings, study if isinstance(study, Study) else None)
            loaded, parts = planned(self._settings, pipeline, loaded)
            if len(parts) > 1:
                raise InputError(
                    f"these settings make {len(parts)} decoders, one for each person or fold, but a "
                    "DataModule serves one. Give it one person, or per_subject=False, and a split without "
                    "folds."
                )
            self._split = parts[0].split
            self.frames = training_frames(*usable_task(loaded, self._split, pipeline), pipeline)
        self.outputs = self.frames.outputs
        self._plain = FrameData(self.frames.examples, pipeline.trainer.batch_size, 1)

    def __getstate__(self) -> dict[str, Any]:
        """Another process needs only the examples."""
        return vars(self) | dict.fromkeys(("frames", "_given", "_arguments", "_settings"))

    def train_dataloader(self) -> Iterable[Batch]:
        """Return random batches of the training frames. Each pass draws others."""
        return self._batches()

    def val_dataloader(self) -> Iterable[Batch]:
        """Return every validation frame once."""
        return self._batches().val_dataloader()

    def settings_with(self, overrides: Sequence[str], arguments: dict[str, Any]) -> Settings:
        """Return the settings of the data together with further ones, such as those of a model."""
        everything = [*self._overrides, *overrides], self._arguments | arguments
        return inherited(training_settings(self._given, None, *everything))

    def _batches(self) -> FrameData:
        module = self.trainer and self.trainer.lightning_module
        batches = (
            batches_for(module, self._plain.examples) if isinstance(module, GradientModule) else self._plain
        )
        batches.trainer = self.trainer
        return batches


class LightningModule(GradientModule):
    """Trains a model on a `DataModule`'s frames as `emgsyn.train` does, but with your own `Trainer`.

    It logs `train/loss`, `val/loss`, and `val/accuracy` or `val/r2`. To change how it learns, subclass it and
    override `training_step` or `configure_optimizers`. Calling it maps a batch's frames to logits or
    standardised targets.

    Args:
        model: As in `emgsyn.train`, if it learns by gradient descent. A module is copied. None is the model
            of the data's `init_from`.
        data: The frames, which also give the model its sizes and scales.
        overrides: Settings as on the command line.
        **settings: Those of `emgsyn.train` that concern learning: `optimizer`, `scheduler`, `loss`, `freeze`,
            and `trainer={...}` for the learning rate, batch size and noise.

    Example:
        >>> import emgsyn
        >>> data = DataModule(emgsyn.load(data="emg"), frontend="log_rms")
        >>> module = LightningModule("mlp", data, loss="focal")
        >>> quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
        >>> pl.Trainer(max_epochs=2, **quiet).fit(module, data)
        >>> module.to_run("runs/own").metrics["test/accuracy"] > 0.8
        True
    """

    def __init__(self, model: Any, data: DataModule, overrides: Sequence[str] = (), **settings: Any) -> None:
        job = data.settings_with(overrides, settings | {"model": model})
        # The frames are made already, whatever the model's own config would choose.
        job = job.with_values(
            {key: data._settings.objects.get(key, data._settings[key]) for key in _OF_THE_DATA}
        )
        pipeline, frames = pipeline_of(job), data.frames
        frames = replace(frames, frontend=replace(frames.frontend, layer=copy_of(frames.frontend.layer)))
        check_training(pipeline, frames.classes, len(frames.outputs))
        check_head(frames, pipeline)
        new = new_module(frames.frontend, frames.examples, frames.outputs, pipeline, frames.key)
        if not isinstance(new, GradientModule):
            raise InputError(
                "this model is fitted in one step, with no use for a Trainer. Call emgsyn.train."
            )
        arguments = new.layer, new.predictor, new.settings, new.seed, new.fingerprint, new.loss
        super().__init__(*arguments, optimizer=pipeline.optimizer, scheduler=pipeline.scheduler)
        self.fixed = new.fixed
        self._job, self._pipeline, self._frames, self._split = job, pipeline, frames, data._split
        self._notes, self._started = data._notes, time.perf_counter()

    def __getstate__(self) -> dict[str, Any]:
        """Copies, as for a weight average or another process, need none of the data."""
        return super().__getstate__() | dict.fromkeys(("_job", "_pipeline", "_frames", "_split"))

    def setup(self, stage: str) -> None:
        """Refuse a device that cannot run the model. `Trainer()` chooses an Apple GPU by itself."""
        is_apple = self.trainer.strategy.root_device.type == "mps"
        if is_apple and self._frames and uses_float64(self, self._frames.examples.features[:2, None]):
            raise InputError(
                "the synergies or the model need float64, which Apple's GPUs lack. Give the Trainer "
                'accelerator="cpu", or call emgsyn.train.'
            )

    @progress_shown()
    @collected_notes()
    def to_run(self, output_dir: str | Path | None = None) -> Run:
        """Export the present weights, score that file on the test trials, and write a run directory.

        Args:
            output_dir: By default a new folder under `runs/`.

        Returns:
            The run, as from `emgsyn.train`. Checkpoints and curves stay wherever your `Trainer` put them.
        """
        job = self._job.with_values({"output_dir": str(output_dir or self._job["output_dir"])})
        for line in self._notes:
            remember(line)
        remember("Trained with a Trainer of your own, whose settings are not recorded here.")
        module = copy_of(self)
        module.finish()
        frames = replace(self._frames, frontend=replace(self._frames.frontend, layer=module.layer))
        study, split, fitted = frames.study, frames.split, Fitted.of(frames, module, self._started, epoch=-1)
        with results_folder(job.output_dir, "train", job.input_files()) as results:
            folder = results.claim(ONE_DECODER)
            exported, _ = export(fitted.decoder, fitted.metadata, split.test, folder)
            result = score_exported(exported, fitted, study, split, self._pipeline)
            store_trials(job, study, self._split, result, folder)
            write_run(job, self._pipeline, study, [result], result.metrics, folder)
        return Run(job.output_dir)
