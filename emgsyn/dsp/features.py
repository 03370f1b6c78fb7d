"""The standard EMG window features as a front end."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, groupby

import torch
from torch import Tensor, nn

from emgsyn.checks import require_count, require_positive
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.decoder.stage import Chain, Pointwise
from emgsyn.dsp import amplitude, spectral, waveform
from emgsyn.dsp.amplitude import Gain, Log, Overlapping, Summed
from emgsyn.dsp.covariance import LogCovariance, principal_components
from emgsyn.dsp.filters import rectified_lowpass
from emgsyn.dsp.levels import is_flat
from emgsyn.dsp.relative import Relative, relative_names, resting_power
from emgsyn.dsp.windows import Windows
from emgsyn.errors import InputError

SETS = {"hudgins": ("mav", "zc", "ssc", "wl"), "ls4": ("ls", "mfl", "msr", "wamp")}


class Joined(nn.Module):
    """The columns of several features, side by side."""

    def __init__(self, features: Iterable[nn.Module]) -> None:
        super().__init__()
        self.features = nn.ModuleList(features)

    def forward(self, windows: Tensor) -> Tensor:
        return torch.cat([feature(windows) for feature in self.features], dim=1)


@dataclass(frozen=True)
class Features:
    """Features of each window, after each channel is divided by its training RMS.

    That division makes every feature the same for volts and for ADC counts, and it is the unit of
    the thresholds.

    Args:
        names: Any of mav, log_mav, iav, rms, log_rms, var, msr, ls, hist, wl, mfl, zc, ssc, wamp, ar,
            hjorth, tdpsd, mnf, mdf and log_covariance, or the sets hudgins and ls4. Case is ignored.
        threshold: The smallest step that counts as a zero crossing or a slope sign change.
        wamp_threshold: The smallest step that counts in the Willison amplitude.
        ar_order: The number of autoregressive coefficients per channel.
        histogram_bins: The number of bins per channel.
        log_floor: Added to an amplitude before its logarithm is taken.
        covariance_channels: More channels than this are reduced to as many principal components before
            their covariance is taken.
        envelope_hz: Take the features of the rectified signal, low-passed at this frequency.
        relative: Divide each window by its level first, so that the features change little with effort. The
            pattern above rest and the level are added as further features.
        absolute: Further features, of the windows as they are even if `relative` is set.
        for_classes: Further features like those of `names`, for classes only.
        for_targets: Further features like those of `absolute`, for continuous targets only. With an absolute
            `rms`, a network's outputs are averaged with those of ridge regression on it.

    Example:
        >>> import torch
        >>> from emgsyn.decoder.framing import Framing
        >>> from emgsyn.decoder.interfaces import TrainingSignals
        >>> emg, framing = torch.randn(2000, 2), Framing.from_ms(1000, window_ms=200, step_ms=50)
        >>> training = TrainingSignals([emg], framing, ["FCR", "ECR"], labels=["fist"], onsets=[None])
        >>> Features(["mav", "wl"]).fit(training).names
        ['mav FCR', 'mav ECR', 'wl FCR', 'wl ECR']
    """

    names: Sequence[str] = ("hudgins",)
    threshold: float = 0.0
    wamp_threshold: float = 0.1
    ar_order: int = 4
    histogram_bins: int = 9
    log_floor: float = 1e-3
    covariance_channels: int = 16
    envelope_hz: float | None = None
    relative: bool = False
    absolute: Sequence[str] = ()
    for_classes: Sequence[str] = ()
    for_targets: Sequence[str] = ()

    def __post_init__(self) -> None:
        require_positive("frontend.threshold", self.threshold, or_zero=True)
        require_positive("frontend.wamp_threshold", self.wamp_threshold, or_zero=True)
        require_count("frontend.ar_order", self.ar_order)
        require_count("frontend.histogram_bins", self.histogram_bins, least=2)
        require_positive("frontend.log_floor", self.log_floor)
        require_count("frontend.covariance_channels", self.covariance_channels)
        if self.envelope_hz is not None:
            require_positive("frontend.envelope_hz", self.envelope_hz)
        known = [*self._builders(1, 1.0, torch.ones(1), None), *SETS]
        lists = {"names": _expanded(self.names) or ["nothing"]}
        lists |= {key: _expanded(getattr(self, key)) for key in ("absolute", "for_classes", "for_targets")}
        for key, names in lists.items():
            if unknown := [name for name in names if name not in known]:
                raise InputError(
                    f'frontend.{key}: "{unknown[0]}" is no feature. Choose from: {", ".join(known)}.'
                )

    def fit(self, training: TrainingSignals) -> FrontEnd:
        """Measure each channel's training RMS, and build the stage that computes the features."""
        framing, channels = training.framing, training.channels
        first, absolute = _expanded(self.names), _expanded(self.absolute)
        if training.has_targets:
            absolute = _expanded(absolute + _expanded(self.for_targets))
        else:
            first = _expanded(first + _expanded(self.for_classes))
        wanted = first + absolute
        shortest = (
            1 if set(wanted) <= {"mav", "log_mav", "iav", "rms", "log_rms"} else max(3, self.ar_order + 1)
        )
        if framing.window < shortest:
            raise InputError(f"these features need windows of at least {shortest} samples. Raise window_ms.")
        gains, peaks = unit_gains(training.signals)
        basis, sources = None, channels
        if "log_covariance" in wanted and len(channels) > self.covariance_channels:
            basis = principal_components((x * gains for x in training.signals), self.covariance_channels)
            sources = [f"component {index + 1}" for index in range(self.covariance_channels)]
        builders = self._builders(framing.window, framing.fs, peaks * gains, basis)
        features = {name: builders[name]().to(gains.device) for name in wanted}

        def columns_of(name: str) -> list[str]:
            if isinstance(features[name], LogCovariance):
                return [f"{name} {a} × {b}" for a, b in combinations_with_replacement(sources, 2)]
            silence = gains.new_zeros(1, framing.window, len(channels))
            values = features[name](silence).size(1) // len(channels)
            kinds = [name] if values == 1 else [f"{name}{index + 1}" for index in range(values)]
            return [f"{kind} {channel}" for kind in kinds for channel in channels]

        parts, names = [features[name] for name in first], [x for name in first for x in columns_of(name)]
        if self.relative:
            resting = resting_power((x * gains for x in training.signals), framing.window)
            parts = [Relative(Joined(parts), resting)]
            names += relative_names(channels)
        parts += [features[name] for name in absolute]
        names += [f"absolute {column}" for name in absolute for column in columns_of(name)]
        groups = groupby(parts, lambda part: isinstance(part, Summed))
        joined = Joined(
            Overlapping(group, framing.step) if summed else Joined(group) for summed, group in groups
        )
        stages = [Pointwise(Gain(gains)), Windows(len(channels), framing, joined)]
        if self.envelope_hz is not None:
            stages.insert(
                1, rectified_lowpass("frontend.envelope_hz", self.envelope_hz, framing.fs, len(channels))
            )
        return FrontEnd(Chain(stages).to(gains.device), names)

    def _builders(
        self, window: int, fs: float, peaks: Tensor, basis: Tensor | None
    ) -> dict[str, Callable[[], nn.Module]]:
        return {
            "mav": amplitude.MAV,
            "log_mav": lambda: Log(amplitude.MAV(), self.log_floor),
            "iav": amplitude.IAV,
            "rms": amplitude.RMS,
            "log_rms": lambda: Log(amplitude.RMS(), self.log_floor),
            "var": amplitude.VAR,
            "msr": amplitude.MSR,
            "ls": lambda: amplitude.LScale(window),
            "hist": lambda: amplitude.Histogram(peaks, self.histogram_bins),
            "wl": waveform.WL,
            "mfl": lambda: waveform.MFL(self.log_floor * window),
            "zc": lambda: waveform.ZC(self.threshold),
            "ssc": lambda: waveform.SSC(self.threshold),
            "wamp": lambda: waveform.WAMP(self.wamp_threshold),
            "ar": lambda: waveform.AR(self.ar_order),
            "hjorth": waveform.Hjorth,
            "tdpsd": waveform.TDPSD,
            "mnf": lambda: spectral.MeanFrequency(window, fs),
            "mdf": lambda: spectral.MedianFrequency(window, fs),
            "log_covariance": lambda: LogCovariance(len(peaks), self.log_floor**2, basis),
        }


def absolute_rms_columns(names: Sequence[str]) -> list[int]:
    """Return the places of the channels' absolute `rms` among a front end's column `names`."""
    return [index for index, name in enumerate(names) if name.startswith("absolute rms ")]


def _expanded(names: Sequence[str]) -> list[str]:
    keys = [str(name).lower() for name in ([names] if isinstance(names, str) else names)]
    return list(dict.fromkeys(member for key in keys for member in SETS.get(key, [key])))


def unit_gains(signals: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """Return the factors that give each channel an RMS of 1, with 0 for flat channels, and its peaks."""
    # Pieces that fit the processor's cache, channel by channel, reduce several times faster.
    pieces = (piece.T.contiguous() for signal in signals for piece in signal.split(2**13))
    rows = [((x * x).sum(dim=1).double(), x.abs().amax(dim=1), x.size(1)) for x in pieces]
    energies, peaks, lengths = zip(*rows, strict=True)
    rms = (torch.stack(energies).sum(dim=0) / sum(lengths)).sqrt()
    if is_flat(rms).all():
        raise InputError("the training EMG is flat in every channel. Check the files with emgsyn inspect.")
    return torch.where(is_flat(rms), 0.0, 1 / rms).float(), torch.stack(peaks).amax(dim=0)
