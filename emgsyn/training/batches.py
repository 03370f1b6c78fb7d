"""Batches of frames for Lightning."""

from collections.abc import Iterator

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from emgsyn.data.cutting import constant_stretches
from emgsyn.heads.base import Examples

Batch = tuple[Tensor, Tensor, Tensor]  # features and targets (batch, time, ...), and which frames count

_STEPS_PER_EPOCH = (20, 400)
_VALIDATION_FRAMES, _VALIDATION_VALUES = 2**15, 2**22  # the most in one batch


class FrameData(pl.LightningDataModule):
    """Random stretches of `length` frames to train on, and every validation frame.

    A head with no memory has `length` 1. Every process of a distributed run draws the same batches.
    """

    def __init__(self, examples: Examples, batch_size: int, length: int) -> None:
        super().__init__()
        self.examples, self.batch_size = examples, batch_size
        counts = torch.bincount(examples.trials)
        self.stops = counts.cumsum(dim=0)
        self.starts = self.stops - counts
        self.length = min(length, int(counts.max()))
        self.epoch = 0
        self.candidates = examples.in_training.nonzero()[:, 0]

    def train_dataloader(self) -> "FrameData":
        return self

    def __len__(self) -> int:
        return int(np.clip(len(self.candidates) // (self.batch_size * self.length), *_STEPS_PER_EPOCH))

    def __iter__(self) -> Iterator[Batch]:
        epoch, self.epoch = self.trainer.current_epoch if self.trainer else self.epoch, self.epoch + 1
        seed = getattr(self.trainer and self.trainer.lightning_module, "seed", 0)
        generator = torch.Generator().manual_seed(seed * 100_003 + epoch)
        picks = torch.randint(len(self.candidates), (len(self), self.batch_size), generator=generator)
        leads = torch.randint(self.length, picks.shape, generator=generator)
        for frames, lead in zip(self.candidates[picks], leads, strict=True):
            trials = self.examples.trials[frames]
            # Some sequences begin with their trial, as decoding does, and the others anywhere in it.
            starts = torch.maximum(frames - lead, self.starts[trials])
            yield self._batch(starts, starts, self.stops[trials], self.length, self.examples.in_training)

    def val_dataloader(self) -> "_Validation":
        return _Validation(self)

    def _batch(self, starts: Tensor, scored: Tensor, stops: Tensor, length: int, allowed: Tensor) -> Batch:
        """Take `length` frames from each start; those from `scored` up to `stops` count, if `allowed`."""
        frames = starts[:, None] + torch.arange(length)
        counts = (frames >= scored[:, None]) & (frames < stops[:, None])
        frames = torch.minimum(frames, stops[:, None] - 1)
        return self.examples.features[frames], self.examples.targets[frames], counts & allowed[frames]


class _Validation:
    """Each validation frame once, after enough earlier frames to settle a recurrent head's state."""

    def __init__(self, data: FrameData) -> None:
        self.data = data
        examples = data.examples
        if data.length == 1:
            scored = examples.in_validation.nonzero()[:, 0]
            spans = torch.stack([scored, scored + 1], dim=1)
        else:
            keys = torch.where(examples.in_validation, examples.trials, -1).numpy()
            most = 4 * data.length
            stretches = [(start, stop) for start, stop in constant_stretches(keys) if keys[start] >= 0]
            spans = torch.tensor([(at, min(at + most, b)) for a, b in stretches for at in range(a, b, most)])
        starts = torch.maximum(spans[:, 0] - (data.length - 1), data.starts[examples.trials[spans[:, 0]]])
        rows = torch.cat([starts[:, None], spans], dim=1)
        self.length = int((rows[:, 2] - rows[:, 0]).max())
        n_frames = min(_VALIDATION_FRAMES, _VALIDATION_VALUES // examples.features.size(1))
        self.groups = rows.split(max(1, n_frames // self.length))

    def __len__(self) -> int:
        return len(self.groups)

    def __iter__(self) -> Iterator[Batch]:
        for starts, scored, stops in (group.T for group in self.groups):
            yield self.data._batch(starts, scored, stops, self.length, self.data.examples.in_validation)
