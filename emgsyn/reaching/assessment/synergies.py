"""A person's synergies against those of a healthy reference: how alike they are, and which have merged."""

from dataclasses import dataclass

import numpy as np

from emgsyn.reaching.assessment.activity import Activity
from emgsyn.synergy.comparison import match_synergies
from emgsyn.synergy.extraction import extract_synergies, project
from emgsyn.synergy.rank import RankSweep, Threshold

_RESTARTS, _MOST_RANK = 4, 8
_CONTRIBUTES, _REBUILT = 0.2, 0.75


@dataclass(frozen=True)
class SynergyFit:
    """One person against reference synergies.

    Attributes:
        weights: `(rank, muscles)`, as many as the person needs.
        similarity: The mean cosine to the reference's synergies, of as many extracted from the person.
        sources: For each of `weights`, the reference synergies that add up to it; several if it is merged.
    """

    weights: np.ndarray
    similarity: float
    sources: list[list[int]]


class SynergyReference:
    """The synergies of all reference people together, at the median of the ranks that they need.

    Attributes:
        members: Each reference person against the synergies of the others; empty for a reference of one.
    """

    def __init__(self, people: list[Activity], level: float = 0.95, seed: int = 0) -> None:
        self.rule, self.seed = Threshold(level, "r2"), seed
        sweeps = [self._sweep(person) for person in people]
        self.ranks = [self.rule.choose(sweep).rank for sweep in sweeps]
        self.rank = int(np.ceil(np.median(self.ranks)))
        self.weights = self._pooled(sweeps)
        self.members = [
            self._fit(sweep, self._pooled([other for other in sweeps if other is not sweep]))
            for sweep in (sweeps if len(sweeps) > 1 else [])
        ]

    def fit(self, person: Activity) -> SynergyFit:
        """Extract a person's synergies, and compare them with the reference's."""
        return self._fit(self._sweep(person), self.weights)

    def _fit(self, sweep: RankSweep, reference: np.ndarray) -> SynergyFit:
        weights = sweep[self.rule.choose(sweep).rank].weights
        cosines = match_synergies(
            sweep[min(self.rank, sweep.max_rank)].weights, reference, shuffles=1
        ).cosines
        return SynergyFit(weights, float(cosines.mean()), merged_sources(weights, reference))

    def _sweep(self, person: Activity) -> RankSweep:
        if self.seed not in person.sweeps:
            data = np.concatenate(person.patterns)
            person.sweeps[self.seed] = RankSweep(
                data, min(_MOST_RANK, *data.shape), restarts=_RESTARTS, seed=self.seed, tolerance=1e-5
            )
        return person.sweeps[self.seed]

    def _pooled(self, sweeps: list[RankSweep]) -> np.ndarray:
        data = np.concatenate([sweep.envelopes for sweep in sweeps])
        return extract_synergies(data, self.rank, _RESTARTS, self.seed, tolerance=1e-5).weights


def merged_sources(weights: np.ndarray, reference: np.ndarray) -> list[list[int]]:
    """Rebuild each unit-length synergy from the reference's, and list those with a coefficient above 0.2.

    The list is empty if the rebuilt synergy has a cosine under 0.75 with the original.
    """
    coefficients = project(weights, reference)
    cosines = np.linalg.norm(coefficients @ reference, axis=1)  # of a projection with its unit original
    return [
        np.flatnonzero(row > _CONTRIBUTES).tolist() if cosine >= _REBUILT else []
        for row, cosine in zip(coefficients, cosines, strict=True)
    ]
