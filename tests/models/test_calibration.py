"""Calibration weights, to a target's rows and to a published table."""

import numpy as np
import pytest
from common import COHORT, TERMS, assert_same, effect, noted, numbers, refused, warned

from pdtransport import Bootstrap, Moments, Wild

TRIAL, TARGET = COHORT.query("S == 1"), COHORT.query("S == 0")
MEANS = TARGET[["X1", "X2", "X3"]].mean().to_dict() | {
    "region": TARGET.region.value_counts(normalize=True).to_dict()
}
SDS = {"X1": TARGET.X1.std()}


def iow(population, terms=TERMS, **options):
    options = {"participation": f"~ {terms}", "treatment": "A", "outcome": "Y"} | options
    return TRIAL.transport.iow(population=population, weighting="calibration", **options)


@pytest.mark.parametrize("target", ["nonparticipants", "all", "trial"])
def test_balance_is_exact_in_every_arm(target):
    fit = COHORT.transport.weights(
        participation=f"S ~ {TERMS} + X1:X2",
        treatment="arm",
        weighting="calibration",
        weights="wt",
        target=target,
    )
    assert np.abs(fit.balance().smd_after).max() < 1e-8


def test_entropy_balancing_for_the_att():
    fit = TRIAL.transport.att(
        treatment="A ~ X1 + X2", outcome="Y ~ X1 + X2", weighting="calibration"
    )
    assert np.abs(fit.balance().smd_after).max() < 1e-8
    table = fit.compare().query("term == 'difference'").set_index("estimator")
    np.testing.assert_allclose(
        numbers(table.loc[["ipw1", "dr1", "dr2", "dr3"]]), numbers(table.loc[["ipw2"] * 4])
    )


@pytest.mark.parametrize("terms", [TERMS, TERMS + " + I(X1^2)"])
@pytest.mark.parametrize("options", [{}, {"treatment": "arm", "outcome": "Y_arm", "variant": 1}])
def test_a_table_gives_what_the_target_s_rows_give(terms, options):
    table, rows = (
        numbers(iow(p, terms, **options)) for p in (Moments(MEANS, SDS, len(TARGET)), TARGET)
    )
    np.testing.assert_allclose(table[:, 0], rows[:, 0], rtol=1e-8)
    np.testing.assert_allclose(table[:, 1], rows[:, 1], rtol=0.02)


def test_without_a_formula_the_whole_table_is_matched():
    table = Moments(MEANS, SDS, 500)
    assert_same(iow(table, participation=None), iow(table, TERMS + " + I(X1^2)"))
    assert noted(iow(table), "is not matched")


def test_the_table_s_variance_in_closed_form():
    """With one binary covariate, the estimate is a share times a difference of cell means."""
    trial = TRIAL.assign(high=TRIAL.X1 > 0)
    cells = (
        trial.groupby(["A", "high"]).Y.agg(["mean", "size", lambda y: y.var(ddof=0)]).to_numpy().T
    )
    contrast = np.array([-0.7, -0.3, 0.7, 0.3])
    within, slope = contrast**2 @ (cells[2] / cells[1]), cells[0] @ [1, -1, -1, 1]

    def fit(n, **options):
        return trial.transport.iow(
            population=Moments({"high": 0.3}, n=n), treatment="A", outcome="Y", **options
        )

    expected = np.sqrt(within + slope**2 * 0.3 * 0.7 / 40)
    assert (effect(fit(40)).estimate, effect(fit(40)).std_error) == pytest.approx(
        (contrast @ cells[0], expected)
    )
    assert np.linalg.norm(np.diff(fit(40).influence())) == pytest.approx(expected)
    for variance in (Bootstrap(1500, 1), Wild(3000, 1)):
        assert effect(fit(40, variance=variance)).std_error == pytest.approx(expected, rel=0.06)
    with warned("no n"):
        assert effect(fit(None)).std_error == pytest.approx(np.sqrt(within))


def test_one_share_may_be_left_to_make_up_the_total():
    shares = {k: v for k, v in MEANS["region"].items() if k != "east"}
    assert_same(
        iow(Moments({"region": shares}, n=99), "region"),
        iow(Moments({"region": MEANS["region"]}, n=99), "region"),
    )


@pytest.mark.parametrize(
    ("means", "terms", "message"),
    [
        ({"X1": 9.0, "X2": 0.0}, "X1 + X2", "means of 'X1' lie outside"),
        ({"X1": 1.5, "I(X1^2)": 1.0}, "X1 + I(X1^2)", "X1.*cannot be reached together"),
        ({"region": {"east": 0.5, "west": 0.5}}, "region", "'west' in 'region' cannot be reached"),
        ({"region": {"east": 0.5, "north": 0.2, "south": 0.1}}, "region", "add up to 0.8"),
        ({"region": 0.4}, "region", "needs a share for each"),
        ({"X1": 0.0}, "X1 + X2", "needs a mean for 'X2'"),
        ({"X1": 0.0}, "X1 + I(X1^2)", "an SD for 'X1'"),
        ({"X1": 0.0, "X22": 0.0}, "X1", "'X22' is neither.*Did you mean 'X2'"),
    ],
)
def test_tables_that_cannot_be_matched(means, terms, message):
    with refused(message):
        iow(Moments(means, n=100), terms)


def test_a_level_that_one_arm_lacks_cannot_be_calibrated(cohort):
    cohort.loc[(cohort.region == "south") & (cohort.A == 1), "region"] = "north"
    with refused("calibration of arm 1", "'south' of 'region'"):
        cohort.transport.weights(
            participation=f"S ~ {TERMS}", treatment="A", weighting="calibration"
        )


def test_strata_need_the_rows():
    with refused("need the target's rows"):
        TRIAL.transport.stratified(population=Moments(MEANS, n=9), treatment="A", outcome="Y ~ X1")


def test_a_table_with_a_weighted_and_clustered_trial():
    trial, target = TRIAL.assign(v=1 + TRIAL.site % 3), TARGET.drop(columns="site")
    options = {
        "participation": f"~ {TERMS}",
        "treatment": "A",
        "outcome": "Y",
        "weights": "v",
        "cluster": "site",
        "variance": "small_sample",
    }
    table, rows = (
        numbers(trial.transport.iow(population=p, weighting="calibration", **options))
        for p in (Moments(MEANS, SDS, len(TARGET)), target)
    )
    np.testing.assert_allclose(table[:, 0], rows[:, 0], rtol=1e-8)
    np.testing.assert_allclose(table[:, 1], rows[:, 1], rtol=0.02)


def test_rescaled_shares_of_a_numeric_column_are_noted():
    table = Moments({"high": {0: 0.6, 1: 0.39}}, n=99)
    fit = TRIAL.assign(high=TRIAL.X1 > 0).transport.weights(
        population=table, participation="~ high", treatment="A"
    )
    assert noted(fit, "add up to 0.99 and were rescaled")
