"""Weighted moments and quantiles, against NumPy on the repeated rows."""

import numpy as np
import pytest

from pdtransport.arrays import first_reaching, interpolated_quantile, weighted_moments

RNG = np.random.default_rng(0)
X = RNG.normal(size=20_000)
COUNTS = RNG.integers(0, 4, size=20_000)
REPEATED = X.repeat(COUNTS)


def test_moments_are_those_of_the_repeated_rows_even_far_from_zero():
    assert weighted_moments(X, COUNTS) == pytest.approx((REPEATED.mean(), REPEATED.var()))
    assert weighted_moments(X) == pytest.approx((X.mean(), X.var()))
    assert weighted_moments(X + 1e9, COUNTS)[1] == pytest.approx(REPEATED.var(), rel=1e-7)


def test_a_constant_has_no_variance_whatever_the_rows_without_weight_hold():
    assert weighted_moments(np.where(COUNTS > 0, 0.1, X), COUNTS / 7) == (0.1, 0.0)


def test_moments_leave_out_unknown_values():
    assert weighted_moments(np.array([np.nan, 1, 3, 9]), np.array([5, 1, 1, np.nan])) == (2, 1)
    assert np.isnan(weighted_moments(np.array([np.nan, 1]), np.array([1, 0]))).all()
    assert np.isnan(weighted_moments(np.array([]))).all()


def test_levels_are_ranks_among_the_repeated_rows():
    ranks = np.array([[1, 2], [777, len(REPEATED)]])
    expected = np.sort(REPEATED)[ranks - 1]
    assert (first_reaching(X, COUNTS, ranks) == expected).all()
    assert (first_reaching(REPEATED, None, ranks) == expected).all()
    huge = np.array([10**12, 1])
    assert first_reaching(np.array([1, 2]), huge, huge.cumsum()).tolist() == [1, 2]


@pytest.mark.parametrize("q", [0, 0.3, 0.99])
def test_quantiles_are_numpys_in_each_replicate(q):
    expected = [np.quantile(REPEATED, q), np.quantile(-REPEATED, q)]
    both = interpolated_quantile(np.array([X, -X]), np.array([COUNTS, COUNTS]), q)
    assert both[:, 0] == pytest.approx(expected)
    assert interpolated_quantile(REPEATED, None, q) == pytest.approx(expected[:1])
