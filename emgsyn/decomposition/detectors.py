"""Fitting filters that find calibrated units in the plain signal, with nothing peeled off."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from emgsyn.decomposition.calibration import with_margins
from emgsyn.decomposition.extension import Extended, triggered_means
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import Spikes
from emgsyn.decomposition.separation import Separator, noise_loading
from emgsyn.decomposition.trains import agreement
from emgsyn.decomposition.units import Unit, detect

_SURVEY_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Detector:
    """One unit's online filter and threshold, and how well they work.

    Attributes:
        filter: `(taps, components)`.
        agreement: Of its spikes with the unit's offline ones, on the calibration samples.
        train: Its spikes on the survey.
    """

    filter: Tensor
    threshold: float
    sil: float
    agreement: float
    train: np.ndarray


def fit_detectors(
    units: list[Unit], signal: Tensor, survey: Tensor, lengths: Lengths, online: Lengths
) -> list[Detector]:
    """Fit one detector, as long as `online` says, for each unit that was calibrated on `signal`.

    The whitening also covers `survey`, a sample of all activity, so that the units of other motions
    do not set the detectors off.
    """
    own, everywhere = (Extended(with_margins(part, online), online) for part in (signal, survey))
    covariance = own.covariance().lerp_(everywhere.covariance(), _SURVEY_SHARE)
    shift = online.margin - lengths.margin - (online.span - lengths.span) // 2
    spikes = Spikes.join([unit.latest.times + shift for unit in units])
    means = triggered_means(own.signal, spikes, own.offsets).flatten(1)
    filters, sources = Separator(own, covariance, noise_loading(covariance)).separate(means, spikes)
    found = detect(filters, sources, online)
    thresholds = torch.tensor([[one.threshold] for one in found], device=signal.device)
    surveyed = detect(filters, everywhere.sources(filters), online, thresholds)
    offline = [train.cpu().numpy() for train in spikes.by_unit(spikes.times)]
    scores = agreement([one.train for one in found], offline, online.fs).diagonal()
    return [
        Detector(one.filter.view(online.taps, -1), one.threshold, one.sil, float(score), wide.train)
        for one, score, wide in zip(found, scores, surveyed, strict=True)
    ]
