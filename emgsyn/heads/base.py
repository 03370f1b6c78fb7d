"""The contract of a head."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from emgsyn.decoder.stage import Stage


@dataclass(frozen=True)
class Examples:
    """The frames that a head is fitted on, with their targets.

    Attributes:
        features: `(frames, features)`.
        targets: Class indices `(frames,)`, or standardised targets `(frames, outputs)`.
        trials: `(frames,)`, the index of each frame's trial.
        in_training: `(frames,)`, true for training frames.
        in_validation: `(frames,)`, true for validation frames. The two sets share no samples, so a
            frame on a border between them is in neither.
        refit: Whether the final fit may use the validation frames too. It is false when the user
            named the validation trials.
        is_made: `(frames,)`, true for the frames that are made and not recorded; None if there are none.
    """

    features: Tensor
    targets: Tensor
    trials: Tensor
    in_training: Tensor
    in_validation: Tensor
    refit: bool = True
    is_made: Tensor | None = None

    @property
    def classify(self) -> bool:
        """Whether the targets are classes."""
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

    def recorded(self) -> "Examples":
        """Return the examples without those that augmentation or `combine` has made."""
        is_made = self.is_made
        return self if is_made is None or not is_made.any() else self._map(lambda tensor: tensor[~is_made])

    def joined(self, more: "Examples", features: Tensor) -> "Examples":
        """Return these examples followed by `more`, which are made ones; `features` holds those of both."""
        keys = ("targets", "trials", "in_training", "in_validation")
        tensors: dict[str, Any] = {key: torch.cat([getattr(self, key), getattr(more, key)]) for key in keys}
        earlier = torch.zeros_like(self.in_training) if self.is_made is None else self.is_made
        is_made = torch.cat([earlier, torch.ones_like(more.in_training)])
        return replace(self, features=features, is_made=is_made, **tensors)

    def every(self, stride: int) -> "Examples":
        """Return every `stride`-th frame."""
        return self._map(lambda tensor: tensor[::stride])

    def to(self, device: torch.device) -> "Examples":
        """Return the examples on `device`."""
        return self._map(lambda tensor: tensor.to(device))

    def _map(self, function: Callable[[Tensor], Tensor]) -> "Examples":
        tensors: dict[str, Any] = {key: function(x) for key, x in vars(self).items() if isinstance(x, Tensor)}
        return replace(self, **tensors)


class Head(Stage):
    """Frames to class logits or standardised targets, `(..., time, features) -> (..., time, outputs)`.

    A head is built as `Head(n_features, n_outputs, **settings)` and trained by gradient descent.
    The decoder standardises its input, and applies the softmax or restores the targets' units.

    Attributes:
        regresses: False for a head that can only classify.
        standardise: False for a head that takes the front end's features unscaled.
        standardise_targets: False for one that takes continuous targets unscaled.
        noise_share: The share of `trainer.input_noise` that the head is trained with. `prepare` may set it.

    Example:
        >>> class Gated(Head):
        ...     def __init__(self, n_features, n_outputs):
        ...         super().__init__()
        ...         self.layer = torch.nn.Linear(n_features, 2 * n_outputs)
        ...
        ...     def forward(self, chunk, state):
        ...         return torch.nn.functional.glu(self.layer(chunk)), state
        >>> Gated(8, 3)(torch.randn(20, 8), [])[0].shape
        torch.Size([20, 3])
    """

    regresses: ClassVar[bool] = True
    standardise: bool = True
    standardise_targets: bool = True
    noise_share: float = 1.0

    def prepare(self, examples: Examples) -> None:
        """Set starting values from `examples.final()`, before gradient descent on the same frames."""

    def prepare_fine_tuning(self, examples: Examples) -> None:
        """Take the place of `prepare` in a head that has the weights of `init_from`."""


class DirectHead(Head):
    """A head fitted by one call of `fit` (closed form, EM, its own optimiser), not by the training loop.

    Keep what `fit` finds in buffers or parameters, so that it is checkpointed and exported.

    Example:
        >>> class NearestMean(DirectHead):
        ...     regresses = False
        ...
        ...     def __init__(self, n_features, n_outputs):
        ...         super().__init__()
        ...         self.register_buffer("means", torch.zeros(n_outputs, n_features))
        ...
        ...     def fit(self, examples):
        ...         frames, classes = examples.final()
        ...         for label in range(len(self.means)):
        ...             self.means[label] = frames[classes == label].mean(dim=0)
        ...
        ...     def forward(self, chunk, state):
        ...         return -(chunk.unsqueeze(-2) - self.means).square().sum(dim=-1), state
        >>> head, classes, training = NearestMean(2, 2), torch.tensor([0, 1]), torch.tensor([True, True])
        >>> head.fit(Examples(torch.eye(2), classes, torch.arange(2), training, ~training))
        >>> head(torch.tensor([[0.1, 0.9]]), [])[0].argmax(dim=1).tolist()
        [1]
    """

    def fit(self, examples: Examples) -> None:
        """Fit in place. Buffers may be replaced by ones of another shape."""
        raise NotImplementedError

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        """Resize tensors to their stored shapes, which may depend on the data (an SVM's support vectors)."""
        for name, tensor in [*self.named_buffers(), *self.named_parameters()]:
            stored = state_dict.get(prefix + name)
            if stored is not None and stored.shape != tensor.shape:
                tensor.data = tensor.new_empty(stored.shape)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
