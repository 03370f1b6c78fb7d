"""Adding up short shapes that start at given samples, such as action potentials at their firings."""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from emgsyn.dsp.repeatable import side_by_side

_PIECE_SAMPLES = 4096  # summed at a time, so that they stay in the processor's cache


def add_shapes(signal: Tensor, shapes: Tensor, kinds: Tensor, starts: Tensor, weights: Tensor) -> None:
    """Add `weights[k, i] * shapes[k, kinds[i]]` to `signal` from sample `starts[i]` on, for all k and i.

    Args:
        signal: `(time, channels)`, which is changed.
        shapes: `(terms, kinds, length, channels)`.
        kinds: `(events,)`.
        starts: `(events,)`, in ascending order.
        weights: `(terms, events)`.
    """
    length, tables = shapes.size(2), shapes.flatten(1, 2)
    starts, first_rows = starts.int(), (kinds * length - starts).int()
    # Each sample sums one row of a table for every event of the last `length` samples.
    clock = torch.arange(-length, len(signal), dtype=torch.int32, device=signal.device)
    started = torch.searchsorted(starts, clock, right=True, out_int32=True)
    columns = (signal, clock[length:], started[:-length], started[length:] - started[:-length])
    pieces = list(zip(*(column.split(_PIECE_SAMPLES) for column in columns), strict=True))
    sizes = torch.stack([counts.sum() for *_, counts in pieces]).tolist()

    def add_to_piece(index: int) -> None:
        (piece, samples, oldest, counts), size = pieces[index], sizes[index]
        offsets = counts.cumsum(0, dtype=torch.int32) - counts
        bags = torch.repeat_interleave(counts, output_size=size)
        events = torch.arange(size, dtype=torch.int32, device=signal.device)
        events += (oldest - offsets).index_select(0, bags)
        rows = first_rows.index_select(0, events) + bags + samples[0]
        for table, factors in zip(tables, weights, strict=True):
            piece += embedding_bag(
                rows, table, offsets, mode="sum", per_sample_weights=factors.index_select(0, events)
            )

    list(side_by_side(add_to_piece, range(len(pieces))))
