"""The contract of a head."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from emgsyn.decoder.stage import Stage


@dataclass(frozen=True)
class Examples:
    """Frames with their answers.

    Attributes:
        features: `(frames, features)`.
        targets: Class indices `(frames,)`, or standardised targets `(frames, outputs)`.
        trials: `(frames,)`, the index of each frame's trial.
        in_training, in_validation: `(frames,)` masks. The two parts share no samples, so a frame
            on a border between them is in neither.
        refit: Whether the final fit may use the validation frames too. It is false when the user
            named the validation trials.
    """

    features: Tensor
    targets: Tensor
    trials: Tensor
    in_training: Tensor
    in_validation: Tensor
    refit: bool = True

    @property
    def classify(self) -> bool:
        return self.targets.dim() == 1

    def training(self) -> tuple[Tensor, Tensor]:
        """Return the features and targets to fit candidate settings on."""
        return self.features[self.in_training], self.targets[self.in_training]

    def validation(self) -> tuple[Tensor, Tensor]:
        """Return the features and targets to choose between candidate settings on."""
        return self.features[self.in_validation], self.targets[self.in_validation]

    def final(self) -> tuple[Tensor, Tensor]:
        """Return the features and targets of the fit that is kept."""
        return (self.features, self.targets) if self.refit else self.training()

    def joined(self, more: "Examples", features: Tensor) -> "Examples":
        """Return these examples followed by `more`; `features` holds those of both."""
        keys = ("targets", "trials", "in_training", "in_validation")
        tensors: dict[str, Any] = {key: torch.cat([getattr(self, key), getattr(more, key)]) for key in keys}
        return replace(self, features=features, **tensors)

    def every(self, stride: int) -> "Examples":
        """Return every `stride`-th frame."""
        return self._map(lambda tensor: tensor[::stride])

    def to(self, device: torch.device) -> "Examples":
        return self._map(lambda tensor: tensor.to(device))

    def _map(self, function: Callable[[Tensor], Tensor]) -> "Examples":
        tensors: dict[str, Any] = {key: function(x) for key, x in vars(self).items() if isinstance(x, Tensor)}
        return replace(self, **tensors)


class Head(Stage):
    """Frames to class logits or standardised targets, `(..., time, features) -> (..., time, outputs)`.

    A head is built as `Head(n_features, n_outputs, **settings)` and trained by gradient descent.
    The decoder standardises its input, and applies the softmax or restores the targets' units.

    Attributes:
        regresses: False for a head that only tells classes apart.
        standardise: False for a head that wants its features as the front end gives them.
    """

    regresses: ClassVar[bool] = True
    standardise: ClassVar[bool] = True

    def prepare(self, examples: Examples) -> None:
        """Set starting values from `examples.final()`, before gradient descent on the same frames."""


class DirectHead(Head):
    """A head fitted in one call (closed form, EM or its own optimiser) instead of by gradient descent."""

    def fit(self, examples: Examples) -> None:
        """Fit in place. Buffers may be replaced by ones of another shape."""
        raise NotImplementedError

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        """Take the stored shapes, which depend on the data: an SVM's support vectors, say."""
        for name, tensor in [*self.named_buffers(), *self.named_parameters()]:
            stored = state_dict.get(prefix + name)
            if stored is not None and stored.shape != tensor.shape:
                tensor.data = tensor.new_empty(stored.shape)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
