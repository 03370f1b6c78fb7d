"""All that is fitted before the head, the frames that it learns from, and the decoder that they make."""

import time
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import torch

from emgsyn.control.proportional.task import Control
from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.guard import fit_guard
from emgsyn.decoder.interfaces import FrontEnd, OutputStage, TrainingSignals
from emgsyn.decoder.metadata import Metadata
from emgsyn.decoder.stage import Chain, Stage, user_classes
from emgsyn.errors import optional_step
from emgsyn.evaluation.scores import BASELINES
from emgsyn.heads.base import Examples
from emgsyn.heads.network import Network
from emgsyn.heads.predictor import Predictor
from emgsyn.lazy import Mapped
from emgsyn.progress import progress_bar, say
from emgsyn.training.assembly import Adapter, assemble, check_stages, fit_outputs, probe
from emgsyn.training.augmentation import made_trials, mixtures
from emgsyn.training.baseline import Baseline, hudgins_lda, rms_ridge
from emgsyn.training.cache import Cache, code_digest, digest
from emgsyn.training.examples import (
    counted_frames,
    filtered_once,
    make_examples,
    training_signals,
    with_trials,
)
from emgsyn.training.factories import compile_networks
from emgsyn.training.pipeline import Pipeline
from emgsyn.training.plan import classes_of
from emgsyn.training.records import prefixed

if TYPE_CHECKING:
    from emgsyn.training.modules import DecoderModule

PIECE_FRAMES = 2**14  # frames are mapped from disk, and are read this many at a time
_CHECKED_FRAMES = 16  # on which a user's compiled module is compared with the original


@dataclass(frozen=True)
class TrainingFrames:
    """The frames that a head learns from, and the stages that will surround it.

    Attributes:
        classes: Empty for continuous targets.
        key: Changes with the frames and their targets.
    """

    study: Study
    split: Split
    classes: list[str]
    training: TrainingSignals
    filter: Stage
    frontend: FrontEnd
    output_stages: list[OutputStage]
    examples: Examples
    key: str
    baseline: Baseline | None
    adapter: Adapter | None = None
    control: Control | None = None

    @property
    def outputs(self) -> list[str]:
        """The classes or the targets."""
        return self.classes or self.study.targets

    @torch.no_grad()
    def decoder(self, predictor: Predictor, is_fitted: bool = True) -> tuple[Decoder, Metadata]:
        """Join copies of the stages with a head. Any that are the user's are exported, and checked."""
        has_network = any(isinstance(module, Network) for module in predictor.modules())
        filter, frontend, stages, adapter = deepcopy(
            (self.filter, self.frontend, self.output_stages, self.adapter)
        )
        if self.control is not None and is_fitted:
            is_recorded = self.examples.trials < len(self.split.train)
            features, targets = self.examples.features[is_recorded], self.examples.targets[is_recorded]
            outputs = predictor.cpu().eval()(frontend.layer.cpu()(features), predictor.initial_state())[0]
            stages.append(OutputStage(self.control.fit(outputs, targets), self.outputs))
        if has_network:
            picks = torch.linspace(0, len(self.examples.features) - 1, _CHECKED_FRAMES).long()
            compile_networks(
                predictor, predictor.standardise(frontend.layer.cpu()(self.examples.features[picks]))
            )
        decoder, metadata = assemble(
            self.study, self.training, filter, frontend, predictor, self.classes, stages, adapter
        )
        if user_classes(decoder):
            check_stages(decoder, metadata, probe(self.split.train, decoder), is_fitted)
        return decoder, metadata


@dataclass(frozen=True)
class Fitted:
    """A decoder before it has been given any test data, and its baseline."""

    decoder: Decoder
    metadata: Metadata
    baseline: Baseline | None
    history: np.ndarray
    metrics: dict[str, float]

    @classmethod
    def of(
        cls, frames: TrainingFrames, head: "DecoderModule", started: float, epoch: int | None = None
    ) -> "Fitted":
        """Join a trained head with the other stages.

        `started` is when the fit began, by `perf_counter`. `epoch` gives the weights' validation scores, if
        it is not the best one.
        """
        metrics = head.validation_scores(epoch) | prefixed("frontend", frames.frontend.facts)
        metrics["train/seconds"] = time.perf_counter() - started
        return cls(*frames.decoder(head.predictor), frames.baseline, head.history.numpy(), metrics)


def training_frames(study: Study, split: Split, pipeline: Pipeline) -> TrainingFrames:
    """Fit the stages other than the head, and compute the frames. The test trials' samples are not read."""
    framing = Framing.from_ms(study.fs, pipeline.window_ms, pipeline.step_ms)
    classes, device = classes_of(study, split, pipeline.combine), pipeline.trainer.device
    raw = Mapped(Trial.emg, split.train)
    guard, band = fit_guard(raw, study.fs), pipeline.filter.fit(raw, study.fs)
    filter = Chain([guard, band]).to(device)  # the guard passes the trials that it was fitted to
    training = training_signals(study, split.train, band, framing, pipeline.seed, device)
    stages = fit_outputs(pipeline.outputs, training, classes or study.targets, bool(classes))
    cache = Cache(pipeline.cache_dir)
    frontend, key = _frontend(split.train, training, pipeline, cache)

    # The stages below also learn from the pairs of motions that `combine` makes.
    pairs = made_trials(split.train, training, pipeline.combine)
    with_pairs, training = replace(split, train=split.train + pairs), with_trials(training, pairs, device)
    adapter = None
    if pipeline.adapt is not None:
        adapter = pipeline.adapt.fit(training, with_pairs.train, classes, frontend.stage)

    trials, val_signals = with_pairs.train + split.val, filtered_once(split.val, filter, device)
    ends = [trial.frame_ends(framing) for trial in trials]
    key = digest(pairs + split.val, key)
    pieces = counted_frames(frontend, framing, trials, chain(training.signals, val_signals))
    with progress_bar(pipeline.trainer.progress) as bar:
        pieces = iter(bar.track(pieces, len(trials), description="Computing frames"))
        frames = cache.frames(key, (sum(map(len, ends)), frontend.stage_width), pieces)
    examples = make_examples(frames, study, with_pairs, classes, framing, pipeline.trainer.val_fraction)
    key = digest([], key, examples.targets, examples.in_validation)

    baseline = None
    with optional_step(f"the baseline ({BASELINES['accuracy' if classes else 'r2']})"):
        if pipeline.baseline and classes:
            baseline = hudgins_lda(study, with_pairs.train, training, Chain([]), classes)
        elif pipeline.baseline:
            signals = chain(training.signals, val_signals)
            baseline = rms_ridge(study, trials, signals, training, examples, deepcopy(stages))

    ends = ends[: len(with_pairs.train)]
    frontend.stage.to(device)
    if pipeline.augment.windows:
        key = digest([], key, pipeline.augment)
        examples = _joined(examples, pipeline.augment.extend(examples, frontend, training, ends), cache, key)
    if (control := pipeline.control) is not None and control.mixtures:
        key = digest([], key, control.mixtures)
        examples = _joined(
            examples, mixtures(control.mixtures, examples, frontend, training, ends), cache, key
        )
    return TrainingFrames(
        study, split, classes, training, filter, frontend, stages, examples, key, baseline, adapter, control
    )


def _joined(examples: Examples, extra: Examples, cache: Cache, key: str) -> Examples:
    shape = (len(examples.features) + len(extra.features), examples.features.size(1))
    pieces = [*examples.features.split(PIECE_FRAMES), extra.features]
    return examples.joined(extra, cache.frames(key, shape, pieces))


def _frontend(
    trials: list[Trial], training: TrainingSignals, pipeline: Pipeline, cache: Cache
) -> tuple[FrontEnd, str]:
    settings = pipeline.frontend
    code, context = code_digest(type(settings)), replace(training, signals=[], grids=())
    key = digest(trials, code, settings, pipeline.filter, context, [grid.tolist() for grid in training.grids])

    def fit(training: TrainingSignals) -> FrontEnd:
        say(f"Fitting the front end on {sum(map(len, trials)) / training.framing.fs:.0f} s of signal.")
        torch.manual_seed(pipeline.seed)
        return settings.fit(training)

    frontend, cached = cache.frontend(key, fit, training)
    if cached:
        say("The front end comes from the cache.")
    return frontend, key
