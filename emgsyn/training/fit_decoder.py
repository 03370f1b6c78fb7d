"""Training one decoder on one split, and scoring the file that it exports."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.metadata import Metadata
from emgsyn.decoder.stage import user_classes
from emgsyn.evaluation.predictions import RunResult
from emgsyn.heads.network import Network
from emgsyn.heads.predictor import Predictor
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import DECODER, FIT
from emgsyn.training.baseline import Baseline
from emgsyn.training.cluster import is_main_process
from emgsyn.training.frames import TrainingFrames, training_frames
from emgsyn.training.pipeline import Pipeline
from emgsyn.training.scoring import prefixed, score_exported
from emgsyn.training.starting import starting_head
from emgsyn.training.validity import learnt_labels, usable_split

if TYPE_CHECKING:
    from emgsyn.training.fit_head import FittedHead
    from emgsyn.training.loggers import Logger


@dataclass(frozen=True)
class Fitted:
    """A decoder before it has been given any test data, and its baseline."""

    decoder: Decoder
    metadata: Metadata
    baseline: Baseline | None
    history: np.ndarray
    metrics: dict[str, float]

    @classmethod
    def of(cls, frames: TrainingFrames, head: "FittedHead", started: float) -> "Fitted":
        """Join a trained head with the other stages. `started` is when the fit began, by `perf_counter`."""
        metrics = head.metrics | prefixed("frontend", frames.frontend.facts)
        metrics["train/seconds"] = time.perf_counter() - started
        return cls(*frames.decoder(head.predictor), frames.baseline, head.history.numpy(), metrics)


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


def fit_and_score(
    study: Study,
    split: Split,
    pipeline: Pipeline,
    folder: Path,
    subject: str | None = None,
    earlier: Path | None = None,
) -> RunResult | None:
    """Do the work of `train_run` in a folder that is already claimed. `earlier` may hold a run to resume."""
    from emgsyn.training.loggers import logging_to

    split = usable_split(split, study, pipeline)
    with logging_to(pipeline.logger, folder, (earlier or folder).name, pipeline.hyperparameters) as (
        loggers,
        logged,
    ):
        if (fitted := fit_decoder(study, split, pipeline, folder, earlier, loggers)) is None:
            return None
        result = score(fitted, study, split, folder, subject, pipeline.robustness)
        logged |= result.metrics
    return result


def score(
    fitted: Fitted,
    study: Study,
    split: Split,
    folder: Path,
    subject: str | None = None,
    damaged: bool = False,
) -> RunResult:
    """Export the decoder into `folder`, and score that file; with `damaged`, under simulated damage too."""
    scored = score_exported(fitted.decoder, fitted.metadata, fitted.baseline, study, split, folder, damaged)
    return RunResult(
        subject, split.name or None, split.description, split.train, fitted.decoder,
        scored.predictions, scored.baseline, fitted.history, scored.metrics | fitted.metrics, scored.firings,
    )  # fmt: skip


def fit_decoder(
    study: Study,
    split: Split,
    pipeline: Pipeline,
    folder: Path,
    earlier: Path | None = None,
    loggers: "Sequence[Logger] | None" = None,
) -> Fitted | None:
    """Fit every stage. The samples of the test trials are not read."""
    from emgsyn.training.fit_head import check_training, fit_head  # Lightning takes seconds to import

    started, labels = time.perf_counter(), [] if study.targets else learnt_labels(split, pipeline.combine)
    check_training(pipeline, labels, len(labels or study.targets))
    frames = training_frames(study, split, pipeline)
    check_head(frames, pipeline)
    head = fit_head(
        frames.frontend, frames.examples, len(frames.outputs), pipeline, frames.key, folder, earlier, loggers,
        frames.outputs,
    )  # fmt: skip
    return Fitted.of(frames, head, started) if is_main_process() else None


def check_head(frames: TrainingFrames, pipeline: Pipeline) -> None:
    """Build the head, and export it untrained if any stage is the user's, so that faults show early."""
    frontend, classify = frames.frontend, bool(frames.classes)
    head = starting_head(pipeline, frontend, frames.outputs, classify)
    others = (frontend.stage, frontend.layer, *(output.stage for output in frames.output_stages))
    if isinstance(head, Network) or user_classes(head, *others):
        frames.decoder(Predictor(head, len(frontend.names), len(frames.outputs), classify), is_fitted=False)
