"""Splits that give each person's labels the same share of the test part. Both obey a given split."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from emgsyn.checks import require_count, require_fraction
from emgsyn.data.splits import Given, Split
from emgsyn.data.trials import Trial, distinct
from emgsyn.errors import InputError


@dataclass(frozen=True)
class RandomTrials:
    """Test on a random `test_fraction` of the trials, `repeats` times over."""

    test_fraction: float = 0.3
    repeats: int = 1
    seed: int = 0

    def __call__(self, trials: list[Trial]) -> list[Split]:
        return Given()(trials) if distinct(trials, "split") else self.draw(trials)

    def draw(self, trials: list[Trial]) -> list[Split]:
        """Split at random even if the data gives a split."""
        require_fraction("split.test_fraction", self.test_fraction)
        require_count("split.repeats", self.repeats)
        rng, splits = np.random.default_rng(self.seed), []
        description = f"a random {self.test_fraction:.0%} of the trials is the test part"
        for repeat in range(1, self.repeats + 1):
            test: set[Trial] = set()
            for own in _shuffled_strata(trials, rng):
                test.update(own[: min(max(1, round(self.test_fraction * len(own))), len(own) - 1)])
            splits.append(_split(trials, test, description, f"draw {repeat}" * (self.repeats > 1)))
        return splits


@dataclass(frozen=True)
class StratifiedFolds:
    """Deal the trials at random into `folds`, or into as many as the rarest label has trials."""

    folds: int = 5
    seed: int = 0

    def __call__(self, trials: list[Trial]) -> list[Split]:
        return Given()(trials) if distinct(trials, "split") else self.draw(trials)

    def draw(self, trials: list[Trial]) -> list[Split]:
        """Split at random even if the data gives a split."""
        require_count("split.folds", self.folds, least=2)
        labels = [trial.label for trial in trials]
        rarest = min(dict.fromkeys(labels), key=labels.count)
        if (folds := min(self.folds, labels.count(rarest))) < 2:
            raise InputError(
                f'"{rarest}" has one trial, which cannot both train and test. Record more of it.'
            )
        dealt = [trial for own in _shuffled_strata(trials, np.random.default_rng(self.seed)) for trial in own]
        description = f"{folds} folds, stratified by label"
        return [_split(trials, set(dealt[n::folds]), description, f"fold {n + 1}") for n in range(folds)]


def _shuffled_strata(trials: list[Trial], rng: np.random.Generator) -> list[list[Trial]]:
    strata = defaultdict(list)
    for trial in trials:
        strata[trial.label or "", trial.subject or ""].append(trial)
    return [[own[index] for index in rng.permutation(len(own))] for _, own in sorted(strata.items())]


def _split(trials: list[Trial], test: set[Trial], description: str, name: str) -> Split:
    return Split(
        [t for t in trials if t not in test], [t for t in trials if t in test], description, name=name
    )
