"""A time to event is read as it was meant: its ties, its censoring and its causes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import FOLLOWED, assert_same, codes, refused

import pdtransport
from pdtransport.study.reading.times import tied

TRIAL = FOLLOWED.query("S == 1").astype({"status": int})
NAMES = ["censored", "relapse", "death"]


def ate(frame, outcome="Surv(time, status > 0)", **options):
    call = {"treatment": "A", "estimator": "ipw2", "times": 12} | options
    return frame.transport.ate(outcome=outcome, **call)


def named(labels=NAMES, categories=None, frame=TRIAL):
    status = np.array(labels, dtype=object)[frame.status]
    return frame.assign(status=pd.Categorical(status, categories or labels))


def test_times_that_differ_by_round_off_are_tied():
    whole = TRIAL.assign(time=np.ceil(TRIAL.time / 3))
    entry = 31 + np.arange(len(whole)) % 10 / 10
    computed = whole.assign(time=(entry + whole.time).round(1) - entry)
    assert computed.time.nunique() > whole.time.nunique()
    for options in ({"times": [1, 4]}, {"times": None, "scale": "hazard_ratio"}):
        assert_same(ate(computed, **options), ate(whole, **options))


@pytest.mark.parametrize("stored", ["float32", "float64"])
@pytest.mark.parametrize("horizon", [0.7, 0.1 * 7, 1.4 - 0.4 - 0.3, np.float32(0.7)])
def test_the_last_visit_is_on_its_horizon(stored, horizon):
    visits = np.ceil(TRIAL.time / 2).clip(upper=7)
    tenths = TRIAL.assign(time=(visits / 10).astype(stored))
    assert_same(ate(tenths, times=horizon), ate(TRIAL.assign(time=visits), times=7))


def test_times_that_really_differ_stay_apart():
    for times in ([1, 1 + 1e-6, 2], [1e-9, 2e-9, 3e-9], [1, 2, 3, 1e12], [0, 0, 0]):
        assert tied(np.array(times, dtype=float), ()).tolist() == times


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_cens", "isCensored"])
def test_a_status_named_for_censoring_warns(name):
    frame = TRIAL.assign(**{name: (TRIAL.status == 0) * 1})
    for status in (name, f"as.numeric({name})"):
        assert any(f"{name} == 0" in note for note in ate(frame, f"Surv(time, {status})").notes)
    for status in (f"{name} == 0", f"1 - {name}", f"!{name}"):
        fit = ate(frame, f"Surv(time, {status})")
        assert "status_named_censored" not in codes(fit)
        assert_same(fit, ate(TRIAL))


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census_death", "licensed"])
def test_other_names_do_not_warn(name):
    frame = TRIAL.assign(**{name: TRIAL.status > 0})
    assert "status_named_censored" not in codes(ate(frame, f"Surv(time, {name})"))


def test_several_reasons_for_censoring_get_the_right_remedy():
    with refused("CNSR == 0"):
        ate(TRIAL.assign(CNSR=TRIAL.status), "Surv(time, CNSR)")


@pytest.mark.parametrize("causes", [1, 2])
def test_a_status_that_counts_from_1_warns(causes):
    frame = TRIAL.assign(status=TRIAL.status.clip(upper=causes) + 1)
    assert "status_never_zero" in codes(ate(frame, "Surv(time, status)", cause=2))
    assert "status_never_zero" not in codes(ate(TRIAL, "Surv(time, status)", cause=2))


@pytest.mark.parametrize("options", [{}, {"times": None, "scale": "hazard_ratio"}])
def test_named_causes_equal_numbered_ones(options):
    frame = named(categories=["censored", "unused", "death", "relapse"])
    fit = ate(frame, "Surv(time, status)", cause="death", **options)
    numbered = ate(TRIAL, "Surv(time, status)", cause=2, **options)
    assert_same(pickle.loads(pickle.dumps(fit)), numbered)
    assert codes(fit) == codes(numbered)
    assert "death" in str(fit.summary())
    assert "death" not in str(numbered.summary())


def test_the_first_category_is_censoring_even_if_no_row_has_it():
    events = TRIAL.query("status > 0")
    assert_same(
        ate(named(frame=events), "Surv(time, status)", cause="relapse"),
        ate(events, "Surv(time, status)", cause=1),
    )


@pytest.mark.parametrize(
    ("frame", "cause", "words"),
    [
        (named(), None, "cause="),
        (named(), "relaps", "Did you mean 'relapse'"),
        (named(), 1, "'relapse', 'death'"),
        (named(), "censored", "first category"),
        (named(categories=[*NAMES, "stroke"]), "stroke", "no event"),
        (named(["none", "relapse", "death"], ["death", "none", "relapse"]), "relapse", "'none'"),
        (named().astype({"status": str}), "relapse", "Categorical"),
        (TRIAL, "relapse", "categorical status"),
    ],
)
def test_a_cause_that_cannot_be_read_is_refused(frame, cause, words):
    with refused("'status'", words):
        ate(frame, "Surv(time, status)", cause=cause)


@pytest.mark.parametrize(
    ("labels", "code"),
    [
        (["death", "relapse", "stroke"], "first_category_censored"),
        (["alive", "relapse", "censored"], "censoring_as_a_cause"),
    ],
)
def test_doubtful_categories_warn(labels, code):
    assert code in codes(ate(named(labels), "Surv(time, status)", cause="relapse"))


def test_published_rows_take_named_causes():
    def compared(frame, cause):
        table = pdtransport.Moments({"X1": TRIAL.X1.mean()}, n=400)
        call = {"treatment": "A", "outcome": "Surv(time, status)"}
        ours = frame.transport.iow(
            population=table, weighting="maic", times=12, cause=cause, **call
        )
        theirs = pdtransport.Published.rows(frame[::2].assign(A=frame.A * 2), **call)
        return ours.indirect(pickle.loads(pickle.dumps(theirs)))

    assert_same(compared(named(), "death"), compared(TRIAL, 2))
