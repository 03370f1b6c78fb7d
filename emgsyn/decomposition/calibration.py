"""Finding the motor units in a segment of signal, and tracking them through other segments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from emgsyn.checks import require_count, require_fraction, require_positive
from emgsyn.decomposition.extension import Extended, Separator, noise_loading
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import Spikes
from emgsyn.decomposition.search import grow, settle
from emgsyn.decomposition.trains import distinct, is_refractory, is_steady
from emgsyn.decomposition.units import Detection, Residual, Unit, detect
from emgsyn.dsp.repeatable import side_by_side
from emgsyn.errors import InputError

_FEWEST_SPIKES = 10
_LEAST_HEIGHT = 3.5  # in standard deviations; the upper peaks of noise average about 2.5
_PEELING_SIL, _PEELING_SHORT = 0.75, 0.08  # looser limits for peeling off, since such units often improve
_MOST_SHORT = 0.02  # the largest share of an accepted unit's intervals that may be too short
_TRACKING_PASSES = 2
_LEAST_GAIN = 0.15  # the search stops once two rounds in a row have added no more than this share of units
# These shares of the peeled units stay in the covariance, so that filters still avoid what is left of them.
# A small one lets the search see small units, and a larger one makes the last filters safer.
_PEELED_SHARE, _LAST_PEELED_SHARE = 0.04, 0.12


@dataclass(frozen=True)
class Search:
    """The effort and strictness of a search for motor units.

    Args:
        rounds: The most rounds of searching and peeling off. Two in a row that add few units end it.
        starts: The number of starting points in each round.
        min_sil: A unit with a lower silhouette is dropped.
        filter_ms: The length of a unit's separation filter, from 2 to 50.
        components: More channels than this are reduced to as many principal components.
        calibration_s: How much active signal is searched, from 2 to 600. The units are then tracked through
            the rest.

    Example:
        >>> quick = Search(rounds=4, starts=24)
        >>> quick.lengths(fs=2048, n_channels=64).taps  # delays of each channel in a filter
        16
    """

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

    def accepts(self, detection: Detection, fs: float) -> bool:
        """Return whether a source is clean and regular enough to count as a motor unit."""
        return _stands_out(detection, fs, self.min_sil, _MOST_SHORT) and is_steady(detection.train, fs)

    def lengths(self, fs: float, n_channels: int) -> Lengths:
        """Return the time scales. With at most `components / 2` channels, filters are 1.5 times as long."""
        return Lengths.of(fs, self.filter_ms * (1.5 if 2 * n_channels <= self.components else 1))


def with_margins(signal: Tensor, lengths: Lengths) -> Tensor:
    """Pad `(time, channels)` with `lengths.margin` zeros at both ends."""
    return pad(signal, (0, 0, lengths.margin, lengths.margin))


def calibrate(signal: Tensor, lengths: Lengths, settings: Search, rng: np.random.Generator) -> list[Unit]:
    """Search, peel off what was found, whiten what is left, and search again.

    Spike times count from the start of `with_margins(signal)`. Units that `settings` would not accept
    are returned too, since peeling them off helps the others.
    """
    residual = Residual(with_margins(signal, lengths), lengths)
    extended = Extended(residual.signal, lengths)
    covariance = full_covariance = extended.covariance()
    loading = noise_loading(full_covariance)
    units: list[Unit] = []
    counts = [0]  # of the units after each round
    for round_index in range(settings.rounds):
        mixed = covariance.lerp(full_covariance, _PEELED_SHARE)
        steps: list[Callable[[], Any]] = [  # neither needs the other, and they take about as long
            partial(_refined, units, residual, extended, mixed, loading),
            partial(grow, extended, covariance, loading, settings.starts, rng),
        ]
        (units, separator), trains = side_by_side(lambda step: step(), steps)
        candidates = settle(separator, trains)
        if new := _best(candidates, [unit.latest for unit in units], lengths.fs):
            templates = residual.averages(Spikes.join([found.times for found in new], signal.device))
            units += [
                Unit(shape, found, found, round_index) for shape, found in zip(templates, new, strict=True)
            ]
        residual.peel_only(units)
        extended = Extended(residual.signal, lengths)
        covariance = extended.covariance()
        counts.append(len(units))
        if round_index and counts[-1] <= (1 + _LEAST_GAIN) * counts[-3]:
            break
    covariance = covariance.lerp(full_covariance, _LAST_PEELED_SHARE)
    return _refined(units, residual, extended, covariance, loading)[0]


def track(signal: Tensor, units: list[Unit], lengths: Lengths, known: Tensor | None = None) -> Tensor:
    """Return calibrated units' sources on any segment, `(time, channels) -> (units, time)`.

    The units are peeled off in the order of their discovery. Each is then detected again with all
    the others out of the way. If the calibration covered all of the segment's activity, its spikes
    are peeled off at once instead: `known` gives the place here of each of its samples, with margins.
    """
    residual = Residual(with_margins(signal, lengths), lengths)
    peeled: dict[Unit, Unit] = {}  # each calibrated unit, with its spikes in this segment

    def separated(detectors: list[Detection], are_peeled: bool) -> tuple[Tensor, Tensor]:
        filters = torch.stack([detector.filter for detector in detectors])
        sources = Extended(residual.signal, lengths).sources(filters)
        if are_peeled:
            residual.restore_responses(sources, filters)
        return filters, sources

    def peel(group: list[Unit], detectors: list[Detection]) -> None:
        filters, sources = separated(detectors, group[0] in peeled)
        thresholds = signal.new_tensor([[detector.threshold] for detector in detectors])
        detections = detect(filters, sources, lengths, thresholds, by_timing=True)
        for unit, found in zip(group, detections, strict=True):
            peeled[unit] = replace(unit, latest=found)
        residual.peel_only([peeled[unit] for unit in units if unit in peeled])

    final = [unit.latest for unit in units]
    if known is None:
        for round_index in sorted({unit.round for unit in units}):
            group = [unit for unit in units if unit.round == round_index]
            peel(group, [unit.first for unit in group])
        for _ in range(_TRACKING_PASSES):
            peel(units, final)
    else:
        residual.peel_only([replace(x, latest=replace(x.latest, times=known[x.latest.times])) for x in units])
    return separated(final, are_peeled=True)[1][:, lengths.margin : -lengths.margin]


def _stands_out(detection: Detection, fs: float, least_sil: float, most_short: float) -> bool:
    clear = (
        len(detection.times) >= _FEWEST_SPIKES
        and detection.sil >= least_sil
        and detection.height >= _LEAST_HEIGHT
    )
    return clear and is_refractory(detection.train, fs, most_short)


def _worth_peeling(detection: Detection, fs: float) -> bool:
    """Accept likely units, and also large irregular sources, which would disturb the search for others."""
    return _stands_out(detection, fs, _PEELING_SIL, _PEELING_SHORT) and (
        is_steady(detection.train, fs) or (detection.sil >= 0.9 and detection.height >= 2 * _LEAST_HEIGHT)
    )


def _best(candidates: list[Detection], known: list[Detection], fs: float) -> list[Detection]:
    """Return the candidates worth peeling off, without repeats of each other or of known units."""
    passing = [detection for detection in candidates if _worth_peeling(detection, fs)]
    ranked = known + sorted(passing, key=lambda detection: -detection.sil)
    return [
        ranked[index]
        for index in distinct([detection.train for detection in ranked], fs, len(known))[len(known) :]
    ]


def _refined(
    units: list[Unit], residual: Residual, extended: Extended, covariance: Tensor, loading: float
) -> tuple[list[Unit], Separator]:
    """Detect each peeled unit again with the others out of the way, and drop those that do not hold up.

    Return those that remain, and the separator of `covariance`, which the search needs too.
    """
    separator = Separator(extended, covariance, loading)
    if not units:
        return units, separator
    lengths = residual.lengths
    templates = residual.templates()
    means = templates[:, lengths.before : lengths.before + lengths.span : lengths.stride].flatten(1)
    filters, sources = separator.separate(means, residual.spikes)
    residual.restore_responses(sources, filters)
    detections = detect(filters, sources, lengths, by_timing=True)
    refined = {
        detection: replace(unit, template=template, latest=detection)
        for unit, template, detection in zip(units, templates, detections, strict=True)
    }
    return [refined[detection] for detection in _best(detections, [], lengths.fs)], separator
