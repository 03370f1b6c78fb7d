"""Window features as a front end, under the field's names."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import torch
from torch import Tensor, nn

from emgsyn.checks import require_count, require_positive
from emgsyn.decoder.parts import FrontEnd, TrainingSignals
from emgsyn.decoder.stage import Chain, Pointwise
from emgsyn.dsp import amplitude, spectral, waveform
from emgsyn.dsp.amplitude import Gain, Log
from emgsyn.dsp.covariance import LogCovariance
from emgsyn.dsp.windows import Windows
from emgsyn.errors import InputError

SETS = {"hudgins": ("mav", "zc", "ssc", "wl"), "ls4": ("ls", "mfl", "msr", "wamp")}
_LOG_FLOOR = 1e-3  # of a channel's training RMS
_MOST_COVARIANCE_CHANNELS = 64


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

    Attributes:
        names: Features or sets, in any case.
        threshold: For zero crossings and slope sign changes.
    """

    names: Sequence[str] = ("hudgins",)
    threshold: float = 0.0
    wamp_threshold: float = 0.1
    ar_order: int = 4
    histogram_bins: int = 9

    def __post_init__(self) -> None:
        require_positive("frontend.threshold", self.threshold, or_zero=True)
        require_positive("frontend.wamp_threshold", self.wamp_threshold, or_zero=True)
        require_count("frontend.ar_order", self.ar_order)
        require_count("frontend.histogram_bins", self.histogram_bins, least=2)
        known = [*self._builders(1, 1.0, torch.ones(1)), *SETS]
        if unknown := [name for name in self._expanded() or ["nothing"] if name not in known]:
            raise InputError(
                f'frontend.names: "{unknown[0]}" is no feature. Choose from: {", ".join(known)}.'
            )

    def fit(self, training: TrainingSignals) -> FrontEnd:
        framing, channels, wanted = training.framing, training.channels, self._expanded()
        shortest = 1 if set(wanted) <= {"mav", "iav", "rms", "log_rms"} else max(3, self.ar_order + 1)
        if framing.window < shortest:
            raise InputError(f"these features need windows of at least {shortest} samples. Raise window_ms.")
        if "log_covariance" in wanted and len(channels) > _MOST_COVARIANCE_CHANNELS:
            raise InputError(
                f"log_covariance takes at most {_MOST_COVARIANCE_CHANNELS} channels, but the data has "
                f"{len(channels)}. Choose some with data.channels, or use frontend=hybrid."
            )
        gains, peaks = unit_gains(training.signals)
        builders = self._builders(framing.window, framing.fs, peaks * gains)
        features = [builders[name]().to(gains.device) for name in wanted]
        names: list[str] = []
        for name, feature in zip(wanted, features, strict=True):
            width = feature(gains.new_zeros(1, framing.window, len(channels))).size(1)
            names += _column_names(name, width, channels)
        stage = Chain([Pointwise(Gain(gains)), Windows(len(channels), framing, Joined(features))])
        return FrontEnd(stage.to(gains.device), names)

    def _expanded(self) -> list[str]:
        names = [self.names] if isinstance(self.names, str) else self.names
        keys = [str(name).lower() for name in names]
        return list(dict.fromkeys(member for key in keys for member in SETS.get(key, [key])))

    def _builders(self, window: int, fs: float, peaks: Tensor) -> dict[str, Callable[[], nn.Module]]:
        return {
            "mav": amplitude.MAV,
            "iav": amplitude.IAV,
            "rms": amplitude.RMS,
            "log_rms": lambda: Log(amplitude.RMS(), _LOG_FLOOR),
            "var": amplitude.VAR,
            "msr": amplitude.MSR,
            "ls": lambda: amplitude.LScale(window),
            "hist": lambda: amplitude.Histogram(peaks, self.histogram_bins),
            "wl": waveform.WL,
            "mfl": lambda: Log(waveform.WL(), _LOG_FLOOR * window),
            "zc": lambda: waveform.ZC(self.threshold),
            "ssc": lambda: waveform.SSC(self.threshold),
            "wamp": lambda: waveform.WAMP(self.wamp_threshold),
            "ar": lambda: waveform.AR(self.ar_order),
            "hjorth": waveform.Hjorth,
            "tdpsd": waveform.TDPSD,
            "mnf": lambda: spectral.MeanFrequency(window, fs),
            "mdf": lambda: spectral.MedianFrequency(window, fs),
            "log_covariance": lambda: LogCovariance(len(peaks)),
        }


def unit_gains(signals: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """Return the factors that give each channel an RMS of 1, with 0 for flat channels, and its peaks."""
    rows = [(x.square().sum(dim=0).double(), x.abs().amax(dim=0), len(x)) for x in signals]
    energies, peaks, lengths = zip(*rows, strict=True)
    rms = (torch.stack(energies).sum(dim=0) / sum(lengths)).sqrt()
    if not rms.max() > 0:
        raise InputError("the training EMG is flat in every channel. Check the files with emgsyn inspect.")
    return torch.where(rms > 1e-6 * rms.max(), 1 / rms, 0.0).float(), torch.stack(peaks).amax(dim=0)


def _column_names(feature: str, width: int, channels: list[str]) -> list[str]:
    if feature == "log_covariance":
        return [f"{feature} {a} × {b}" for a, b in combinations_with_replacement(channels, 2)]
    values = width // len(channels)
    return [
        f"{feature}{index + 1 if values > 1 else ''} {name}" for index in range(values) for name in channels
    ]
