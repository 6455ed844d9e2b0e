"""weighting="maic", and medians and bands in a table."""

import numpy as np
import pandas as pd
import pytest
from common import COHORT, ROOT, assert_same, dr, effect, refused, warned
from stacked import Stack, assert_derivatives, assert_matches, columns, design

from pdtransport import Moments, Published

TRIAL = COHORT.query("S == 1").reset_index(drop=True)
TABLE = Moments({"X1": -0.1, "X2": 0.05}, {"X1": 0.9})
TSD18 = ROOT.parent / "shared" / "data" / "tsd18.csv"


def matched(frame=TRIAL, table=TABLE, **options):
    call = {"treatment": "A", "outcome": "Y", "weighting": "maic"}
    return frame.transport.iow(population=table, **call | options)


def share(fit, rows):
    return np.average(rows, weights=fit.weights)


@pytest.mark.skipif(not TSD18.exists(), reason="needs the trial of TSD 18")
def test_the_recipe_of_tsd_18():
    table = Moments({"age": 50.27333333}, {"age": 3.12482062}, n=300)
    call = {"treatment": "trt", "outcome": "y", "scale": "odds_ratio", "reference": "A"}
    fit = matched(pd.read_csv(TSD18), table, **call, variance="influence")
    row = effect(fit.indirect(Published.counts({"A": (125, 150), "C": (21, 150)})))
    assert fit.ess().ess[0] == pytest.approx(178.56088, abs=1e-5)
    assert np.log(effect(fit).estimate) == pytest.approx(-3.3859244, abs=1e-7)
    assert (row.treatment, row.reference) == ("B", "C")
    assert np.log(row.estimate) == pytest.approx(0.0388035, abs=1e-7)
    assert row.std_error / row.estimate == pytest.approx(0.5192, abs=5e-5)


def test_the_sandwich_counts_the_weights():
    a, y = columns(TRIAL, "A", "Y")
    x = np.column_stack([TRIAL.X1 + 0.1, TRIAL.X2 - 0.05, TRIAL.X1**2 - 0.01 - 0.81])
    stack = Stack()
    stack.add("tilt", 3, lambda p: x.T * np.exp(x @ p["tilt"]))
    for arm in (0, 1):
        stack.add(arm, 1, lambda p, arm=arm: (a == arm) * np.exp(x @ p["tilt"]) * (y - p[arm]))
    fit = matched()
    means, values = stack.influence(0, 1)
    np.testing.assert_allclose(fit.tidy().estimate[:2], means, rtol=1e-7)
    np.testing.assert_allclose(fit.vcov(), values @ values.T, rtol=1e-5)
    assert_same(fit.tidy(), matched(variant=1).tidy())


def test_matching_to_rows():
    s, a, y = columns(COHORT, "S", "A", "Y")
    x, stack = design(COHORT, "X1", "X2"), Stack()
    stack.add("tilt", 3, lambda p: x.T * (s * np.exp(x @ p["tilt"]) - (1 - s)))
    for arm in (0, 1):
        stack.add(arm, 1, lambda p, arm=arm: s * (a == arm) * np.exp(x @ p["tilt"]) * (y - p[arm]))
    call = {"participation": "S ~ X1 + X2", "treatment": "A", "outcome": "Y", "weighting": "maic"}
    assert_matches(COHORT.transport.iow(**call), stack, 0, 1)
    table = dr(COHORT, "X1 + X2", weighting="maic").compare()
    assert_same(table.query("estimator == 'dr1'"), table.query("estimator == 'dr2'"))


def test_influence_with_lost_outcomes_and_weights():
    def run(frame):
        options = {"outcome": "Y_lost ~ X1", "observed": "~ A + X1", "weights": "wt"}
        return dr(frame, "X1 + X2", weighting="maic", **options)

    assert_derivatives(run, COHORT, [*COHORT.query("S == 1").index[:4], 0])


def test_the_small_sample_variance_is_near_the_jackknife():
    trial = TRIAL.head(90)
    left_out = np.array([effect(matched(trial.drop(i))).estimate for i in trial.index])
    jackknife = np.sqrt(np.square(left_out - effect(matched(trial)).estimate).sum())
    plain, corrected = (
        effect(matched(trial, variance=v)).std_error for v in ("sandwich", "small_sample")
    )
    assert abs(corrected / jackknife - 1) < 0.03 < abs(plain / jackknife - 1)


def test_the_square_takes_the_sd_as_it_is_printed():
    fit = matched(table=Moments({"X1": 0.1}, {"X1": 0.8}, n=20))
    assert share(fit, TRIAL.X1**2) == pytest.approx(0.01 + 0.64)
    assert fit.table1().set_index("group").sd["target"] == pytest.approx(0.8)


@pytest.mark.parametrize("formula", [None, "~ X2 + X1", "~ X2 + I(X1 > 0.10)"])
def test_a_median_puts_half_the_weight_above_it(formula):
    fit = matched(table=Moments({"X2": 0.0}, n=100, medians={"X1": 0.1}), participation=formula)
    assert share(fit, TRIAL.X1 > 0.1) == pytest.approx(0.5)
    assert_same(
        fit, matched(TRIAL.assign(up=TRIAL.X1 > 0.1), Moments({"X2": 0.0, "up": 0.5}, n=100))
    )


def test_a_median_beside_a_mean_and_alone():
    both = matched(table=Moments({"X1": 0.2}, medians={"X1": 0.1}), participation="~ X1")
    assert (share(both, TRIAL.X1), share(both, TRIAL.X1 > 0.1)) == pytest.approx((0.2, 0.5))
    assert share(matched(table=Moments(medians={"X1": -0.2})), TRIAL.X1 > -0.2) == pytest.approx(
        0.5
    )
    with warned("median of 'X1' is not matched"):
        matched(table=Moments({"X2": 0}, medians={"X1": 0.1}), participation="~ X2")
    with warned("exactly at the table's median"):
        matched(TRIAL.assign(k=TRIAL.X1.round()), Moments(medians={"k": 0}))
    with refused("no column 'x9'"):
        matched(table=Moments(medians={"x9": 0}))


CUT = "cut(X1, c(-Inf, 0, 1, Inf))"
BANDS = {"(-Inf,0]": 0.5, "(0, 1]": 0.3, pd.Interval(1, np.inf): 0.2}


@pytest.mark.parametrize(
    ("means", "formula"),
    [
        ({CUT: BANDS, "I(X2 > 1)": 0.15}, None),
        ({CUT: BANDS, "X2 > 1": 0.15}, None),
        ({"X1": BANDS, "I(X2>1)": {True: 0.15, False: 0.85}}, f"~ {CUT} + I(X2 > 1)"),
    ],
)
def test_shares_of_bands_and_conditions(means, formula):
    fit = matched(table=Moments(means, n=200), participation=formula)
    shares = [share(fit, rows) for rows in (TRIAL.X1 <= 0, TRIAL.X1 > 1, TRIAL.X2 > 1)]
    assert shares == pytest.approx([0.5, 0.2, 0.15]) and not fit.notes
    assert fit.table1().query("group == 'target'").percent.tolist() == pytest.approx(
        [50, 30, 20, 15]
    )


def test_matching_a_single_arm_is_calibrating_it():
    one = {"treatment": None, "variance": "small_sample"}
    assert_same(matched(**one), matched(**one | {"weighting": "calibration"}).tidy().head(1), 0.01)


def test_what_is_refused():
    with refused("removes no difference between arms"):
        TRIAL.transport.att(treatment="A ~ X1", outcome="Y ~ X1", weighting="maic")
    with refused("att needs treatment"):
        TRIAL.transport.att(outcome="Y ~ X1")
    with refused("reference needs arms"):
        matched(treatment=None, reference=0)
    with refused("only one arm", "leave treatment out"):
        matched(TRIAL.query("A == 1"))
    with refused("calibration of the trial", "'X1'", "outside"):
        matched(table=Moments({"X1": 40}))


def test_an_interaction_with_bands_is_matched_to_its_own_mean():
    """The bands' shares and the column's mean do not determine it."""
    bands = "cut(X1, c(-Inf, 0, Inf))"
    means = {bands: {"(-Inf,0]": 0.5, "(0,Inf]": 0.5}, "X1": 0.05}
    product = f"{bands}[T.(0.0, inf]]:X1"
    with refused("needs a mean for 'cut.*:X1'"):
        matched(table=Moments(means), participation=f"~ {bands} * X1")
    fit = matched(table=Moments(means | {product: 0.4}), participation=f"~ {bands} * X1")
    assert share(fit, TRIAL.X1.clip(lower=0)) == pytest.approx(0.4)


def test_ties_at_a_median_are_counted_in_people():
    tied = TRIAL.index < 10
    frame = TRIAL.assign(X1=TRIAL.X1.mask(tied, 0), people=np.where(tied, 20, 1))
    with warned(f"{200 / frame.people.sum():.0%} of the trial has 'X1' exactly"):
        matched(frame, Moments(medians={"X1": 0}), counts="people")
