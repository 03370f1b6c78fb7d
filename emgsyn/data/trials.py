"""Trials, and the study that holds them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emgsyn.decoder.framing import Framing
from emgsyn.io.recording import Recording
from emgsyn.naming import natural_key


@dataclass(frozen=True, eq=False)
class Trial:
    """Samples `start:stop` of a recording, which is loaded only when they are asked for.

    Attributes:
        name: Unique in its study.
        source: Returns the recording. Trials of one recording share one `source` object.
        split: "train", "val" or "test", when the user or a protocol fixes it.
        onset: Where movement starts, in samples from `start`.
        focus: Only frames whose last sample lies in this span, counted from `start`, are learnt and
            scored. The decoder still hears the whole trial.
    """

    name: str
    source: Callable[[], Recording]
    start: int
    stop: int
    label: str | None = None
    subject: str | None = None
    session: str | None = None
    repetition: str | None = None
    split: str | None = None
    onset: int | None = None
    focus: tuple[int, int] | None = None

    def __len__(self) -> int:
        return self.stop - self.start

    def emg(self) -> np.ndarray:
        """Return `(time, channels)` in float32."""
        return np.ascontiguousarray(self.source().emg[self.start : self.stop], dtype=np.float32)

    def aux(self, names: Iterable[str]) -> np.ndarray:
        """Return the named numeric signals as `(time, len(names))` in float32."""
        signals = self.source().aux
        return np.stack([signals[name][self.start : self.stop] for name in names], axis=1).astype(np.float32)

    def counted(self, last_samples: np.ndarray) -> np.ndarray:
        """Return which of the frames that end at these samples are learnt and scored."""
        start, stop = self.focus or (0, len(self))
        return (start <= last_samples) & (last_samples < stop)

    def frame_ends(self, framing: Framing) -> np.ndarray:
        """Return the last sample of each frame that is learnt and scored."""
        last = framing.last_samples(len(self))
        return last[self.counted(last)]

    def crop(self, start: int, stop: int) -> "Trial":
        """Return samples `start:stop` of this trial."""
        onset = self.onset - start if self.onset is not None and start <= self.onset < stop else None
        focus = self.focus and (self.focus[0] - start, self.focus[1] - start)
        return replace(self, start=self.start + start, stop=self.start + stop, onset=onset, focus=focus)


@dataclass(frozen=True, eq=False)
class Study:
    """Trials that share a rate, channels and a unit.

    Attributes:
        name: How messages and reports refer to the data.
        targets: The `aux` signals to regress. Without any, the task is to tell labels apart.
        simulated: Every output of a simulated study says so.
        truth: What a simulator planted, for scoring only.
    """

    name: str
    trials: list[Trial]
    fs: float
    channels: list[str]
    unit: str | None = None
    targets: list[str] = field(default_factory=list)
    target_units: dict[str, str] = field(default_factory=dict)
    grids: tuple[np.ndarray, ...] = ()
    simulated: bool = False
    truth: Any = None


def distinct(trials: Iterable[Trial], attribute: str) -> list[str]:
    """Return the values of `label`, `subject`, `session` or `repetition`, in natural order."""
    return sorted({getattr(trial, attribute) for trial in trials} - {None}, key=natural_key)
