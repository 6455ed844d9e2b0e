"""A survey's variance is that of R's survey package, alone or beside a trial."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from common import COHORT, DATA, FOLLOWED, assert_same, dr, noted, numbers, refused, warned
from scipy.stats import t
from sklearn.linear_model import LogisticRegression
from surveys import DESIGNS, sample

from pdtransport import Bootstrap, Survey, Wild

R = json.loads((DATA / "survey.json").read_text())
STUDY = sample()
NESTED = Survey("wt", "stratum", "psu")
OUTSIDE = COHORT.S == 0
STACKED = COHORT.assign(
    stratum=(COHORT.site % 8).where(OUTSIDE),
    psu=(COHORT.site // 8).where(OUTSIDE),
    wt=COHORT.wt.where(OUTSIDE),
)


def ate(frame=STUDY, survey=NESTED, **options):
    call = {"treatment": "A ~ X1", "outcome": "Y ~ X1"} | options
    return frame.transport.ate(survey=survey, **call)


@pytest.mark.filterwarnings("ignore:The replicate weights do not fit")
@pytest.mark.parametrize("name", DESIGNS)
def test_a_domain_s_mean_is_that_of_r_s_survey(name):
    """The trial's outcome is exactly the covariate, so all the error is the survey's."""
    target = STUDY.assign(y=STUDY.Y, inside=(STUDY.X > 0) & (STUDY.A == 1)).drop(columns=["A", "Y"])
    y = np.tile(np.linspace(-5, 12, 100), 2)
    trial = pd.DataFrame({"y": y, "Y": y, "A": np.repeat([0, 1], 100), "inside": True})
    trial["Y"] *= 1 + trial.A
    fit = trial.transport.om(
        population=target,
        treatment="A",
        outcome="Y ~ y",
        survey=Survey("wt", **DESIGNS[name]),
        eligible="inside",
    )
    np.testing.assert_allclose(numbers(fit)[0], R[name], rtol=1e-8)


def test_the_variance_is_the_survey_s_part_plus_the_trial_s():
    for cluster in (None, "site"):
        fit = dr(STACKED, survey=NESTED, cluster=cluster)
        plain = dr(COHORT, weights="wt")
        np.testing.assert_allclose(numbers(fit)[:, 0], numbers(plain)[:, 0])
        f = plain.influence() @ [-1, 1]
        totals = f.groupby([STACKED.stratum, STACKED.psu]).sum().groupby(level=0)
        trial = f[~OUTSIDE] if cluster is None else f[~OUTSIDE].groupby(COHORT.site).sum()
        factor = 1 if cluster is None else len(trial) / (len(trial) - 1)
        expected = (totals.var() * totals.size()).sum() + factor * trial @ trial
        assert numbers(fit)[2, 1] == pytest.approx(np.sqrt(expected))


def jackknife(frame):
    columns, scales = {}, []
    for (stratum, _), rows in frame.groupby(["stratum", "psu"]):
        own = frame.stratum == stratum
        n = frame.psu[own].nunique()
        columns[f"j{len(scales)}"] = frame.wt * np.where(
            frame.index.isin(rows.index), 0, np.where(own, n / (n - 1), 1)
        )
        scales.append((n - 1) / n)
    return frame.assign(**columns), Survey(
        "wt", replicates=list(columns), method="jkn", scale=scales
    )


def test_jkn_replicates_give_the_linearized_variance():
    assert_same(ate(*jackknife(STUDY), eligible="X > 0").compare(), ate(eligible="X > 0").compare())
    frame, survey = jackknife(STACKED)
    assert_same(dr(frame, survey=survey, by="region"), dr(STACKED, survey=NESTED, by="region"))


def test_two_frames_give_the_stacked_result():
    trial, target = STACKED[~OUTSIDE].dropna(axis=1, how="all"), STACKED[OUTSIDE]
    fit = dr(trial, "X1", participation="~ X1", population=target, survey=NESTED, target="all")
    assert_same(fit, dr(STACKED, "X1", survey=NESTED, target="all"))
    assert "PSUs (psu) in 8 strata (stratum)" in str(fit.summary())


@pytest.mark.parametrize("psu", ["psu", None])
def test_the_trial_as_its_own_target_is_a_domain_of_the_survey(psu):
    cohort = COHORT.assign(
        stratum=COHORT.index // 12, psu=COHORT.index // 3, n=1 + COHORT.index % 2
    )
    call = {"treatment": "A", "outcome": "Y ~ X1", "counts": "n"}
    call["survey"] = Survey("wt", "stratum", psu)
    assert_same(
        cohort[:3000].transport.om(**call, participation="S", target="trial"),
        cohort[:3000].transport.ate(**call, estimator="om", eligible="S == 1"),
    )


@pytest.mark.parametrize(
    "name", ["nested", "fractions", "rows with fractions", "adjust", "certainty"]
)
@pytest.mark.parametrize(
    "variance",
    [Bootstrap(1000, seed=1), Wild(4000, 1, "exponential", "rms"), Wild(4000, 1, scale="rms")],
)
def test_both_bootstraps_respect_the_design(name, variance):
    survey = Survey("wt", **DESIGNS[name])
    found, expected = (
        numbers(ate(survey=survey, eligible="X > 0", variance=v)) for v in (variance, "sandwich")
    )
    np.testing.assert_allclose(found, expected, rtol=0.09)


def test_small_sample_takes_no_more_degrees_of_freedom_than_the_design_has():
    row = ate(variance="small_sample").tidy().iloc[-1]
    assert (row.conf_high - row.estimate) / row.std_error >= t.ppf(0.975, 33 - 10)
    assert row.std_error > ate().tidy().std_error.iloc[-1]


@pytest.mark.parametrize(
    "options",
    [
        {"learners": {"participation": LogisticRegression()}, "seed": 1},
        {"weighting": "calibration", "variance": "small_sample"},
        {"variance": Bootstrap(200, seed=1), "cluster": "site"},
        {"trim": 0.05},
    ],
)
def test_other_options_and_pickles(options):
    fit = dr(STACKED, survey=NESTED, **options)
    np.testing.assert_allclose(numbers(fit), numbers(dr(STACKED, survey=NESTED)), atol=0.1)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_a_time_to_event_with_one_psu_per_cluster():
    call = {"treatment": "A", "outcome": "Surv(time, status > 0) ~ X1", "times": 24}
    trial = FOLLOWED.query("S == 1")
    surveyed = trial.transport.ate(**call, survey=Survey("wt", psu="site"))
    assert_same(surveyed, trial.transport.ate(**call, weights="wt", cluster="site"))


def test_psu_labels_given_as_clusters_point_to_survey():
    with warned("use survey=Survey"):
        dr(STACKED.assign(wt=COHORT.wt, psu=STACKED.psu % 3), weights="wt", cluster="psu")


def test_a_trial_with_the_weights_but_not_the_design():
    with warned("trial has no 'stratum'"):
        dr(STACKED.assign(wt=STACKED.wt.fillna(3)), survey=NESTED)
    assert not noted(dr(STACKED.assign(wt=COHORT.wt), survey=NESTED), "outside the survey")


def holed(name):
    return STUDY.assign(**{name: STUDY[name].mask(STUDY.index == STUDY.index[5])})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ate(holed("psu")), "'psu' is missing in 1 study row"),
        (lambda: ate(holed("stratum"), missing="drop"), "'stratum' is missing"),
        (lambda: ate(holed("wt")), "'wt' in 1 study row"),
        (lambda: ate(survey=Survey("wt", "lonely", "site")), "Stratum 99 has only one PSU"),
        (lambda: ate(survey=Survey("wt", "stratum", "psu", fpc="site")), "varies within stratum"),
        (lambda: ate(survey=Survey("wt", "stratum", "psu", fpc=3)), "which has 4 PSUs"),
        (lambda: ate(survey=Survey("wt", "strat")), "Did you mean 'stratum'"),
        (lambda: ate(cluster="site"), "every row here is in it"),
        (
            lambda: ate(STUDY.assign(wt=STUDY.wt * 90), Survey("wt", **DESIGNS["brr"])),
            "If they are factors",
        ),
        (
            lambda: ate(survey=Survey("wt", **DESIGNS["brr"]), variance="bootstrap"),
            "hide the strata",
        ),
        (lambda: Survey("wt", replicates=["a", "b"]), "method must be"),
        (lambda: Survey("wt", replicates=["a", "b"], method="fay"), "rho must be"),
        (lambda: Survey("wt", replicates=pd.Index(["a", "b"]), method="jkn"), "needs scale"),
        (lambda: Survey("wt", "s", replicates=["a", "b"], method="brr"), "already hold"),
    ],
)
def test_errors(call, message):
    with refused(message):
        call()
