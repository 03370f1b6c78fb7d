"""Signals of one table and one clock, read on the clock of the recording."""

import math

import numpy as np

from emgsyn.errors import InputError, quoted
from emgsyn.io.options import SECONDS, Options, setting
from emgsyn.io.resampling import REACH, band_limited, between, bridge, runs, spacing
from emgsyn.io.source import BLOCK, Role, Signal
from emgsyn.io.timing import Timeline


class _Track:
    def __init__(self, signals: list[Signal], line: Timeline, target: Timeline, options: Options) -> None:
        self.signals, self.line, self.target, self.options = signals, line, target, options
        self.offset = (target.start_s - line.start_s) * line.rate
        if line.fs == target.fs:
            self.offset = round(self.offset)
        self.resampled = line.fs != target.fs
        self.longest = int(min(options.max_gap_ms * line.fs / 1000 + 1e-6, line.length))

    def _positions(self, start: int, stop: int) -> np.ndarray:
        """Return where samples `start:stop` of the recording fall among this track's."""
        return self.offset + np.arange(start, stop) * (
            self.line.rate / self.target.rate if self.resampled else 1.0
        )

    def _fetch(self, low: float, high: float, margin: int) -> tuple[np.ndarray, int]:
        """Return the samples around `low:high`, with NaN for infinities, and the number of the first."""
        first = min(max(math.floor(low) - margin, 0), self.line.length - 1)
        stop = max(min(math.ceil(high) + margin + 1, self.line.length), first + 1)
        values = self.line.take(self.signals[0].table, first, stop, [s.column for s in self.signals])
        if (infinite := np.isinf(values)).any():
            values[infinite] = np.nan
        return values, first


class EmgTrack(_Track):
    """Applies the policy for gaps, and band-limited interpolation to channels at a lower rate."""

    def __init__(
        self, signals: list[Signal], line: Timeline, target: Timeline, options: Options, factors: np.ndarray
    ) -> None:
        super().__init__(signals, line, target, options)
        self.factors, self.bridged, self.first_s = factors, 0, math.inf

    def take(self, start: int, stop: int) -> np.ndarray:
        positions = self._positions(start, stop + 1)
        values, first = self._fetch(positions[0], positions[-1], self.longest + REACH + 2)
        low, high = (max(math.ceil(position) - first, 0) for position in positions[[0, -1]])
        if self.options.gaps != "keep" and np.isnan(values).any():
            self._mend(values, first, low, high)
        if self.resampled:
            values = band_limited(values, positions[:-1], first)
        elif low + stop - start <= len(values):
            values = values[low : low + stop - start]
        else:  # its clock started a fraction of a sample later
            values = values[np.minimum(np.arange(low, low + stop - start), len(values) - 1)]
        if (self.factors != 1).any():
            values *= self.factors
        return values

    def _mend(self, values: np.ndarray, first: int, low: int, high: int) -> None:
        """Bridge the short gaps, and count or refuse those in `values[low:high]`."""
        filled = np.zeros(len(values), dtype=bool)
        for column in np.flatnonzero(np.isnan(values).any(axis=0)):
            filled[bridge(values[:, column], self.longest)] = True
        if (places := np.flatnonzero(filled[low:high])).size:
            self.bridged += len(places)
            self.first_s = min(self.first_s, (first + low + places[0] - self.offset) / self.line.fs)
        left = np.isnan(values[low:high])
        if self.options.gaps == "refuse" and left.any():
            row = int(left.any(axis=1).argmax())
            raise InputError(self._refusal(first + low + row, np.flatnonzero(left[row])))

    def _refusal(self, start: int, columns: np.ndarray) -> str:
        stop = start
        while stop < self.line.length:
            missing = np.isnan(self._fetch(stop, stop + BLOCK // len(self.signals), 0)[0][:, columns[0]])
            stop += int(runs(missing)[1][0]) if missing[0] else 0
            if not missing.all():
                break
        names = quoted((self.signals[column].name for column in columns), 3)
        if stop - start == self.line.length:
            return f"{names} holds only NaN. Choose the other channels with {setting('channels', '[...]')}."
        which = "every channel" if len(columns) == len(self.signals) > 1 else names
        return (
            f"{which} has a gap of {(stop - start) / self.line.fs * 1000:,.6g} ms (NaN or missing "
            f"samples) at {(start - self.offset) / self.line.fs:.3f} s, and only gaps up to max_gap_ms="
            f"{self.options.max_gap_ms:g} are bridged. Cut the recording there with "
            f"{setting('gaps', 'split')}."
        )


class AuxTrack(_Track):
    """Interpolates continuous signals linearly and takes the nearest sample of labels.

    A signal is NaN, or "" if it is text, in its long gaps and where it was not recorded.
    """

    def __init__(
        self, signals: list[Signal], line: Timeline | None, emg: Timeline, target: Timeline, options: Options
    ) -> None:
        clock = self.clock = signals[0].clock
        self.times: np.ndarray | None = None
        if line is None and clock.stamps is not None and clock.rows and options.time_unit != "samples":
            seconds = SECONDS[clock.stamps.unit] if clock.stamps.unit else target.seconds
            self.times = np.maximum.accumulate(clock.stamps.take(0, clock.rows)) * seconds
            self.step = float(np.median(np.diff(self.times))) if clock.rows > 1 else 0.0
            line = Timeline(clock.rows, 1 / self.step if self.step > 1e-9 else target.fs)
        elif line is None and clock.fs and 0 < clock.fs < math.inf:
            line = Timeline(clock.rows, clock.fs, clock.start_s)
        elif line is None:
            same = abs(clock.rows - emg.length) <= min(3, 0.01 * emg.length) or not clock.rows
            share = 1.0 if same else clock.rows / emg.length
            line = Timeline(clock.rows, emg.fs * share, emg.start_s, step_s=1 / (emg.rate * share))
        super().__init__(signals, line, target, options)
        self.resampled |= self.times is not None
        self.labels = np.array([signal.role is Role.LABEL for signal in signals])
        self.words = [None if s.words is None else np.array([*s.words, ""]) for s in signals]
        head = (
            self._fetch(0, min(20_000, 4 * BLOCK // len(signals)), 0)[0] if clock.rows else np.zeros((0, 0))
        )
        steps = [spacing(column) for column in head.T]
        self.spans = [
            max(self.longest * (not label), math.ceil(2.5 * step) if 1 < step <= line.fs else 0)
            for step, label in zip(steps, self.labels, strict=False)
        ]

    def take(self, start: int, stop: int) -> list[np.ndarray]:
        positions = self._located(start, stop)
        if not self.clock.rows or np.isnan(positions).all():
            values = np.full((stop - start, len(self.signals)), np.nan)
        else:
            values, first = self._fetch(np.nanmin(positions), np.nanmax(positions), max(self.spans) + 2)
            values = values.astype(np.float64, copy=False)
            for column in np.flatnonzero(np.isnan(values).any(axis=0)):
                bridge(values[:, column], self.spans[column], self.labels[column])
            if self.resampled or np.isnan(positions).any():
                values = between(values, positions, first, self.labels)
            else:
                values = values[np.clip(positions.astype(np.int64) - first, 0, len(values) - 1)]
        return [
            column * signal.scale if words is None else words[np.nan_to_num(column, nan=-1).astype(np.int64)]
            for column, signal, words in zip(values.T, self.signals, self.words, strict=True)
        ]

    def _located(self, start: int, stop: int) -> np.ndarray:
        """Return the track's position at each sample, or NaN where it has nothing near."""
        if self.times is None:
            positions = self._positions(start, stop)
            slack = max(3, self.longest)
            return np.where(
                (positions < -slack) | (positions > self.line.length - 1 + slack), np.nan, positions
            )
        times = self.target.start_s + np.arange(start, stop) / self.target.rate
        if self.clock.events:
            latest = np.searchsorted(self.times, times + 0.5 / self.target.fs, side="left") - 1
            return np.where(latest < 0, np.nan, latest)
        after = np.searchsorted(self.times, times, side="right")
        earlier, later = (
            self.times[np.maximum(after - 1, 0)],
            self.times[np.minimum(after, len(self.times) - 1)],
        )
        width = later - earlier
        positions = np.maximum(after - 1, 0) + (times - earlier) / np.where(width > 0, width, np.inf)
        reach = max(3 * self.step, self.options.max_gap_ms / 1000) + 1e-9
        outside = (width == 0) & (np.abs(times - earlier) > reach)
        return np.where(outside | ((width > reach) & (times - earlier > 1e-9)), np.nan, positions)
