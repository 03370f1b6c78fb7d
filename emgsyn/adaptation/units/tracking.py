"""Detecting motor units with filters and thresholds that follow the signal."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from emgsyn.adaptation.units.banks import GROUP, Bank, Calibration, side_by_side
from emgsyn.adaptation.units.filters import Shapes, Sums
from emgsyn.adaptation.units.learning import BLOCK_S, Learner, Recent, Sizes
from emgsyn.decoder.framing import Framing
from emgsyn.decoder.stage import Chain, Columns, Parallel, Stage
from emgsyn.decomposition.online import SpikeDetector, running_max
from emgsyn.decomposition.trains import SHORT_INTERVAL_S

_PIECE_S, _MOST_PIECES = 8.0, 32  # of the training signal, on which the units are measured
_GAIN_MARGIN = 0.1  # of the log gain, within which neither the spikes nor other front ends follow it
_NOISE_FLOOR = 2.7  # no threshold lies under this many standard deviations of its source's noise
_WEAK_FLOOR = 0.55  # unless that is above this share of the threshold, at the noise level of the calibration
_POWER_KEPT = 0.7  # of the running noise power, after one block


def detector_of(stage: nn.Module) -> SpikeDetector | None:
    """Return the first spike detector of a front end that gets the samples as they are."""
    if isinstance(stage, Chain | Parallel):
        inner = stage.stages if isinstance(stage, Parallel) else stage.stages[:1]
        return next(filter(None, map(detector_of, inner)), None)
    return stage if isinstance(stage, SpikeDetector) else None


def reading_spikes(stage: Stage, detector: SpikeDetector) -> Stage:
    """Return a front end that takes a `UnitTracker`'s output, whose spikes replace those of `detector`."""
    n_channels = detector.n_channels
    if detector not in stage.modules():
        return Chain([Columns(0, n_channels), stage])
    if stage is detector:
        return Columns(n_channels, n_channels + len(detector.thresholds))
    inner: list[Stage] = list(stage.stages)  # type: ignore[arg-type]
    if isinstance(stage, Chain):
        return Chain([reading_spikes(inner[0], detector), *inner[1:]])
    return Parallel(reading_spikes(part, detector) for part in inner)


class UnitTracker(nn.Module):
    """Does the work of a `SpikeDetector`, and lets a `Learner` revise the filters after each block.

    It returns the samples with any large change of their shared gain undone, followed by a column of spikes
    for each unit. Held still from a fresh state, it finds the spikes that `detector` does.
    """

    thresholds: Tensor
    floors: Tensor

    def __init__(self, detector: SpikeDetector, signals: Sequence[Tensor], framing: Framing) -> None:
        super().__init__()
        detector, fs = deepcopy(detector).cpu(), framing.fs
        fixed: list = list(detector.banks)
        sizes = [bank.n_units for bank in fixed]
        parts = zip(fixed, detector.thresholds.split(sizes), _pieces(signals, fixed, fs), strict=True)
        units = [Calibration.of(*part, fs, detector.reach) for part in parts]
        width = max(len(bank.axes) for bank in fixed)
        banks = [Bank(fixed[i], units[i], sum(sizes[:i]), width) for i in range(len(sizes))]
        self.step, self.steps = framing.step, max(1, round(BLOCK_S * fs / framing.step))
        self.learner = Learner(banks, units, detector.n_channels, self.steps * self.step, fs)
        self.n_channels, self.reach = detector.n_channels, detector.reach
        self.stride, self.group = banks[0].stride, GROUP
        self.refractory = max(self.reach, round(SHORT_INTERVAL_S * fs))
        self.span = (units[0].filters.size(1) - 1) * self.stride + 1
        self.block, self.smoothing = self.steps * self.step, 1 - _POWER_KEPT ** (self.step / fs / BLOCK_S)
        self.register_buffer("thresholds", torch.cat([own.thresholds for own in units]))
        floors = (_WEAK_FLOOR * self.thresholds / self.learner.usual_noise).clamp_max(_NOISE_FLOOR)
        self.register_buffer("floors", floors)
        self.width, self.margin, self.n_learnt = width, _GAIN_MARGIN, len(Sizes._fields + Shapes._fields)
        self.leeway = _GAIN_MARGIN

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A stored decoder from before `leeway` follows every fall of the gain, and stays so."""
        super().__setstate__({"leeway": 0.0} | state)

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        """Return `Sizes`, `Shapes`, `Sums`, `Recent`, the last components and sources, noise, and steps."""
        filters, none = self.learner.slow.filters, torch.zeros_like(self.thresholds)
        zero, history, empty = none[:1], self.reach + self.block - self.step, torch.zeros_like(filters)
        sizes = [torch.cat([zero + 1, zero, zero + 1]), filters, none, none, zero, zero + 4]
        shapes = [filters, self.learner.slow.templates, none.new_zeros(self.n_channels)]
        components = none.new_zeros(len(self.learner.slow.banks), self.span - 1 + history, self.width)
        sources = none.new_zeros(none.size(0), self.refractory + history)
        sums, recent = [empty, empty, torch.stack([none, none, none])], [torch.stack([none, none]), zero]
        signals = [components, sources, self.learner.slow.usual_powers, zero]
        return sizes + shapes + sums + recent + signals

    def forward(
        self, samples: Tensor, features: Tensor, bad: Tensor, still: Tensor, state: list[Tensor]
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        outputs: list[Tensor] = []
        for step in samples.split(self.step):  # each step is filtered with what the earlier ones taught
            output, state = self.advance(step, still, state)
            outputs.append(output)
        return torch.cat(outputs), features[:, :0], state

    def advance(self, samples: Tensor, still: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """Detect the spikes in one step of samples, and learn if that step ends a block."""
        drift, filters, scales, durations, gain, n_spikes = state[:6]
        sizes = Sizes(drift, filters, scales, durations, gain, n_spikes)
        shapes, sums = Shapes(state[6], state[7], state[8]), Sums(state[9], state[10], state[11])
        recent, lost = Recent(state[12], state[13]), state[12][1]
        components, sources, powers, count = state[14:]
        corrected = samples * (gain + shapes.gains).exp()
        parts: list[Tensor] = []
        for bank in self.learner.slow.banks:
            parts.append(bank(corrected))
        components = torch.cat([components, torch.stack(parts)], dim=1)
        new = self.sources(components[:, 1 - self.span - self.step :], filters)
        sources, negative = torch.cat([sources, new], dim=1), new.clamp(max=0.0)
        powers = powers + self.smoothing * (2 * (negative * negative).mean(dim=1) - powers)

        powers = powers.clamp(max=4.0)  # or a loud burst would keep the thresholds up for long after it
        noise = powers.sqrt() + 1e-4
        thresholds = torch.maximum(self.thresholds, (1 - still) * self.floors * noise)
        # A lost unit is detected as by the fixed decoder, without the shared gain and the floor.
        thresholds = thresholds + lost * (self.thresholds * gain.exp() - thresholds)
        peaks = self.peaks(sources, (1 - still) * (1 - lost))
        # Spikes shrink as the force falls too, and the head has learnt from thresholds that ignore that.
        strict = torch.maximum(thresholds, self.thresholds * gain.clamp(0.0, self.leeway).exp())
        spikes = (peaks[:, -self.step :] > strict.unsqueeze(1)).to(samples.dtype)

        ends = count > self.steps - 1.5
        judged = sources[:, self.refractory : -self.reach]
        # Spikes grow and shrink with the force too, so small changes of the gain are not passed on.
        samples = samples * (gain - gain.clamp(-self.margin, self.margin)).exp()
        sizes, shapes, sums, recent = self.learner(
            ends & (still < 0.5), components[:, : -self.reach], judged, peaks, thresholds, noise,
            (sizes, shapes, sums, recent),
        )  # fmt: skip
        state = list(sizes) + list(shapes) + list(sums) + list(recent)
        state += [components[:, self.step :], sources[:, self.step :], powers]
        state.append(torch.where(ends, 0.0, count + 1))
        return torch.cat([samples, spikes.T], dim=1), state

    def peaks(self, sources: Tensor, followed: Tensor) -> Tensor:
        """Return the last block of the sources, with zeros where they do not top all values within `reach`.

        No neuron fires twice within 25 ms, so a peak that follows a higher one so soon is another unit's.
        That rule holds for the `(units,)` that are `followed`.
        """
        highest, start = running_max(sources, self.reach), self.refractory
        middle, earlier = sources.narrow(1, start, self.block), highest.narrow(1, 0, self.block)
        for shift in range(self.reach, start - self.reach, self.reach):
            earlier = torch.maximum(earlier, highest.narrow(1, shift, self.block))
        before = highest.narrow(1, start - self.reach, self.block)
        after = highest.narrow(1, start + 1, self.block)
        is_peak = (middle > torch.maximum(followed.unsqueeze(1) * earlier, before)) & (middle >= after)
        return middle * is_peak.to(middle.dtype)

    def sources(self, components: Tensor, filters: Tensor) -> Tensor:
        """Apply each unit's filter to its bank's components, `-> (units, step)`."""
        wide, n_groups = side_by_side(components, self.group, self.stride), filters.size(1) // self.group
        parts: list[Tensor] = []
        for index, bank in enumerate(self.learner.slow.banks):
            parts.append(bank.own(filters).reshape(-1, wide.size(2)) @ wide[index].T)  # type: ignore[operator]
        terms, shift = torch.cat(parts).view(filters.size(0), n_groups, -1), self.group * self.stride
        sources = terms[:, 0, : self.step]
        for index in range(1, n_groups):
            sources = sources + terms[:, index, index * shift : index * shift + self.step]
        return sources


def _pieces(signals: Sequence[Tensor], banks: list, fs: float) -> list[list[Tensor]]:
    """Return each bank's components on pieces from all over the signals, in bounded memory."""
    pieces: list[tuple[int, list[Tensor]]] = []
    count = 0
    for signal in signals:
        for piece in signal.cpu().split(round(_PIECE_S * fs)):
            # In this golden-ratio order, the pieces that stay are spread evenly for any number of them.
            rank = count * 618_034 % 1_000_000
            pieces.append((rank, [piece[:, bank.channels] @ bank.axes.T for bank in banks]))
            pieces.sort(key=lambda entry: entry[0])
            while sum(len(by_bank[0]) for _, by_bank in pieces[:-1]) >= _MOST_PIECES * _PIECE_S * fs:
                pieces.pop()
            count += 1
    return [list(column) for column in zip(*(by_bank for _, by_bank in pieces), strict=True)]
