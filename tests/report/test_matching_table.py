"""The printed table of a trial against a published one."""

import pickle
import warnings

import numpy as np
import pytest
from common import COHORT

from pdtransport import Moments, Published, combine

TRIAL = COHORT.query("S == 1").assign(
    age=lambda d: (60 + 9 * d.X1).round(),
    bmi=lambda d: 27 + 4 * d.X2,
    crp=lambda d: np.exp(1 + d.X3 / 2),
    male=lambda d: d.site % 2,
)
REGIONS = dict(zip(sorted(set(TRIAL.region))[:2], (0.31, 0.4), strict=True))
TABLE = Moments(
    {"age": 61.2, "bmi": 26.85, "male": 0.525, "region": REGIONS, "I(age > 65)": 0.33},
    sds={"age": 8.9, "bmi": 4.1},
    medians={"crp": 3.1},
    n=97,
)


def matched(participation, frame=TRIAL, **options):
    call = {"population": TABLE, "treatment": "A", "outcome": "Y", "weighting": "maic"}
    return frame.transport.iow(participation=participation, **call | options)


def printed(result):
    table = result.summary().table("table1").to_frame()
    table = table.set_index(table.iloc[:, 0].str.strip()).iloc[:, 1:]
    return table.rename(columns=lambda header: header.split(" (")[0])


@pytest.mark.parametrize("weighting", ["maic", "calibration"])
def test_every_published_row_is_as_printed_and_says_whether_it_is_matched(weighting):
    table = printed(matched("~ age + I(age^2) + bmi + male + crp", weighting=weighting))
    first, second = REGIONS
    assert table.Published.to_dict() == {
        "age, mean (SD)": "61.2 (8.9)",
        "bmi, mean (SD)": "26.85 (4.10)",
        "male, %": "52.5%",
        "region, %": "",
        first: "31.0%",
        second: "40.0%",
        "I(age > 65), %": "33.0%",
        "crp, median": "3.10",
    }
    assert list(table.Matched) == ["yes", "mean only", "yes", "", "no", "no", "no", "yes"]
    assert table["Trial, weighted"]["age, mean (SD)"] == "61.2 (8.9)"
    assert table.Trial["bmi, mean (SD)"] == f"{TRIAL.bmi.mean():.2f} ({TRIAL.bmi.std():.2f})"


def test_unmatched_rows_have_the_trial_s_figures_before_and_after():
    frame = TRIAL.assign(bmi=TRIAL.bmi.mask(TRIAL.site == 3))
    fit = matched("~ male", frame)
    table, w = printed(pickle.loads(pickle.dumps(fit))), fit.weights
    shares = {"I(age > 65), %": frame.age > 65, "missing, %": frame.bmi.isna()}
    for label, x in (shares | {level: frame.region == level for level in REGIONS}).items():
        assert table.Trial[label] == f"{x.mean():.1%}"
        assert table["Trial, weighted"][label] == f"{np.average(x, weights=w):.1%}"
    assert table.Trial["bmi, mean (SD)"] == f"{frame.bmi.mean():.2f} ({frame.bmi.std():.2f})"
    assert not {"bmi", "crp", "region"} & {*fit.table1().covariate, *fit.balance().covariate}


@pytest.mark.parametrize("participation", ["~ male + bmi", "~ crp"])
def test_a_median_is_printed_as_a_median(participation):
    fit = matched(participation)
    row, ordered = printed(fit).loc["crp, median"], TRIAL.assign(w=fit.weights).sort_values("crp")
    weighted = ordered.crp[ordered.w.cumsum() >= 0.49999 * ordered.w.sum()].iloc[0]
    assert row.Trial == f"{TRIAL.crp.median():.2f}"
    assert float(row["Trial, weighted"]) == pytest.approx(weighted, abs=0.011)


def test_the_smds_are_those_of_the_balance_frame():
    fit = matched("~ age + male + crp", describe=["bmi"])
    table, balance = printed(fit), fit.balance().query("group == 'trial'").set_index("covariate")
    labels = {"age": "age, mean (SD)", "bmi": "bmi, mean (SD)", "male": "male, %"}
    for name, label in (labels | {"I(crp > 3.1)": "crp, median"}).items():
        smds = table.loc[label, ["SMD before", "SMD after"]].astype(float)
        assert list(smds) == pytest.approx(
            balance.loc[name, ["smd_before", "smd_after"]], abs=0.005
        )


def test_leaving_entries_out_gives_one_warning():
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        matched("~ age")
    assert [warning.message.code for warning in raised] == ["entries_unmatched"]
    assert all(name in str(raised[0].message) for name in ("bmi", "male", "region", "crp"))


def test_scenarios_stand_side_by_side_with_a_star_on_what_is_not_matched():
    rival = Published("rival", 0, 1.0, std_error=0.2, scale="difference")
    formulas = {"Few": "~ age", "More": "~ age + I(age^2) + male"}
    fits = {k: matched(formula, describe=["male"]) for k, formula in formulas.items()}
    table = printed(combine({name: fit.indirect(rival) for name, fit in fits.items()}))
    share = np.average(TRIAL.male, weights=fits["Few"].weights)
    assert list(table.loc["male, %"])[1:] == ["52.5%", f"{share:.1%}*", "52.5%"]
    assert table.Few["age, mean (SD)"].endswith("*)") and table.More.iloc[0] == "61.2 (8.9)"
