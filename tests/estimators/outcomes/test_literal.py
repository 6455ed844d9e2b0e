"""Estimates and standard errors of times to event, against the formulas written out literally."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from literal_survival import Study, Terms, with_influence

TRIAL, TARGET = 56, 14
HORIZONS = [0.5, 1.1]  # one on a tied time, and one between times


class Case(NamedTuple):
    competing: bool
    tick: float  # times are rounded up to a multiple of this
    strength: float  # of x on the log hazard
    censoring: list[str]


CASES = {
    "no ties": Case(False, 1e-9, 0.5, ["z"]),
    "ties, plain censoring": Case(False, 0.125, 0.5, []),
    "competing": Case(True, 0.125, 0.5, ["x", "z"]),
    "capped": Case(False, 0.25, 1.2, ["z"]),
    "capped, competing": Case(True, 0.25, 1.2, ["z"]),
}


@cache
def simulated(name):
    case, rng, n = CASES[name], np.random.default_rng(3), TRIAL + TARGET
    x, z = rng.normal(size=(2, n))
    x[-1] = 3  # someone in the target whose hazard is high
    rates = [0.4 * np.exp(0.3 * z), 0.6 * np.exp(case.strength * x), 0.4 * np.exp(-0.3 * z)]
    times = (rng.standard_exponential((3, n)) / rates)[: 2 + case.competing]
    trial = np.arange(n) < TRIAL
    frame = pd.DataFrame({"S": trial * 1, "x": x, "z": z, "v": rng.uniform(0.5, 2, n)})
    frame = frame.assign(
        A=np.where(trial, np.arange(n) % 2, np.nan),
        time=np.where(trial, np.ceil(times.min(axis=0) / case.tick) * case.tick, np.nan),
        status=np.where(trial, times.argmin(axis=0), np.nan),
    )
    return frame, Study(frame, Terms(["x", "z"], ["z"], ["x", "z"], case.censoring))


@cache
def literal_means(name):
    frame, study = simulated(name)
    return with_influence(partial(study.means, horizons=HORIZONS), frame.v.to_numpy())


def fit(name, method, outcome_terms, **options):
    case = CASES[name]
    if case.censoring:
        options["censoring"] = "~ " + " + ".join(case.censoring)
    return getattr(simulated(name)[0].transport, method)(
        participation="S ~ x + z",
        treatment="A ~ z",
        outcome="Surv(time, status)" + outcome_terms,
        cause=1 if case.competing else None,
        weights="v",
        **options,
    )


@pytest.mark.parametrize("measure", ["risk", "time_lost"])
@pytest.mark.parametrize("name", CASES)
def test_every_estimator_and_its_standard_error(name, measure):
    literal = literal_means(name)
    table = fit(name, "dr", " ~ x + z", times=HORIZONS, measure=measure).compare()
    assert set(table.estimator) == {"trial", "om", "iow1", "iow2", "dr1", "dr2"}
    for row in table.itertuples():
        value, influence = literal[measure, row.estimator, row.time, row.treatment]
        if row.term == "difference":
            base, base_influence = literal[measure, row.estimator, row.time, row.reference]
            value, influence = value - base, influence - base_influence
        assert row.estimate == pytest.approx(value, abs=1e-9), row
        assert row.std_error == pytest.approx(np.linalg.norm(influence), rel=1e-7), row


def test_the_whole_target_when_each_subgroup_has_its_own_censoring():
    frame = simulated("ties, plain censoring")[0].assign(stratum=lambda d: d.index // 2 % 2)
    study = Study(frame, Terms(["x", "z"], ["z"], ["x", "z"], []))
    literal = with_influence(partial(study.means, horizons=HORIZONS), frame.v.to_numpy())
    result = frame.transport.dr(
        participation="S ~ x + z",
        treatment="A ~ z",
        outcome="Surv(time, status) ~ x + z",
        weights="v",
        times=HORIZONS,
        measure="risk",
        by="stratum",
    )
    for row in result.overall().compare().query("term == 'mean'").itertuples():
        value, influence = literal["risk", row.estimator, row.time, row.treatment]
        assert row.estimate == pytest.approx(value, abs=1e-9), row
        assert row.std_error == pytest.approx(np.linalg.norm(influence), rel=1e-7), row


@pytest.mark.parametrize(("measure", "lost"), [("survival", "risk"), ("rmst", "time_lost")])
def test_the_complements_and_each_row_s_influence(measure, lost):
    result = fit("capped", "dr", " ~ x + z", times=HORIZONS, measure=measure)
    means = result.tidy().query("term == 'mean'")
    for row, column in zip(means.itertuples(), result.influence().to_numpy().T, strict=True):
        value, influence = literal_means("capped")[lost, "dr2", row.time, row.treatment]
        assert row.estimate == pytest.approx((row.time if measure == "rmst" else 1) - value)
        np.testing.assert_allclose(column, -influence, atol=1e-8)


@pytest.mark.parametrize("name", ["no ties", "ties, plain censoring", "competing"])
def test_the_hazard_ratio_and_its_standard_error(name):
    frame, study = simulated(name)
    literal = with_influence(study.log_hazard_ratios, frame.v.to_numpy())
    table = fit(name, "iow", "", scale="hazard_ratio").compare()
    assert set(table.estimator) == set(literal)
    for row in table.itertuples():
        value, influence = literal[row.estimator]
        assert np.log(row.estimate) == pytest.approx(value, abs=1e-9)
        log_error = row.std_error / row.estimate
        assert log_error == pytest.approx(np.linalg.norm(influence), rel=1e-7)


@pytest.mark.parametrize("name", ["competing", "capped"])
def test_the_hazard_ratio_of_standardized_curves_and_its_standard_error(name):
    frame, study = simulated(name)
    literal = with_influence(study.standardized_log_hazard_ratios, frame.v.to_numpy())
    table = fit(name, "dr", " ~ x + z", scale="hazard_ratio").compare().set_index("estimator")
    for estimator in ("om", "dr1", "dr2"):
        row, (value, influence) = table.loc[estimator], literal[estimator]
        assert np.log(row.estimate) == pytest.approx(value, abs=1e-9)
        assert row.std_error / row.estimate == pytest.approx(np.linalg.norm(influence), rel=1e-7)


@pytest.mark.parametrize("name", ["capped", "capped, competing"])
def test_the_capped_cases_reach_the_cap_for_rows_at_risk_and_in_the_target(name):
    frame, study = simulated(name)
    early, at_risk, in_target = study.grid <= max(HORIZONS), 0, 0
    for arm in study.arms:
        capped = (arm.hazards(study.x.outcome, frame.v.to_numpy())[1] == 1) & early
        at_risk += (capped[arm.rows] & arm.at_risk).sum()
        in_target += capped[~study.trial].sum()
    assert at_risk
    assert in_target
