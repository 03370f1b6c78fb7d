"""The field's standard decoders, fitted beside every other so that a model's gain is visible."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate

import torch
from torch import Tensor

from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.interfaces import FrontEnd, OutputStage, TrainingSignals
from emgsyn.decoder.metadata import Metadata
from emgsyn.decoder.stage import Chain, Stage
from emgsyn.dsp.amplitude import RMS
from emgsyn.dsp.features import Features
from emgsyn.dsp.windows import Windows
from emgsyn.heads.base import Examples
from emgsyn.heads.lda import LDA
from emgsyn.heads.linear import Linear
from emgsyn.heads.predictor import Predictor, mean_and_scale
from emgsyn.training.assembly import assemble
from emgsyn.training.examples import counted_frames, sample_stride

Baseline = tuple[Decoder, Metadata]  # its decoder takes samples that the run's filter has already filtered


def hudgins_lda(
    study: Study, trials: list[Trial], training: TrainingSignals, filter: Stage, classes: list[str]
) -> Baseline:
    """Return Hudgins features into LDA, after `filter`, with the run's windows and training trials."""
    frontend = Features(["hudgins"]).fit(training)
    features, stride = _sample(frontend, training, trials, training.signals)
    counts = torch.tensor([len(trial.frame_ends(training.framing)) for trial in trials])
    labels = torch.tensor([classes.index(label or "") for label in training.labels]).repeat_interleave(counts)

    head = LDA(frontend.stage_width, len(classes))
    predictor = Predictor(head, frontend.stage_width, len(classes), classify=True)
    predictor.feature_mean, predictor.feature_scale = mean_and_scale(features)
    head.solve(predictor.standardise(features), labels[::stride])
    return assemble(study, training, filter, frontend, predictor, classes)


def rms_ridge(
    study: Study,
    trials: list[Trial],
    signals: Iterable[Tensor],
    training: TrainingSignals,
    examples: Examples,
    outputs: Sequence[OutputStage],
) -> Baseline:
    """Return each channel's RMS into ridge regression, with the run's windows and smoothing.

    `examples` are the run's own, made from `trials`. Their validation frames choose the penalty.
    """
    width, n_targets = len(study.channels), len(study.targets)
    frontend = FrontEnd(Windows(width, training.framing, RMS()), [f"rms {name}" for name in study.channels])
    features, stride = _sample(frontend, training, trials, signals)
    examples = replace(examples.every(stride), features=features)

    head = Linear(width, n_targets)
    predictor = Predictor(head, width, n_targets, classify=False)
    features, targets = examples.final()
    predictor.feature_mean, predictor.feature_scale = mean_and_scale(features)
    predictor.target_mean, predictor.target_scale = mean_and_scale(targets)
    targets = (examples.targets - predictor.target_mean) / predictor.target_scale
    head.fit(replace(examples, features=predictor.standardise(examples.features), targets=targets))
    return assemble(study, training, Chain([]), frontend, predictor, [], outputs)


def _sample(
    frontend: FrontEnd, training: TrainingSignals, trials: list[Trial], signals: Iterable[Tensor]
) -> tuple[Tensor, int]:
    """Return the trials' frames, or of very many an even sample, and the stride of that sample."""
    counts = [len(trial.frame_ends(training.framing)) for trial in trials]
    stride = sample_stride(sum(counts) * frontend.stage_width)
    frames = zip(counted_frames(frontend, training.framing, trials, signals), accumulate([0, *counts]))  # noqa: B905
    return torch.cat([piece[-before % stride :: stride].clone() for piece, before in frames]), stride
