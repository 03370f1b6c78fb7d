"""Writing a decoder into its run, and decoding labelled trials with it."""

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
from emgsyn.evaluation.firings import unit_recovery
from emgsyn.evaluation.predictions import Predictions
from emgsyn.evaluation.scores import scores
from emgsyn.export.stages import StoredDecoder
from emgsyn.export.torchscript import decode_fresh, load_torchscript, to_torchscript
from emgsyn.outputs import atomic
from emgsyn.training.examples import answers

_PROBE_FRAMES, _PROBE_TRIALS, _PROBE_VALUES = 120, 8, 2**21


def score_exported(
    decoder: Decoder,
    metadata: Metadata,
    baseline: tuple[Decoder, Metadata] | None,
    study: Study,
    split: Split,
    folder: Path,
) -> tuple[Predictions, Predictions | None, dict[str, float]]:
    """Export the decoder, and return its test predictions, those of the baseline, and their scores."""
    predictions = predict(*export(decoder, metadata, split.test, folder), study, split.test)
    metrics, compared = prefixed("test", scores(predictions)), None
    if baseline is not None:
        with optional_step("scoring the baseline (Hudgins + LDA)"):
            compared = predict(*baseline, study, split.test)
            metrics["baseline/accuracy"] = scores(compared)["accuracy"]
    with optional_step("the comparison with the true motor units"):
        metrics |= prefixed("frontend", unit_recovery(decoder, study, split.train, split.test))
    return predictions, compared, metrics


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
    decoder: Decoder | torch.jit.ScriptModule, metadata: Metadata, study: Study, trials: list[Trial]
) -> Predictions:
    """Decode each trial from a fresh state."""
    framing = Framing.from_ms(metadata.fs, metadata.window_ms, metadata.step_ms)
    outputs = [
        decode_fresh(decoder, trial.emg())[trial.counted(framing.last_samples(len(trial)))]
        for trial in trials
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
