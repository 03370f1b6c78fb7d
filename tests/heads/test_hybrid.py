"""What the hybrid adds to its network and its LDA."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from emgsyn.heads.base import Examples
from emgsyn.heads.familiar import Familiar
from emgsyn.heads.hybrid import Hybrid


def as_examples(features, targets):
    held_out = torch.arange(len(targets)) >= 0.8 * len(targets)
    return Examples(features, targets, torch.arange(len(targets)), ~held_out, held_out)


def three_classes():
    torch.manual_seed(0)
    classes = torch.arange(900) % 3
    return torch.randn(900, 5) + 2 * torch.eye(5)[classes], classes


def test_familiar_frames_get_the_odds_of_lda_and_strange_ones_none():
    features, classes = three_classes()
    familiar = Familiar(5, 3)
    familiar.fit(features, classes)
    reference = LinearDiscriminantAnalysis().fit(features, classes).predict_proba(features)
    np.testing.assert_allclose(familiar(features)[0].softmax(dim=1), reference, atol=0.01)
    assert not any(part.any() for part in familiar(features + 30 * torch.eye(5)[0]))


def test_a_class_with_no_frames_is_never_familiar():
    features, classes = three_classes()
    familiar = Familiar(5, 4)
    familiar.fit(features, classes + 1)
    evidence, _ = familiar(features)
    assert not evidence[:, 0].any() and (evidence.argmax(dim=1) == classes + 1).float().mean() > 0.8


def test_only_the_first_lda_learns_from_made_frames():
    features, classes = three_classes()
    recorded, made = as_examples(features, classes), as_examples(features + 30, classes.roll(1))
    plain, augmented = (Hybrid(5, 3, familiar_weight=0.3) for _ in range(2))
    plain.prepare(recorded)
    augmented.prepare(recorded.joined(made, torch.cat([features, made.features])))
    torch.testing.assert_close(augmented.familiar(features), plain.familiar(features))
    assert not torch.allclose(augmented.discriminant.weight, plain.discriminant.weight, atol=0.01)


@pytest.mark.parametrize(("n_frames", "widening"), [(900, 1.0), (50, 1.5), (20, 2.0)])
def test_few_frames_per_feature_widen_what_is_familiar(n_frames, widening):
    features, classes = (x[:n_frames] for x in three_classes())
    familiar = Familiar(5, 3)
    familiar.fit(features, classes)
    offsets = familiar.projection(features) - familiar.centres[classes]
    torch.testing.assert_close(offsets.square().mean(dim=0), torch.full((2,), 1 / widening))


def test_a_class_that_is_only_made_silences_the_second_lda_and_lightens_the_noise():
    features, classes = three_classes()
    head, examples = Hybrid(5, 3, familiar_weight=0.3, light_noise=0.5), as_examples(features, classes)
    head.prepare(examples)
    assert head.familiar(features)[0].any() and head.noise_share == 1
    head.prepare_fine_tuning(replace(examples, is_made=classes == 2))
    assert not head.familiar(features)[0].any() and head.noise_share == 0.5
