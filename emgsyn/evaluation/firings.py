"""Scoring decompositions: against reference or true firings, and by physiology alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from emgsyn.data import filtering
from emgsyn.data.trials import Study, Trial
from emgsyn.decoder.adaptive import Rewired
from emgsyn.decoder.chain import Decoder
from emgsyn.decomposition.online import SpikeDetector, UnitCounts
from emgsyn.decomposition.trains import DUPLICATE_AGREEMENT, agreement, median_rate, short_share

RECOVERED = 0.9
_FEWEST_FIRINGS = 10
_PIECE_SAMPLES = 4096


def best_agreement(references: Sequence[np.ndarray], trains: Sequence[np.ndarray], fs: float) -> np.ndarray:
    """Return each reference's rate of agreement with the train that fits it best."""
    return agreement(references, trains, fs).max(axis=1, initial=0.0)


def plausible(trains: Sequence[np.ndarray], fs: float) -> np.ndarray:
    """Mark the trains that could be distinct motor units.

    They have 50 firings or more, a median rate of 5-35 Hz, at most 2% of their intervals under
    25 ms, and an agreement below 0.3 with every other train.
    """
    others = agreement(trains, trains, fs) * (1 - np.eye(len(trains)))
    regular = [len(t) >= 50 and 5 <= median_rate(t, fs) <= 35 and short_share(t, fs) <= 0.02 for t in trains]
    return np.array(regular, dtype=bool) & (others.max(axis=1, initial=0.0) < DUPLICATE_AGREEMENT)


def unit_parts(decoder: nn.Module) -> tuple[SpikeDetector, UnitCounts] | None:
    """Return a decoder's spike detector and the record of its calibration, if it has them."""
    detectors = [module for module in decoder.modules() if isinstance(module, SpikeDetector)]
    records = [module for module in decoder.modules() if isinstance(module, UnitCounts)]
    return (detectors[0], records[0]) if detectors else None


@torch.no_grad()
def online_firings(
    decoder: Decoder,
    detector: SpikeDetector,
    trials: Sequence[Trial],
    filtered: Sequence[Tensor] | None = None,
) -> list[np.ndarray]:
    """Return each unit's firings on the concatenated trials, each decoded from a fresh state.

    A firing is dated to the middle of its filter, not to the later sample that reports it. `filtered` holds
    the trials after the decoder's filter, if the caller has them.
    """
    firings, offset, delay = [], 0, detector.reach + detector.span // 2
    device = detector.thresholds.device
    for signal in filtered or (filtering.filtered(trial, decoder.filter, device) for trial in trials):
        spikes = _spikes(decoder, detector, signal.to(device)).cpu().numpy()
        firings.append(spikes + np.array([offset - delay, 0]))
        offset += len(signal)
    samples, units = np.concatenate(firings).T
    return [samples[units == unit] for unit in range(len(detector.thresholds))]


def _spikes(decoder: Decoder, detector: SpikeDetector, signal: Tensor) -> Tensor:
    """Return the sample and the unit of each spike that a decoder finds in a filtered signal."""
    frontend: Any = decoder.frontend
    follows_units = isinstance(getattr(frontend, "frontend", None), Rewired)
    step = decoder.step if follows_units else 1
    state = (frontend if follows_units else detector).initial_state()
    size, whole = max(1, _PIECE_SAMPLES // step) * step, len(signal) // step * step
    found = [signal.new_zeros(0, 2).long()]
    for start in range(0, whole, size):
        piece = signal[start : min(start + size, whole)]
        if follows_units:  # its tracker detects the spikes, and puts them after the channels
            corrected, _, state = frontend.correct(piece, state)
            spikes = corrected[:, detector.n_channels :]
        else:
            spikes, state = detector(piece, state)
        found.append(spikes.nonzero() + torch.tensor([start, 0], device=signal.device))
    return torch.cat(found)


def true_firings(study: Study, trials: Sequence[Trial]) -> list[np.ndarray]:
    """Return each simulated unit's firings on the concatenated trials."""
    offsets = np.cumsum([0, *map(len, trials)])
    by_trial = [
        [train + offset for train in study.truth.firings(t)]
        for t, offset in zip(trials, offsets, strict=False)
    ]
    return [np.concatenate(trains) for trains in zip(*by_trial, strict=True)]


def knows_firings(study: Study) -> bool:
    """Return whether the study is a simulation whose true firings are known."""
    return hasattr(study.truth, "firings")


def unit_recovery(
    decoder: Decoder,
    study: Study,
    train_trials: Sequence[Trial],
    test_trials: Sequence[Trial],
    firings: list[np.ndarray] | None = None,
) -> dict[str, float]:
    """Count the true units that a decoder recovers at an agreement of 0.9 or more.

    Offline, each search is scored on its calibration samples, so `train_trials` must be those of
    the fit, in order. Online, the decoder is scored on all of `test_trials`; `firings` are its
    `online_firings` there, if the caller has them. `agreement` is the mean over the decoder's units, each
    with the true unit that fits it best. Units that do not fire count as 0, since they may be lost.
    """
    modules = unit_parts(decoder)
    if modules is None or not knows_firings(study):
        return {}
    detector, record = modules
    segments, searches, spikes = (
        x.cpu().numpy() for x in (record.runs, record.offline_searches, record.offline_spikes)
    )
    offline: set[int] = set()
    for search in np.unique(searches):
        calibration_trials = [
            train_trials[trial].crop(start, stop)
            for _, trial, start, stop in segments[segments[:, 0] == search]
        ]
        trains = [spikes[spikes[:, 0] == unit, 1] for unit in np.flatnonzero(searches == search)]
        truth = true_firings(study, calibration_trials)
        offline |= _recovered(truth, agreement(trains, truth, study.fs))
    truth = true_firings(study, test_trials)
    scores = agreement(firings or online_firings(decoder, detector, test_trials), truth, study.fs)
    online, mean = _recovered(truth, scores), scores.max(axis=1).mean()
    return {"true_units_offline": len(offline), "true_units_online": len(online), "agreement": float(mean)}


def _recovered(truth: list[np.ndarray], scores: np.ndarray) -> set[int]:
    """Return the true units that some train recovers, given the `(trains, true units)` agreements."""
    best = scores.max(axis=0)
    return {
        unit for unit, train in enumerate(truth) if len(train) >= _FEWEST_FIRINGS and best[unit] >= RECOVERED
    }
