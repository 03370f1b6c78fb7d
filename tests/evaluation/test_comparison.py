import numpy as np
import pandas as pd
import pytest
from scipy import stats

from emgsyn.evaluation.comparison import comparisons, summary


def tidy(**datasets):
    """Each data set is `(people, models)`."""
    rows = [
        (name, "within", "accuracy", f"s{person}", "abc"[model], score)
        for name, scores in datasets.items()
        for (person, model), score in np.ndenumerate(scores)
    ]
    return pd.DataFrame(rows, columns=["dataset", "protocol", "metric", "subject", "model", "score"])


@pytest.mark.parametrize(("people", "digits"), [(7, 9), (8, 1), (14, 1), (70, 9)])
def test_tests_and_intervals_equal_scipys(people, digits):
    scores = np.random.default_rng(people).uniform(0.5, 1, (people, 3)).round(digits)
    table = comparisons(tidy(arm=scores).sample(frac=1, random_state=0))
    for row in table.itertuples():
        first, second = (scores[:, "abc".index(name)] for name in (row.first, row.second))
        assert row.p == pytest.approx(stats.wilcoxon(first, second).pvalue, rel=1e-12)
        assert (row.low, row.high) == pytest.approx(stats.ttest_rel(first, second).confidence_interval())
        assert row.difference == pytest.approx(first.mean() - second.mean())
    assert len(table) == 3 and table.p_corrected.min() == pytest.approx(min(1, 3 * table.p.min()))


def test_equal_models_are_found_to_differ_as_rarely_as_p_says():
    rng = np.random.default_rng(0)
    sets = {f"set{n}": rng.uniform(0.4, 0.9, (10, 1)) + rng.normal(0, 0.01, (10, 2)) for n in range(200)}
    table = comparisons(tidy(**sets))
    assert 0.01 <= (table.p < 0.05).mean() <= 0.08 and table.p_corrected.min() > 0.05
    assert 0.91 <= ((table.low < 0) & (table.high > 0)).mean() <= 0.99


def test_the_summary_pools_people_and_weighs_data_sets_alike():
    large, small = np.array([[0.9, 0.8], [0.7, 0.5], [0.8, 0.5], [np.nan, 0.1]]), np.array([[0.5, 0.55]])
    scores = tidy(large=large, small=small)
    (row,) = summary(scores).itertuples()
    assert (row.people, row.wins, row.datasets, row.datasets_won) == (4, 3, 2, 1)
    assert row.error_ratio == pytest.approx((0.2 + 0.5) / (0.4 + 0.45))
    assert row.p == stats.wilcoxon([0.1, 0.2, 0.3, -0.05]).pvalue
    against_first = comparisons(scores, reference="a")
    assert against_first.difference.tolist() == pytest.approx([-0.2, 0.05]) and np.isnan(against_first.p[1])
    assert comparisons(tidy(same=np.full((6, 2), 0.5))).p.tolist() == [1]
