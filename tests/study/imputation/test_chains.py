"""The draws of the chained equations, on one group of rows."""

import numpy as np
import pytest
from scipy.special import expit

from pdtransport.study.imputation.chains import ChainColumn, impute


def test_imputed_values_are_observed_ones_and_keep_the_associations():
    rng = np.random.default_rng(1)
    n = 3000
    x = rng.exponential(size=n)
    flag, level = (
        rng.random(n) < expit(2 * x - 2),
        np.digitize(x + rng.normal(0, 0.5, n), [0.5, 1.5]),
    )
    values, gone = [x, flag * 1.0, level * 1.0], rng.random((3, n)) < 0.3
    variables = [
        ChainColumn(np.where(g, 0, v), g, c)
        for v, g, c in zip(values, gone, (False, True, True), strict=True)
    ]
    donors = impute(variables, 8, rng)
    completed = np.array(values)
    for j in range(3):
        assert not gone[j][donors[j]].any()
        completed[j, gone[j]] = values[j][donors[j]]
    np.testing.assert_allclose(np.corrcoef(completed), np.corrcoef(values), atol=0.04)
    np.testing.assert_allclose(completed.mean(axis=1), np.mean(values, axis=1), atol=0.03)


def test_imputations_differ_as_much_as_the_unknown_mean_does():
    """With no predictors, the mean of half-missing values is known to 1 / sqrt(n / 2)."""
    rng = np.random.default_rng(1)
    x, gone = rng.normal(size=400), np.arange(400) % 2 == 0
    means = [x[impute([ChainColumn(x, gone, False)], 1, rng)[0]].mean() for _ in range(600)]
    assert np.var(means) == pytest.approx(2 * x[~gone].var() / 200, rel=0.2)


def test_imputed_numbers_reach_where_few_like_rows_are_known():
    """Copying the nearest known rows' values falls short here, by about 0.6."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=4000)
    x, gone = z + 2 * rng.normal(size=4000), z > 0.5
    variables = [ChainColumn(x, gone, False), ChainColumn(z, np.zeros(4000, dtype=bool), False)]
    means = [x[impute(variables, 1, rng)[0]].mean() for _ in range(100)]
    assert np.mean(means) == pytest.approx(x[gone].mean(), abs=0.2)


@pytest.mark.parametrize("ceiling", [np.inf, 3])
def test_spikes_keep_their_shares_and_the_other_values_their_size(ceiling):
    """One regression for all values would impute too few zeros."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=8000)
    x = (rng.random(8000) < expit(z)) * np.exp(z / 2 + rng.normal(size=8000)).clip(max=ceiling)
    gone = rng.random(8000) < expit(z / 2)
    variables = [ChainColumn(x, gone, False), ChainColumn(z, np.zeros(8000, dtype=bool), False)]
    drawn = np.concatenate([x[impute(variables, 1, rng)[0]] for _ in range(10)])
    for spike in (0, ceiling):
        assert np.mean(drawn == spike) == pytest.approx(np.mean(x[gone] == spike), abs=0.025)
    assert np.median(drawn[drawn > 0]) == pytest.approx(np.median(x[gone & (x > 0)]), rel=0.1)


def test_a_few_values_off_a_spike_are_drawn_without_predictors():
    rng = np.random.default_rng(1)
    x, gone = np.zeros(400), np.arange(400) >= 200
    x[:5] = 1, 2, 3, 4, 20
    noise = [ChainColumn(z, np.zeros(400, dtype=bool), False) for z in rng.normal(size=(6, 400))]
    variables = [ChainColumn(x, gone, False), *noise]
    drawn = np.concatenate([x[impute(variables, 1, rng)[0]] for _ in range(100)])
    assert drawn[drawn > 0].mean() == pytest.approx(6, abs=1.2)
