"""Decoding labelled trials: each from a fresh state, or for an adaptive decoder in its recording."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch

from emgsyn.data.trials import Study, Trial, by_recording
from emgsyn.decoder.chain import Decoder
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.metadata import Metadata
from emgsyn.evaluation.predictions import Predictions
from emgsyn.export.torchscript import decode_fresh
from emgsyn.training.examples import answers
from emgsyn.training.validity import long_enough


def predict(
    decoder: Decoder | torch.jit.ScriptModule,
    metadata: Metadata,
    study: Study,
    trials: list[Trial],
    signals: Iterable[np.ndarray] | None = None,
    still: bool = False,
) -> Predictions:
    """Decode each trial from a fresh state: its raw EMG, or else its entry in `signals`.

    An adaptive decoder gets each whole recording from a fresh state instead, and the windows inside the
    trials count. So the trials of its result may start up to a step later. `still` pauses its adaptation.
    """
    framing = Framing.from_ms(metadata.fs, metadata.window_ms, metadata.step_ms)
    if metadata.adaptive:
        trials = [trial.crop(min(-trial.start % framing.step, len(trial)), len(trial)) for trial in trials]
        trials = long_enough(trials, "test", framing)
        streamed = dict(_streamed(decoder, trials, framing, still))
        frames: Iterable[np.ndarray] = map(streamed.__getitem__, trials)
    else:
        frames = (decode_fresh(decoder, signal) for signal in signals or map(Trial.emg, trials))
    outputs = [
        x[trial.counted(framing.last_samples(len(trial)))] for trial, x in zip(trials, frames, strict=True)
    ]
    times = [(trial.start + trial.frame_ends(framing) + 1) / study.fs for trial in trials]
    truth = [answers(trial, study, metadata.classes, framing) for trial in trials]
    index = np.repeat(np.arange(len(trials)), list(map(len, times)))
    return Predictions(metadata, trials, index, *map(np.concatenate, (times, truth, outputs)))


def _streamed(
    decoder: Any, trials: list[Trial], framing: Framing, still: bool
) -> Iterator[tuple[Trial, np.ndarray]]:
    """Yield each trial, which must start on a step of its recording, with its frames of the whole stream."""
    for group in by_recording(trials):
        whole = Trial("", group[0].source, 0, max(trial.stop for trial in group))
        outputs = decode_fresh(decoder, whole.emg(), decoder.held(decoder.initial_state(), still))
        for trial in group:
            yield trial, outputs[trial.start // framing.step :][: len(framing.last_samples(len(trial)))]
