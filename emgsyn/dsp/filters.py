"""Designing a decoder's causal band-pass and mains notches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from torch import Tensor, nn

from emgsyn.checks import require_count, require_positive
from emgsyn.decoder.stage import Chain, Pointwise, Stage
from emgsyn.dsp.iir import IIRFilter
from emgsyn.errors import InputError, warn
from emgsyn.io.activity import is_envelope
from emgsyn.notes import note

_MAINS_BAND = np.arange(43, 68)  # Hz
_EXCERPT_TRIALS, _EXCERPT_S = 12, 8.0  # "auto" looks at this much of this many trials


class _Frequencies(NamedTuple):
    """The filters that a signal gets, in Hz, and whether it is already an envelope."""

    low: float | None
    high: float | None
    mains: float | None
    envelope: bool


@dataclass(frozen=True)
class Filtering:
    """A Butterworth band-pass, and notches at the mains frequency and its harmonics.

    Each frequency is a number, None for no such filter, or "auto". With "auto", a signal that is
    already an envelope is left alone; otherwise:

    - `low_hz` is 20 Hz. Devices that sample below 500 Hz have filtered the signal already, so they
      get a high-pass, at fs / 50, only if the signal has an offset or drift;
    - `high_hz` is 500 Hz if the sampling rate is above 1100 Hz;
    - `mains_hz` is 50 or 60 Hz if the training signal has a line there.

    Args:
        low_hz: The high-pass cutoff.
        high_hz: The low-pass cutoff.
        order: The Butterworth order of each edge of the band.
        mains_hz: The frequency of the first notch.
        harmonics: The number of notches, counting the first. Those above the band are left out.
        notch_width_hz: The -3 dB width of each notch.

    Example:
        >>> import torch
        >>> emg = np.random.default_rng(0).standard_normal((2000, 4))
        >>> stage = Filtering(low_hz=20, high_hz=450, mains_hz=50).fit([emg], fs=1000)
        >>> filtered, state = stage(torch.from_numpy(emg), stage.initial_state())
        >>> filtered.shape
        torch.Size([2000, 4])
    """

    low_hz: float | str | None = "auto"
    high_hz: float | str | None = "auto"
    order: int = 4
    mains_hz: float | str | None = "auto"
    harmonics: int = 5
    notch_width_hz: float = 2.0

    def __post_init__(self) -> None:
        require_count("filter.order", self.order)
        require_count("filter.harmonics", self.harmonics)
        require_positive("filter.notch_width_hz", self.notch_width_hz)
        for key in ("low_hz", "high_hz", "mains_hz"):
            if getattr(self, key) not in (None, "auto"):
                require_positive(f"filter.{key}", getattr(self, key))

    def fit(self, signals: Sequence[np.ndarray], fs: float) -> Stage:
        """Return the filter for raw training signals, each `(time, channels)`, and note what was chosen."""
        chosen = self._choose(excerpts(signals, fs), fs)
        sos = self._design(chosen, fs)
        if (chosen.low, chosen.high, chosen.mains) != (self.low_hz, self.high_hz, self.mains_hz):
            note(f"{_describe(chosen)} Set filter.low_hz, filter.high_hz or filter.mains_hz to change that.")
        if chosen.envelope and chosen.low:
            warn(
                f"the signal looks like an envelope, whose level filter.low_hz={chosen.low:g} removes. "
                "If it is one, set filter.low_hz=null."
            )
        return IIRFilter(sos, signals[0].shape[1]) if len(sos) else Chain([])

    def sections(self, signals: Sequence[np.ndarray], fs: float) -> np.ndarray:
        """Return second-order sections `(n, 6)`; none when there is nothing to filter."""
        return self._design(self._choose(excerpts(signals, fs), fs), fs)

    def _choose(self, signals: list[np.ndarray], fs: float) -> _Frequencies:
        raw = not is_envelope(signals, fs)
        usual_low = 20.0 if fs >= 500 else fs / 50 if _drifts(signals, fs) else None
        return _Frequencies(
            self._frequency("low_hz", fs, usual_low if raw else None),
            self._frequency("high_hz", fs, 500.0 if raw and fs > 1100 else None),
            self._frequency("mains_hz", fs, find_mains(signals, fs) if raw else None),
            not raw,
        )

    def _design(self, chosen: _Frequencies, fs: float) -> np.ndarray:
        low, high, mains, _ = chosen
        sections = []
        if low and high:
            if low >= high:
                raise InputError(f"filter.low_hz={low:g} must be below filter.high_hz={high:g}.")
            sections.append(signal.butter(self.order, [low, high], "bandpass", fs=fs, output="sos"))
        elif low or high:
            kind = "highpass" if low else "lowpass"
            sections.append(signal.butter(self.order, low or high, kind, fs=fs, output="sos"))
        return np.concatenate([*sections, self.notches(mains, fs, high)])

    def notches(self, mains_hz: float | None, fs: float, below_hz: float | None = None) -> np.ndarray:
        """Return second-order sections `(n, 6)` for `mains_hz` and its harmonics up to `below_hz`."""
        lines = mains_hz * np.arange(1, self.harmonics + 1) if mains_hz else np.empty(0)
        lines = lines[lines < (below_hz or fs / 2)]
        designs = [signal.iirnotch(line, line / self.notch_width_hz, fs) for line in lines]
        return np.concatenate([np.empty((0, 6)), *(signal.tf2sos(*design) for design in designs)])

    def _frequency(self, key: str, fs: float, automatic: float | None) -> float | None:
        value = getattr(self, key)
        if value == "auto":
            return automatic
        if value is not None and value >= fs / 2:
            raise InputError(
                f"filter.{key}={value:g} is not below the Nyquist frequency, {fs / 2:g} Hz for a rate of "
                f"{fs:g} Hz. Lower it, or set filter.{key}=auto."
            )
        return value


def _describe(chosen: _Frequencies) -> str:
    low, high, mains, envelope = chosen
    if envelope and not (low or high or mains):
        return "The signal looks like an envelope, so it is not filtered."
    edges = [f"{kind}-passed at {hz:g} Hz" for kind, hz in (("high", low), ("low", high)) if hz]
    band = f"band-passed at {low:g}-{high:g} Hz" if low and high else "".join(edges) or "not band-passed"
    notches = f"notches at {mains:g} Hz mains and its harmonics" if mains else "no mains notch"
    return f"The signal looks like {'an envelope' if envelope else 'raw EMG'}, and is {band}, with {notches}."


def excerpts(signals: Sequence[np.ndarray], fs: float) -> list[np.ndarray]:
    """Return what automatic choices are made on: the middle of a few signals, spread over all."""
    picks = np.unique(np.linspace(0, len(signals) - 1, _EXCERPT_TRIALS).astype(int))
    return [_middle(signals[index], round(_EXCERPT_S * fs)) for index in picks.tolist()]


def find_mains(signals: Sequence[np.ndarray], fs: float) -> float | None:
    """Return 50 or 60 if a line there stands well above its neighbours in some channel."""
    length = round(fs)
    segments = [samples for samples in signals if len(samples) >= length]
    if not segments or fs < 140:
        return None
    # Welch's estimate, at the few frequencies that matter. Bins are 1 Hz apart.
    waves = np.exp(2j * np.pi * np.outer(_MAINS_BAND, np.arange(length)) / length) * signal.get_window(
        "hann", length
    )
    basis = np.concatenate([waves.real, waves.imag]).astype(np.float32)

    def band_power(samples: np.ndarray) -> np.ndarray:
        pieces = sliding_window_view(samples - samples.mean(axis=0), length, axis=0)[:: length - length // 2]
        parts = np.square(basis @ pieces.transpose(0, 2, 1), dtype=np.float64).mean(axis=0)
        return parts.reshape(2, len(_MAINS_BAND), -1).sum(axis=0)

    power = np.mean([band_power(samples) for samples in segments], axis=0)
    averaged = sum(len(samples) for samples in segments) / length

    def prominence(hz: int) -> float:
        distance = np.abs(_MAINS_BAND - hz)
        floor = np.median(power[(distance >= 3) & (distance <= 7)], axis=0)
        return float(np.max(power[distance == 0] / np.maximum(floor, np.finfo(np.float32).tiny)))

    line = max((50, 60), key=prominence)
    return float(line) if prominence(line) > 3 + 24 / averaged else None


def _drifts(signals: Sequence[np.ndarray], fs: float) -> bool:
    """Whether means over a quarter of a second hold half the power of some channel."""
    length = max(2, round(fs / 4))
    pieces = np.concatenate([samples[: len(samples) // length * length] for samples in signals])
    if not len(pieces):
        pieces, length = signals[0], len(signals[0])
    means = pieces.reshape(-1, length, pieces.shape[1]).mean(axis=1)
    return bool(np.any(np.square(means).mean(axis=0) > 0.5 * np.square(pieces).mean(axis=0)))


def _middle(samples: np.ndarray, length: int) -> np.ndarray:
    start = max(0, (len(samples) - length) // 2)
    return np.array(samples[start : start + length])


@dataclass(frozen=True)
class NominalFiltering(Filtering):
    """`Filtering` for a published band that may not suit the recording. It takes the same arguments.

    A cutoff at or above the Nyquist frequency is dropped instead of raising an error. Both cutoffs are
    dropped for a signal that is already an envelope.

    Example:
        >>> emg = np.random.default_rng(0).standard_normal((2000, 4))
        >>> published = NominalFiltering(low_hz=20, high_hz=450, mains_hz=None)
        >>> len(published.sections([emg], fs=1000)), len(published.sections([emg], fs=500))
        (4, 2)
    """

    def _choose(self, signals: list[np.ndarray], fs: float) -> _Frequencies:
        limit = 0 if is_envelope(signals, fs) else fs / 2
        low, high = (
            None if isinstance(hz, int | float) and hz >= limit else hz for hz in (self.low_hz, self.high_hz)
        )
        return Filtering._choose(replace(self, low_hz=low, high_hz=high), signals, fs)


class Rectify(nn.Module):
    """Full-wave rectification: the absolute value of each sample."""

    def forward(self, samples: Tensor) -> Tensor:
        return samples.abs()


def rectified_lowpass(key: str, cutoff_hz: float, fs: float, n_channels: int, order: int = 2) -> Stage:
    """Return the stage that rectifies and then applies a Butterworth low-pass; `key` names the cutoff."""
    if cutoff_hz >= fs / 2:
        raise InputError(f"{key}={cutoff_hz:g} is not below the Nyquist frequency, {fs / 2:g} Hz. Lower it.")
    sections = signal.butter(order, cutoff_hz, fs=fs, output="sos")
    return Chain([Pointwise(Rectify()), IIRFilter(sections, n_channels)])
