"""A sampling fraction reduces the error of the covariates, and not that of the outcomes."""

import numpy as np
import pandas as pd
import pytest
from common import effect

from pdtransport import Bootstrap, Subsample, Survey, Wild

N = 4000
RNG = np.random.default_rng(1)
STUDY = pd.DataFrame({"x": RNG.normal(size=N), "A": np.arange(N) % 2, "w": 1.0})
STUDY["Y"] = 4 * STUDY.A * STUDY.x + RNG.normal(size=N)
TARGET = pd.DataFrame({"x": RNG.normal(size=N), "w": 10.0, "D": np.arange(N) % 2})
# The effect's variance from the outcomes' noise, and from sampling the covariates.
NOISE, COVARIATES = 4 / N, 16 / N
VARIANCES = ["sandwich", "small_sample", Bootstrap(500, seed=1), Wild(2000, 1, scale="rms")]
CALL = {"treatment": "A", "outcome": "Y ~ x"}


def variance_of(fit):
    return effect(fit).std_error ** 2


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("fraction", [0.5, 1])
def test_a_trial_of_weight_1_keeps_its_error(fraction, variance):
    survey = Survey("w", fpc=fraction)
    fit = STUDY.transport.om(**CALL, population=TARGET, survey=survey, variance=variance)
    assert variance_of(fit) == pytest.approx(NOISE + (1 - fraction) * COVARIATES, rel=0.15)


def test_a_census_keeps_the_error_of_its_sub_sample():
    options = {"population": TARGET, "subsample": Subsample("D ~ 1")}
    fit = STUDY.transport.om(**CALL, **options, survey=Survey("w", fpc=1))
    assert variance_of(fit) > NOISE + COVARIATES


@pytest.mark.parametrize("fraction", [0.5, 1])
def test_one_study_keeps_the_error_of_assignment(fraction):
    fit = STUDY.transport.ate(treatment="A", outcome="Y", estimator="ipw2", weights="w")
    survey = Survey("w", fpc=fraction)
    finite = STUDY.transport.ate(treatment="A", outcome="Y", estimator="ipw2", survey=survey)
    assert variance_of(finite) == pytest.approx(variance_of(fit), rel=1e-3)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("fraction", [0.5, 0.9])
def test_one_study_loses_the_error_that_covariates_explain(fraction, variance):
    fit = STUDY.transport.ate(**CALL, survey=Survey("w", fpc=fraction), variance=variance)
    assert variance_of(fit) == pytest.approx(NOISE + (1 - fraction) * COVARIATES, rel=0.15)


def test_each_subgroup_has_its_own_regression():
    call = {"treatment": "A", "outcome": "Y ~ x * g", "by": "g", "survey": Survey("w", fpc=1)}
    study = STUDY.assign(g=STUDY.index // 2 % 2)
    fit = study.assign(Y=study.Y * (1 - 2 * study.g)).transport.ate(**call)
    errors = fit.tidy().query("term == 'difference'").std_error
    np.testing.assert_allclose(errors[:2] ** 2, 2 * NOISE, rtol=0.15)


def test_covariates_that_name_the_psus_explain_nothing():
    study = STUDY.assign(site=STUDY.index // 100)
    call = {"treatment": "A", "outcome": "Y ~ x + C(site)"}
    fits = (study.transport.ate(**call, survey=Survey("w", psu="site", fpc=f)) for f in (0, 1))
    assert variance_of(next(fits)) == pytest.approx(variance_of(next(fits)))
