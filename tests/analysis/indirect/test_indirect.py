"""Indirect comparisons, against their formulas written out and statsmodels."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, assert_same, effect, noted, people, refused, warned
from scipy.stats import norm
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from pdtransport import Bootstrap, Impute, Moments, Published, Survey

TRIAL = COHORT.query("S == 1").assign(A=lambda d: d.A.map({0: "placebo", 1: "ours"}))
TABLE = Moments({"X1": -0.1, "X2": 0.05}, n=300)
COUNTS = Published.counts({"placebo": (60, 150), "rival": (45, 150)})
TIMED = FOLLOWED.query("S == 1").assign(status=lambda d: (d.status > 0) * 1).reset_index(drop=True)
OWN, REBUILT = TIMED.head(300), TIMED.tail(200).assign(A=lambda d: d.A.map({0: "x", 1: "z"}))
SURV = "Surv(time, status)"


def matched(frame=TRIAL, **options):
    call = {"population": TABLE, "treatment": "A", "outcome": "event", "weighting": "maic"}
    return frame.transport.iow(**call | options)


def timed(frame=OWN, **options):
    call = {"population": Moments({"X1": 0.1}), "outcome": SURV, "treatment": None}
    return matched(frame, **call | options)


def working(result):
    row = effect(result)
    logged = row.term not in ("mean", "difference")
    return (
        (np.log(row.estimate), row.std_error / row.estimate)
        if logged
        else (row.estimate, row.std_error)
    )


@pytest.mark.parametrize(
    ("scale", "value", "variance"),
    [
        ("difference", -0.1, (0.4 * 0.6 + 0.3 * 0.7) / 150),
        ("ratio", np.log(0.75), 1 / 60 + 1 / 45 - 2 / 150),
        ("odds_ratio", np.log(45 * 90 / 105 / 60), 1 / 60 + 1 / 90 + 1 / 45 + 1 / 105),
    ],
)
def test_bucher_s_formula(scale, value, variance):
    fit = matched(scale=scale)
    (ours, error), compared = working(fit), fit.indirect(COUNTS)
    assert working(compared) == pytest.approx((ours - value, np.sqrt(error**2 + variance)))
    assert (effect(compared).treatment, effect(compared).reference, compared.anchor) == (
        "ours",
        "rival",
        "placebo",
    )
    assert_same(compared, matched().indirect(COUNTS, scale=scale))
    back = np.exp if scale != "difference" else np.positive
    for sign, arms in ((1, ("rival", "placebo")), (-1, ("placebo", "rival"))):
        ends = back(sign * value + np.array([-1, 1]) * norm.ppf(0.95) * np.sqrt(variance))
        assert_same(compared, fit.indirect(Published(*arms, back(sign * value), ends, level=0.9)))
        assert_same(
            compared, fit.indirect(Published(*arms, back(sign * value), std_error=variance**0.5))
        )
    crude = working(
        TRIAL.transport.ate(treatment="A", outcome="event", estimator="ipw2", scale=scale)
    )
    assert compared.compare().estimate[0] == pytest.approx(back(crude[0] - value))


def test_any_of_our_arms_may_be_the_anchor():
    theirs = Published.means({"low": (1.0, 2.0, 50), "rival": (1.5, 1.0, 40)})
    fit = matched(treatment="arm", outcome="Y_arm", reference="high")
    compared = fit.indirect(theirs).tidy()
    direct = matched(treatment="arm", outcome="Y_arm", reference="low").tidy().tail(2)
    np.testing.assert_allclose(compared.estimate, direct.estimate - 0.5)
    np.testing.assert_allclose(compared.std_error**2, direct.std_error**2 + 4 / 50 + 1 / 40)


def test_unanchored_with_welch_s_degrees_of_freedom():
    from scipy.stats import ttest_ind_from_stats

    trial = TRIAL.head(15)
    fit = trial.transport.iow(target="trial", outcome="Y", variance="small_sample")
    with warned("every prognostic factor"):
        compared = fit.indirect(Published.means({"rival": (1.0, 20.0, 6)}))
    assert compared.anchor is None and noted(compared, "includes its own participants")
    welch = ttest_ind_from_stats(trial.Y.mean(), trial.Y.std(), 15, 1, 20, 6, equal_var=False)
    assert effect(compared).p_value == pytest.approx(welch.pvalue, rel=1e-3)


def test_rebuilt_rows_give_survival_and_rmst():
    rows = REBUILT.query("A == 'x'")
    curve, other = (
        SurvfuncRight(rows.time, rows.status),
        Published.rows(rows, treatment="A", outcome=SURV),
    )
    upto = curve.surv_times <= 12
    fit = timed(times=[6, 12])
    compared = fit.indirect(other)
    assert compared.tidy().time.tolist() == [6, 12] and effect(compared).reference == "x"
    ours, error = working(fit)
    expected = ours - curve.surv_prob[upto][-1], np.hypot(error, curve.surv_prob_se[upto][-1])
    assert working(compared) == pytest.approx(expected)
    area = np.diff([0, *curve.surv_times[upto], 12]) @ [1, *curve.surv_prob[upto]]
    fit = timed(times=12, measure="rmst")
    assert effect(fit.indirect(other)).estimate == pytest.approx(effect(fit).estimate - area)


def test_an_unanchored_hazard_ratio_without_weights_is_cox_s():
    fit = timed(population=Moments({"X1": OWN.X1.mean()}), scale="hazard_ratio")
    compared = fit.indirect(Published.rows(REBUILT, outcome=SURV))
    both = pd.concat([OWN.assign(z=1), REBUILT.assign(z=0)])
    cox = PHReg(both.time, both[["z"]], both.status).fit()
    assert working(compared)[0] == pytest.approx(cox.params[0]) and compared.anchor is None
    assert working(compared)[1] == pytest.approx(cox.bse[0], rel=0.1)


def weighted_cox(time, status, z, w):
    from scipy.optimize import brentq

    at_risk = time[:, None] <= time

    def score(b):
        mass = w * np.exp(b * z)
        return (w * status) @ (z - at_risk @ (mass * z) / (at_risk @ mass))

    return brentq(score, -3, 3, xtol=1e-13)


def test_an_unanchored_hazard_ratio_s_sandwich_is_its_derivative():
    from scipy.optimize import brentq

    ours, other = OWN.head(70), REBUILT.head(50)
    x, z = ours.X1.to_numpy() - 0.1, np.repeat([1, 0], [70, 50])
    time, status = pd.concat([ours, other])[["time", "status"]].to_numpy().T

    def log_ratio(v):
        w = v[:70] * np.exp(x * brentq(lambda b: v[:70] @ (x * np.exp(b * x)), -5, 5, xtol=1e-14))
        return weighted_cox(time, status, z, np.append(w / w.mean(), v[70:] / v[70:].mean()))

    slopes = [(log_ratio(np.exp(h)) - log_ratio(np.exp(-h))) / 2e-4 for h in 1e-4 * np.eye(120)]
    compared = timed(ours, scale="hazard_ratio").indirect(Published.rows(other, outcome=SURV))
    assert working(compared) == pytest.approx(
        (log_ratio(np.ones(120)), np.linalg.norm(slopes)), rel=1e-5
    )


def test_hazard_ratios_between_every_two_arms():
    options = {"treatment": "A", "scale": "hazard_ratio", "weighting": "calibration"}
    compared = (
        timed(**options).indirect(Published.rows(REBUILT, treatment="A", outcome=SURV)).tidy()
    )
    assert list(zip(compared.treatment, compared.reference, strict=True)) == [
        (0, "x"),
        (0, "z"),
        (1, "x"),
        (1, "z"),
    ]
    one = timed(OWN.query("A == 1"), scale="hazard_ratio")
    assert_same(
        compared[2:3], one.indirect(Published.rows(REBUILT.query("A == 'x'"), outcome=SURV))
    )


@pytest.mark.parametrize(
    "options", [{"variance": Bootstrap(150, seed=1)}, {"missing": Impute(3, seed=1)}]
)
def test_hazard_ratios_with_a_bootstrap_or_imputation(options):
    frame = OWN.assign(X1=OWN.X1.mask(OWN.index % 30 == 0)) if "missing" in options else OWN
    other = Published.rows(REBUILT, outcome=SURV)
    compared, plain = timed(frame, scale="hazard_ratio", **options), timed(scale="hazard_ratio")
    assert_same(compared.indirect(other), plain.indirect(other), 0.07)


def test_an_anchored_hazard_ratio():
    fit = timed(treatment="A", scale="hazard_ratio")
    rows = REBUILT.assign(A=REBUILT.A.map({"x": 0, "z": 2}))
    call = {"treatment": "A", "outcome": SURV, "estimator": "ipw2", "scale": "hazard_ratio"}
    theirs = rows.transport.ate(**call).compare().iloc[0]
    printed = Published(2, 0, theirs.estimate, (theirs.conf_low, theirs.conf_high))
    compared = fit.indirect(printed)
    assert effect(compared).estimate == pytest.approx(effect(fit).estimate / theirs.estimate)
    assert_same(compared, fit.indirect(Published.rows(rows, treatment="A", outcome=SURV)))


FIRST, SECOND = (people(700, seed).query("S == 1") for seed in (1, 2))
SECOND, TARGET = SECOND.assign(A=SECOND.A * 2), people(120, 3)[["x", "z", "u", "g"]]


def transported(trial, rows=TARGET, **options):
    call = {"participation": "~ x", "treatment": "A", "outcome": "Y ~ x + z"}
    return trial.transport.dr(population=rows, **call | options)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("reindexed", [False, True])
def test_two_results_covary_through_their_target(order, reindexed):
    target = TARGET[order].reset_index(drop=True) if reindexed else TARGET[order]
    fits = transported(FIRST), transported(SECOND, target)
    f, g = (fit.influence() @ [-1, 1] for fit in (fits[0], transported(SECOND)))
    variance = sum(map(np.sum, (f["trial"] ** 2, g["trial"] ** 2, (f - g)["population"] ** 2)))
    assert working(fits[0].indirect(fits[1]))[1] ** 2 == pytest.approx(variance)
    assert variance < 0.8 * sum(effect(fit).std_error ** 2 for fit in fits)


def test_two_single_arms_are_told_apart_before_and_after_adjustment():
    ours, theirs = (transported(trial, treatment=None) for trial in (FIRST, SECOND))
    assert list(ours.indirect(theirs).compare().reference) == ["other trial"] * 2


def test_two_results_covary_through_a_survey():
    target = TARGET.assign(psu=TARGET.index % 12, w=1 + TARGET.u)
    fits = [transported(trial, target, survey=Survey("w", psu="psu")) for trial in (FIRST, SECOND)]
    f, g = (fit.influence() @ [-1, 1] for fit in fits)
    shared = (f - g)["population"].groupby(target.psu).sum().var() * 12
    assert working(fits[0].indirect(fits[1]))[1] ** 2 == pytest.approx(
        (f["trial"] ** 2).sum() + (g["trial"] ** 2).sum() + shared
    )


def test_two_results_covary_through_a_table():
    def fits(mean=0.3, n=None):
        table = Moments({"z": 0.5, "x": mean}, {"x": 1}, n)
        call = {"population": table, "outcome": "Y"}
        return matched(FIRST, **call, participation="~ x"), matched(
            SECOND, **call, participation="~ x"
        )

    def gap(*given):
        first, second = fits(*given)
        return working(first.indirect(second))

    slope = (gap(0.3001)[0] - gap(0.2999)[0]) / 0.0002
    assert gap(0.3, 20)[1] ** 2 == pytest.approx(gap()[1] ** 2 + slope**2 / 20, rel=1e-6)


@pytest.mark.parametrize(
    "other",
    [
        lambda: transported(SECOND, TARGET.head(100)),
        lambda: transported(SECOND, TARGET.assign(x=TARGET.x + 0.01)),
        lambda: transported(SECOND, weights="u"),
        lambda: transported(SECOND, target="all", population_size=5000),
        lambda: matched(SECOND, outcome="Y", population=Moments({"x": 0})),
    ],
)
def test_results_with_different_targets_are_refused(other):
    with refused("different targets"):
        transported(FIRST).indirect(other())


@pytest.mark.parametrize(
    "label", ["Placebo", "placbo", "PBO", "placebo arm", "control", 0, "placebo_1"]
)
def test_a_near_anchor_never_falls_to_unanchored(label):
    theirs = Published.counts({label: (60, 150), "rival": (45, 150)})
    with refused("not exactly our 'placebo'", "anchor=False"):
        matched().indirect(theirs)
    assert_same(matched().indirect(theirs, anchor={"placebo": label}), matched().indirect(COUNTS))
    with warned("unanchored"):
        assert len(matched().indirect(theirs, anchor=False).tidy()) == 4


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Published("a", "b", 0.5, (0.6, 0.9)), "does not contain"),
        (lambda: Published("a", "b", 0.5), "one of conf_int"),
        (lambda: Published("a", "b", 0.5, std_error=-1), "positive"),
        (lambda: Published.counts({"a": (150, 125)}), "more events"),
        (lambda: Published.counts({"a": (0.4, 125)}), "whole numbers"),
        (lambda: Published.means({"a": (1, 125)}), "mean, sd, n"),
        (lambda: matched().indirect(Published("c", "placebo", 0.5, (0.25, 0.99))), "another scale"),
        (lambda: matched().indirect(Published("c", "placebo", 0.7, (0.55, 0.89))), "another scale"),
        (lambda: matched().indirect(Published("c", "placebo", 5.2, (1.1, 9.3))), "percentages"),
        (
            lambda: matched(scale="ratio").indirect(Published("c", "placebo", 0.1, (0.02, 0.18))),
            "another scale",
        ),
        (
            lambda: matched(scale="ratio").indirect(Published("c", "placebo", -0.1, std_error=1)),
            "not its log",
        ),
        (lambda: matched(scale="ratio").indirect(Published.counts({"c": (0, 9)})), "risk of 0"),
        (lambda: matched().indirect(Published("c", "d", 0.1, std_error=1)), "no anchor"),
        (lambda: matched().indirect(Published.counts({"placebo": (1, 9)})), "only the shared arm"),
        (lambda: matched().indirect(COUNTS, anchor="rival"), "not an arm of both"),
        (lambda: matched(outcome="Y").indirect(COUNTS), "gives risks"),
        (lambda: matched().indirect({"c": 1}), "Published or a Result"),
        (lambda: timed(times=6).indirect(COUNTS), "Published.rows"),
        (lambda: timed(times=[6, 9]).indirect(Published("c", "d", 0.1, std_error=1)), "2 blocks"),
        (
            lambda: timed(times=6).indirect(Published.rows(REBUILT, outcome="time")),
            "In the published rows",
        ),
        (lambda: transported(FIRST).indirect(transported(FIRST)), "more than one arm"),
        (lambda: transported(FIRST).indirect(transported(FIRST), anchor=0), "not two independent"),
        (
            lambda: transported(FIRST).indirect(transported(FIRST[::-1]), anchor=0),
            "not two independent",
        ),
        (
            lambda: timed(times=6).indirect(
                Published.rows(REBUILT.assign(A=pd.NA), treatment="A", outcome=SURV)
            ),
            "In the published rows.*'A'",
        ),
        (lambda: transported(FIRST).indirect(transported(SECOND, by="z")), "same scale"),
    ],
)
def test_clear_errors(make, words):
    with refused(words):
        make()


@pytest.mark.parametrize(
    "printed", [(0.8, 0.66, 0.97), (0.1, 0.02, 0.45), (1.3, 0.9, 1.8), (2, 1, 4)]
)
def test_rounding_is_not_taken_for_another_scale(printed):
    compared = matched(scale="odds_ratio").indirect(
        Published("c", "placebo", printed[0], printed[1:])
    )
    assert effect(compared).estimate == pytest.approx(
        effect(matched(scale="odds_ratio")).estimate / printed[0]
    )


def test_rows_in_another_unit_of_time_warn():
    with warned("same unit of time"):
        timed(scale="hazard_ratio").indirect(
            Published.rows(REBUILT, outcome="Surv(time * 30, status)")
        )


def test_results_for_two_causes_are_not_compared():
    trial = FOLLOWED.query("S == 1")
    rival = trial[300:].eval("A = 2 * A")
    ours = timed(trial[:300], treatment="A", times=12, cause=1)
    with refused("from cause 1", "from cause 2"):
        ours.indirect(timed(rival, treatment="A", times=12, cause=2))
    assert ours.indirect(timed(rival, treatment="A", times=12, cause=1)).anchor == 0


def test_a_comparison_mentions_a_small_effective_sample():
    assert "effective sample size of" in str(matched(TRIAL[:150]).indirect(COUNTS))
    assert "effective sample size of" not in str(matched().indirect(COUNTS))


def test_a_published_median_is_not_printed_as_a_count():
    table = Moments(medians={"X1": 0.1}, n=400)
    summary = matched(population=table, weighting="calibration").summary()
    assert summary.table("table1").to_frame()["Published (n = 400)"].tolist() == ["0.100"]


def test_the_summary_has_what_a_submission_needs():
    made = matched(scale="odds_ratio").indirect(COUNTS).labelled({"A": {"rival": "<Rival>"}})
    compared = pickle.loads(pickle.dumps(made))
    text = " ".join(str(compared.summary()).split())
    assert str(compared.summary()) == str(made.summary())
    for part in (
        "ours vs <Rival>",
        "Unadjusted",
        "Matched",
        "Published",
        "ESS =",
        "Greatest",
        "This assumes",
    ):
        assert part in text
    drawn = next(line for line in compared.plot().lines if len(line.get_xdata()) == 2)
    np.testing.assert_allclose(drawn.get_xdata(), compared.compare().estimate)


def test_two_results_must_divide_the_target_alike():
    target = COHORT.query("S == 0")[["X1"]]
    rival = TRIAL.tail(200).assign(A=lambda d: d.A.replace("ours", "rival"), X1=lambda d: d.X1 - 1)

    def compared(by):
        call = {"population": target, "participation": "~ X1", "weighting": None, "by": by}
        return matched(TRIAL.head(200), **call).indirect(matched(rival, **call))

    assert len(compared("I(X1 > 0)").tidy()) == 2
    with refused("different subgroups"):
        compared("I(X1 > median(X1))")


def test_the_other_result_s_quantiles_have_our_level():
    def compared(level):
        return timed(times=1, level=0.8).indirect(timed(REBUILT, times=1, level=level))

    pd.testing.assert_frame_equal(compared(0.95).quantiles(0.3), compared(0.8).quantiles(0.3))


def test_true_is_not_taken_for_the_arm_1():
    fit = matched(TRIAL.assign(A=(TRIAL.A == "ours") * 1))
    with refused("anchor=True names no arm"):
        fit.indirect(Published.counts({0: (60, 150), 1: (45, 150)}), anchor=True)


def test_a_missing_value_is_no_scale():
    for call in (matched, lambda scale: matched().indirect(COUNTS, scale=scale)):
        with refused("scale must be one of"):
            call(scale=pd.NA)


@pytest.mark.parametrize("change", ["formula", "fewer terms", "levels"])
def test_two_results_share_a_table_s_error_however_they_spell_it(change):
    """Two linear models with slopes b and c differ by (b - c)' times the table's means."""
    rng = np.random.default_rng(1)
    table = {"means": {"x": 0.2, "g": {"a": 0.3, "b": 0.3, "c": 0.4}}, "sds": {"x": 1}}
    frames = []
    for _ in range(2):
        x, g = rng.normal(size=400), rng.choice(list("abc"), 400)
        frames.append(
            pd.DataFrame({"x": x, "g": g, "Y": x + 2 * (g == "a") + rng.normal(size=400)})
        )
    if change == "levels":
        frames[1]["g"] = pd.Categorical(frames[1].g, list("cba"))
    formula = {"formula": "~ x + I(x**2) + g", "fewer terms": "~ g"}.get(change)

    def error(n):
        call = {"population": Moments(**table, n=n), "outcome": "Y ~ x + g"}
        theirs = frames[1].transport.om(**call, participation=formula)
        return effect(frames[0].transport.om(**call).indirect(theirs)).std_error

    assert error(100) == pytest.approx(error(None), rel=0.06)


def test_labels_that_name_nothing_in_either_trial_are_reported():
    compared = matched(participation="~ X1").indirect(COUNTS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compared.labelled({"A": {"rival": "Drug C"}, "X2": "Weight"})
    with warned("label for 'X9' is not used"):
        compared.labelled({"X9": "Age"})
    with warned("label for 'rivel' in 'A' is not used"):
        compared.labelled({"A": {"rivel": "Drug C"}})


def test_an_outcome_is_rare_only_if_it_is_in_both_trials():
    fit = matched(TRIAL.assign(event=np.arange(len(TRIAL)) % 15 == 0), scale="odds_ratio")
    for events, word in ((10, "is rare"), (60, "is common")):
        compared = fit.indirect(Published.counts({"placebo": (10, 150), "rival": (events, 150)}))
        assert word in compared.robustness().attrs["notes"][-1]
