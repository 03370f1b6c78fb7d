"""Evidence for a class from frames that look like its recorded ones."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgsyn.heads.lda import Discriminants

_MARGIN = 4.5  # standard deviations beyond a training frame's usual distance, since a new trial lies further
# A projection that is fitted on fewer frames than this per feature draws them closer to their centres than
# new frames will lie. Their variance is raised by the shortfall, but at most doubled.
_ENOUGH_FRAMES, _MOST_WIDENING = 15, 2.0


class Familiar(nn.Module):
    """Each class's Gaussian log likelihood above that at a fixed radius from its centre.

    Distances are taken in Fisher's projection, in standard deviations within a class. Near the classes the
    differences are those of LDA. A frame that is far from all of them, as at another effort or on another
    day, gets zeros, where LDA would be sure and often wrong.
    """

    centres: Tensor
    is_present: Tensor

    def __init__(self, n_features: int, n_classes: int) -> None:
        super().__init__()
        self.projection = Discriminants(n_features, n_classes)
        n_directions = self.projection.basis.size(1)
        self.squared_radius = (math.sqrt(n_directions) + _MARGIN) ** 2
        self.register_buffer("centres", torch.zeros(n_classes, n_directions))
        self.register_buffer("is_present", torch.zeros(n_classes))

    def fit(self, features: Tensor, classes: Tensor) -> None:
        """Fit in place on `(frames, features)` and class indices. A class with no frames gets no evidence."""
        self.projection.fit(features, classes)
        points, members = self.projection(features), functional.one_hot(classes, len(self.centres)).float()
        centres = functional.normalize(members, p=1, dim=0).T @ points
        widening = min(max(_ENOUGH_FRAMES * features.size(1) / len(features), 1.0), _MOST_WIDENING)
        spread = (widening * (points - centres[classes]).square().mean(dim=0)).sqrt().clamp_min(1e-4)
        self.projection.basis /= spread
        self.centres, self.is_present = centres / spread, members.amax(dim=0)

    def forward(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Return the evidence `(..., classes)`, and the closeness to any class, from 0 to 1, `(..., 1)`."""
        offsets = self.projection(frames).unsqueeze(-2) - self.centres  # (..., classes, directions)
        inside = (self.squared_radius - (offsets * offsets).sum(dim=-1)).relu() * self.is_present
        return inside / 2, inside.amax(dim=-1, keepdim=True) / self.squared_radius
