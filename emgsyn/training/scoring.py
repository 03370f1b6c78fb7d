"""Writing a decoder into its run, and scoring that file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.metadata import Metadata
from emgsyn.errors import optional_step
from emgsyn.evaluation.firings import knows_firings, online_firings, unit_parts, unit_recovery
from emgsyn.evaluation.predictions import Predictions
from emgsyn.evaluation.scores import BASELINES, score_key, scores
from emgsyn.export.stages import StoredDecoder
from emgsyn.export.torchscript import load_torchscript, to_torchscript
from emgsyn.outputs import atomic
from emgsyn.training.baseline import Baseline
from emgsyn.training.decoding import predict
from emgsyn.training.robustness import robustness
from emgsyn.training.signals import filtered_once

_PROBE_FRAMES, _PROBE_TRIALS, _PROBE_VALUES = 120, 8, 2**21


@dataclass(frozen=True)
class Scored:
    """The test predictions of an exported decoder and of its baseline, as `RunResult` holds them."""

    predictions: Predictions
    baseline: Predictions | None
    firings: list[np.ndarray] | None
    metrics: dict[str, float]


def score_exported(
    decoder: Decoder,
    metadata: Metadata,
    baseline: Baseline | None,
    study: Study,
    split: Split,
    folder: Path,
    damaged: bool = False,
) -> Scored:
    """Export the decoder, and score that file; with `damaged`, under simulated damage too."""
    shipped = export(decoder, metadata, split.test, folder)
    predictions, metrics = scored(*shipped, study, split.test)
    trials, key, compared, firings = predictions.trials, score_key(metrics), None, None
    signals = filtered_once(trials, decoder.filter, torch.device("cpu"))
    if baseline is not None:
        with optional_step(f"scoring the baseline ({BASELINES[key]})"):
            compared = predict(*baseline, study, trials, (signal.numpy() for signal in signals))
            metrics |= prefixed("baseline", _main_scores(compared))
    if damaged:
        with optional_step("the scores under simulated damage"):
            metrics |= prefixed("robustness", robustness(*shipped, study, trials))
    if knows_firings(study) and (parts := unit_parts(decoder)):
        with optional_step("the comparison with the true motor units"):
            firings = online_firings(decoder, parts[0], trials, signals)
            metrics |= prefixed("frontend", unit_recovery(decoder, study, split.train, trials, firings))
    return Scored(predictions, compared, firings, metrics)


def scored(
    decoder: torch.jit.ScriptModule, metadata: Metadata, study: Study, trials: list[Trial]
) -> tuple[Predictions, dict[str, float]]:
    """Return the predictions and the `test/` scores, with an adaptive decoder's `still/` ones beside them."""
    predictions = predict(decoder, metadata, study, trials)
    metrics = prefixed("test", scores(predictions))
    if metadata.adaptive:
        metrics |= prefixed(
            "still", _main_scores(predict(decoder, metadata, study, predictions.trials, still=True))
        )
    return predictions, metrics


def _main_scores(predictions: Predictions) -> dict[str, float]:
    key = "accuracy" if predictions.classify else "r2"
    return {name: x for name, x in scores(predictions).items() if name.partition("/")[0] == key}


def prefixed(prefix: str, values: dict[str, float]) -> dict[str, float]:
    """`{"r2": 0.9}` -> `{"test/r2": 0.9}`."""
    return {f"{prefix}/{key}": value for key, value in values.items()}


def export(
    decoder: Decoder, metadata: Metadata, trials: list[Trial], folder: Path
) -> tuple[torch.jit.ScriptModule, Metadata]:
    """Write `decoder.pt` and the stages, with samples of `trials` for checking. Return the loaded file."""
    content = to_torchscript(decoder, metadata)
    StoredDecoder(decoder, metadata, probe(trials, decoder)).save(folder)
    with atomic(folder / "decoder.pt") as partial:
        partial.write_bytes(content)
    return load_torchscript(content)


def probe(trials: list[Trial], decoder: Decoder) -> Tensor:
    """Join the middles of a few trials, so that an export is checked on varied signal."""
    picks = trials[:: -(-len(trials) // _PROBE_TRIALS)]
    frames = min(_PROBE_FRAMES, _PROBE_VALUES // (decoder.step * picks[0].emg().shape[1]))
    length = decoder.window + decoder.step * frames // len(picks)
    middles = [trial.emg()[max(0, (len(trial) - length) // 2) :][:length] for trial in picks]
    return torch.from_numpy(np.concatenate(middles))
