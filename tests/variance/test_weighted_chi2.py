import numpy as np
import pytest
from scipy import stats

from rinfer.variance.difference_tests import weighted_chi2_sf


@pytest.mark.parametrize("df", [1, 2, 5, 41, 2000])
def test_equal_weights_give_chi_squared_far_into_the_tail(df):
    for tail in [1 - 1e-9, 0.999, 0.7, 0.5, 0.3, 0.05, 1e-6, 1e-30, 1e-250]:
        found = weighted_chi2_sf(3.7 * stats.chi2.isf(tail, df), np.full(df, 3.7))
        assert found == pytest.approx(tail, rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_paired_weights_give_a_sum_of_exponentials(seed):
    weights = np.cumprod(np.random.default_rng(seed).uniform(0.01, 0.6, 6))
    for x in weights.sum() * np.array([0.01, 0.5, 2, 2.01, 10, 100, 600]):
        exact = sum(
            np.exp(-x / (2 * w)) * np.prod([w / (w - v) for v in weights if v != w])
            for w in weights
        )
        assert weighted_chi2_sf(x, np.repeat(weights, 2)) == pytest.approx(exact, rel=1e-7, abs=0)


def test_one_large_weight_among_many_small_ones():
    weights = np.array([1.0, *[1e-3] * 1500])
    for x in [1.2, 2.0, 2.5, 3.0, 30.0]:
        exact = stats.chi2(1500, scale=1e-3).expect(lambda rest, x=x: stats.chi2.sf(x - rest, 1))
        assert weighted_chi2_sf(x, weights) == pytest.approx(exact, rel=1e-5)


def test_the_ends():
    assert weighted_chi2_sf(0.0, np.ones(3)) == 1
    assert weighted_chi2_sf(1e-30, np.ones(3)) == 1
    assert weighted_chi2_sf(1e200, np.ones(3)) == 0
