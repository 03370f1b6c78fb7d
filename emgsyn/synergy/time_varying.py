"""Time-varying synergies: bursts of several muscles that each trial shifts and scales."""

from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.fft import irfft, rfft

from emgsyn.checks import require_count
from emgsyn.dsp.repeatable import full_precision
from emgsyn.synergy.arrays import Array, ShortRepr, check_rank, like, seeded, uniform
from emgsyn.synergy.models import checked_trials, pooled_scores


@dataclass(frozen=True, eq=False, repr=False)
class TimeVaryingSynergies(ShortRepr):
    """`trials[s, t] ≈ sum over k of gains[s, k] * waveforms[k, t - shifts[s, k]]`, earliest synergy first.

    Attributes:
        waveforms: `(rank, duration, channels)`, each of unit length.
        shifts: `(trials, rank)`, the sample at which each starts. Up to half of a waveform may lie
            outside the trial. If `duration` is longer than a burst, that synergy's shifts are
            determined only up to a constant.
        gains: `(trials, rank)`, the amplitude of each waveform in each trial.
        reconstruction: The fitted trials, `(trials, time, channels)`.
        vaf: The uncentred variance accounted for, over all trials.
        r2: The centred R², over all trials.
    """

    waveforms: Array
    shifts: Array
    gains: Array
    reconstruction: Array
    vaf: float
    r2: float


@full_precision()
def extract_time_varying(
    trials: Array,
    rank: int,
    duration: int,
    restarts: int = 10,
    seed: int = 0,
    *,
    tolerance: float = 1e-5,
    max_iterations: int = 100,
) -> TimeVaryingSynergies:
    """Extract time-varying synergies: multi-channel waveforms that each trial shifts and scales.

    Each synergy in turn is put back into the residual and refitted exactly: first its shift and
    gain in every trial, by cross-correlation, and then its waveform.

    Args:
        trials: Non-negative envelopes `(trials, time, channels)`.
        rank: The number of waveforms.
        duration: The length of each waveform in samples.
        restarts: The number of starting points, of which the best fit is kept.
        seed: The seed of the random starting points.
        tolerance: Stop when an iteration gains less VAF than this.
        max_iterations: The iteration limit.

    Returns:
        The waveforms, their shifts and gains in each trial, and the scores of the fit.

    Example:
        >>> trials = torch.zeros(2, 40, 3)
        >>> trials[0, 5:15] = trials[1, 20:30] = torch.hann_window(10)[:, None]
        >>> result = extract_time_varying(trials, rank=1, duration=10, restarts=2)
        >>> int(result.shifts[1] - result.shifts[0])
        15
    """
    envelopes, _ = checked_trials(trials)
    _, time, channels = envelopes.shape
    check_rank(rank, channels=channels)
    check_rank(duration, "duration", samples=time)
    require_count("restarts", restarts)
    require_count("max_iterations", max_iterations)
    data = (envelopes / envelopes.max()).float()
    search = _Search(data, rank, duration, restarts, seeded(seed))

    least_gain, last = tolerance * data.square().sum(), data.new_full((restarts,), torch.inf)
    for _ in range(max_iterations):
        for synergy in range(rank):
            search.refit(synergy)
        loss = search.residual.square().sum((1, 2, 3))
        if not ((last - loss > least_gain) & (20 * (last - loss) > loss - loss.min())).any():
            break
        last = loss

    best = int(loss.argmin())
    waveforms = search.waveforms[:, best].to(envelopes)
    gains = search.gains[:, best].to(envelopes) * envelopes.max()
    shifts = search.starts[:, best] - duration
    peaks = shifts + waveforms.sum(2).argmax(1, keepdim=True)
    order = ((peaks * gains).sum(1) / gains.sum(1)).argsort(stable=True)
    residual = search.residual[best, :, duration : duration + time]
    fitted = (data - residual).clamp(min=0).to(envelopes) * envelopes.max()
    waveforms, shifts, gains, reconstruction = (
        like(values, trials) for values in (waveforms[order], shifts[order].T, gains[order].T, fitted)
    )
    return TimeVaryingSynergies(waveforms, shifts, gains, reconstruction, *pooled_scores(envelopes, fitted))


class _Search:
    """All restarts at once. Time is padded by `duration` on both sides, where the residual stays zero."""

    def __init__(
        self, data: Tensor, rank: int, duration: int, restarts: int, generator: torch.Generator
    ) -> None:
        n_trials, time, channels = data.shape
        self.duration, self.margin = duration, duration // 4
        self.length = next_fast_len(time + 2 * duration, real=True)
        self.residual = data.new_zeros(restarts, n_trials, self.length, channels)
        self.residual[:, :, duration : duration + time] = data
        self.inside = data.new_zeros(self.length)
        self.inside[duration : duration + time] = 1
        self.allowed = duration - duration // 2, time + duration // 2  # the first and last start
        self.gains = data.new_zeros(rank, restarts, n_trials)
        self.starts = torch.zeros_like(self.gains, dtype=torch.long)

        # Each waveform starts as a bump on the channel mix of a sample, drawn by its energy.
        rows = data.flatten(0, 1)
        ends = rows.square().sum(1).double().cumsum(0)
        drawn = torch.searchsorted(ends, uniform(generator, ends, rank, restarts) * ends[-1])
        bump = torch.hann_window(duration + 2, periodic=False, device=data.device)[1:-1, None] ** 2
        self.waveforms = bump * rows[drawn].unsqueeze(2) ** 2  # (rank, restarts, duration, channels)

    def refit(self, synergy: int) -> None:
        """Update one synergy's starts, gains and waveform in every restart, with the others fixed."""
        self._add(synergy, 1.0)
        starts, gains = self._place(self.waveforms[synergy])
        waveform, moved = self._average(starts, gains)
        norms = waveform.norm(dim=(1, 2), keepdim=True)
        self.waveforms[synergy] = torch.where(norms > 0, waveform / norms, self.waveforms[synergy])
        self.starts[synergy] = (starts + moved).clamp(*self.allowed)
        self.gains[synergy] = gains * norms[:, 0]
        self._add(synergy, -1.0)

    def _span(self, starts: Tensor, before: int, after: int) -> Tensor:
        return starts.unsqueeze(2) + torch.arange(-before, after, device=starts.device)

    def _add(self, synergy: int, sign: float) -> None:
        samples = self._span(self.starts[synergy], 0, self.duration)  # (restarts, trials, duration)
        scale = sign * self.gains[synergy].unsqueeze(2) * self.inside[samples]
        burst = scale.unsqueeze(3) * self.waveforms[synergy].unsqueeze(1)
        places = samples.unsqueeze(3).expand_as(burst)  # all different, so no sum has an order to keep
        self.residual.scatter_(2, places, self.residual.gather(2, places) + burst)

    def _place(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        """Return the start and the gain that explain most of each trial's residual."""
        spectrum = rfft(self.residual, dim=2) * rfft(waveform, self.length, dim=1).conj().unsqueeze(1)
        first, last = self.allowed
        overlap = irfft(spectrum.sum(3), self.length)[..., first : last + 1].relu()
        power = waveform.square().sum(2)
        energy = power @ self.inside.unfold(0, self.duration, 1)[first : last + 1].T
        gains = overlap / energy.maximum(1e-4 * power.sum(1, keepdim=True)).unsqueeze(1)
        best = (gains * overlap).argmax(2, keepdim=True)
        return best[..., 0] + first, gains.gather(2, best)[..., 0]

    def _average(self, starts: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        """Return the best waveform, and how far it moved: it may slide, so as not to cut a burst short."""
        samples = self._span(starts, self.margin, self.duration + self.margin)
        aligned = self.residual.gather(2, samples.unsqueeze(3).expand(-1, -1, -1, self.residual.size(3)))
        total = torch.einsum("rs,rstc->rtc", gains, aligned).relu()
        energy = torch.einsum("rs,rst->rt", gains**2, self.inside[samples])
        wide = total / energy.clamp(min=1e-20).unsqueeze(2)
        offset = (wide * total).sum(2).unfold(1, self.duration, 1).sum(2).argmax(1, keepdim=True)
        kept = self._span(offset, 0, self.duration).mT.expand(-1, -1, wide.size(2))
        return wide.gather(1, kept), offset - self.margin
