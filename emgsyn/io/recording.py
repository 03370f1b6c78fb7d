"""What every reader returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Recording:
    """EMG with everything recorded beside it, on one clock.

    Attributes:
        emg: `(time, channels)`, in `unit`.
        fs: Samples per second.
        channels: One name per column of `emg`.
        unit: Such as "mV", or None when the file does not say.
        aux: Force, kinematics, labels and the like by name, each `(time,)` and aligned with `emg`.
        aux_units: The units of those `aux` signals that state one.
        grids: Electrode layouts, each `(rows, columns)` of channel indices with -1 for no electrode.
        format: The name of the file's format.
        notes: What was done to the samples while reading.
        start_s: The time of the first sample on the file's own clock, such as its column of times.
    """

    emg: np.ndarray
    fs: float
    channels: list[str]
    unit: str | None = None
    aux: dict[str, np.ndarray] = field(default_factory=dict)
    aux_units: dict[str, str] = field(default_factory=dict)
    grids: tuple[np.ndarray, ...] = ()
    format: str = ""
    notes: tuple[str, ...] = ()
    start_s: float = 0.0

    @property
    def duration_s(self) -> float:
        return len(self.emg) / self.fs
