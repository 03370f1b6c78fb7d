"""Learning from each block of signal and its firings: at once the units' heights and durations."""

import math
from typing import Any, Final, NamedTuple

import torch
from torch import Tensor, nn

from emgsyn.adaptation.units.banks import Bank, Calibration
from emgsyn.adaptation.units.filters import FilterLearner, Shapes, Sums, dot, share

DRIFT = ["gain", "gain_spread", "duration"]
BLOCK_S = 0.16
_UPDATE_S = 0.32  # of the filters, which takes longer than all the rest
_PAUSE_S = 1.6  # between two updates, while nothing changes
_LOST_NOISE = 1.8  # times a source's usual noise
_RECOVERY_S = 1.6  # of usual noise, until a lost unit is followed fully again
_ALONE_MS = 39.0  # only the highest peak within this time is learnt from, so that two units do not merge
_OWN_MS = 2.0  # a source is its unit's own this close to a spike, and noise elsewhere
_ONSET_MS = 4.0  # durations change about a point this long before a filter's middle, where potentials begin
_MOST_STRETCH, _STRETCHES = 0.3, 61


class Sizes(NamedTuple):
    """What changes after every block."""

    drift: Tensor  # the values of `DRIFT`
    filters: Tensor  # those in use
    scales: Tensor  # the logarithm of each unit's
    durations: Tensor  # likewise
    gain: Tensor  # the logarithm of the one that all channels share
    n_spikes: Tensor  # that this gain rests on


class Recent(NamedTuple):
    """What is counted from block to block, and not worth keeping."""

    units: Tensor  # (2, units): the recent number of spikes in a block, and 1 for a unit that is lost
    blocks: Tensor  # that the `Sums` hold; negative in a pause


# `Sizes`, `Shapes`, `Sums` and `Recent`. The ONNX tracer can hand a compiled module only plain tuples.
_Three = tuple[Tensor, Tensor, Tensor]
_State = tuple[tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor], _Three, _Three, tuple[Tensor, Tensor]]


def stretching(taps: int, log_durations: Tensor, anchor: float) -> Tensor:
    """Return the matrices that stretch a filter in time about a tap, `(...) -> (..., taps, taps)`."""
    index = torch.arange(taps) - anchor
    distances = index[:, None] - index * log_durations.exp()[..., None, None]
    return distances.sinc() * torch.cos(torch.pi * (distances / 20).clamp(-0.5, 0.5)).square()


class Learner(nn.Module):
    """Moves every unit towards what its last firings show. Without firings, nothing moves.

    A unit's spikes set its scale, and so its threshold, and its duration, which follows the conduction
    velocity. The spikes of all units set a shared gain, which serves the silent ones too. Every few blocks a
    `FilterLearner` does the rest. Its arguments are those of this class, but for `block` in samples and `fs`.

    A unit whose source's noise outgrows this learning is lost. It returns to its calibration, and stays there
    until the noise has fallen.
    """

    branches = True
    most_step: Final[float] = 0.03  # of a log duration, in one block
    found_noise: Final[float] = 1.3  # times the usual noise, below which a lost unit is followed again
    changed_noise: Final[float] = 1.2  # likewise, above which learning does not pause
    changed_duration: Final[float] = 0.012  # the same for the log duration, which is about 0.007 by chance
    most_change: Final[float] = 0.02  # that one unit counts for, so that a stray one cannot end the pause
    changed_gains: Final[float] = 0.06  # and for the spread of the log gains, which is up to 0.04
    usual_noise: Tensor
    clear: Tensor
    stretches: Tensor
    nodes: Tensor
    lengthening: Tensor
    curvature: Tensor
    neighbours: Tensor
    rows: Tensor
    clock: Tensor

    def __init__(
        self, banks: list[Bank], units: list[Calibration], n_channels: int, block: int, fs: float
    ) -> None:
        super().__init__()
        block_s, stride, taps = block / fs, banks[0].stride, units[0].filters.size(1)
        self.slow = FilterLearner(banks, units, n_channels, block_s)
        self.blocks, self.pause = max(1, round(_UPDATE_S / block_s)), round(_PAUSE_S / block_s)
        self.lost_noise, self.recovery = _LOST_NOISE, block_s / _RECOVERY_S
        self.stride, self.alone, self.own = stride, round(_ALONE_MS * fs / 1000), round(_OWN_MS * fs / 1000)
        self.n_peaks, self.steady = block // self.alone + 2, 3 * block_s  # the spikes in a block at 3 Hz
        self.scale_rate, self.duration_rate = 0.25, 0.3  # for each spike
        self.crowding_rate = 0.08  # for each peak that is too close to a higher one
        # For each block, from time constants in seconds: of the rates, of a silent unit and of a firing one.
        self.smoothing, self.forgetting, self.anchoring = (1 - math.exp(-block_s / s) for s in (0.45, 8, 160))
        self.most_scale, self.most_gain, self.most_stretch = math.log(2), math.log(8), _MOST_STRETCH

        middle, nodes = (taps - 1) / 2, torch.linspace(-_MOST_STRETCH, _MOST_STRETCH, _STRETCHES)
        lengthening = stretching(taps, torch.tensor([-0.005, 0.005]), middle).diff(dim=0)[0] / 0.01
        owners = torch.repeat_interleave(torch.tensor([len(own.filters) for own in units]))
        noise, self.spacing = torch.cat([own.noise for own in units]), float(nodes[1] - nodes[0])
        sensitivities = torch.cat([own.sensitivity(lengthening @ own.filters) for own in units])
        buffers = {
            "usual_noise": noise,
            "clear": (0.7 / noise).clamp_min(4.0),  # in standard deviations of the present noise
            "stretches": stretching(taps, nodes, middle - _ONSET_MS * fs / 1000 / stride).flatten(1),
            "nodes": nodes,
            "lengthening": lengthening,
            "curvature": sensitivities.clamp_min(10),
            "neighbours": (owners[:, None] == owners).float(),
            "rows": ((block + (taps - 1) * stride) * owners[:, None] + stride * torch.arange(taps))[:, None],
            "clock": torch.arange(0.0, block - stride + 1, stride),
        }
        for name, tensor in buffers.items():
            self.register_buffer(name, tensor)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A stored decoder from before these settings never pauses nor gives a unit up, and stays so."""
        super().__setstate__({"pause": 0, "lost_noise": 1e6, "recovery": 1.0} | state)

    def forward(
        self,
        is_due: Tensor,
        components: Tensor,
        sources: Tensor,
        peaks: Tensor,
        thresholds: Tensor,
        noise: Tensor,
        state: _State,
    ) -> tuple[Sizes, Shapes, Sums, Recent]:
        """Return the state, which changes if `is_due`.

        Args:
            is_due: Whether a block has ended.
            components: `(banks, time, width)`, all that lay under the filters during the block.
            sources: `(units, block)`, with spikes near 1.
            peaks: The same, with zeros where there is no peak.
            thresholds: `(units,)`, those in use.
            noise: `(units,)`, the sources' recent RMS.
            state: So far.
        """
        sizes, shapes, sums, recent = Sizes(*state[0]), Shapes(*state[1]), Sums(*state[2]), Recent(*state[3])
        if bool(is_due):
            drift, in_use, scales, durations, shared, known = sizes
            rates, lost = recent.units.unbind(0)
            heights, times = peaks.topk(self.n_peaks, dim=1)
            negative = sources.clamp(max=0.0)
            block_powers = 2 * (negative * negative).mean(dim=1)
            calm = self.calm(block_powers, noise)
            weights, standing, rates, crowded = self.judged(heights, times, thresholds, noise, rates, calm)
            usual = self.usual_noise * scales.exp()
            lost = self.lost(lost, noise / usual, block_powers.sqrt() / usual, calm)
            firing = _ramp(rates, 0.0, self.steady)
            neighbours_firing = _ramp(self.neighbours @ rates, self.steady, 4 * self.steady)
            working = calm * torch.maximum(firing, neighbours_firing)
            # A unit that is silent while its neighbours fire may have strayed, so it slowly returns.
            kept, followed = 1 - working * (self.anchoring + self.forgetting * (1 - firing)), 1 - lost
            scales, shared, known = self.rescaled(heights, weights, standing, kept * scales, shared, known)
            scales = (scales - self.crowding_rate * crowded).clamp(-self.most_scale, self.most_scale)
            scales, durations, count = followed * scales, kept * durations, recent.blocks + 1

            # While the potentials are as calibrated, the costly learning below pauses most of the time.
            is_changing = self.is_changing(firing, noise / usual, durations, drift[1])
            count = torch.where(is_changing, count.clamp(min=1.0), count)
            if bool(count > 0.5):
                seen = self.seen(components, sources, heights, times, weights, working)
                sums = Sums(sums[0] + seen.at_spikes, sums[1] + seen.slopes, sums[2] + seen.totals)
                durations = followed * (durations + self.duration_steps(in_use, seen))
                durations = durations.clamp(-self.most_stretch, self.most_stretch)
                stretches = self.stretch(durations, scales)
                if bool(count > self.blocks - 0.5):
                    shapes = self.slow(shapes, sums, stretches, scales, followed * kept**self.blocks)
                    sums = Sums(0 * sums.at_spikes, 0 * sums.slopes, 0 * sums.totals)
                    count = 0 * count - self.pause
                in_use = stretches @ shapes.filters
            else:
                in_use = in_use * (scales - sizes.scales).exp().view(-1, 1, 1)
            duration = (firing * durations).sum() / (firing.sum() + 0.1)
            spread = (shapes.gains * shapes.gains).mean().sqrt()
            drift = torch.stack([(-shared[0]).exp(), spread, duration.exp()])
            sizes = Sizes(drift, in_use, scales, durations, shared, known)
            recent = Recent(torch.stack([rates, lost]), count)
        return sizes, shapes, sums, recent

    def seen(
        self,
        components: Tensor,
        sources: Tensor,
        heights: Tensor,
        times: Tensor,
        weights: Tensor,
        working: Tensor,
    ) -> Sums:
        """Return what one block shows of each unit's action potential, and of the noise under its filter."""
        under = components.flatten(0, 1).index_select(0, (self.rows + times.unsqueeze(2)).flatten())
        under = under.view(times.size(0), self.n_peaks, -1)  # the signal under the filter at each peak
        at_spikes = (weights / heights.clamp(min=0.01)).unsqueeze(1) @ under
        near = ((self.clock - times.to(weights.dtype).unsqueeze(2)).abs() <= self.own).to(weights.dtype)
        is_noise = (1 - weights.unsqueeze(1) @ near).squeeze(1)
        errors = sources[:, :: self.stride][:, : near.size(2)] * is_noise
        weighted = errors * (working / errors.size(1)).unsqueeze(1)
        slopes = self.slow.correlations(weighted, components)
        totals = torch.stack([weights.sum(dim=1), (weighted * errors).sum(dim=1), working])
        return Sums(at_spikes.view_as(slopes), slopes, totals)

    def duration_steps(self, in_use: Tensor, seen: Sums) -> Tensor:
        """Let each log duration climb the slope of the log of its spikes' height over the noise."""
        counts, powers, _ = seen.totals.unbind(0)
        by_filter = seen.at_spikes - (counts / (powers + 1e-8)).view(-1, 1, 1) * seen.slopes
        steps = share(self.duration_rate, counts) * dot(self.lengthening @ in_use, by_filter) / self.curvature
        return steps.clamp(-self.most_step, self.most_step)

    def calm(self, block_powers: Tensor, noise: Tensor) -> Tensor:
        """Return 0 for the units of a bank whose noise has just surged, as by an artefact, or else 1."""
        surges = block_powers / torch.maximum(noise, self.usual_noise) ** 2
        return _ramp(self.neighbours @ surges / self.neighbours.sum(dim=1), 1.8, 1.3)

    def lost(self, lost: Tensor, noise: Tensor, block_noise: Tensor, calm: Tensor) -> Tensor:
        """Return 1 for each unit that is lost. Both measures of its noise are multiples of the usual one.

        Learning would answer such noise by silencing the unit, and the head would take its muscle for idle.
        The firings of the calibrated filter are partly false, but still show the effort. The noise must be
        high in the last block too, since the running measure remembers an artefact.
        """
        losing = calm * _ramp(torch.minimum(noise, block_noise), self.lost_noise - 0.1, self.lost_noise + 0.1)
        found = _ramp(noise, self.found_noise + 0.1, self.found_noise - 0.1)
        return torch.maximum(losing, lost - self.recovery * found)

    def is_changing(self, firing: Tensor, noise: Tensor, durations: Tensor, gain_spread: Tensor) -> Tensor:
        """Say whether the channels' gains have moved, or the `firing` units' mean noise or duration."""
        shares = firing / (firing.sum() + 1)
        changes = durations.abs().clamp(max=self.most_change)
        mean_noise, mean_change = (shares * noise).sum(), (shares * changes).sum()
        units_changed = (mean_noise > self.changed_noise) | (mean_change > self.changed_duration)
        return units_changed | (gain_spread > self.changed_gains)

    def judged(
        self, heights: Tensor, times: Tensor, thresholds: Tensor, noise: Tensor, rates: Tensor, calm: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Weigh each of the `(units, peaks)` for its own unit, and for the shared gain.

        Also return the new `rates`, and each unit's number of spikes that lie too close to a higher one.
        Weights rise gradually, so that rounding at a threshold does not change what is learnt.
        """
        near = ((times.unsqueeze(1) - times.unsqueeze(2)).abs() <= self.alone).to(heights.dtype)
        alone = (heights >= (heights.unsqueeze(1) * near).amax(dim=2)).to(heights.dtype)
        relative, calm = heights / thresholds.unsqueeze(1), calm.unsqueeze(1)
        above = calm * _ramp(relative, 1.0, 1.2)
        over_noise = calm * _ramp(heights / (self.clear * noise).unsqueeze(1), 1.0, 1.15)
        clear = alone * torch.maximum(above, over_noise)
        # A peak that stands out of the noise counts even below the threshold, if its unit keeps firing.
        # Noise and heartbeats in rest do not.
        standing = clear * _ramp(rates, 0.5 * self.steady, self.steady).unsqueeze(1)
        weights = torch.maximum(alone * above, standing * _ramp(relative, 0.6, 1.0))
        rates = rates + self.smoothing * (clear.sum(dim=1) - rates)
        return weights * _ramp(heights, 3.0, 2.5), standing, rates, (above * (1 - alone)).sum(dim=1)

    def rescaled(
        self,
        heights: Tensor,
        weights: Tensor,
        standing: Tensor,
        scales: Tensor,
        shared: Tensor,
        known: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return `scales`, the `shared` gain and its `known` spikes, moved towards spikes of height 1."""
        errors, limit = heights.clamp(min=0.01).log() - scales.unsqueeze(1), 0.15 + 1 / known
        known, counts = known + standing.sum(), weights.sum(dim=1)
        step = (torch.minimum(torch.maximum(errors, -limit), limit) * standing).sum() / known
        helped = (1 - counts.clamp(max=1.0)) * step  # a unit that has just fired needs no help from others
        excess = ((heights - 1).clamp(-0.15, 0.15) * weights).sum(dim=1) - counts * helped
        scales = scales + step - helped - share(self.scale_rate, counts) * excess
        return scales, (shared - step).clamp(-self.most_gain, self.most_gain), known.clamp(max=20.0)

    def stretch(self, durations: Tensor, scales: Tensor) -> Tensor:
        """Return each unit's `stretching`, interpolated from a table, times its scale."""
        shares = (1 - (durations.unsqueeze(1) - self.nodes).abs() / self.spacing).clamp(min=0.0)
        taps = self.lengthening.size(0)
        return ((shares * scales.exp().unsqueeze(1)) @ self.stretches).view(-1, taps, taps)


def _ramp(values: Tensor, zero: float, one: float) -> Tensor:
    return ((values - zero) / (one - zero)).clamp(0.0, 1.0)
