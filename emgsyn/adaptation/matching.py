"""Matching unlabelled contractions to the training classes, to find the placement and the class means."""

import torch
from torch import Tensor, nn

from emgsyn.adaptation.levels import Levels
from emgsyn.dsp.levels import resting_class
from emgsyn.training.augmentation import at_other_strengths, class_levels

_GAIN_SPREAD, _STRENGTH_SPREAD = 0.2, 0.5  # of the log gains and log strengths that another day may bring
_SHRINKAGE = 0.1


def whitening(covariance: Tensor, shrinkage: float) -> Tensor:
    """Return the matrix that whitens rows of this covariance, once it is shrunk towards its diagonal."""
    variances = covariance.diagonal().double()
    shrunk = (1 - shrinkage) * covariance.double() + torch.diag(
        shrinkage * variances + 1e-4 * variances.mean() + 1e-9
    )
    return torch.linalg.cholesky(shrunk).inverse().T.float().contiguous()


class Scatter:
    """The class means of `Levels`, and the covariances of what moves a window away from its mean.

    Args:
        levels: The features.
        windows: Filtered training EMG, `(frames, time, channels)`.
        classes: `(frames,)`, the class index of each window.
        sessions: `(frames,)`, the index of each window's person and session.

    Attributes:
        means: `(classes, features)`.
        weaker: `(classes, features)`, how each mean moves at half the strength.
        within: The covariance within a class in one session.
        strength: That of a change in the strength of a contraction.
        days: That of all differences from another day, these two among them.
        rest: The index of the resting class, or None.
    """

    def __init__(self, levels: Levels, windows: Tensor, classes: Tensor, sessions: Tensor) -> None:
        features, generator = levels.of(windows), torch.Generator().manual_seed(0)
        groups = (classes * (sessions.max() + 1) + sessions).unique(return_inverse=True)[1]
        self.means = _means(features, classes)
        self.rest = resting_class(class_levels(windows, classes))
        self.within = _second_moments(features - _means(features, groups)[groups])
        strengths = (_STRENGTH_SPREAD * torch.randn(len(windows), 1, 1, generator=generator)).exp()
        changed = at_other_strengths(windows, classes, strengths, generator)
        self.strength = _second_moments(levels.of(changed) - features)
        halved = at_other_strengths(windows, classes, torch.full_like(strengths, 0.5), generator)
        self.weaker = _means(levels.of(halved), classes) - self.means
        gains = 2 * _GAIN_SPREAD * levels.members()
        gains[:, 2 * levels.n_channels :] = 0  # a gain leaves the correlations as they are
        self.days = _second_moments(features - self.means[classes]) + 0.3 * self.strength + gains.T @ gains


def _means(features: Tensor, groups: Tensor) -> Tensor:
    return nn.functional.normalize(nn.functional.one_hot(groups).float(), p=1, dim=0).T @ features


def _second_moments(rows: Tensor) -> Tensor:
    return rows.T @ rows / len(rows)


class Matcher(nn.Module):
    """Finds the placement and the class means that best explain a set of contractions.

    Each placement is scored by the likelihood of the contractions, and by how many classes they cover in it.
    In the best one, a few rounds of expectation-maximisation move the means: by a shift that all motions
    share, and by one of their own. A class that already has contractions is less likely to get another.
    The search always starts from the training means, so its errors cannot build up.

    Args:
        levels: The features.
        scatter: The training classes.
        orders: `(placements, channels)`. In placement `p`, `samples[:, orders[p]]` are as in training.
        costs: `(placements,)`, the log odds against each placement.
    """

    means: Tensor
    moving: Tensor
    costs: Tensor
    reorderings: Tensor
    whitening: Tensor
    common_whitening: Tensor
    placed_means: Tensor

    def __init__(self, levels: Levels, scatter: Scatter, orders: Tensor, costs: Tensor) -> None:
        super().__init__()
        reorderings = torch.stack([levels.reordering(order) for order in orders])
        # One covariance serves all placements, so that a contraction is whitened only once.
        backs = reorderings[undoing(orders)]
        common = whitening(over_placements(scatter.days, backs), _SHRINKAGE)
        placed = scatter.means[:, backs].transpose(0, 1).flatten(0, 1)  # (placements * classes, features)
        self.register_buffer("means", scatter.means)
        self.register_buffer(
            "moving", torch.tensor([float(k != scatter.rest) for k in range(len(scatter.means))])
        )
        self.register_buffer("costs", costs)
        self.register_buffer("reorderings", reorderings)
        self.register_buffer("whitening", whitening(scatter.days, _SHRINKAGE))
        self.register_buffer("common_whitening", common)
        self.register_buffer("placed_means", placed @ common)
        self.n_classes = len(scatter.means)
        # Distances are divided by these temperatures, since another day is further off than the model says.
        self.placing_temperature, self.labelling_temperatures = 4.0, [5.0, 3.7, 2.7, 2.0, 1.5]
        self.coverage = 3.0  # the log odds that a placement gains for each class that it finds
        self.own_prior, self.shared_prior = 0.45, 0.4  # the weights of contractions that halve each shift

    def distances(self, points: Tensor) -> Tensor:
        """Return the squared distances to the training means, `(points, placements, classes)`."""
        squares = _squared_distances(points @ self.common_whitening, self.placed_means)
        return squares.reshape(points.size(0), -1, self.n_classes)

    def place(self, points: Tensor, weights: Tensor) -> Tensor:
        """Return the log odds of each placement, for `(points, features)` with `weights` from 0 to 1."""
        logits = self.distances(points) / (-2 * self.placing_temperature)
        best = logits.amax(dim=2, keepdim=True)
        odds = (logits - best).exp()
        members, likelihoods = odds / odds.sum(dim=2, keepdim=True), odds.sum(dim=2).log() + best.squeeze(2)
        weights = weights * (members @ self.moving).mean(dim=1)  # rest looks alike in all
        found = 1 - (-2 * (weights.reshape(-1, 1, 1) * members).sum(dim=0)).exp()
        return weights @ likelihoods + self.coverage * found.sum(dim=1) - self.costs

    def forward(self, points: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Return each class's shift, and the share of each point that belongs to it, `(points, classes)`.

        The points must be reordered for their placement.
        """
        whitened, row = points @ self.whitening, weights.unsqueeze(0)
        shifts, members, moving = torch.zeros_like(self.means), row, self.moving.unsqueeze(0)
        for temperature in self.labelling_temperatures:
            centres = (self.means + shifts) @ self.whitening
            logits = (whitened @ centres.t() - (centres * centres).sum(dim=1) / 2) / temperature
            for _balancing in range(3):
                logits = logits - moving * (row @ logits.softmax(dim=1)).log1p()
            members = logits.softmax(dim=1)
            weighted = members.t() * row  # (classes, points)
            counts = weighted.sum(dim=1, keepdim=True)
            damped = counts + self.own_prior
            own = (weighted @ points - counts * self.means) / damped
            shared = moving @ own / (moving @ (counts / damped) + self.shared_prior / self.own_prior)
            shifts = own + (self.own_prior * moving.t() / damped) * shared
        return shifts, members


def over_placements(covariance: Tensor, orders: Tensor) -> Tensor:
    """Return the mean of a covariance with its rows and columns in each of the `orders`."""
    return torch.stack([covariance[order][:, order] for order in orders]).mean(dim=0)


def undoing(orders: Tensor) -> Tensor:
    """Return for each placement the index of the one that best undoes it."""
    unmoved = orders[:, orders] == torch.arange(orders.size(1))  # (placements, placements, channels)
    return unmoved.sum(dim=2).argmax(dim=1)


def _squared_distances(rows: Tensor, others: Tensor) -> Tensor:
    centre = others.mean(dim=0)  # which keeps the products small, for float32
    rows, others = rows - centre, others - centre
    return (rows * rows).sum(dim=1, keepdim=True) - 2 * rows @ others.t() + (others * others).sum(dim=1)
