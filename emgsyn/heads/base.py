"""The contract of a head."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from emgsyn.decoder.stage import Stage


@dataclass(frozen=True)
class Examples:
    """Frames with their answers.

    Attributes:
        features: `(frames, features)`.
        targets: Class indices `(frames,)`, or standardised targets `(frames, outputs)`.
        trials: `(frames,)`, the index of each frame's trial.
        held_out: `(frames,)`, true for validation frames. They share no samples with the others.
        refit: Whether the final fit may use the validation frames too. It is false when the user
            named the validation trials.
    """

    features: Tensor
    targets: Tensor
    trials: Tensor
    held_out: Tensor
    refit: bool = True

    @property
    def classify(self) -> bool:
        return self.targets.dim() == 1

    def training(self) -> tuple[Tensor, Tensor]:
        """Return the features and targets to fit candidate settings on."""
        return self.features[~self.held_out], self.targets[~self.held_out]

    def validation(self) -> tuple[Tensor, Tensor]:
        """Return the features and targets to choose between candidate settings on."""
        return self.features[self.held_out], self.targets[self.held_out]

    def final(self) -> tuple[Tensor, Tensor]:
        """Return the features and targets of the fit that is kept."""
        return (self.features, self.targets) if self.refit else self.training()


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
        """Set starting values from `examples.training()`, before gradient descent."""


class DirectHead(Head):
    """A head fitted in one call (closed form, EM or its own optimiser) instead of by gradient descent."""

    def fit(self, examples: Examples) -> None:
        """Fit in place. Buffers may be replaced by ones of another shape."""
        raise NotImplementedError
