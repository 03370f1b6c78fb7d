"""The field's standard classifier, fitted beside every other so that a model's gain is visible."""

import torch

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.decoder.metadata import Metadata
from emgsyn.decoder.stage import Stage
from emgsyn.dsp.features import Features
from emgsyn.errors import optional_step
from emgsyn.heads.base import Examples
from emgsyn.heads.lda import LDA
from emgsyn.heads.predictor import Predictor, mean_and_scale
from emgsyn.training.assembly import assemble
from emgsyn.training.examples import counted_frames


def fit_baseline(
    study: Study,
    split: Split,
    training: TrainingSignals,
    filter: Stage,
    classes: list[str],
    examples: Examples,
) -> tuple[Decoder, Metadata] | None:
    """Return the baseline for the task; None if it cannot be fitted. `examples` are the run's own."""
    if classes:
        with optional_step("the baseline (Hudgins + LDA)"):
            return hudgins_lda(study, split.train, training, filter, classes)
    return None


def hudgins_lda(
    study: Study, trials: list[Trial], training: TrainingSignals, filter: Stage, classes: list[str]
) -> tuple[Decoder, Metadata]:
    """Return Hudgins features into LDA, with the run's filter, windows and training trials."""
    frontend = Features(["hudgins"]).fit(training)
    width = len(frontend.names)
    frames = [
        counted_frames(frontend, training.framing, trial, signal)
        for trial, signal in zip(trials, training.signals, strict=True)
    ]
    counts = torch.tensor(list(map(len, frames)))
    labels = torch.tensor([classes.index(label or "") for label in training.labels]).repeat_interleave(counts)
    features = torch.cat(frames)

    head = LDA(width, len(classes))
    predictor = Predictor(head, width, len(classes), classify=True)
    predictor.feature_mean, predictor.feature_scale = mean_and_scale(features)
    head.solve(predictor.standardise(features), labels)
    return assemble(study, training, filter, frontend, predictor, classes)
