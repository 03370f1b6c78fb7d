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
from emgsyn.training.arguments import training_settings
from emgsyn.training.batches import Batch, FrameData
from emgsyn.training.building import pipeline_of
from emgsyn.training.experiment import run_experiment, study_to_train_on
from emgsyn.training.fit_decoder import Fitted, check_head
from emgsyn.training.fit_head import batches_for, check_training, finished, new_module, restore_float32
from emgsyn.training.frames import training_frames
from emgsyn.training.inheritance import inherited
from emgsyn.training.modules import GradientModule
from emgsyn.training.plan import plan
from emgsyn.training.stored_run import Run
from emgsyn.training.validity import usable_split

_OF_THE_DATA = ("frontend", "filter", "augment", "output", "split", "window_ms", "step_ms")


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
        self._given, self._overrides, self._arguments = (
            study,
            list(overrides),
            settings | {"frontend": frontend},
        )
        with progress_shown(), collected_notes() as self._notes:
            self._settings = self.settings_with((), {} if "init_from" in settings else {"model": "linear"})
            pipeline = pipeline_of(self._settings)
            loaded = study_to_train_on(self._settings, pipeline, study if isinstance(study, Study) else None)
            parts = plan(loaded, self._settings.build("split"), self._settings["per_subject"], Path())
            if len(parts) > 1:
                raise InputError(
                    f"these settings make {len(parts)} decoders, one for each person or fold, but a "
                    "DataModule serves one. Give it one person, or per_subject=False, and a split without "
                    "folds."
                )
            self.frames = training_frames(loaded, usable_split(parts[0].split, loaded, pipeline), pipeline)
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
        self._job, self._frames, self._notes, self._started = job, frames, data._notes, time.perf_counter()

    def __getstate__(self) -> dict[str, Any]:
        """Copies, as for a weight average or another process, need none of the data."""
        return super().__getstate__() | {"_job": None, "_frames": None}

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
        for line in [
            *self._notes,
            "Trained with a Trainer of your own, whose settings are not recorded here.",
        ]:
            remember(line)
        module = copy_of(self)
        restore_float32(module)
        head = finished(module, module.predictor, epoch=-1)
        frames = replace(self._frames, frontend=replace(self._frames.frontend, layer=module.layer))
        with results_folder(job.output_dir, "train", job.input_files()) as results:
            run_experiment(job, results, prepared=frames.study, fitted=Fitted.of(frames, head, self._started))
        return Run(job.output_dir)
