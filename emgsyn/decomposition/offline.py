"""Decomposing a whole recording into motor units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

from emgsyn.checks import require_count, require_positive
from emgsyn.decomposition import selection
from emgsyn.decomposition.calibration import Search, calibrate, track
from emgsyn.decomposition.discharge import checked_force, discharge_table, plateau_of, smoothed_rates
from emgsyn.decomposition.firing_files import firings_of_array
from emgsyn.decomposition.given import measured
from emgsyn.decomposition.lengths import LOWEST_FS, Lengths
from emgsyn.decomposition.peaks import pulse_to_noise
from emgsyn.decomposition.trains import distinct, median_rate
from emgsyn.decomposition.units import Detection, Unit, detect
from emgsyn.dsp.filters import Filtering
from emgsyn.dsp.repeatable import full_precision, threads_as_workers
from emgsyn.errors import InputError, quoted
from emgsyn.synergy.arrays import Array, as_tensor

if TYPE_CHECKING:
    import pandas as pd

_SLOW_HZ = 1536.0  # below this, a spike's height depends on where it falls between samples
_PIECE_S, _OVERLAP_S = 40.0, 0.25


@dataclass(frozen=True, eq=False)
class MotorUnits:
    """The units of a recording in the order of their first firings, as numpy arrays.

    Attributes:
        spikes: For each unit, the samples at which its action potential is largest.
        sil: `(units,)` silhouettes: how well the spikes stand apart from the source's other peaks.
        pnr: `(units,)` pulse-to-noise ratios in dB.
        sources: `(time, units)` pulse trains s|s|, scaled so that spikes average 1.
        fs: The sampling rate of the recording in Hz.
        rejected: The indices of the flat and noisy channels that were left out.
        given_numbers: For firings that were given, the units' own numbers. Their order is kept too.

    Example:
        >>> spikes, sources = [np.arange(0, 2000, 100)], np.zeros((2000, 1))
        >>> units = MotorUnits(spikes, np.array([0.95]), np.array([32.0]), sources, 1000.0, [])
        >>> units
        MotorUnits(units=1, firings=20, duration_s=2, fs=1000)
        >>> units.to_frame()  # doctest: +NORMALIZE_WHITESPACE
              firings  median_rate_hz   sil  pnr_db
        unit
        1          20            10.0  0.95    32.0
    """

    spikes: list[np.ndarray]
    sil: np.ndarray
    pnr: np.ndarray
    sources: np.ndarray
    fs: float
    rejected: list[int]
    given_numbers: list[int] | None = None

    @property
    def numbers(self) -> list[int]:
        """The number of each unit in tables: from 1, unless they were given."""
        return self.given_numbers or list(range(1, len(self) + 1))

    def __len__(self) -> int:
        return len(self.spikes)

    def __repr__(self) -> str:
        firings, seconds = sum(map(len, self.spikes)), len(self.sources) / self.fs
        return f"MotorUnits(units={len(self)}, firings={firings}, duration_s={seconds:.4g}, fs={self.fs:g})"

    def rates(self, window_ms: float = 400.0) -> np.ndarray:
        """Return the discharge rates in Hz, smoothed by a centred Hann window, as `(time, units)`."""
        require_positive("window_ms", window_ms)
        return smoothed_rates(self.spikes, len(self.sources), self.fs, window_ms)

    def to_frame(
        self, force: Array | None = None, plateau_s: Sequence[float] | None = None
    ) -> "pd.DataFrame":
        """Return one row per unit, numbered from 1: `firings`, `median_rate_hz`, `sil` and `pnr_db`.

        Args:
            force: One value for each sample. It adds `recruitment_threshold` and `derecruitment_threshold` in
                its unit, and `recruitment_rate_hz`, `derecruitment_rate_hz` and `plateau_rate_hz`.
            plateau_s: The start and stop of the plateau. By default it is found from the force, if there is
                one.
        """
        import pandas as pd

        columns: dict[str, Any] = {
            "firings": np.array([len(train) for train in self.spikes], dtype=int),
            "median_rate_hz": [median_rate(train, self.fs) for train in self.spikes],
            "sil": self.sil,
            "pnr_db": self.pnr,
        }
        if force is not None or plateau_s is not None:
            values = None if force is None else checked_force(force, len(self.sources))
            columns |= discharge_table(self.spikes, self.fs, values, plateau_of(values, self.fs, plateau_s))
        return pd.DataFrame(columns, pd.Index(self.numbers, int, name="unit"))


@torch.no_grad()
@full_precision()
def decompose(
    emg: Array,
    fs: float,
    seed: int = 0,
    *,
    filtering: Filtering | None = None,
    channels: Sequence[str] | None = None,
    firings: Any = None,
    **search: Any,
) -> MotorUnits:
    """Decompose raw high-density EMG into the firings of motor units.

    Args:
        emg: Raw `(time, channels)` in any unit, at least 2 s long. A tensor is processed on its device.
        fs: The sampling rate in Hz, at least 500.
        seed: The seed of the search's starting points.
        filtering: By default a band-pass of 20-500 Hz, with notches if there is mains interference.
        channels: The channel names, for messages.
        firings: Edited or foreign firings, which are kept as they are in place of a search: a CSV, openhdemg
            or MUedit file, or a list with each unit's samples.
        **search: The settings of `Search`: `rounds`, `starts`, `min_sil`, `filter_ms`, `components` and
            `calibration_s`.

    Returns:
        The units, with their firings and quality. There may be none.

    Example:
        >>> emg = 0.05 * np.random.default_rng(0).standard_normal((8192, 2))
        >>> for start in range(100, 8000, 190):  # one unit at 11 Hz
        ...     emg[start : start + 12] += np.sin(np.arange(12))[:, None]
        >>> decompose(emg, fs=2048, rounds=2, starts=8)
        MotorUnits(units=1, firings=42, duration_s=4, fs=2048)
    """
    require_positive("fs", fs)
    require_count("seed", seed, 0)
    settings = Search(**search)
    raw = as_tensor(emg, "emg", ("time", "channels"), batched=False)
    slow = LOWEST_FS <= fs < _SLOW_HZ
    lengths = settings.lengths(2 * fs if slow else fs, raw.size(1))
    names = list(channels or map(str, range(raw.size(1))))
    _check(raw, fs, names)
    given = None if firings is None else firings_of_array(firings, fs, len(raw))

    signal = _filtered(raw, fs, filtering or Filtering(order=2), lengths.thinning)
    signal[:, raw.amax(0) == raw.amin(0)] = 0  # or rounding errors would pass for a signal
    good = selection.good_channels(selection.channel_moments(signal), names)
    rejected = sorted(set(range(len(names))) - set(good.tolist()))
    detections: list[tuple[Detection, Tensor]] = []
    if len(good):
        signal = signal[:, good] if rejected else signal
        signal = _upsampled(signal) if slow else signal
        with threads_as_workers(signal.device):
            if given is not None:
                quality = measured(signal, given, lengths, settings.components, fs, len(raw))
                return MotorUnits(given.trains, *quality, float(fs), rejected, given.numbers)
            detections = _find(signal, lengths, settings, seed)
    return _result(detections, lengths, len(raw), float(fs), rejected)


def _check(raw: Tensor, fs: float, names: list[str]) -> None:
    if len(raw) < selection.SHORTEST_S * fs:
        hint = " It must be shaped (time, channels); transpose it." if raw.size(1) > len(raw) else ""
        raise InputError(
            f"the EMG has {len(raw)} samples ({len(raw) / fs:.3g} s), but decomposition needs at least "
            f"{selection.SHORTEST_S:g} s.{hint or ' Use a longer contraction.'}"
        )
    if faulty := (~(raw.amax(0) + raw.amin(0)).isfinite()).nonzero().flatten().tolist():
        raise InputError(
            f"the EMG has NaN or infinite samples in channel {quoted(names[index] for index in faulty)}. "
            "Leave those channels or samples out."
        )


def _filtered(raw: Tensor, fs: float, filtering: Filtering, thinning: int) -> Tensor:
    """Filter piece by piece, keep every `thinning`th sample, and scale the largest raw value to 1."""
    scale = float(torch.maximum(raw.max(), -raw.min())) or 1.0
    stage = filtering.fit([raw.cpu().numpy()], fs).to(raw.device)
    state, pieces = stage.initial_state(), []
    for piece in raw.split(64 * thinning * max(1, 2**12 // raw.size(1))):
        output, state = stage(piece / scale, state)
        pieces.append(output[::thinning].float().contiguous())
    return torch.cat(pieces)


def _upsampled(signal: Tensor) -> Tensor:
    """Double the sampling rate by windowed-sinc interpolation."""
    offsets = torch.arange(-7.5, 8, device=signal.device)
    kernel = offsets.sinc() * torch.cos(torch.pi * offsets / 16).square()
    between = conv1d(pad(signal.T[:, None], (7, 8)), kernel[None, None])[:, 0].T
    return torch.stack([signal, between], 1).flatten(0, 1)


def _find(signal: Tensor, lengths: Lengths, settings: Search, seed: int) -> list[tuple[Detection, Tensor]]:
    """Calibrate on the active samples, and return each unit's spikes and source on all of them."""
    block = round(selection.BLOCK_S * lengths.fs)
    level = selection.block_power(signal, block).mean(1).sqrt().cpu().numpy()
    segments = block * selection.active_segments([level], settings.calibration_s)
    active = selection.joined(signal, segments[:, 1:], lengths.block)
    project = selection.Projection(active, lengths, settings.components)
    units = calibrate(project(active), lengths, settings, np.random.default_rng(seed))
    if not units:
        return []

    sources = signal.new_zeros(len(units), len(signal))
    size, overlap = round(_PIECE_S * lengths.fs), round(_OVERLAP_S * lengths.fs)
    known = None
    if len(signal) <= size and len(active) < settings.calibration_s * lengths.fs:  # it saw all activity
        places = torch.cat([torch.arange(*ends, device="cpu") for ends in segments[:, 1:].tolist()])
        known = pad(lengths.margin + places, (lengths.margin, 0))
    for start in range(0, len(signal), size):
        lead = min(start, overlap)
        piece = selection.faded(project(signal[start - lead : start + size + overlap]), lengths.block)
        sources[:, start : start + size] = track(piece, units, lengths, known)[:, lead : lead + size]
    detections = _aligned_detections(units, sources, lengths)
    detections = sorted(
        (pair for pair in detections if settings.accepts(pair[0], lengths.fs)), key=lambda p: -p[0].sil
    )
    return [detections[index] for index in distinct([pair[0].train for pair in detections], lengths.fs)]


def _aligned_detections(
    units: list[Unit], sources: Tensor, lengths: Lengths
) -> list[tuple[Detection, Tensor]]:
    """Delay each source so that it peaks where the action potential does, add margins, and detect.

    The sources are returned on the CPU.
    """
    peaks = torch.stack([unit.template for unit in units]).square().sum(2).argmax(1).tolist()
    delayed = sources.new_zeros(len(units), sources.size(1) + 2 * lengths.margin)
    for row, source, peak in zip(delayed, sources, peaks, strict=True):
        row[lengths.margin + peak - lengths.before :][: len(source)] = source
    filters = torch.stack([unit.latest.filter for unit in units])
    thresholds = sources.new_tensor([[unit.latest.threshold] for unit in units])
    return list(
        zip(detect(filters, delayed, lengths, thresholds, by_timing=True), delayed.cpu(), strict=True)
    )


def _result(
    detections: list[tuple[Detection, Tensor]],
    lengths: Lengths,
    n_samples: int,
    fs: float,
    rejected: list[int],
) -> MotorUnits:
    detections = sorted(detections, key=lambda pair: int(pair[0].times[0]))
    margin, ratio = lengths.margin, fs / lengths.fs
    places = margin + np.arange(n_samples) / ratio
    spikes, pnr, pulses = [], [], np.zeros((len(detections), n_samples), np.float32)
    for (unit, source), pulse in zip(detections, pulses, strict=True):
        times = ratio * (unit.train - margin + unit.fractions.numpy())
        spikes.append(np.rint(times).astype(int).clip(0, n_samples - 1))
        pulse[:] = np.interp(places, np.arange(len(source)), (source * source.abs()).numpy())
        pulse /= pulse[spikes[-1]].mean()
        pnr.append(pulse_to_noise(pulse, spikes[-1], fs))
    return MotorUnits(
        spikes, np.array([unit.sil for unit, _ in detections]), np.array(pnr), pulses.T, fs, rejected
    )
