"""Training one decoder on one split, and scoring the file that it exports."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.guard import fit_guard
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.decoder.metadata import Metadata
from emgsyn.decoder.stage import Chain, user_classes
from emgsyn.errors import optional_step
from emgsyn.evaluation.predictions import RunResult
from emgsyn.evaluation.scores import BASELINES
from emgsyn.heads.predictor import Predictor
from emgsyn.lazy import Mapped
from emgsyn.progress import say
from emgsyn.storage.folder import results_folder
from emgsyn.storage.ownership import DECODER, FIT
from emgsyn.training.assembly import assemble, fit_outputs
from emgsyn.training.baseline import Baseline, hudgins_lda, rms_ridge
from emgsyn.training.cache import Cache, code_digest, digest
from emgsyn.training.cluster import is_main_process
from emgsyn.training.examples import counted_frames, make_examples
from emgsyn.training.pipeline import Pipeline, new_head
from emgsyn.training.scoring import prefixed, probe, score_exported
from emgsyn.training.signals import filtered_once, training_signals
from emgsyn.training.user_stages import check_stages
from emgsyn.training.validity import classes_of, require_both_parts, without_short_trials


@dataclass(frozen=True)
class Fitted:
    """A decoder before it has been given any test data, and its baseline."""

    decoder: Decoder
    metadata: Metadata
    baseline: Baseline | None
    history: np.ndarray
    metrics: dict[str, float]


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
    require_both_parts(split)
    split = without_short_trials(split, Framing.from_ms(study.fs, pipeline.window_ms, pipeline.step_ms))
    if (fitted := fit_decoder(study, split, pipeline, folder, earlier)) is None:
        return None
    scored = score_exported(fitted.decoder, fitted.metadata, fitted.baseline, study, split, folder)
    return RunResult(
        subject, split.name or None, split.description, split.train, fitted.decoder,
        scored.predictions, scored.baseline, fitted.history, scored.metrics | fitted.metrics, scored.firings,
    )  # fmt: skip


def fit_decoder(
    study: Study, split: Split, pipeline: Pipeline, folder: Path, earlier: Path | None = None
) -> Fitted | None:
    """Fit every stage. The samples of the test trials are not read."""
    framing = Framing.from_ms(study.fs, pipeline.window_ms, pipeline.step_ms)
    classes = classes_of(study, split)
    device, started = pipeline.trainer.device, time.perf_counter()

    raw = Mapped(Trial.emg, split.train)
    filter = Chain([fit_guard(raw, study.fs), pipeline.filter.fit(raw, study.fs)]).to(device)
    training = training_signals(study, split.train, filter, framing, pipeline.seed, device)
    outputs = fit_outputs(pipeline.outputs, training, classes or study.targets, bool(classes))
    n_outputs = len(classes or study.targets)
    with _cache(pipeline.cache_dir) as cache:
        frontend, key = _frontend(split.train, training, pipeline, cache)
        head = new_head(pipeline, len(frontend.names), n_outputs, bool(classes))
        if user_classes(head, frontend.stage, frontend.layer, *(output.stage for output in outputs)):
            untrained = Predictor(head, len(frontend.names), n_outputs, bool(classes))
            # Copies, because exporting freezes the modules and moves them to the CPU.
            draft, metadata = assemble(
                study, training, *deepcopy((filter, frontend, untrained, classes, outputs))
            )
            check_stages(draft, metadata, probe(split.train, draft), is_fitted=False)
        trials = split.train + split.val
        key = digest(split.val, key)
        signals = partial(chain, training.signals, filtered_once(split.val, filter, device))
        pieces = map(partial(counted_frames, frontend, framing), trials, signals())
        ends = [trial.frame_ends(framing) for trial in trials]
        frames = cache.frames(key, (sum(map(len, ends)), frontend.stage_width), pieces)
        examples = make_examples(frames, study, split, classes, framing, pipeline.trainer.val_fraction)
        baseline = None
        with optional_step(f"the baseline ({BASELINES['accuracy' if classes else 'r2']})"):
            if classes:
                baseline = hudgins_lda(study, split.train, training, classes)
            else:
                baseline = rms_ridge(study, trials, signals(), training, examples, deepcopy(outputs))
        key = digest([], key, examples.targets, examples.in_validation)
        if pipeline.augment.windows:
            key = digest([], key, pipeline.augment)
            frontend.stage.to(device)
            extra = pipeline.augment.extend(examples, frontend, training, ends[: len(split.train)])
            shape = (len(frames) + len(extra.features), frontend.stage_width)
            examples = examples.joined(
                extra, cache.frames(key, shape, [*frames.split(2**14), extra.features])
            )

        from emgsyn.training.fit_head import fit_head

        fitted = fit_head(frontend, examples, n_outputs, pipeline, key, folder, earlier)
        if not is_main_process():
            return None
    decoder, metadata = assemble(study, training, filter, frontend, fitted.predictor, classes, outputs)
    if user_classes(decoder):
        check_stages(decoder, metadata, probe(split.train, decoder))
    metrics = fitted.metrics | prefixed("frontend", frontend.facts)
    metrics["train/seconds"] = time.perf_counter() - started
    return Fitted(decoder, metadata, baseline, fitted.history.numpy(), metrics)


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


@contextmanager
def _cache(folder: Path | None) -> Iterator[Cache]:
    if folder is not None:
        yield Cache(folder)
    else:
        with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            yield Cache(Path(scratch))
