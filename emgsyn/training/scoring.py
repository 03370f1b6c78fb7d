"""Writing a decoder into its run, and decoding labelled trials with it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from emgsyn.data.splits import Split
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.metadata import Metadata
from emgsyn.errors import optional_step
from emgsyn.evaluation.firings import knows_firings, online_firings, unit_parts, unit_recovery
from emgsyn.evaluation.predictions import Predictions
from emgsyn.evaluation.scores import BASELINES, score_key, scores
from emgsyn.export.stages import StoredDecoder
from emgsyn.export.torchscript import decode_fresh, load_torchscript, to_torchscript
from emgsyn.outputs import atomic
from emgsyn.training.baseline import Baseline
from emgsyn.training.examples import answers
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
    decoder: Decoder, metadata: Metadata, baseline: Baseline | None, study: Study, split: Split, folder: Path
) -> Scored:
    """Export the decoder, and score that file on the test trials."""
    predictions = predict(*export(decoder, metadata, split.test, folder), study, split.test)
    metrics, compared, firings = prefixed("test", scores(predictions)), None, None
    signals, key = filtered_once(split.test, decoder.filter, torch.device("cpu")), score_key(metrics)
    if baseline is not None:
        with optional_step(f"scoring the baseline ({BASELINES[key]})"):
            compared = predict(*baseline, study, split.test, (signal.numpy() for signal in signals))
            main = {name: x for name, x in scores(compared).items() if name.partition("/")[0] == key}
            metrics |= prefixed("baseline", main)
    if knows_firings(study) and (parts := unit_parts(decoder)):
        with optional_step("the comparison with the true motor units"):
            firings = online_firings(decoder, parts[0], split.test, signals)
            metrics |= prefixed("frontend", unit_recovery(decoder, study, split.train, split.test, firings))
    return Scored(predictions, compared, firings, metrics)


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


def predict(
    decoder: Decoder | torch.jit.ScriptModule,
    metadata: Metadata,
    study: Study,
    trials: list[Trial],
    signals: Iterable[np.ndarray] | None = None,
) -> Predictions:
    """Decode each trial from a fresh state: its raw EMG, or else its entry in `signals`."""
    framing = Framing.from_ms(metadata.fs, metadata.window_ms, metadata.step_ms)
    outputs = [
        decode_fresh(decoder, signal)[trial.counted(framing.last_samples(len(trial)))]
        for trial, signal in zip(trials, signals or map(Trial.emg, trials), strict=True)
    ]
    times = [(trial.start + trial.frame_ends(framing) + 1) / study.fs for trial in trials]
    truth = [answers(trial, study, metadata.classes, framing) for trial in trials]
    index = np.repeat(np.arange(len(trials)), list(map(len, times)))
    return Predictions(metadata, trials, index, *map(np.concatenate, (times, truth, outputs)))


def probe(trials: list[Trial], decoder: Decoder) -> Tensor:
    """Join the middles of a few trials, so that an export is checked on varied signal."""
    picks = trials[:: -(-len(trials) // _PROBE_TRIALS)]
    frames = min(_PROBE_FRAMES, _PROBE_VALUES // (decoder.step * picks[0].emg().shape[1]))
    length = decoder.window + decoder.step * frames // len(picks)
    middles = [trial.emg()[max(0, (len(trial) - length) // 2) :][:length] for trial in picks]
    return torch.from_numpy(np.concatenate(middles))
