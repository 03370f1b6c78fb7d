"""Classes that are two motions at once, named "a+b", and the scores of each motion by itself."""

from collections.abc import Collection, Sequence

import numpy as np


def motions_of(label: str, labels: Collection[str]) -> list[str]:
    """Return the two `labels` that a pair's name joins, or else the label alone."""
    cuts = ([label[:i].strip(), label[i + 1 :].strip()] for i, sign in enumerate(label) if sign == "+")
    return next((parts for parts in cuts if all(part in labels for part in parts)), [label])


def pair_scores(truth: np.ndarray, decided: np.ndarray, classes: Sequence[str]) -> dict[str, float]:
    """Score class indices if some classes are pairs; -1 is no decision.

    Returns:
        The accuracy on single motions and on pairs. For each motion, its sensitivity and precision when it
        counts as present both alone and in a pair.
    """
    parts = [motions_of(label, classes) for label in classes]
    is_pair = np.array([len(motions) == 2 for motions in parts])
    if not is_pair.any():
        return {}
    result = {
        "single_accuracy": _share((truth == decided)[~is_pair[truth]]),
        "pair_accuracy": _share((truth == decided)[is_pair[truth]]),
    }
    for motion in (label for label, paired in zip(classes, is_pair, strict=True) if not paired):
        has_it = np.array([*(motion in motions for motions in parts), False])
        if has_it.sum() > 1:
            result[f"motion_sensitivity/{motion}"] = _share(has_it[decided][has_it[truth]])
            result[f"motion_precision/{motion}"] = _share(has_it[truth][has_it[decided]])
    return result


def _share(flags: np.ndarray) -> float:
    return float(flags.mean()) if len(flags) else np.nan
