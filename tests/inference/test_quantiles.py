"""Medians and other quantiles of a time to event."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import FOLLOWED, refused

import pdtransport as pt
from pdtransport.analysis.quantiles import quantiles
from pdtransport.inference import quantiles as search
from pdtransport.report.sections import events

pytestmark = pytest.mark.filterwarnings("ignore::pdtransport.TransportWarning")

LIMITS = ["estimate", "conf_low", "conf_high"]
ANY_EVENT = "Surv(time, status > 0)"
CALL = {"participation": "S ~ X1 + X2", "treatment": "A", "outcome": ANY_EVENT, "times": 24}
MODELLED = CALL | {"outcome": f"{ANY_EVENT} ~ X1 + X2"}
TRIAL = FOLLOWED[FOLLOWED.S == 1]
Z = 1.959964


def of_arms(fit, probs):
    return fit.quantiles(probs).query("term == 'quantile'")


def untied(n, seed, shift=0.5):
    """A trial of n and a target of n, whose x is shifted. The treatment's effect depends on x."""
    rng = np.random.default_rng(seed)
    s, a = np.arange(2 * n) < n, rng.integers(2, size=2 * n)
    x = rng.normal(size=2 * n) + shift * ~s
    time, end = rng.exponential(size=(2, 2 * n)) / np.exp([x - a * (0.5 + x / 4), x / 3 - 1])
    frame = pd.DataFrame({"S": s * 1, "A": a, "X1": x, "X2": rng.normal(size=2 * n)})
    return frame.assign(time=np.minimum(time, end), status=(time <= end) * 1)


def test_weighted_quantiles_are_those_of_r():
    """survival 3.5-3: quantile(survfit(weights=, robust=TRUE, conf.type="log-log"))."""
    table = of_arms(FOLLOWED.transport.iow(**CALL, variance="influence"), [0.1, 0.25, 0.5, 0.75])
    control = [[7, 4, 9], [15, 12, 18], [29, 25, 35], [50, 41, 65]]
    treated = [[8, 5, 10], [16, 13, 20], [33, 28, 42], [67, 53, 85]]
    np.testing.assert_array_equal(
        table.sort_values("treatment", kind="stable")[LIMITS], control + treated
    )


def test_a_cause_has_the_quantiles_of_its_cumulative_incidence_in_r():
    """From survfit's pstate and std.err, with limits on the scale log(-log(1 - risk))."""
    call = CALL | {"outcome": "Surv(time, status)", "cause": 1, "variance": "influence"}
    table = of_arms(FOLLOWED.transport.iow(**call), [0.1, 0.3])
    np.testing.assert_array_equal(
        table[LIMITS], [[9, 6, 12], [10, 7, 14], [21, 17, 27], [26, 19, 31]]
    )


def test_steps_on_the_probability_and_limits_not_reached_are_as_in_r():
    """Arm 0 ends at 12 with an event. Arm 1's curve stays at a half from 13 to its end, at 25."""
    time = np.arange(1, 13)
    frame = pd.DataFrame(
        {"time": [*time, *(2 * time + 1)], "status": [1] * 18 + [0] * 6, "A": [0] * 12 + [1] * 12}
    )
    fit = frame.transport.ate(
        treatment="A", outcome="Surv(time, status)", estimator="ipw2", times=5
    )
    nan = np.nan
    expected = [[3.5, 1, 6], [8, 3, 13], [6.5, 2, 10], [19, 5, nan], [11, 9, nan], [nan] * 3]
    np.testing.assert_array_equal(of_arms(fit, [0.25, 0.5, 0.9])[LIMITS], expected)
    differences = fit.quantiles([0.5, 0.9]).query("term == 'difference'")
    np.testing.assert_allclose(
        differences[LIMITS], [[12.5, 12.5 - np.hypot(14, 3.5), nan], [nan] * 3]
    )
    assert fit.summary().table("medians").to_frame().iloc[:, 1].tolist() == [
        "6.5 (2.0 to 10.0)",
        "19.0 (5.0 to not reached)",
        "12.5 (-1.9 to not estimable)",
    ]


def _with_gaps():
    return FOLLOWED.assign(X2=FOLLOWED.X2.mask(np.arange(len(FOLLOWED)) % 7 == 0))


def _subsampled():
    sampled = (FOLLOWED.S == 1) | (np.arange(len(FOLLOWED)) % 2 == 0)
    return FOLLOWED.assign(D=sampled * 1, X2=FOLLOWED.X2.where(sampled))


TABLE = pt.Moments({"X1": 0.3, "X2": 0.1}, {"X1": 1.0, "X2": 1.0}, n=200)
FITS = {
    "ipw1": lambda: FOLLOWED.transport.iow(**CALL, variant=1, censoring="~ X1"),
    "om": lambda: FOLLOWED.transport.om(**MODELLED | {"outcome": f"{ANY_EVENT} ~ X1 + A"}),
    "dr1": lambda: FOLLOWED.transport.dr(**MODELLED, variant=1, censoring="~ X1"),
    "hazard ratio": lambda: FOLLOWED.transport.iow(**CALL, scale="hazard_ratio"),
    "causes": lambda: FOLLOWED.transport.dr(
        **CALL | {"outcome": "Surv(time, status) ~ X1"}, cause=1
    ),
    "subgroups": lambda: FOLLOWED.assign(g=FOLLOWED.X2 > 0).transport.dr(**MODELLED, by="g"),
    "trials": lambda: FOLLOWED.assign(k=(FOLLOWED.site % 2).where(FOLLOWED.S == 1)).transport.iow(
        **CALL, trials="k"
    ),
    "imputed": lambda: _with_gaps().transport.dr(**MODELLED, missing=pt.Impute(3, seed=1)),
    "clusters": lambda: FOLLOWED.transport.iow(**CALL, cluster="site", variance="small_sample"),
    "sub-sample": lambda: _subsampled().transport.om(**MODELLED, subsample=pt.Subsample("D ~ X1")),
    "table": lambda: TRIAL.transport.iow(**CALL | {"participation": None}, population=TABLE),
    "single arm": lambda: FOLLOWED.transport.dr(**MODELLED | {"treatment": None}),
    "three arms": lambda: FOLLOWED.transport.iow(**CALL | {"treatment": "arm"}, level=0.8),
}


@pytest.mark.parametrize("name", FITS)
def test_quantiles_are_where_the_curves_first_reach_the_probability(name):
    fit = FITS[name]()
    curves, table = fit.curves("risk").query("term == 'mean'"), of_arms(fit, [0.15, 0.35])
    keys = [*table.columns[: table.columns.get_loc("prob")], "treatment"]
    assert len(table) == 2 * curves.groupby(keys).ngroups
    for _, row in table.iterrows():
        curve = curves[(curves[keys] == row[keys]).all(axis=1)]
        first = [
            curve.time[curve[c] >= row.prob].min() for c in ("estimate", "conf_high", "conf_low")
        ]
        assert row[LIMITS].tolist() == first


def test_an_imputation_has_its_own_curves_and_not_the_combined_ones():
    fit, fresh = FITS["imputed"](), FITS["imputed"]()
    first = fresh.imputations[0].curves()
    assert not np.allclose(fit.curves().estimate, first.estimate)
    pd.testing.assert_frame_equal(fit.imputations[0].curves(), first)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_every_event_time_gives(seed, monkeypatch):
    """With poor overlap, so that neither the curve nor its limits rise at every step."""
    fit = untied(700, seed, 1.2).transport.dr(**MODELLED | {"times": 0.2}, censoring="~ X1")
    probs = [0.05, 0.5, 0.8, 0.95]
    searched = fit.quantiles(probs)
    monkeypatch.setattr(search, "_SPREAD", 10_000)
    pd.testing.assert_frame_equal(searched, fit.quantiles(probs))


def test_a_large_summary_has_the_same_medians_without_their_intervals(monkeypatch):
    """Here the curve is interpolated in cells, and the target's median is far from the trial's."""
    frame = untied(2600, 0, -1)
    fit = frame.transport.dr(**MODELLED | {"times": 4}, censoring="~ X1")
    text = str(fit.summary())
    medians = fit.quantiles().estimate
    assert "quantiles() gives the intervals" in " ".join(text.split())
    assert all(f"  {median:.2f}\n" in text for median in medians)
    for arm in (0, 1):
        times = np.sort(frame.query(f"S == 1 and A == {arm} and status == 1").time)
        around = times[np.searchsorted(times, medians[arm]) - 1], medians[arm]
        refit = frame.transport.dr(**MODELLED | {"times": [*around, 4]}, censoring="~ X1")
        before, at, _ = refit.tidy().query(f"term == 'mean' and treatment == {arm}").estimate
        assert before > 0.5 > at
    monkeypatch.setattr(events, "_MOST_ROWS_FOR_INTERVALS", 10_000)
    assert "Median (95% CI)" in str(fit.summary())


def test_the_difference_allows_for_the_target_that_the_arms_share():
    """A target of 40 moves both medians alike. The bootstrap's SD is the independent measure."""
    frame = untied(1500, 1).iloc[:1540]
    call = MODELLED | {"participation": "S ~ X1", "times": 0.2, "outcome": f"{ANY_EVENT} ~ X1"}
    table = frame.transport.om(**call).quantiles()
    rng, draws = np.random.default_rng(0), []
    for _ in range(50):
        resample = frame.groupby("S").sample(frac=1, replace=True, random_state=rng)
        fit = resample.reset_index(drop=True).transport.om(**call)
        draws.append(quantiles(fit._analysis, [0.5], intervals=False).columns["estimate"])
    np.testing.assert_allclose(table.std_error, np.std(draws, axis=0), rtol=0.25)
    assert table.std_error[2] < 0.75 * np.hypot(*table.std_error[:2])
    np.testing.assert_allclose(table.std_error, (table.conf_high - table.conf_low) / (2 * Z))


def test_the_p_value_agrees_with_the_interval():
    table = FOLLOWED.transport.iow(**CALL).quantiles(np.arange(0.1, 0.75, 0.02))
    differences = table.query("term == 'difference'").dropna(subset="conf_low")
    excludes = differences.conf_low > 0
    assert 0 < excludes.sum() < len(differences)
    assert ((differences.p_value < 0.05) == excludes).all()


def test_the_frame_is_tidy_and_survives_saving():
    fit = FOLLOWED.transport.dr(**MODELLED, scale="ratio")
    table = fit.quantiles()
    assert list(table) == ["prob", *fit.tidy().columns[1:]]
    assert table.term.tolist() == ["quantile", "quantile", "difference"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).quantiles(), table)


@pytest.mark.parametrize("probs", [0, 1, 50, np.nan, True, "0.5", None, [], [0.5, 0.5]])
def test_bad_probabilities_are_refused(probs):
    with refused("probs must be"):
        FOLLOWED.transport.iow(**CALL).quantiles(probs)


def test_other_outcomes_are_refused():
    with refused("need a time to event"):
        FOLLOWED.transport.iow(participation="S ~ X1", treatment="A", outcome="time").quantiles()
