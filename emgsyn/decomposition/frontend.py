"""Motor-unit firing counts as a front end."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from emgsyn.checks import require_count, require_fraction
from emgsyn.decoder.interfaces import FrontEnd, TrainingSignals
from emgsyn.decoder.stage import Chain
from emgsyn.decomposition import given, selection
from emgsyn.decomposition.calibration import Search, calibrate, with_margins
from emgsyn.decomposition.extension import Extended, Separator, noise_loading
from emgsyn.decomposition.firing_files import file_hashes
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.online import FilterBank, SpikeDetector, UnitCounts
from emgsyn.decomposition.peaks import Peaks, Spikes
from emgsyn.decomposition.trains import agreement, distinct
from emgsyn.decomposition.units import Unit, detect
from emgsyn.dsp.repeatable import full_precision, side_by_side, threads_as_workers
from emgsyn.dsp.windows import Windows
from emgsyn.errors import InputError
from emgsyn.progress import progress_bar
from emgsyn.synergy.extraction import channel_clusters, extract_synergies

_BACKGROUND_SHARE = 0.5  # of the covariance that whitens the online filters
_BACKGROUND_S = 60.0
_ONLINE_LENGTH_FACTOR = 1.5  # online filters are longer, since nothing is peeled off for them
# How many false peaks a filter avoids, and how strongly. More would make it sensitive to the channels' gains.
_RIVALS_HZ, _RIVAL_SHARE = 8.0, 0.15
_REFRACTORY_MS = 10.0
_Request = tuple[np.ndarray, Tensor | slice]  # segments, and the channels that are wanted of them


@dataclass(frozen=True, eq=False)
class Detector:
    """One unit's online filter and threshold, and how well they work.

    Attributes:
        filter: `(taps, components)`.
        agreement: Of its spikes with the unit's offline ones, on the calibration samples.
        train: Its spikes on the background sample, for recognising a unit that two searches found.
    """

    filter: Tensor
    threshold: float
    sil: float
    agreement: float
    train: np.ndarray


def fit_detectors(
    units: list[Unit], signal: Tensor, background: Tensor, lengths: Lengths, online: Lengths
) -> list[Detector]:
    """Fit one detector, with the filter length of `online`, for each unit that was calibrated on `signal`.

    The whitening also covers `background`, a sample of all activity, so that the units of other
    motions do not trigger the detectors. Nothing is peeled off online, so each filter is also turned
    away from the highest of its peaks that are not its unit's.
    """
    calibration, all_motions = (
        Extended(with_margins(samples, online), online) for samples in (signal, background)
    )
    covariance = calibration.covariance().lerp_(all_motions.covariance(), _BACKGROUND_SHARE)
    shift = online.margin - lengths.margin - (online.span - lengths.span) // 2
    offline = [unit.latest.times + shift for unit in units]
    spikes = Spikes.join(offline, signal.device)
    separator = Separator(calibration, covariance, noise_loading(covariance))
    means = calibration.means(spikes)
    rivals = _rivals(separator.separate(means, spikes)[1], spikes, online)
    filters, sources = separator.separate(means - _RIVAL_SHARE * calibration.means(rivals), spikes)
    detections = detect(filters, sources, online)
    thresholds = torch.tensor([[detection.threshold] for detection in detections], device=signal.device)
    on_background = detect(filters, all_motions.sources(filters), online, thresholds)
    trains = [detection.train for detection in detections]
    scores = agreement(trains, [train.numpy() for train in offline], online.fs).diagonal()
    return [
        Detector(unit.filter.view(online.taps, -1), unit.threshold, unit.sil, float(score), elsewhere.train)
        for unit, score, elsewhere in zip(detections, scores, on_background, strict=True)
    ]


def _rivals(sources: Tensor, spikes: Spikes, lengths: Lengths) -> Spikes:
    """Return the highest peaks of each source besides its spikes, which are erased from it."""
    reach = lengths.samples(2.0)
    near = spikes.times[:, None] + torch.arange(-reach, reach + 1, device=sources.device)
    sources[spikes.owners[:, None], near] = 0
    count = max(1, int(_RIVALS_HZ * (sources.size(1) - 2 * lengths.margin) / lengths.fs))
    heights, times = Peaks(sources, lengths).highest(count)
    return Spikes.of_rows(times, heights.square())


@dataclass(frozen=True, eq=False)
class _SearchResult:
    """The outcome of one search. `trains` count samples of its concatenated `segments`."""

    channels: Tensor
    segments: np.ndarray
    axes: Tensor
    trains: list[Tensor]
    detectors: list[Detector]


@dataclass(frozen=True)
class MotorUnitCounts:
    """A front end that counts the firings of each motor unit in the window.

    It searches for units once per synergy, on the samples where that synergy's channels are most active. It
    needs raw EMG from closely spaced electrodes, sampled at 500 Hz or more.

    Args:
        clustered: Whether a search sees only its synergy's cluster of channels, or all channels.
        rank: The number of synergies, and so of searches.
        threshold: A cluster holds the channels above this share of its synergy's largest weight.
        min_channels: A cluster also holds at least this many of the strongest channels.
        min_agreement: A unit is dropped if its online and offline firings agree less than this.
        search: The settings of each search.
        firings: A CSV, openhdemg or MUedit file of edited or foreign firings. The filters are then fitted to
            those inside the training trials, and nothing is searched for.

    Example:
        >>> from emgsyn.decoder.framing import Framing
        >>> generator = torch.Generator().manual_seed(0)
        >>> emg, potential = 0.05 * torch.randn(8192, 2, generator=generator), torch.arange(12.0).sin()
        >>> for start in range(100, 8000, 190):  # one unit at 11 Hz
        ...     emg[start : start + 12] += potential[:, None]
        >>> training = TrainingSignals([emg], Framing(2048, 512, 128), ["a", "b"], [None], [None])
        >>> MotorUnitCounts(rank=1, search=Search(rounds=2, starts=8)).fit(training).names
        ['unit 1']
    """

    clustered: bool = True
    rank: int = 6
    threshold: float = 0.5
    min_channels: int = 40
    min_agreement: float = 0.5
    search: Search = field(default_factory=Search)
    firings: str | Path | None = None

    def __post_init__(self) -> None:
        require_count("frontend.rank", self.rank)
        require_count("frontend.min_channels", self.min_channels)
        require_fraction("frontend.threshold", self.threshold, or_zero=True)
        require_fraction("frontend.min_agreement", self.min_agreement, or_zero=True)
        if self.firings is not None:  # as an attribute, their content is part of the cache's key
            object.__setattr__(self, "_firings_content", file_hashes(self.firings))

    @torch.no_grad()
    @full_precision()
    def fit(self, training: TrainingSignals) -> FrontEnd:
        """Find the units of the training trials, and build the stage that detects and counts them."""
        online = Lengths.of(training.framing.fs, _ONLINE_LENGTH_FACTOR * self.search.filter_ms)
        block = round(selection.BLOCK_S * online.fs)
        good, envelopes = _envelopes(training, online, block)
        if self.firings is not None:
            return self._fit_given(self.firings, training, good, envelopes, online)
        pooled = torch.cat(envelopes)
        with threads_as_workers(pooled.device):
            weights = extract_synergies(pooled, min(self.rank, *pooled.shape), seed=training.seed).weights
        clusters = self._clusters(weights) if self.clustered else [slice(None)] * len(weights)

        def choose(pattern: Tensor, seconds: float, strongest: bool) -> np.ndarray:
            levels = [level.numpy() for level in (pooled @ pattern).cpu().split(list(map(len, envelopes)))]
            return selection.active_segments(levels, seconds, strongest) * [1, block, block]

        segments = [choose(row, self.search.calibration_s, True) for row in weights]
        all_activity = choose(torch.ones_like(weights[0]), _BACKGROUND_S, False)
        columns = [good[cluster] for cluster in clusters]
        requests: list[_Request] = [(all_activity, slice(None)), *zip(segments, columns, strict=True)]
        background, *signals = _gather(training.signals, requests, online)

        def search(index: int) -> _SearchResult:
            channels, rng = columns[index], np.random.default_rng([training.seed, index])
            lengths = self.search.lengths(training.framing.fs, len(channels))
            found = self._search(signals[index], background.index_select(1, channels), lengths, online, rng)
            return _SearchResult(channels, segments[index], *found)

        with progress_bar() as bar, threads_as_workers(pooled.device):
            results = side_by_side(search, range(len(segments)))
            searches = list(bar.track(results, len(segments), description="Finding motor units"))
        all_weights = weights.new_zeros(len(weights), len(training.channels)).index_copy(1, good, weights)
        return self._assemble(searches, all_weights, training, online)

    def _fit_given(
        self,
        path: str | Path,
        training: TrainingSignals,
        good: Tensor,
        envelopes: list[Tensor],
        online: Lengths,
    ) -> FrontEnd:
        """Fit a detector to each unit of a file. A group of units that share channels stands for a search."""
        levels, block = [x.sum(1).cpu().numpy() for x in envelopes], round(selection.BLOCK_S * online.fs)
        all_activity = selection.active_segments(levels, _BACKGROUND_S) * [1, block, block]
        (background,) = _gather(training.signals, [(all_activity, slice(None))], online)
        searches, weights = [], []
        numbers: dict[Detector, int] = {}
        for group in given.training_groups(path, training, good, online, self.search.components):
            project = selection.Projection(group.signal, online, self.search.components)
            signal = project(group.signal)
            units = given.calibrated(signal, group.trains, online)
            detectors = fit_detectors(units, signal, project(background[:, group.channels]), online, online)
            trains = [unit.latest.times - online.margin for unit in units]
            searches.append(_SearchResult(group.channels, group.segments, project.axes, trains, detectors))
            weights.append(
                signal.new_zeros(background.size(1)).index_copy(0, group.channels, group.signal.std(0))
            )
            numbers |= zip(detectors, group.numbers, strict=True)
        given.check_detectors(path, [(n, unit.agreement) for unit, n in numbers.items()], self.min_agreement)
        return self._assemble(searches, torch.stack(weights), training, online, numbers)

    def _clusters(self, weights: Tensor) -> list[Tensor]:
        strongest = weights.topk(min(self.min_channels, weights.size(1))).indices
        clusters = channel_clusters(weights, self.threshold)
        return [torch.cat(pair).unique() for pair in zip(clusters, strongest, strict=True)]

    def _search(
        self, signal: Tensor, background: Tensor, lengths: Lengths, online: Lengths, rng: np.random.Generator
    ) -> tuple[Tensor, list[Tensor], list[Detector]]:
        project = selection.Projection(signal, lengths, self.search.components)
        signal = project(signal)
        units = calibrate(signal, lengths, self.search, rng)
        units = [unit for unit in units if self.search.accepts(unit.latest, lengths.fs)]
        detectors = fit_detectors(units, signal, project(background), lengths, online) if units else []
        return project.axes, [unit.latest.times - lengths.margin for unit in units], detectors

    def _assemble(
        self,
        searches: list[_SearchResult],
        weights: Tensor,
        training: TrainingSignals,
        online: Lengths,
        numbers: dict[Detector, int] | None = None,
    ) -> FrontEnd:
        """Keep the best detector of each unit, and join them in one stage. Given units have `numbers`."""
        ranked = [
            unit for result in searches for unit in result.detectors if unit.agreement >= self.min_agreement
        ]
        ranked.sort(key=lambda unit: -unit.agreement)
        if not ranked:
            raise _no_units("its training signal has none that stand out from the noise")
        best = [ranked[index] for index in distinct([unit.train for unit in ranked], online.fs)]
        banks, kept = [], []
        for index, result in enumerate(searches):
            if detectors := [unit for unit in result.detectors if unit in best]:
                filters = torch.stack([unit.filter for unit in detectors])
                banks.append(
                    FilterBank(result.channels, result.axes, filters, online.stride * online.thinning)
                )
                kept += [(index, unit) for unit in detectors]
        thresholds = weights.new_tensor([unit.threshold for _, unit in kept])
        reach = online.samples(_REFRACTORY_MS) * online.thinning
        record = _record(searches, weights, online.thinning)
        record["quality"] = weights.new_tensor([(index, unit.sil, unit.agreement) for index, unit in kept])
        if numbers:
            record["given_numbers"] = torch.tensor([numbers[unit] for _, unit in kept], device=weights.device)
        detector = SpikeDetector(banks, thresholds, len(training.channels), reach)
        stage = Chain([detector, Windows(len(kept), training.framing, UnitCounts(record))])
        names = [f"unit {numbers[unit] if numbers else n}" for n, (_, unit) in enumerate(kept, 1)]
        return FrontEnd(stage.to(weights.device), names, facts={"units": len(kept)})


def _no_units(cause: str) -> InputError:
    return InputError(
        f"no motor units were found: {cause}. They need seconds of steady contraction under closely spaced "
        "electrodes. To train on amplitudes instead, set frontend=rms."
    )


def _envelopes(training: TrainingSignals, lengths: Lengths, block: int) -> tuple[Tensor, list[Tensor]]:
    """Return the good channels, and each trial's RMS on them as `(blocks, channels)`."""
    powers, moments = [], torch.zeros((), device="cpu")
    for signal in training.signals:
        powers.append(selection.block_power(signal[:: lengths.thinning], block))
        moments = moments + selection.channel_moments(signal)
    if sum(map(len, powers)) * selection.BLOCK_S < selection.SHORTEST_S:
        raise _no_units("the training trials are too short")
    good_channels = selection.good_channels(moments, training.channels)
    if not len(good_channels):
        raise _no_units("every channel is flat")
    return good_channels, [power[:, good_channels].sqrt() for power in powers]


def _gather(signals: Sequence[Tensor], requests: list[_Request], lengths: Lengths) -> list[Tensor]:
    """Concatenate the (trial, start, stop) segments of each request's channels, reading each trial once."""
    pieces: list[list[Tensor]] = [[] for _ in requests]
    for trial in np.unique(np.concatenate([segments[:, 0] for segments, _ in requests])).tolist():
        signal = signals[trial][:: lengths.thinning]
        for request_pieces, (segments, channels) in zip(pieces, requests, strict=True):
            if len(in_trial := segments[segments[:, 0] == trial, 1:]):
                request_pieces.append(selection.joined(signal, in_trial, lengths.block)[:, channels])
    return [torch.cat(pieces.pop(0)) for _ in requests]


def _record(searches: list[_SearchResult], weights: Tensor, thinning: int) -> dict[str, Tensor]:
    """Return the buffers that `UnitCounts` describes, in samples of the recording."""
    clusters = torch.zeros_like(weights, dtype=torch.bool)
    for row, result in zip(clusters, searches, strict=True):
        row.index_fill_(0, result.channels, True)
    segments = [
        np.insert(result.segments * [1, thinning, thinning], 0, i, axis=1)
        for i, result in enumerate(searches)
    ]
    trains = [train for result in searches for train in result.trains]
    spikes = [torch.stack([torch.full_like(train, i), thinning * train], 1) for i, train in enumerate(trains)]
    owners = [index for index, result in enumerate(searches) for _ in result.trains]
    return {
        "weights": weights,
        "clusters": clusters,
        "runs": torch.as_tensor(np.concatenate(segments), device=weights.device),
        "offline_searches": torch.tensor(owners, device=weights.device),
        "offline_spikes": torch.cat(spikes).int().to(weights.device),
    }
