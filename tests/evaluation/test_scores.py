import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from emgsyn.evaluation.scores import Confusion, mean_interval, pooled_r2


def test_pooled_r2_equals_scikit_learn_s_variance_weighted_one():
    rng = np.random.default_rng(0)
    truth = rng.normal([0, 100], [1, 5], (200, 2))
    predicted = truth + rng.normal(size=truth.shape)
    assert pooled_r2(truth, predicted) == pytest.approx(
        metrics.r2_score(truth, predicted, multioutput="variance_weighted")
    )
    assert np.isnan(pooled_r2(np.ones((5, 1)), np.zeros((5, 1))))


def test_class_scores_equal_scikit_learn():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, 300, p=[0.6, 0.3, 0.1])
    decided = np.where(rng.random(300) < 0.7, truth, rng.choice(3, 300))
    confusion = Confusion.of(truth, decided, 3)
    np.testing.assert_array_equal(confusion.counts, metrics.confusion_matrix(truth, decided))
    assert confusion.summary()["balanced_accuracy"] == pytest.approx(
        metrics.balanced_accuracy_score(truth, decided)
    )
    assert confusion.specificity == pytest.approx(
        [metrics.recall_score(truth != c, decided != c) for c in range(3)]
    )


def test_interval_equals_scipy():
    values = [0.8, 0.9, 0.85, 0.7]
    assert mean_interval(values) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))
