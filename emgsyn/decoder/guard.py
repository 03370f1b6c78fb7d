"""The first stage of every decoder, which replaces NaN, absurd and saturated samples."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from emgsyn.decoder.stage import Stage

_HEADROOM = 1000.0  # a sample this many times the largest training value is a fault
_SPAN_S, _LEAST_SPAN = 0.1, 20
_SPAN_MULTIPLES = (1, 4, 16)  # longer spans suit devices that repeat each value for several samples
_SATURATED_SHARE = 0.75  # the share of a span's samples that must repeat the one before
_SUSPECT_SHARE = 0.625  # a channel that comes this near in training is not watched for saturation
_LONG_AGO = 1e9
_LARGE = 0.8  # of a channel's training peak


class Guard(Stage):
    """Replace bad samples by the channel's resting value, `centre`.

    A sample is bad if it is NaN or beyond `limit`, or if its channel is saturated: three quarters
    of the last `span` samples lay at least `level` from the centre and repeated the one before.
    A strong contraction does not repeat its values, and a clipped peak does not last that long.
    """

    centre: Tensor
    limit: Tensor
    level: Tensor

    def __init__(self, centre: Tensor, limit: Tensor, level: Tensor, span: int) -> None:
        super().__init__()
        self.span, self.needed, self.long_ago = span, _SATURATED_SHARE * span, _LONG_AGO
        self.register_buffer("centre", centre)
        self.register_buffer("limit", limit)
        self.register_buffer("level", level)

    @torch.jit.export
    def initial_state(self) -> list[Tensor]:
        """Return per channel: samples since a bad one, the last sample if large, and the recent repeats."""
        zeros = self.centre.new_zeros(self.span, self.centre.size(0))
        return [zeros[0] + self.long_ago, zeros[:1], zeros]

    def forward(self, chunk: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        n_samples = chunk.size(0)
        since_bad = state[0] + n_samples
        deviation = chunk - self.centre
        size = deviation.abs()
        # Fast path for ordinary samples. It branches on values, so an ONNX trace must skip it.
        if not torch.jit.is_tracing() and float((size - self.level).max()) < 0 and not bool(state[2].any()):
            return chunk, [since_bad, torch.zeros_like(state[1]), state[2]]
        valid = size <= self.limit
        large = valid & (size >= self.level)
        repeated = large & (deviation == torch.cat([state[1], deviation[:-1]]))
        last = torch.where(large[-1:], deviation[-1:], 0.0)
        if not torch.jit.is_tracing() and bool(valid.all()) and not bool(repeated.any() | state[2].any()):
            return chunk, [since_bad, last, state[2]]  # a strong contraction, with no sign of saturation
        repeats = torch.cat([state[2], repeated.to(chunk.dtype)])  # (span + time, channels)
        totals = repeats.cumsum(dim=0)
        good = valid & (totals[self.span :] - totals[:n_samples] < self.needed)
        ages = torch.arange(n_samples - 1, -1, -1, dtype=chunk.dtype, device=chunk.device).unsqueeze(1)
        since_bad = torch.where(good, since_bad, ages).amin(dim=0)
        return torch.where(good, chunk, self.centre), [since_bad, last, repeats[n_samples:]]


def fit_guard(signals: Sequence[np.ndarray], fs: float) -> Guard:
    """Set the guard's limits from the range of raw training signals, each `(time, channels)`.

    The guard finds no fault in these signals themselves.
    """
    spans = max(_LEAST_SPAN, round(_SPAN_S * fs)) * np.array(_SPAN_MULTIPLES)
    statistics = ((x.mean(axis=1), x.min(axis=1), x.max(axis=1)) for x in map(_by_channel, signals))
    means, lows, highs = map(np.array, zip(*statistics, strict=True))
    centre = np.median(means, axis=0)
    deviation = np.maximum(highs.max(axis=0) - centre, centre - lows.min(axis=0))
    limit = _HEADROOM * max(float(np.abs([lows, highs]).max()), 1e-30)
    level = np.maximum(_LARGE * deviation, 0.1 * deviation.max())  # saturation is never below the peaks

    # Envelope devices repeat their values in normal use. Choose the span at which most channels are far
    # from looking saturated. Testing at a quarter of the level leaves room for a stronger session.
    usable = ~np.any([_looks_saturated(x, centre, level / 4, spans) for x in signals], axis=0)
    choice = int(np.argmax(usable.sum(axis=1)))
    level = np.where(usable[choice] & (level > 0), level, limit)
    tensor = partial(torch.tensor, dtype=torch.float32)
    return Guard(tensor(centre), tensor(limit), tensor(level), int(spans[choice]))


def training_range(decoder: torch.nn.Module) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each channel's resting value and its peak about that in training; None without a guard.

    They are read back from the guard's buffers, which every `decoder.pt` has.
    """
    buffers = dict(decoder.named_buffers())
    limits = [name for name in buffers if name.startswith("filter.") and name.endswith(".limit")]
    if not limits:
        return None
    prefix = limits[0].removesuffix("limit")
    centre, limit, level = (buffers[prefix + name].double().numpy() for name in ("centre", "limit", "level"))
    largest = limit / _HEADROOM  # stands in for channels whose level is not kept
    return centre, np.where(level < limit, level / _LARGE, np.maximum(largest - abs(centre), 1e-6 * largest))


def _by_channel(signal: np.ndarray) -> np.ndarray:
    """Return `(channels, time)`, along which NumPy reduces several times faster."""
    return np.ascontiguousarray(signal.T)


def _looks_saturated(
    signal: np.ndarray, centre: np.ndarray, level: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """Return `(spans, channels)`: whether large repeated samples ever make up much of such a span."""
    result = np.zeros((len(spans), signal.shape[1]), bool)
    times, channels = np.divmod(np.flatnonzero(signal[1:] == signal[:-1]), signal.shape[1])
    is_large = np.abs(signal[times, channels] - centre[channels]) >= level[channels]
    spacing = len(signal) + spans[-1]  # which keeps the channels more than a span apart
    places = np.sort(channels[is_large] * spacing + times[is_large])
    for row, span in enumerate(spans.tolist()):
        count = math.ceil(_SUSPECT_SHARE * min(span, max(len(signal) - 1, spans[0])))
        if len(places) >= count:
            ends = places[count - 1 :]
            result[row, ends[ends - places[: len(ends)] < span] // spacing] = True
    return result
