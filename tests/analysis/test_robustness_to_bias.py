"""Bias and E-values, against VanderWeele and Ding's formulas written out."""

import numpy as np
import pytest
from common import FOLLOWED, effect, people, refused
from scipy import stats

import pdtransport as pt

PEOPLE = people(2000).assign(B=lambda d: (d.Y > 1.5) * 1, R=lambda d: (d.Y > 5.2) * 1)
CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "B ~ x"}
TIMED = {"participation": "S ~ X1", "treatment": "A", "outcome": "Surv(time, status > 0)"}
E_VALUES = ["e_value", "e_value_interval"]


def e_value(ratio):
    ratio = max(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


def of_ratio(row, convert=float, null=1):
    nearer = np.clip(null, row.conf_low, row.conf_high)
    return [e_value(convert(value) / convert(null)) for value in (row.estimate, nearer)]


def check(result, expected, **options):
    np.testing.assert_allclose(
        result.robustness(**options).iloc[-1][E_VALUES].astype(float), expected, rtol=1e-6
    )


def test_the_published_example():
    """A risk ratio of 3.9 (1.8 to 8.7) has E-values of 7.26 and 3.0 in their paper."""
    fit = PEOPLE.transport.dr(**CALL, scale="ratio")
    paper = pt.Published("C", 0, effect(fit).estimate / 3.9, std_error=0.39, scale="ratio")
    row = fit.indirect(paper).robustness().iloc[0]
    assert (round(row.e_value, 2), round(row.e_value_interval, 1)) == (7.26, 3.0)


@pytest.mark.parametrize("null", [1, 1.05, 3])
def test_ratios_against_any_null(null):
    fit = PEOPLE.transport.dr(**CALL, scale="ratio")
    row, got = effect(fit), fit.robustness(null).iloc[0]
    check(fit, of_ratio(row, null=null), null=null)
    z = np.log(row.estimate / null) / (row.std_error / row.estimate)
    assert got.p_value == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert got.bias_estimate == pytest.approx(row.estimate / null)
    assert got.bias_interval == pytest.approx(np.clip(null, row.conf_low, row.conf_high) / null)


@pytest.mark.parametrize(
    ("outcome", "convert", "word"), [("B", np.sqrt, "common"), ("R", float, "rare")]
)
def test_an_odds_ratio_goes_by_the_risks_and_says_so(outcome, convert, word):
    fit = PEOPLE.transport.dr(**CALL | {"outcome": f"{outcome} ~ x"}, scale="odds_ratio")
    check(fit, of_ratio(effect(fit), convert))
    check(fit, of_ratio(effect(fit)), rare=True)
    assert f"is {word}, with" in fit.robustness().attrs["notes"][1]


def test_a_common_outcome_s_hazard_ratio_is_converted():
    fit = FOLLOWED.transport.iow(**TIMED, scale="hazard_ratio")
    check(
        fit, of_ratio(effect(fit), lambda h: (1 - 0.5 ** np.sqrt(h)) / (1 - 0.5 ** np.sqrt(1 / h)))
    )


def test_a_difference_of_risks_or_of_survival_has_the_risk_ratio_s():
    fit = PEOPLE.transport.dr(**CALL)
    check(fit, of_ratio(fit.tidy(scale="ratio").iloc[-1]))
    risks = FOLLOWED.transport.iow(**TIMED, times=24, measure="risk", scale="ratio")
    check(FOLLOWED.transport.iow(**TIMED, times=24), of_ratio(effect(risks)))


def test_a_difference_of_amounts_goes_through_the_sd_within_arms():
    fit = PEOPLE.transport.ate(treatment="A ~ x", outcome="Y ~ x")
    row, sd = effect(fit), (PEOPLE.Y - PEOPLE.groupby("A").Y.transform("mean")).std(ddof=0)
    check(fit, [e_value(np.exp(0.91 * value / sd)) for value in (row.estimate, row.conf_low)])
    inside = fit.robustness(null=row.estimate + row.std_error).iloc[0]
    assert (inside.bias_interval, inside.e_value_interval) == (0, 1)
    assert "both the treatment and the outcome" in fit.robustness().attrs["notes"][0]


@pytest.mark.parametrize(
    "options",
    [
        {"by": "g", "variance": "small_sample"},
        {"trials": "g", "scale": "odds_ratio"},
        {"variance": pt.Bootstrap(30, 1)},
        {"outcome": "z ~ x", "family": "ordinal", "scale": "superiority"},
        {"outcome": "B ~ x + offset(log(1 + u))"},
    ],
)
def test_every_result_has_a_row_for_each_contrast_and_a_table(options):
    fit = PEOPLE.transport.dr(**CALL | options)
    contrasts, got = fit.tidy().query("term != 'mean'"), fit.robustness()
    np.testing.assert_allclose(got[["estimate", "p_value"]], contrasts[["estimate", "p_value"]])
    assert (got.e_value >= got.e_value_interval).all() or options.get("scale") == "superiority"
    assert "The bias meant here" in " ".join(str(fit.summary().table("robustness")).split())


def test_a_single_arm_needs_a_benchmark_and_a_ratio_a_positive_null():
    single = PEOPLE.transport.dr(participation="S ~ x", outcome="B ~ x")
    assert single.robustness(0.2).bias_estimate.item() == pytest.approx(
        effect(single).estimate - 0.2
    )
    with refused("benchmark"):
        single.robustness()
    with refused("not its log"):
        PEOPLE.transport.dr(**CALL, scale="ratio").robustness(null=0)


@pytest.mark.parametrize(("target", "word"), [("nonparticipants", "common"), ("trial", "rare")])
def test_a_hazard_ratio_s_outcome_is_as_rare_as_it_is_in_the_target(target, word):
    frame = PEOPLE.assign(frail=PEOPLE.u < np.where(PEOPLE.S, 0.1, 0.9), time=1 + PEOPLE.index % 2)
    frame["died"] = frame.frail & (frame.z == 1)
    call = {"participation": "S ~ frail", "treatment": "A", "outcome": "Surv(time, died)"}
    fit = frame.transport.iow(**call, scale="hazard_ratio", target=target)
    assert f"is {word}, with" in fit.robustness().attrs["notes"][1]


def test_each_trial_s_difference_goes_through_its_own_sd():
    frame = PEOPLE.assign(Y=PEOPLE.Y + 20 * (PEOPLE.g == "m"))
    fit = frame.transport.dr(**CALL | {"outcome": "Y ~ x"}, trials="g")
    each = [trial.robustness()[E_VALUES].iloc[0] for trial in fit.trials.values()]
    np.testing.assert_allclose(fit.robustness()[E_VALUES], each)
