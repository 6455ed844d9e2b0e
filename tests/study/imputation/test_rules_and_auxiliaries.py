"""What is imputed from what: a rule's columns, auxiliary columns, and levels without values."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import assert_same, codes, effect, people, refused, warned
from scipy.special import expit

from pdtransport import Impute, Survey, pool

CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x + z"}
FULL = people(3000).pipe(
    lambda d: d.assign(w=d.x + np.random.default_rng(1).normal(0, 0.5, len(d)))
)
GONE = FULL.u < 0.3
HOLED = FULL.assign(w=FULL.w.mask(GONE))


def fitted(frame, m=3, auxiliary=(), **options):
    return frame.transport.dr(**CALL | options, missing=Impute(m, seed=1, auxiliary=auxiliary))


def words(report):
    return " ".join(str(report).split())


def test_a_rule_is_applied_to_each_completed_data_set():
    fit = fitted(HOLED, 10, eligible="w > 0")
    complete = effect(FULL.transport.dr(**CALL, eligible="w > 0"))
    assert abs(effect(fit).estimate - complete.estimate) < complete.std_error
    assert 1 < effect(fit).std_error / complete.std_error < 1.3
    kept = np.array([part.augment().kept for part in fit.imputations])
    assert (kept[:, ~GONE] == (FULL.w > 0)[~GONE].to_numpy()).all()
    # Imputed from the eligible alone, all of these would be kept.
    assert kept[:, GONE].mean() == pytest.approx((FULL.w > 0)[GONE].mean(), abs=0.03)
    by_hand = pool([FULL.assign(k=k).transport.dr(**CALL, eligible="k") for k in kept])
    assert_same(fit, by_hand)
    rows = fit.augment()
    assert (rows.kept == kept.all(axis=0)).all()
    assert (rows.participation_prob.notna() == kept.any(axis=0)).all()
    trial, target = (round(kept[:, s == FULL.S].sum(axis=1).mean()) for s in (1, 0))
    assert f"Analysed {trial} {target} Who is left out depends on imputed" in words(fit.summary())


def test_those_followed_are_counted_in_all_the_completed_data_sets():
    timed = HOLED.assign(time=1 + HOLED.index % 20, status=HOLED.index % 3 > 0)
    fit = fitted(timed, outcome="Surv(time, status) ~ x", times=10, eligible="w > 0")
    treated = [timed[part.augment().kept].query("S == 1 and A == 1") for part in fit.imputations]
    people = [len(rows) for rows in treated]
    at_risk = round(np.mean([(rows.time >= 10).sum() for rows in treated]))
    assert people[0] != round(np.mean(people))
    summary = fit.summary()
    assert summary.table("follow_up").to_frame().iloc[1, 1] == f"{np.mean(people):.0f}"
    assert summary.table("at_risk").to_frame().iloc[1, 2] == str(at_risk)
    curve = fit.curves().query("term == 'mean' and treatment == 1 and time == 10")
    assert curve.at_risk.item() == at_risk


@pytest.mark.parametrize(
    "options",
    [
        {"by": "g", "variance": "small_sample"},
        {"trials": "g"},
        {"survey": Survey("wt", psu="site"), "trim": 0.02},
        {"cluster": "site", "describe": ["w"]},
    ],
)
def test_a_pending_rule_with_other_options(options):
    design = {"wt": 1 + FULL.z, "site": FULL.index % 80}
    options = options | {"eligible": "w > -0.5"}
    fit = fitted(HOLED.assign(**design), **options)
    complete = FULL.assign(**design).transport.dr(**CALL | options).tidy()
    assert (abs(fit.tidy().estimate - complete.estimate) < 1.5 * complete.std_error).all()
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert len(fit.table1()) and len(fit.compare()) and len(fit.augment()) == len(FULL)


def test_those_ruled_out_by_something_else_do_not_inform_the_imputation():
    rule = "w > 0 & z == 1"
    spoiled = HOLED.assign(w=HOLED.w.where(HOLED.z == 1, -99))
    options = {"outcome": "Y ~ x", "eligible": rule}
    assert_same(fitted(spoiled, **options), fitted(HOLED[HOLED.z == 1], **options))


def test_a_rule_that_says_what_a_gap_means_keeps_its_meaning():
    frame = HOLED.assign(x=HOLED.x.mask(HOLED.index % 7 == 0))
    fit = fitted(frame, eligible="(is.na(w) | w > 0) & x > -9")
    assert (fit.augment().kept == ~(frame.w <= 0)).all()
    fit = fitted(frame, eligible="!is.na(w) & w > median(w, na.rm = TRUE)")
    assert (fit.augment().kept == (frame.w > frame.w.median())).all()
    with warned("'g' is missing without imputing it"):
        fitted(FULL.assign(g=FULL.g.mask(GONE)), eligible="g %in% c('f')")
    kept = fitted(FULL.assign(g=FULL.g.mask(GONE)), eligible="g == 'f'").imputations[0].augment()
    assert kept.kept[GONE].mean() == pytest.approx(0.5, abs=0.08)


def test_an_auxiliary_column_removes_the_bias_of_gaps_that_depend_on_it():
    trial, target = (FULL[s == FULL.S].drop(columns="S") for s in (1, 0))
    holed = target.assign(x=target.x.mask(target.u < expit(2 * target.w - 1)))
    holed["w"] = holed.w.mask(holed.index % 20 == 0)
    trial = trial.drop(columns="w")
    complete = effect(trial.transport.dr(**CALL | {"participation": "~ x"}, population=target))
    without, helped = (
        effect(fitted(trial, 5, names, participation="~ x", population=holed)).estimate
        for names in ((), ["w"])
    )
    assert abs(without - complete.estimate) > 0.3
    assert abs(helped - complete.estimate) < 0.07


def test_auxiliary_columns_that_cannot_help():
    frame = FULL.assign(x=FULL.x.mask(GONE), id="p" + FULL.index.astype(str), empty=np.nan)
    with refused("nowhere"):
        fitted(frame, auxiliary=["nowhere"])
    with refused("'id' has more than 50 levels"):
        fitted(frame, auxiliary=["id"])
    fit = fitted(frame, auxiliary=["empty"])
    assert "auxiliary_unused" in codes(fit)
    assert_same(fit, fitted(frame))


def test_a_level_that_was_never_measured_is_refused():
    frame = FULL.assign(x=FULL.x.mask((FULL.g == "m") & (FULL.S == 0)))
    with refused("'x' is missing in all .* rows of the target where 'g' is 'm'"):
        fitted(frame, participation="S ~ x + g")


@pytest.mark.parametrize("label", ["a", "z"])
def test_a_rare_level_without_values_is_imputed_as_an_average_one(label):
    rare = FULL.index.isin(FULL.index[FULL.S == 0][:8])
    frame = FULL.assign(x=(FULL.x + 3 * (FULL.g == "m")).mask(rare), g=FULL.g.mask(rare, label))
    with warned(f"Where 'g' is '{label}', 'x' has no known value"):
        fit = fitted(frame, 20, ["g"])
    means = pd.concat(part.balance() for part in fit.imputations).query("covariate == 'x'")
    known = frame.x[FULL.S == 0]
    imputed = (means.target_mean.mean() * len(known) - known.sum()) / 8
    assert imputed == pytest.approx(known.mean(), abs=0.4)


@pytest.mark.filterwarnings("error:Where .* has no known value")
def test_one_stray_row_gets_only_a_note():
    frame = FULL.assign(x=FULL.x.mask(FULL.index == 0), g=FULL.g.mask(FULL.index == 0, "other"))
    assert "level_without_donors" in codes(fitted(frame, auxiliary=["g"]))


@pytest.mark.filterwarnings("ignore::pdtransport.TransportWarning")
def test_a_skewed_covariate_missing_by_the_outcome_is_noted():
    by_outcome = (FULL.S == 1) & (FULL.u < expit(FULL.Y - 3))
    cases = [(np.exp(FULL.x), by_outcome), (np.exp(FULL.x), GONE), (FULL.x, by_outcome)]
    fits = (fitted(FULL.assign(x=x.mask(gaps))) for x, gaps in cases)
    assert ["skewed_and_missing_by_outcome" in codes(fit) for fit in fits] == [True, False, False]


def test_counts_that_depend_on_imputed_values_are_averages_and_say_so():
    fit = fitted(HOLED, eligible="w > 0")
    kept = np.array([part.augment().kept for part in fit.imputations])
    n = round(kept[:, (FULL.S == 1) & (FULL.A == 1)].sum(axis=1).mean())
    summary = words(fit.summary())
    assert f"under 1 {n} " in summary and f"(n = {n})" in words(fit.summary().table("table1"))
    assert "Counts are averages over the imputations" in summary
    by_group = fitted(FULL.assign(z=FULL.z.mask(GONE)), by="z")
    assert "Counts are averages" in words(by_group.summary())
    assert "Counts are averages" not in words(fitted(FULL.assign(x=FULL.x.mask(GONE))).summary())


def test_auxiliary_columns_are_found_under_another_spelling_and_in_another_library():
    polars = pytest.importorskip("polars")
    trial, target = (FULL[s == FULL.S].drop(columns=["S", "g"]) for s in (1, 0))
    trial, target = trial.drop(columns="w"), target.assign(x=target.x.mask(target.u < 0.3))
    fits = [
        fitted(trial, 2, ["w"], participation="~ x", population=population)
        for population in (target, target.rename(columns={"w": "W "}), polars.from_pandas(target))
    ]
    assert_same(fits[1], fits[0])
    assert_same(fits[2], fits[0])


@pytest.mark.parametrize("arms", [{"treatment_prob": 0.5}, {"treatment": None}])
def test_pooled_trials_are_told_apart_without_a_treatment_model(arms):
    rng = np.random.default_rng(1)
    source, a = rng.integers(3, size=6000), rng.integers(2, size=6000)
    x = rng.normal(np.array([0, -1, 1])[source])
    y = a * (1 + x) + 3 * (source == 1) + rng.normal(size=6000)
    full = pd.DataFrame({"S": source > 0, "study": source, "x": x, "A": a, "Y": y})
    holed = full.assign(x=full.x.mask((source == 1) & (rng.random(6000) < 0.6)))
    options = {"outcome": "Y ~ x", "trials": "study", **arms}
    complete = effect(full.transport.dr(**CALL | options).trials["pooled"])
    imputed = effect(fitted(holed, 5, **options).trials["pooled"])
    assert abs(imputed.estimate - complete.estimate) < complete.std_error
    assert imputed.std_error == pytest.approx(complete.std_error, rel=0.25)


@pytest.mark.parametrize(
    ("as_text", "as_numbers"),
    [
        ({"outcome": "Y ~ x + as.numeric(k)"}, {"outcome": "Y ~ x + k"}),
        ({"outcome": "Y ~ x + I(k == '1')"}, {"outcome": "Y ~ x + I(factor(k) == '1')"}),
        ({"by": "k == '1'"}, {"by": "factor(k) == '1'"}),
    ],
)
def test_whole_numbers_held_as_text_are_read_as_the_call_reads_them(as_text, as_numbers):
    frame = FULL.assign(x=FULL.x.mask(GONE), k=FULL.index % 3)
    assert_same(fitted(frame.astype({"k": str}), **as_text), fitted(frame, **as_numbers))
