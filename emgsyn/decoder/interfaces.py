"""The interfaces of a config's `frontend` and `output` entries.

Each entry is a frozen dataclass of settings with a `fit` method. Fitting lives there, and the
stages that it returns only hold the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from torch import Tensor, nn

from emgsyn.decoder.framing import Framing, Place
from emgsyn.decoder.stage import Stage
from emgsyn.errors import InputError


@dataclass(frozen=True)
class TrainingSignals:
    """Filtered EMG of the training trials: what a front end or an output stage is fitted on.

    Args:
        signals: One `(time, channels)` tensor per trial, on the training device. They are read and filtered
            on each access, so iterate over them rather than keeping them all.
        framing: The sampling rate, window and step.
        channels: The channel names.
        labels: Each trial's label, if it has one.
        onsets: Each trial's movement onset in samples, if known.
        grids: For each electrode grid, `(rows, columns)` channel indices, with -1 where there is none.
        seed: The seed for any random choice in a fit.
        has_targets: Whether the decoder gives continuous targets, and not classes.
        places: Where each signal lies in its recording, if known.

    Example:
        >>> import torch
        >>> from emgsyn.decoder.framing import Framing
        >>> from emgsyn.decoder.interfaces import TrainingSignals
        >>> emg, framing = torch.randn(2000, 2), Framing.from_ms(1000, window_ms=200, step_ms=50)
        >>> training = TrainingSignals([emg], framing, ["FCR", "ECR"], labels=["fist"], onsets=[None])
        >>> len(training.framing.last_samples(len(emg)))  # frames in the trial
        37
    """

    signals: Sequence[Tensor]
    framing: Framing
    channels: list[str]
    labels: Sequence[str | None]
    onsets: Sequence[int | None]
    grids: tuple[np.ndarray, ...] = ()
    seed: int = 0
    has_targets: bool = False
    places: Sequence[Place] = ()


class FrameLayer(nn.Module):
    """The differentiable final step of a front end, `(..., inputs) -> (..., features)`.

    Heads trained by gradient descent train its parameters too; other heads leave it as fitted.
    """

    def forward(self, frames: Tensor) -> Tensor:
        return frames

    def penalty(self, frames: Tensor) -> Tensor:
        """Return the scalar that is added to the task loss for a batch of inputs."""
        return frames.new_zeros(())

    def with_penalty(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Return the features and the penalty, as training needs them. Override it if the two share work."""
        return self(frames), self.penalty(frames)


@dataclass(frozen=True)
class FrontEnd:
    """A fitted front end: `stage` maps whole steps of samples to frames, and `layer` refines them.

    Args:
        stage: The causal stage, `(time, channels) -> (frames, columns)`, with one frame per step.
        names: The names of the columns that the head gets.
        layer: A trainable map applied to the stage's frames; by default the identity.
        layer_inputs: The number of columns between `stage` and `layer`, if it is not `len(names)`.
        facts: Numbers worth reporting, such as `{"units": 41}`; they go to `metrics.json`.

    Example:
        >>> from emgsyn.dsp.amplitude import RMS
        >>> from emgsyn.dsp.windows import Windows
        >>> class Amplitude:  # usable as a config's frontend
        ...     def fit(self, training):
        ...         stage = Windows(len(training.channels), training.framing, RMS())
        ...         return FrontEnd(stage, [f"rms {name}" for name in training.channels])
        >>> Amplitude().fit(TrainingSignals([], Framing(1000, 200, 50), ["FCR"], [], [])).names
        ['rms FCR']
    """

    stage: Stage
    names: list[str]
    layer: FrameLayer = field(default_factory=FrameLayer)
    layer_inputs: int | None = None
    facts: dict[str, float] = field(default_factory=dict)

    @property
    def stage_width(self) -> int:
        """The number of columns that `stage` outputs."""
        return self.layer_inputs or len(self.names)


class FrontEndSettings(Protocol):
    """A front end before fitting.

    Its attributes and the code of its class are part of the cache key, so a change to either fits it again.
    """

    def fit(self, training: TrainingSignals) -> FrontEnd:
        """Fit on the training trials, and leave these settings unchanged."""
        ...


@dataclass(frozen=True)
class OutputStage:
    """A fitted stage after the head, such as smoothing or rejection.

    Attributes:
        stage: Maps the outputs so far, followed by the columns of `tap`, to the new outputs.
        names: The new outputs.
        tap: A second front end that bypasses the head, for a stage that also needs the EMG amplitude.
        extras: How many of the last `names` are neither class probabilities nor targets. Later
            output stages leave those columns unchanged.
    """

    stage: Stage
    names: list[str]
    tap: FrontEnd | None = None
    extras: int = 0


class OutputSettings(Protocol):
    """An output stage before fitting."""

    def fit(self, training: TrainingSignals, names: list[str], classify: bool) -> OutputStage | None:
        """Build the stage for class probabilities or targets called `names`; None when switched off."""
        ...


def require_classes(key: str, classify: bool) -> None:
    """Raise an `InputError` if the classification setting `key` is used with continuous targets."""
    if not classify:
        raise InputError(f"{key} works on classes, but this data has continuous targets. Leave it off.")
