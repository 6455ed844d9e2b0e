"""A trial without a treatment, which has one mean and no contrast."""

import pickle

import pandas as pd
import pytest
from common import COHORT, FOLLOWED, dr, effect, noted
from stacked import assert_derivatives

from pdtransport import Bootstrap, Impute


@pytest.mark.parametrize("method", ["iow", "dr", "om", "tmle", "stratified"])
def test_a_single_arm_has_one_mean(method):
    """Beside an exact copy of itself as a second arm, each trial row has half its weight."""
    treated = COHORT.query("S == 0 or A == 1")
    call = {"participation": "S ~ X1 + X2", "outcome": "Y ~ X1 + X2", "target": "nonparticipants"}
    fit = getattr(treated.transport, method)(**call)
    twice = pd.concat([treated, treated.query("S == 1").assign(A=0)])
    twice = getattr(twice.assign(w=1 - twice.S / 2).transport, method)(
        **call, treatment="A", weights="w"
    )
    assert fit.tidy()[["term", "treatment"]].to_numpy().tolist() == [["mean", "trial"]]
    assert effect(fit).estimate == pytest.approx(twice.tidy().estimate[0])
    assert fit.ess().group.tolist() == ["trial"] and len(fit.balance()) == 2
    assert "the trial's treatment" in " ".join(
        str(pickle.loads(pickle.dumps(fit)).summary()).split()
    )


def test_a_single_arm_s_errors():
    def run(frame, **options):
        return dr(frame, "X1", treatment=None, weights="wt", **options)

    assert_derivatives(run, COHORT, [0, *COHORT.query("S == 1").index[:2]])
    resampled = run(COHORT, variance=Bootstrap(300, seed=1))
    assert effect(resampled).std_error == pytest.approx(effect(run(COHORT)).std_error, rel=0.12)


@pytest.mark.parametrize(
    "options",
    [
        {"by": "region"},
        {"cluster": "site", "variance": "wild"},
        {"missing": Impute(2, seed=1)},
        {"outcome": "event ~ X1", "scale": "odds_ratio"},
        {"outcome": "I(round(X3)) ~ 1", "family": "ordinal"},
    ],
)
def test_a_single_arm_with_other_options(options):
    frame = (
        COHORT.assign(X1=COHORT.X1.mask(COHORT.index % 9 == 0)) if "missing" in options else COHORT
    )
    fit = dr(frame, "X1 + region", treatment=None, **options)
    assert set(fit.compare().term) == {"mean"} and "Single-arm" in str(fit.summary())
    assert fit.plot().lines and fit.plot("balance").lines


def test_a_single_arm_s_survival():
    call = {"participation": "S ~ X1", "outcome": "Surv(time, status > 0)"}
    fit = FOLLOWED.transport.iow(**call, times=12)
    assert fit.curves().query("time == 12").estimate.item() == pytest.approx(effect(fit).estimate)
    ratio = FOLLOWED.transport.iow(**call, scale="hazard_ratio")
    assert ratio.tidy().empty and noted(ratio, "indirect()") and "Events" in str(ratio.summary())
