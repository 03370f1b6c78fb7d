"""One split, from top to bottom: fit a decoder, export it, and score the exported file."""

import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np
import torch

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study
from emgsyn.evaluation.predictions import RunResult
from emgsyn.heads.base import DirectHead
from emgsyn.progress import step
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import DECODER, FIT
from emgsyn.training.factories import target_of
from emgsyn.training.frames import Fitted, training_frames
from emgsyn.training.pipeline import Pipeline, is_main_process
from emgsyn.training.plan import learnt_labels, usable_task
from emgsyn.training.predictors import check_head, new_predictor
from emgsyn.training.scoring import export, score_exported

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger


def fit_and_score(
    study: Study,
    split: Split,
    pipeline: Pipeline,
    folder: Path,
    subject: str | None = None,
    earlier: Path | None = None,
) -> RunResult | None:
    """Train one decoder into `folder`, which is claimed already. `earlier` may hold a run to resume.

    The result is None outside a distributed run's main process.
    """
    from emgsyn.training.trainer import logging_to  # Lightning takes seconds to import

    (study, split), run_name = usable_task(study, split, pipeline), (earlier or folder).name
    with logging_to(pipeline.logger, folder, run_name, pipeline.hyperparameters) as (loggers, final_scores):
        fitted = fit_decoder(study, split, pipeline, folder, earlier, loggers)
        if fitted is None:
            return None
        with step("Exporting and scoring", pipeline.trainer.progress):
            exported, _ = export(fitted.decoder, fitted.metadata, split.test, folder)
            result = score_exported(exported, fitted, study, split, pipeline, subject)
        final_scores.update(result.metrics)
    return result


def fit_decoder(
    study: Study,
    split: Split,
    pipeline: Pipeline,
    folder: Path,
    earlier: Path | None = None,
    loggers: "Sequence[Logger] | None" = None,
) -> Fitted | None:
    """Fit the stages before the head, train the head, and join them. No test sample is read."""
    from emgsyn.training.fit_head import check_training, fit_head

    started, labels = time.perf_counter(), [] if study.targets else learnt_labels(split, pipeline.combine)
    check_training(pipeline, labels, len(labels or study.targets))
    frames = training_frames(study, split, pipeline)
    check_head(frames, pipeline)
    trained = fit_head(frames, pipeline, folder, earlier, loggers)
    return Fitted.of(frames, trained, started) if is_main_process() else None


def fit_without_files(study: Study, split: Split, pipeline: Pipeline) -> Fitted:
    """Return the decoder of `fit_decoder`, and keep no checkpoint or log.

    A head that is fitted in one step then needs neither Lightning nor a fit for its validation score.
    """
    kind = target_of(pipeline.head)
    if not (isinstance(kind, type) and issubclass(kind, DirectHead)) or pipeline.start:
        with TemporaryDirectory() as scratch:
            fitted = fit_decoder(study, split, pipeline, Path(scratch))
        assert fitted is not None
        return fitted
    started, frames = time.perf_counter(), training_frames(study, split, pipeline)
    predictor, examples = new_predictor(frames.frontend, frames.examples, frames.outputs, pipeline)
    torch.manual_seed(pipeline.seed)
    predictor.to(pipeline.trainer.device).head.fit(examples.to(pipeline.trainer.device))  # type: ignore[operator]
    seconds = {"train/seconds": time.perf_counter() - started}
    return Fitted(*frames.decoder(predictor), frames.baseline, np.empty((0, 3)), seconds)


def train_run(
    study: Study, split: Split, pipeline: Pipeline, folder: Path, subject: str | None = None
) -> RunResult | None:
    """Fit, export and score one decoder on one split, with no config, tables or report.

    Args:
        study: The data.
        split: Its training, validation and test trials.
        pipeline: The settings of each stage.
        folder: Where `decoder.pt`, the checkpoints and the training curves go.
        subject: The person, if this is one of several decoders of a study.

    Returns:
        The decoder with its predictions and `metrics`; None outside a distributed run's main process.

    Example:
        >>> from emgsyn.data.splits import Auto
        >>> from emgsyn.dsp.features import Features
        >>> from emgsyn.heads.lda import LDA
        >>> from emgsyn.simulate.gestures import simulate_gestures
        >>> study = simulate_gestures(fs=200)
        >>> (split,) = Auto()(study.trials)
        >>> result = train_run(study, split, Pipeline(Features(["ls4"]), LDA), Path("runs/lda"))
        >>> result.metrics["test/accuracy"] > 0.8
        True
    """
    folder = Path(folder)
    with results_folder(folder, "train", is_writer=is_main_process()) as results:
        return fit_and_score(study, split, pipeline, results.claim((*DECODER, *FIT)), subject, folder)
