"""Table 1 and the balance table: medians, missing counts, and SMDs between the arms."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pdtransport import Impute, TransportError

pytestmark = pytest.mark.filterwarnings("ignore")


def simulated(n=600):
    rng = np.random.default_rng(5)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {
            "x": x,
            "lab": np.exp(x / 2 + rng.normal(size=n) / 2),
            "sex": rng.choice(["f", "m"], n),
            "A": (x + rng.logistic(size=n) > 1).astype(int),
            "dose": np.digitize(x + 2 * rng.normal(size=n), [-1, 1]),
            "S": (rng.logistic(size=n) > x / 2).astype(int),
            "Y": x + rng.normal(size=n),
            "n": rng.integers(1, 4, n),
            "u": rng.random(n),
        }
    )


DATA = simulated()
CALL = {"treatment": "A ~ x + lab + sex", "outcome": "Y ~ x"}
TRANSPORT = {"participation": "S ~ x + lab", "treatment": "A", "outcome": "Y ~ x"}


@pytest.mark.parametrize(
    ("method", "arm", "by"), [("ate", "A", None), ("att", "A", "sex"), ("ate", "dose", None)]
)
def test_smds_between_arms_are_those_computed_directly(method, arm, by):
    fit = getattr(DATA.transport, method)(treatment=f"{arm} ~ x + lab", outcome="Y ~ x", by=by)
    table = fit.balance(between="arms")
    assert list(table) == list(fit.balance())
    assert set(table.group) == set(DATA[arm]) - {0}
    for row in table.query("covariate in ['x', 'lab']").itertuples():
        people = DATA[DATA.sex == row.sex] if by else DATA
        ours, reference = (people.loc[people[arm] == a, row.covariate] for a in (row.group, 0))
        spread = np.sqrt((ours.var(ddof=0) + reference.var(ddof=0)) / 2)
        after = [np.average(x, weights=fit.weights[x.index]) for x in (ours, reference)]
        assert row.smd_before == pytest.approx((ours.mean() - reference.mean()) / spread)
        assert row.smd_after == pytest.approx((after[0] - after[1]) / spread)
        assert [row.mean_after, row.target_mean] == pytest.approx(after)


def test_between_is_refused_where_it_does_not_apply():
    with pytest.raises(TransportError, match="is for one study"):
        DATA.transport.dr(**TRANSPORT).balance(between="arms")
    with pytest.raises(TransportError, match="between"):
        DATA.transport.ate(**CALL).balance(between="arm")


def test_the_table_between_arms_prints_the_frames_smds():
    fit = DATA.transport.ate(**CALL)
    printed = fit.summary().table("balance", between="arms").to_frame()
    np.testing.assert_allclose(
        printed[["SMD before", "SMD after"]].astype(float),
        fit.balance(between="arms")[["smd_before", "smd_after"]],
        atol=0.005,
    )


def test_medians_are_pandas_without_weights_and_split_the_weights_with_them():
    frame = DATA.assign(extra=DATA.lab.mask(DATA.u < 0.2))
    fit = frame.transport.att(**CALL, describe=["extra"])
    assert "median" not in fit.table1()
    table = fit.table1(medians=["lab", "extra"]).query("level.isna()")
    table = table.set_index(["covariate", "group"])[["q1", "median", "q3"]]
    assert table.loc["x"].isna().all(axis=None)
    shares = [0.25, 0.5, 0.75]
    for name in ("lab", "extra"):
        for group, rule in {0: "A == 0", "target": "A == 1"}.items():
            expected = frame.query(rule)[name].quantile(shares)
            np.testing.assert_allclose(table.loc[name].loc[group], expected)
        x = frame.query("A == 0")[name].dropna()
        w = fit.weights[x.index] / fit.weights[x.index].sum()
        for cut, share in zip(table.loc[name].loc["weighted 0"], shares, strict=True):
            assert w[x < cut].sum() - 2 / len(x) <= share <= w[x <= cut].sum() + 2 / len(x)
    printed = fit.summary().table("table1", medians="lab").to_frame().set_index("")
    q1, median, q3 = frame.query("A == 1").lab.quantile(shares)
    cell = printed.filter(like="Target").loc["lab, median (Q1 to Q3)"].item()
    assert cell == f"{median:.1f} ({q1:.1f} to {q3:.1f})"


def test_medians_with_counts_are_those_of_repeated_rows():
    repeated = DATA.loc[DATA.index.repeat(DATA.n)].transport.ate(**CALL)
    pd.testing.assert_frame_equal(
        DATA.transport.ate(**CALL, counts="n").table1(medians="lab"), repeated.table1(medians="lab")
    )


def test_options_that_a_table_cannot_take_are_refused():
    fit = DATA.transport.ate(**CALL)
    for name, cause in {"sex": "has no median", "u": "describe="}.items():
        with pytest.raises(TransportError, match=cause):
            fit.table1(medians=[name])
    with pytest.raises(TransportError, match="cannot take medians="):
        fit.summary().table("balance", medians="lab")
    with pytest.raises(TransportError, match="was saved"):
        pickle.loads(pickle.dumps(fit.summary())).table("balance", between="arms")


def test_table_1_counts_the_imputed_values():
    frame = DATA.assign(lab=DATA.lab.mask(DATA.u < 0.1))
    fit = frame.transport.dr(**TRANSPORT, missing=Impute(m=2, seed=1))
    printed = fit.summary().table("table1", medians="lab").to_frame()
    outside, trial = frame.lab.isna().groupby(frame.S).sum()
    assert printed["Missing in trial, n"].tolist() == ["0", str(trial)]
    assert printed["Missing in target, n"].tolist() == ["0", str(outside)]


def test_table_1s_smds_are_the_largest_of_the_balance_table():
    summary = DATA.transport.ate(treatment="dose ~ x + lab + u", outcome="Y ~ x").summary()
    first, balance = (summary.table(name).to_frame() for name in ("table1", "balance"))
    for stage in ("before", "after"):
        sizes = balance[f"SMD {stage}"].astype(float).abs()
        largest = sizes.groupby(balance.Covariate, sort=False).max()
        assert first[f"Largest SMD {stage}"].astype(float).abs().tolist() == largest.tolist()


def test_the_short_balance_table_keeps_the_worst_before_weighting():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(len(DATA), 25))).add_prefix("z")
    fit = DATA.join(noise).transport.ato(treatment="A ~ x", outcome="Y ~ x", describe=list(noise))
    text = str(fit.summary())
    short = text[text.index("Balance before") : text.index("These are the")]
    assert "x" in [line.split()[0] for line in short.splitlines() if line.strip()]


def test_table_1_says_where_it_counts_those_without_an_outcome():
    frame = DATA.assign(Y=DATA.Y.where(DATA.u > 0.1))
    table = frame.transport.ate(**CALL, observed="~ x").summary().table("table1")
    assert f"Target (n = {len(frame)})" in table.to_frame()
    assert "are counted only in the target." in " ".join(str(table).split())
