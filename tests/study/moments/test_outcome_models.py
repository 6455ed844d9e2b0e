"""om and dr to a published table: estimates, errors, and the other options."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import assert_same, effect, numbers, refused
from scipy import special

from pdtransport import Bootstrap, Impute, Moments, Published, Wild


def people(n, shift, seed):
    rng = np.random.default_rng(seed)
    z = rng.multivariate_normal([shift, shift], [[1, 0.4], [0.4, 1]], n)
    d = pd.DataFrame({"x": z[:, 0], "z": (z[:, 1] > 0) * 1, "A": rng.integers(2, size=n)})
    eta = 0.4 * d.x + 0.5 * d.z + d.A * (0.6 * d.x - 0.5) - 0.3
    event, lost, years = rng.exponential(np.exp(-eta)), rng.uniform(1, 3, n), rng.uniform(1, 2, n)
    return d.assign(
        Y=eta + d.A * d.x**2 + rng.normal(size=n),
        B=rng.random(n) < special.expit(eta),
        grade=pd.Categorical(np.digitize(eta + rng.logistic(size=n), [-1, 1]), ordered=True),
        count=rng.poisson(years * np.exp(eta / 2)),
        years=years,
        time=np.minimum(event, lost),
        status=event < lost,
        site=np.arange(n) % 50,
    )


def printed(rows, n):
    return Moments(rows[["x", "z"]].mean().to_dict(), {"x": rows.x.std()}, n=n)


TRIAL, TARGET = people(600, 0, 1), people(20_000, 0.3, 2)
TABLE = printed(TARGET, 80)
KINDS = {
    "mean": {"outcome": "Y ~ A * (ns(x, knots=0, Boundary.knots=c(-2, 2)) + z)"},
    "risk": {"outcome": "B ~ x + C(z)", "scale": "odds_ratio"},
    "rate": {"outcome": "count ~ x + z + offset(log(years))"},
    "ordinal": {"outcome": "grade ~ x + z + A + I(A * x)"},
    "survival": {"outcome": "Surv(time, status) ~ x + z", "times": [0.5, 1]},
    "hazard ratio": {"outcome": "Surv(time, status) ~ x + z", "scale": "hazard_ratio"},
}


def fit(method="om", frame=TRIAL, **options):
    call = {"population": TABLE, "treatment": "A", "outcome": "B ~ x + z"}
    return getattr(frame.transport, method)(**call | options)


@pytest.mark.parametrize("method", ["om", "dr"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_table_gives_what_its_people_give(kind, method):
    """And a table of 80 people has 250 times the variance that 20,000 rows have."""
    weights = {"participation": "~ x + z + I(x^2)", "weighting": "calibration"}
    call = KINDS[kind] | (weights if method == "dr" else {})
    of_rows = fit(method, population=TARGET[["x", "z"]], **call)
    exact = fit(method, population=printed(TARGET, len(TARGET)), **call)
    np.testing.assert_allclose(numbers(exact), numbers(of_rows), rtol=0.01, atol=0.003)
    influence = of_rows.influence().loc["population"].to_numpy()
    added = (influence**2).sum(axis=0) * len(TARGET) / 80
    of_table = fit(method, **call).influence().loc["population"].to_numpy()
    # The rows' influence values also have what the table's entries cannot show.
    np.testing.assert_allclose((of_table**2).sum(axis=0), added, rtol=0.15, atol=1e-12)


def test_a_quadratic_model_has_a_closed_form():
    """With normal x, the table's mean and mean square have a known covariance."""
    mean, sd, n = 0.3, 0.9, 50
    variance = sd**2 * (1 - 1 / n)
    at = np.array([1, mean, mean**2 + variance])
    of_moments = np.zeros((3, 3))
    of_moments[1:, 1:] = variance * np.array([[1, 2 * mean], [2 * mean, 4 * mean**2]])
    of_moments[2, 2] += 2 * variance**2
    coefs, from_trial = [], []
    for _, arm in TRIAL.groupby("A"):
        x, y = np.vander(arm.x, 3, increasing=True), arm.Y.to_numpy()
        coefs.append(np.linalg.lstsq(x, y, rcond=None)[0])
        from_trial.append(((at @ np.linalg.pinv(x) * (y - x @ coefs[-1])) ** 2).sum())
    coefs = np.array(coefs)
    call = {"population": Moments({"x": mean}, {"x": sd}, n=n), "outcome": "Y ~ x + I(x^2)"}
    result = fit(**call)
    np.testing.assert_allclose(result.tidy().estimate[:2], coefs @ at, rtol=1e-6)
    expected = np.diag(from_trial) + coefs @ of_moments @ coefs.T / n
    np.testing.assert_allclose(result.vcov(), expected, rtol=0.01)


def test_the_table_errs_once_for_the_model_and_the_weights():
    """With the weights' own terms in a linear model, dr is calibration, whatever the table."""
    call = {"participation": "~ x + z", "outcome": "Y ~ x + z"}
    robust = fit("dr", **call)
    assert_same(robust, robust.compare().query("estimator == 'iow2'"), 1e-6)
    weighted = fit("iow", **call)
    np.testing.assert_allclose(robust.tidy().estimate, weighted.tidy().estimate, rtol=1e-6)
    np.testing.assert_allclose(robust.tidy().std_error, weighted.tidy().std_error, rtol=0.02)
    assert set(weighted.compare().estimator) == {"trial", "iow1", "iow2"}


@pytest.mark.parametrize("method", ["om", "dr"])
def test_every_variance_counts_the_table(method):
    call = {"outcome": "Y ~ x + I(x^2) + z", "population": printed(TARGET, 30)}
    sandwich = numbers(fit(method, **call))[:, 1]
    large = numbers(fit(method, **call | {"population": printed(TARGET, 10**6)}))[:, 1]
    assert sandwich[-1] > 2 * large[-1]
    for variance in (Bootstrap(reps=600, seed=1), Wild(reps=4000, seed=1), "small_sample"):
        errors = numbers(fit(method, **call, variance=variance))[:, 1]
        np.testing.assert_allclose(errors, sandwich, rtol=0.1)


def test_matched_residuals_mend_a_model_without_the_modifier():
    robust, matched = (fit(method, outcome="Y ~ 1", weighting="maic") for method in ("dr", "iow"))
    np.testing.assert_allclose(robust.tidy().estimate, matched.tidy().estimate, rtol=1e-6)


def test_knots_come_from_the_trial():
    low, knot, high = TRIAL.x.quantile([0, 0.5, 1])
    given = f"Y ~ z + ns(x, knots={knot!r}, Boundary.knots=c({low!r}, {high!r}))"
    assert_same(fit(outcome="Y ~ z + ns(x, 2)"), fit(outcome=given))


def test_counts_are_repeated_rows():
    counted = TRIAL.assign(k=1 + TRIAL.site % 3)
    repeated = counted.loc[counted.index.repeat(counted.k)]
    assert_same(fit("dr", counted, counts="k"), fit("dr", repeated), 1e-6)


@pytest.mark.parametrize("method", ["om", "dr", "tmle"])
def test_other_options(method):
    plain = fit(method)
    assert_same(fit(method, eligible="site > 3"), fit(method, TRIAL.query("site > 3")))
    arm = fit(method, TRIAL.query("A == 1"), treatment=None)
    np.testing.assert_allclose(numbers(arm)[0], numbers(plain)[1], rtol=0.01)
    gaps = TRIAL.assign(x=TRIAL.x.mask(TRIAL.site == 0))
    for other in (
        fit(method, cluster="site", variance="small_sample"),
        fit(method, TRIAL.assign(study=TRIAL.site % 2), trials="study"),
        fit(method, gaps, missing=Impute(m=2, seed=1)),
    ):
        assert effect(other).estimate == pytest.approx(effect(plain).estimate, abs=0.01)
        assert effect(other).std_error == pytest.approx(effect(plain).std_error, rel=0.25)


def test_tables_and_a_saved_result():
    table = Moments(TABLE.means, TABLE.sds, 80, None, {("x", "z"): 0.2}, {"x": "normal"})
    result = fit("dr", population=table, weighting="maic")
    saved = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(saved.compare(), result.compare())
    assert saved.augment().index.equals(TRIAL.index)
    assert saved.balance().query("group == 'trial'").smd_after.abs().max() < 1e-6
    np.testing.assert_allclose(saved.influence().T @ saved.influence(), result.vcov())
    assert saved.table1().query("group == 'target'").n.max() == 80


@pytest.mark.parametrize("method", ["om", "dr"])
def test_a_shift_reaches_the_tables_people(method):
    result = fit(
        method, outcome="B ~ 1", participation="~ 1 + z", population=Moments({"z": 0.6}, n=80)
    )
    risks = result.sensitivity([0, 1]).tidy().query("term == 'mean' and treatment == 1").estimate
    assert np.ptp(special.logit(risks)) == pytest.approx(1)


def test_two_results_share_the_tables_error():
    """Two trials with the same modifier: the table's error cancels in their difference."""
    call = {"outcome": "Y ~ x + I(x^2) + z"}
    other = people(600, 0, 3).assign(A=lambda d: 2 * d.A)
    errors = [
        effect(fit(population=t, **call).indirect(fit(frame=other, population=t, **call))).std_error
        for t in (TABLE, printed(TARGET, 10**6))
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("iow", "Method: matching-adjusted indirect comparison (MAIC)"),
        ("om", "Method: simulated treatment comparison (STC) by G-computation"),
        ("dr", "Method: doubly robust"),
        ("dr", "a normal distribution for x; only the trial's values for z; the trial's corr"),
    ],
)
def test_the_summary_names_the_method_and_its_assumptions(method, words):
    result = fit(method, weighting="maic")
    assert words in " ".join(str(result.summary()).split())
    compared = effect(result.indirect(Published.counts({0: (20, 40), "C": (10, 40)})))
    assert compared.estimate == pytest.approx(effect(result).estimate + 0.25)


def test_what_needs_real_rows_is_refused():
    from sklearn.linear_model import LogisticRegression

    for options in ({"by": "z"}, {"weighting": "logistic"}):
        with refused("need the target's rows"):
            fit("dr", **options)
    with refused("learner's error"):
        fit("dr", learners={"outcome": LogisticRegression()}, weighting="maic")


def test_bands_may_stand_under_their_columns_name():
    term, shares = "cut(x, c(-Inf, 0, Inf))", {"(-Inf,0]": 0.4, "(0,Inf]": 0.6}
    by_column, by_term = (
        fit(
            "dr",
            population=Moments({key: shares}, n=80),
            participation=f"~ {term}",
            outcome="B ~ x",
        )
        for key in ("x", term)
    )
    assert_same(by_column, by_term)


def test_codes_held_as_text_are_labels_where_the_formula_says_so():
    def fitted(labels):
        table = Moments({"g": dict(zip(labels, [0.2, 0.3, 0.5], strict=True))}, n=80)
        frame = TRIAL.assign(g=np.array(labels)[TRIAL.site % 3])
        return fit(frame=frame, population=table, outcome="B ~ C(g)")

    assert_same(fitted(["1", "2", "3"]), fitted(["a", "b", "c"]))


@pytest.mark.parametrize("term", ["I(site == 0)", "ifelse(site != 0, x, 0)", "I(site %in% 1:20)"])
def test_exact_values_of_a_continuous_margin_are_refused(term):
    """Nobody among the stand-ins would have them, however many do in the trial."""
    table = Moments({"site": 25, "x": 0}, {"site": 10}, n=80)
    with refused("exact values of 'site'"):
        fit(population=table, outcome=f"Y ~ {term}")


def with_nodes(seed, n):
    rng = np.random.default_rng(seed)
    nodes = rng.negative_binomial(3, 0.4, n)
    Y = 2 * (nodes > 3) + (nodes == 0) + rng.normal(size=n)
    return pd.DataFrame({"nodes": nodes, "A": rng.integers(2, size=n), "Y": Y})


NODES = with_nodes(3, 600)


def counted(outcome, means=(), unit=1):
    table = Moments(
        {"nodes": 4.5 * unit, **dict(means)}, {"nodes": 3.3 * unit}, margins={"nodes": "gamma"}
    )
    return fit(frame=NODES.assign(nodes=NODES.nodes * unit), population=table, outcome=outcome)


@pytest.mark.parametrize(
    ("term", "unit"),
    [
        ("I(nodes > 3)", 1),
        ("I(nodes >= 4)", 1),
        ("cut(nodes, c(-Inf, 3, Inf))", 1),
        ("I(nodes >= 0.4)", 0.1),
        ("I(sqrt(nodes) >= 2)", 1),
    ],
)
def test_a_cut_of_a_count_lies_between_its_values(term, unit):
    share = special.gammaincc((4.5 / 3.3) ** 2, 3.5 * 4.5 / 3.3**2)
    means = NODES.groupby(["A", NODES.nodes > 3]).Y.mean().unstack() @ np.array([1 - share, share])
    result = counted(f"Y ~ {term}", unit=unit)
    assert list(result.tidy().estimate[:2]) == pytest.approx(list(means), abs=0.005)
    assert "margin_rounded" in {note.code for note in result.notes}


@pytest.mark.parametrize("term", ["I(nodes - 6 == 0)", "I(nodes > 0)", "I(A * sign(nodes))"])
def test_exact_values_are_found_however_they_are_written(term):
    with refused("exact values of 'nodes'"):
        counted(f"Y ~ {term}")


@pytest.mark.parametrize("entry", [{"I(nodes == 0)": 0.1}, {"I(nodes > 0)": 0.9}])
def test_an_exact_value_of_a_count_takes_its_stated_share(entry):
    means = NODES.groupby(["A", NODES.nodes == 0]).Y.mean().unstack() @ np.array([0.9, 0.1])
    assert list(counted("Y ~ I(nodes == 0)", entry).tidy().estimate[:2]) == pytest.approx(
        list(means)
    )


def test_a_count_may_be_capped_and_made_a_factor():
    assert_same(counted("Y ~ factor(pmin(nodes, 2))"), counted("Y ~ I(nodes >= 1) + I(nodes >= 2)"))


def test_a_smooth_term_leaves_a_margin_continuous():
    assert "margin_rounded" not in {note.code for note in counted("Y ~ sqrt(nodes)").notes}


@pytest.mark.parametrize("term", ["factor(1 - z)", "factor(z * (x > 0))"])
def test_a_column_s_shares_are_not_taken_for_another_factor_s(term):
    shares = {0: 0.2, 1: 0.8}
    with refused("stands under 'z'"):
        fit("iow", population=Moments({"z": shares}), participation=f"~ {term}")
    assert_same(
        fit("iow", population=Moments({"z": shares}), participation="~ C(z)", outcome="B"),
        fit("iow", population=Moments({"factor(1 - z)": {1: 0.2, 0: 0.8}}), outcome="B"),
    )
