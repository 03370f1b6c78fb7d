"""Fitting units to firings that are given, in place of a search. The firings themselves never change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from emgsyn.decoder.interfaces import TrainingSignals
from emgsyn.decomposition import selection
from emgsyn.decomposition.calibration import with_margins
from emgsyn.decomposition.extension import Extended, Separator, noise_loading, triggered_means
from emgsyn.decomposition.firing_files import firings_of_trials
from emgsyn.decomposition.firings import Firings
from emgsyn.decomposition.lengths import Lengths
from emgsyn.decomposition.peaks import TINY, Spikes, pulse_to_noise
from emgsyn.decomposition.suspects import FEWEST_FIRINGS, silhouette
from emgsyn.decomposition.trains import distinct
from emgsyn.decomposition.units import Detection, Residual, Unit
from emgsyn.errors import InputError, plural, quoted, warn
from emgsyn.notes import note

_MOST_LAG_MS = 50.0  # between a firing and its action potential
_MOST_S = 120.0  # of the signal in which units fire, for their filters
_COVERED = 0.8  # a unit joins a group whose channels hold this share of what its own best ones do
_PEELED_SHARE = 0.05  # of the peeled units stays in the covariance, as in a search
_PASSES = 2  # the first places each firing between samples, so that the second peels it off better
_LEAST_HEIGHT = 2.0  # of a unit's mean spike, in standard deviations of its source, for it to be there at all


@dataclass(frozen=True, eq=False)
class Group:
    """Given units that share their channels, with the training signal in which they fire.

    Attributes:
        segments: Rows of (trial, start, stop) at the working rate, which `signal` joins.
        trains: In samples of `signal`.
    """

    channels: Tensor
    segments: np.ndarray
    signal: Tensor
    numbers: list[int]
    trains: list[np.ndarray]


def training_groups(
    path: str | Path, training: TrainingSignals, good: Tensor, lengths: Lengths, n_channels: int
) -> Iterator[Group]:
    """Yield the units of a file with their firings inside the training trials, and no others."""
    if len(training.places) != len(training.signals):
        raise InputError("frontend.firings needs TrainingSignals.places, to find the trials' firings.")
    by_trial, n_used = firings_of_trials(path, training.framing.fs, training.places), 0
    for firings in dict.fromkeys(filter(None, by_trial)):
        pieces, places = {}, {}
        for trial in (index for index, own in enumerate(by_trial) if own is firings):
            pieces[trial] = training.signals[trial][:: lengths.thinning][:, good]
            start = training.places[trial].start
            places[trial] = [(train - start) / lengths.thinning for train in firings.trains]
        segments = _active_segments(list(places.values()), list(map(len, pieces.values())), lengths)
        segments[:, 0] = np.array(list(pieces))[segments[:, 0]]
        trains = [
            _joined({t: own[i] for t, own in places.items()}, segments) for i in range(len(firings.trains))
        ]
        units = [index for index, train in enumerate(trains) if len(train) >= FEWEST_FIRINGS]
        if few := [number for index, number in enumerate(firings.numbers) if index not in units]:
            warn(
                f"{_named(firings, few)}: under {FEWEST_FIRINGS} firings, or 2 s, in training, so no filter."
            )
        if not units:
            continue
        parts = ((piece, segments[segments[:, 0] == trial, 1:]) for trial, piece in pieces.items())
        signal = torch.cat([selection.joined(piece, own, lengths.block) for piece, own in parts if len(own)])
        for channels, members in _groups(signal, {i: trains[i] for i in units}, lengths, n_channels):
            numbers, own_trains = [firings.numbers[i] for i in members], [trains[i] for i in members]
            yield Group(good[channels], segments, signal[:, channels], numbers, own_trains)
        n_used += sum(len(trains[index]) for index in units)
    if not n_used:
        raise InputError(
            f"{path} has no unit with {FEWEST_FIRINGS} firings in the training trials. Count the firings "
            "from the recording's start, or choose another split."
        )
    note(f"The units come from {path}. Their filters rest on {n_used} firings, all in the training trials.")


def calibrated(signal: Tensor, trains: Sequence[np.ndarray], lengths: Lengths) -> list[Unit]:
    """Return what `calibrate` would for these firings in `(time, components)`, but with no filters yet."""
    return [
        _unit(signal, train + lag, lengths)
        for train, lag in zip(trains, _lags(signal, trains, lengths), strict=True)
    ]


def check_detectors(path: str | Path, agreements: list[tuple[int, float]], least: float) -> None:
    """Warn of the units, each a number and an agreement, that a filter alone cannot detect well enough."""
    poor = [number for number, agreement in agreements if agreement < least]
    if len(poor) == len(agreements):
        raise InputError(
            f"{path}: no unit's filter finds its firings again. Check that they are this recording's, at its "
            "rate and from its start, or lower frontend.min_agreement."
        )
    if poor:
        warn(
            f"{path}: the decoder leaves out {plural(len(poor), 'unit')} {quoted(poor)}, whose filter agrees "
            f"with the given firings below frontend.min_agreement={least:g}."
        )


def measured(
    signal: Tensor, firings: Firings, lengths: Lengths, n_components: int, fs: float, n_samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the SIL, the PNR and the `(n_samples, units)` pulse trains of firings in a recording at `fs`.

    `signal` is that recording, filtered and at the working rate.
    """
    ratio = lengths.fs / fs
    trains, clock = [ratio * train for train in firings.trains], ratio * np.arange(n_samples)
    segments = _active_segments([trains], [len(signal)], lengths)[:, 1:]
    active = selection.joined(signal, segments, lengths.block) if len(segments) else signal
    pulses, heights = np.zeros((len(trains), n_samples), np.float32), np.zeros(len(trains))
    for channels, members in _groups(signal, dict(enumerate(trains)), lengths, n_components):
        project = selection.Projection(active[:, channels], lengths, n_components)
        components = selection.faded(project(signal[:, channels]), lengths.block)
        own = [trains[index] for index in members]
        lags = _lags(components, own, lengths)
        units = [_unit(components, train + lag, lengths) for train, lag in zip(own, lags, strict=True)]
        sources = _sources(components, units, lengths).cpu().numpy()
        for index, source, lag in zip(members, sources, lags, strict=True):
            source = np.interp(lengths.margin + lag + clock, np.arange(len(source)), source)
            heights[index] = source[firings.trains[index]].mean() / max(source.std(), TINY)
            pulses[index] = source * np.abs(source)
    sil, pnr = np.full((2, len(trains)), np.nan)
    for index, (pulse, train) in enumerate(zip(pulses, firings.trains, strict=True)):
        pulse /= max(np.abs(pulse[train]).mean(), TINY)
        if len(train) >= FEWEST_FIRINGS:
            sil[index], pnr[index] = silhouette(pulse, train, fs), pulse_to_noise(pulse, train, fs)
    numbers = np.array(firings.numbers)
    if len(few := numbers[np.isnan(sil)]):
        warn(f"{_named(firings, few)}: under {FEWEST_FIRINGS} firings, too few for a SIL or PNR.")
    if len(absent := numbers[~np.isnan(sil) & (heights < _LEAST_HEIGHT)]):
        warn(
            f"{_named(firings, absent)}: no action potential stands out at the firings. Check that they are "
            "this recording's, at its rate and from its start."
        )
    return sil, pnr, pulses.T


def _named(firings: Firings, numbers: Sequence[int] | np.ndarray) -> str:
    return f"{firings.origin}, {plural(len(numbers), 'unit')} {quoted(numbers)}"


def _active_segments(trials: list[list[np.ndarray]], sizes: list[int], lengths: Lengths) -> np.ndarray:
    """Return the (trial, start, stop) of the signal in which a unit fires.

    A person may have edited only a part of it, and the rest would pass for silence of the units.
    """
    block = round(selection.BLOCK_S * lengths.fs)
    levels = [
        np.isin(np.arange(size // block), np.concatenate(trains) // block).astype(float)
        for trains, size in zip(trials, sizes, strict=True)
    ]
    if sum(level.sum() for level in levels) * selection.BLOCK_S < selection.SHORTEST_S:
        return np.zeros((0, 3), int)
    return selection.active_segments(levels, _MOST_S) * [1, block, block]


def _joined(trains: dict[int, np.ndarray], segments: np.ndarray) -> np.ndarray:
    """Return one unit's firings in each trial as samples of the concatenated segments."""
    parts, offset = [np.zeros(0)], 0
    for trial, start, stop in segments:
        train = trains[trial]
        parts.append(train[(train >= start) & (train < stop)] - start + offset)
        offset += stop - start
    return np.concatenate(parts)


def _mean_powers(signal: Tensor, trains: Sequence[np.ndarray], reach: int) -> Tensor:
    """Return the squared mean signal within `reach` of each unit's firings, `(units, time, channels)`.

    It is relative to each channel's power, and so to the noise of that mean.
    """
    inner = [np.rint(train).astype(int).clip(reach, len(signal) - reach - 1) for train in trains]
    spikes = Spikes.join([torch.as_tensor(train, device=signal.device) for train in inner])
    means = triggered_means(signal, spikes, torch.arange(-reach, reach + 1, device=signal.device))
    return means.square() / signal.var(0).clamp_min(TINY)


def _groups(
    signal: Tensor, trains: dict[int, np.ndarray], lengths: Lengths, n_channels: int
) -> Iterator[tuple[Tensor, list[int]]]:
    """Yield sets of at most `n_channels` channels, each with the units that stand out most there.

    A unit that repeats another waits for a later group, since it cannot be peeled off twice.
    """
    means = _mean_powers(signal, list(trains.values()), lengths.samples(_MOST_LAG_MS))
    powers, left = dict(zip(trains, means.amax(1).cpu(), strict=True)), list(trains)
    count = min(n_channels, signal.size(1))
    while left:
        shares = torch.stack([powers[i] / powers[i].topk(count).values.sum().clamp_min(TINY) for i in left])
        best = shares.topk(count).indices  # each unit's own channels
        covered = (shares[:, best].sum(2) >= _COVERED).fill_diagonal_(True)  # (units, whose channels)
        leader = int(covered.sum(0).argmax())
        members = [index for index, joins in zip(left, covered[:, leader], strict=True) if joins]
        members = [members[i] for i in distinct([np.rint(trains[i]) for i in members], lengths.fs)]
        yield best[leader].sort().values.to(signal.device), members
        left = [index for index in left if index not in members]


def _lags(signal: Tensor, trains: Sequence[np.ndarray], lengths: Lengths) -> list[int]:
    """Return how long after its firings each unit's filter starts, so as to cover its action potential.

    Each tool dates a firing by another point of the potential. The components are whitened, and their
    differences taken, because the slow and widespread part of a potential tells units apart least.
    """
    reach = lengths.samples(_MOST_LAG_MS) + lengths.span
    powers = _mean_powers(signal.diff(dim=0), trains, reach).sum(2)
    window = torch.hann_window(lengths.span + 2, periodic=False, device=signal.device)[1:-1]
    return ((powers.unfold(1, lengths.span, 1) @ window).argmax(1) - reach).tolist()


def _unit(signal: Tensor, starts: np.ndarray, lengths: Lengths) -> Unit:
    """Return a unit with no template, whose filter starts at these samples of a signal without margins."""
    whole = np.rint(starts)
    times = torch.as_tensor(lengths.margin + whole.astype(int).clip(0, len(signal) - 1), device="cpu")
    fractions = torch.tensor(starts - whole, dtype=signal.dtype, device="cpu")
    detection = Detection(signal.new_zeros(0), 0.0, times, fractions, 0.0, 0.0)
    template = signal.new_zeros(len(lengths.template_offsets(signal.device)), signal.size(1))
    return Unit(template, detection, detection, 0)


def _sources(signal: Tensor, units: list[Unit], lengths: Lengths) -> Tensor:
    """Return each unit's source with the others peeled off, `(units, time with margins)`."""
    residual = Residual(with_margins(signal, lengths), lengths)
    whole = Extended(residual.signal, lengths).covariance()
    loading, spikes = noise_loading(whole), Spikes.join([unit.latest.times for unit in units], signal.device)
    fractions = [unit.latest.fractions for unit in units]
    templates = torch.stack([unit.template for unit in units])
    # The mean at a few firings is mostly other units, so it is not peeled off.
    is_peeled = signal.new_tensor([len(own) >= FEWEST_FIRINGS for own in fractions])[:, None, None]
    for _ in range(_PASSES):
        left_over = triggered_means(residual.signal, spikes, residual.offsets)
        templates = templates + is_peeled * (left_over - left_over.mean(1, keepdim=True))
        units = [
            replace(unit, template=template, latest=replace(unit.latest, fractions=own))
            for unit, template, own in zip(units, templates, fractions, strict=True)
        ]
        residual.peel_only(units)
        extended = Extended(residual.signal, lengths)
        separator = Separator(extended, extended.covariance().lerp_(whole, _PEELED_SHARE), loading)
        means = templates[:, lengths.before + extended.offsets]
        means += triggered_means(residual.signal, spikes, extended.offsets)
        filters, sources = separator.separate(means.flatten(1), spikes)
        residual.restore_responses(sources, filters)
        fractions = spikes.by_unit(spikes.fractions(sources).cpu())
    return sources
