"""Finding the units of a stretch of signal, and following them through other stretches."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from emgsyn.checks import require_count, require_fraction, require_positive
from emgsyn.decomposition.extension import Extended
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import Peaks, Spikes
from emgsyn.decomposition.search import search
from emgsyn.decomposition.separation import Separator, noise_loading
from emgsyn.decomposition.trains import distinct, is_refractory, is_steady
from emgsyn.decomposition.units import Detection, Residual, Unit, detect
from emgsyn.errors import InputError

_FEWEST_SPIKES = 10
_LEAST_HEIGHT = 3.5  # in standard deviations; the upper peaks of noise average about 2.5
_TRIAL_SIL, _TRIAL_SHORT = 0.75, 0.08  # enough to be peeled off; most such units then improve
_MOST_SHORT = 0.02
_TRACKING_PASSES = 2
_PATIENCE = 3  # rounds in a row that find nothing
_DEFLATION, _DEFLATION_MEMORY = 0.5, 0.7
_LEEWAY = 0.9  # on two-means thresholds, since a spike that was missed is whitened along with the noise
_PEELED_SHARE = 0.05  # of the peeled units stays in the covariance, so that filters still avoid them


@dataclass(frozen=True)
class Search:
    """The effort and strictness of a search for units; `conf/decompose.yaml` explains each setting."""

    rounds: int = 8
    starts: int = 48
    min_sil: float = 0.9
    filter_ms: float = 16.0
    components: int = 64
    calibration_s: float = 40.0

    def __post_init__(self) -> None:
        for key in ("rounds", "starts", "components"):
            require_count(key, getattr(self, key))
        require_fraction("min_sil", self.min_sil, or_zero=True)
        for key, least, most in (("filter_ms", 2, 50), ("calibration_s", 2, 600)):
            require_positive(key, getattr(self, key))
            if not least <= getattr(self, key) <= most:
                raise InputError(f"{key}={getattr(self, key)} must be from {least} to {most}.")

    def accepts(self, found: Detection, fs: float) -> bool:
        return _stands_out(found, fs, self.min_sil, _MOST_SHORT) and is_steady(found.train, fs)

    def lengths(self, fs: float, n_channels: int) -> Lengths:
        """Half as many channels as `components`, or fewer, leave room for filters half as long again."""
        return Lengths.of(fs, self.filter_ms * (1.5 if 2 * n_channels <= self.components else 1))


def with_margins(signal: Tensor, lengths: Lengths) -> Tensor:
    return pad(signal, (0, 0, lengths.margin, lengths.margin))


def calibrate(signal: Tensor, lengths: Lengths, settings: Search, rng: np.random.Generator) -> list[Unit]:
    """Search, peel off what was found, whiten what is left, and search again.

    Spike times count from the start of `with_margins(signal)`. Units that `settings` would not accept
    are returned too, since peeling them off helps the others.
    """
    residual = Residual(with_margins(signal, lengths), lengths)
    whole = Extended(residual.signal, lengths).covariance()
    loading, deflation = noise_loading(whole), torch.zeros_like(whole)
    units: list[Unit] = []
    fruitless = 0
    for turn in range(settings.rounds):
        extended = Extended(residual.signal, lengths)
        covariance = extended.covariance() if units else whole
        candidates = search(Separator(extended, covariance + deflation, loading), settings.starts, rng)
        new = _best(candidates, [unit.latest for unit in units], lengths.fs)
        for found in new:
            units.append(Unit(residual.average(found), found, found, turn))
            residual.peel(units[-1])
        # Starts would fall into the same merged units and artefacts again, so whiten those away.
        deflation *= _DEFLATION_MEMORY
        failed = [found for found in candidates if found not in new and found.height > 1]
        deflation += _DEFLATION * _unit_covariance(failed, residual)
        fruitless = 0 if new else fruitless + 1
        if fruitless == _PATIENCE or turn == settings.rounds - 1:
            break
        if turn % 2:
            units = _refined(units, residual, whole, loading)
    return _refined(_refined(units, residual, whole, loading), residual, whole, loading)


def track(signal: Tensor, units: list[Unit], lengths: Lengths) -> Tensor:
    """Return calibrated units' sources on any stretch, `(time, channels) -> (units, time)`.

    The units are peeled off in the order of their discovery. Each is then detected again with all
    the others out of the way.
    """
    residual = Residual(with_margins(signal, lengths), lengths)
    peeled: dict[Unit, Unit] = {}  # each calibrated unit, with its spikes in this stretch

    def sources_of(detectors: list[Detection], own: list[Unit]) -> Tensor:
        filters = torch.stack([detector.filter for detector in detectors])
        sources = Extended(residual.signal, lengths).sources(filters)
        if own:
            residual.add_own_responses(sources, filters, own)
        return sources

    def peel(group: list[Unit], detectors: list[Detection]) -> None:
        sources = sources_of(detectors, [peeled[unit] for unit in group if unit in peeled])
        thresholds = signal.new_tensor([[detector.threshold] for detector in detectors])
        filters = torch.stack([detector.filter for detector in detectors])
        for unit, found in zip(group, detect(filters, sources, lengths, thresholds), strict=True):
            if unit in peeled:
                residual.restore(peeled[unit])
            peeled[unit] = replace(unit, latest=found)
            residual.peel(peeled[unit])

    for turn in sorted({unit.round for unit in units}):
        group = [unit for unit in units if unit.round == turn]
        peel(group, [unit.first for unit in group])
    final = [unit.latest for unit in units]
    for _ in range(_TRACKING_PASSES):
        peel(units, final)
    return sources_of(final, [peeled[unit] for unit in units])[:, lengths.margin : -lengths.margin]


def _stands_out(found: Detection, fs: float, least_sil: float, most_short: float) -> bool:
    clear = len(found.times) >= _FEWEST_SPIKES and found.sil >= least_sil and found.height >= _LEAST_HEIGHT
    return clear and is_refractory(found.train, fs, most_short)


def _worth_peeling(found: Detection, fs: float) -> bool:
    """A large source that fires only now and then would disturb the others, so it goes too."""
    return _stands_out(found, fs, _TRIAL_SIL, _TRIAL_SHORT) and (
        is_steady(found.train, fs) or (found.sil >= 0.9 and found.height >= 2 * _LEAST_HEIGHT)
    )


def _best(candidates: list[Detection], known: list[Detection], fs: float) -> list[Detection]:
    """Return the candidates worth peeling off, without repeats of each other or of known units."""
    passing = [found for found in candidates if _worth_peeling(found, fs)]
    ranked = known + sorted(passing, key=lambda found: -found.sil)
    return [
        ranked[index] for index in distinct([found.train for found in ranked], fs, len(known))[len(known) :]
    ]


def _unit_covariance(sources: list[Detection], residual: Residual) -> Tensor:
    """Return the covariance of the sources' templates at all delays, each scaled to a height of 1."""
    gap = residual.signal.new_zeros(residual.lengths.span, residual.signal.size(1))
    train = torch.cat([gap, *(torch.cat([residual.average(found) / found.height, gap]) for found in sources)])
    return len(train) * Extended(train, residual.lengths).covariance()


def _refined(units: list[Unit], residual: Residual, whole: Tensor, loading: float) -> list[Unit]:
    """Detect each unit again with all the others peeled off, and drop those that do not hold up."""
    if not units:
        return units
    lengths, extended = residual.lengths, Extended(residual.signal, residual.lengths)
    separator = Separator(extended, extended.covariance().lerp_(whole, _PEELED_SHARE), loading)
    means = torch.stack([unit.template[lengths.before + extended.offsets] for unit in units]).flatten(1)
    filters, sources = separator.separate(means, Spikes.join([unit.latest.times for unit in units]))
    residual.add_own_responses(sources, filters, units)
    thresholds = _LEEWAY * Peaks(sources, lengths).thresholds()
    owners = dict(zip(detect(filters, sources, lengths, thresholds), units, strict=True))
    kept = _best(list(owners), [], lengths.fs)
    for found, unit in owners.items():
        if found not in kept:
            residual.restore(unit)
    return [residual.refit(owners[found], found) for found in kept]
