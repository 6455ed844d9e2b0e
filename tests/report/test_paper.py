"""From a fit to a paper: other scales and pairs, Table 1, labels, single tables, and combining."""

import itertools
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, assert_same, compile_latex, dr, refused, warned

from pdtransport import Bootstrap, Impute, Wild, combine
from pdtransport.inference import bootstrap

NAMES = {
    "A": {0: "Placebo", 1: "Drug"},
    "region": ("Area", {"east": "East_1"}),
    "X1": "Age",
    "event": "Death",
    "target": "Our patients",
}
VARIANCES = ["sandwich", "small_sample", Bootstrap(40, seed=1), Wild(40, seed=1)]
GAPS = COHORT.assign(X2=COHORT.X2.mask(COHORT.index % 8 == 0))


def risks(frame=COHORT, **options):
    return dr(
        frame, "X1 + X2 + region", **{"outcome": "event ~ X1 + X2", "treatment": "A"} | options
    )


def same(first, second):
    pd.testing.assert_frame_equal(first.reset_index(drop=True), second.reset_index(drop=True))


@pytest.mark.parametrize(
    "options", [*({"variance": v} for v in VARIANCES), {"frame": GAPS, "missing": Impute(2, 1)}]
)
def test_another_scale_and_the_overall_result_equal_their_own_calls(options, monkeypatch):
    expected = risks(by="region", scale="odds_ratio", **options).tidy(), risks(**options).tidy()
    fit = pickle.loads(pickle.dumps(risks(by="region", **options)))
    before = fit.tidy()
    monkeypatch.setattr(bootstrap, "_replicates", None)  # no new bootstrap
    same(fit.tidy(scale="odds_ratio"), expected[0])
    same(fit.overall().tidy(), expected[1])
    same(fit.tidy(), before)


@pytest.mark.parametrize("variance", VARIANCES)
def test_every_pair_equals_the_call_with_that_reference(variance):
    call = {"treatment": "arm", "outcome": "Y_arm ~ X1", "variance": variance}
    table = risks(**call).compare(pairs=True).query("term != 'mean'")
    assert (
        len(table) == 3 * 7 and not table.duplicated(["estimator", "treatment", "reference"]).any()
    )
    last = table.iloc[-1]
    other = risks(**call, reference=last.reference).compare()
    keys = "treatment == @last.treatment and reference == @last.reference"
    tolerance = 1e-6 if isinstance(variance, str) else 0.5  # arms in another order draw otherwise
    assert_same(table.query(keys), other.query(keys), tolerance)
    np.testing.assert_allclose(table.query(keys).estimate, other.query(keys).estimate, rtol=1e-6)


def test_scales_that_do_not_apply_are_refused():
    timed = FOLLOWED.transport.iow(
        participation="S ~ X1",
        treatment="A",
        outcome="Surv(time, status > 0)",
        times=12,
        measure="rmst",
    )
    for fit, scale, words in (
        (dr(COHORT), "odds_ratio", "binary outcome"),
        (dr(COHORT), "hazard_ratio", "time to event"),
        (dr(COHORT), "risk", "scale must be one of"),
        (timed, "odds_ratio", "needs a probability"),
        (timed, "hazard_ratio", "Make a call"),
    ):
        with refused(words):
            fit.tidy(scale=scale)


def test_the_overall_result_drops_the_subgroups_warnings():
    fit = risks(COHORT.assign(few=COHORT.X3 > 1.8), by="few")
    assert any("subgroup True" in note for note in fit.notes) and fit.overall().notes == []


def test_table_1_has_pandas_numbers():
    frame = COHORT.assign(extra=COHORT.X3.mask(COHORT.X3 > 1), flag=COHORT.X3 > 0)
    fit = risks(frame, describe=["extra", "flag"], participation="S ~ X1 + I(X1^2) + region")
    table = fit.table1()
    assert table.covariate.unique().tolist() == ["X1", "region", "X2", "extra", "flag"]
    groups = {"trial": "S == 1", 0: "S == 1 and A == 0", "target": "S == 0"}
    for group, rule in groups.items():
        rows, own = frame.query(rule), table[table.group == group]
        amounts = own[own.level.isna()].set_index("covariate")
        expected = rows[amounts.index].agg(["count", "mean", "std"]).T
        np.testing.assert_allclose(amounts[["n", "mean", "sd"]], expected)
        counts = [
            *rows.region.value_counts().sort_index(),
            rows.extra.isna().sum(),
            rows.flag.sum(),
        ]
        np.testing.assert_allclose(
            own[own.level.notna()][["n", "percent"]].T,
            [counts, np.multiply(counts, 100 / len(rows))],
        )
    weighted = table.query("group == 'weighted trial'").iloc[0]
    assert weighted["mean"] == pytest.approx(np.average(frame.X1, weights=fit.weights))
    assert weighted.sd**2 == pytest.approx(np.cov(frame.X1, aweights=fit.weights))
    assert weighted.smd == fit.balance().smd_after[0]


def test_table_1_in_one_study_and_with_counts():
    trial = COHORT.query("S == 1").assign(n=lambda d: 1 + d.index % 3)
    call = {"treatment": "A ~ X1 + region", "outcome": "Y ~ X1"}
    fit = trial.transport.att(**call, counts="n")
    same(fit.table1(), trial.loc[trial.index.repeat(trial.n)].transport.att(**call).table1())
    assert fit.table1().group.unique().tolist() == [
        "trial",
        0,
        1,
        "target",
        "weighted 0",
        "weighted 1",
    ]
    assert fit.summary().table("table1").to_frame().shape == (5, 8)


def test_the_table_of_estimates():
    fit = risks(by="region").labelled(NAMES)
    table = fit.summary(scale=["difference", "ratio"]).table("estimates")
    cells = table.to_frame().set_index("")
    assert cells.index.str.strip().tolist() == ["Area", "East_1", "north", "south", "Overall"]
    treated = COHORT.query("S == 1 and A == 1 and region == 'east'")
    row, (_, risk, effect) = cells.iloc[1], fit.tidy().head(3).itertuples()
    assert row["Drug, events/n"] == f"{treated.event.sum():.0f}/{len(treated)}"
    assert row["Drug, estimate"] == f"{risk.estimate:.1%}"
    assert row.iloc[4] == "{:.1f} ({:.1f} to {:.1f})".format(
        *(100 * x for x in (effect.estimate, effect.conf_low, effect.conf_high))
    )
    assert cells.iloc[-1, 5].startswith(f"{risks(scale='ratio').tidy().estimate[2]:.2f}")
    assert cells.iloc[0, -1] == f"{fit.heterogeneity().p_value[0]:.3f}"
    assert table.caption == "Estimated effects on Death in Our patients"


def test_labels_reach_reports_and_plots_but_not_frames():
    plain = risks(by="region")
    fit = pickle.loads(pickle.dumps(plain.labelled(NAMES)))
    same(fit.tidy(), plain.tidy())
    same(fit.table1(), plain.table1())
    text = " ".join(str(fit.summary()).split())
    assert (
        "of Death in Our patients, by Area, had everyone received Drug rather than Placebo" in text
    )
    assert "Area: East_1" in text and "non-participants" not in text and "Drug" not in str(plain)
    assert "Age" in [label.get_text() for label in fit.plot("balance").get_yticklabels()]
    assert "Drug" in str(fit.overall())
    with warned("Did you mean 'region'"):
        plain.labelled({"Region": "Area"})
    with warned("its levels are 0, 1"):
        plain.labelled({"A": {"Y": "Drug"}})
    with refused("must be a name"):
        plain.labelled({"A": 3})


@pytest.fixture(scope="module")
def long():
    frame = COHORT.assign(**{f"z{i}": COHORT.X3 * i for i in range(1, 61)})
    fit = risks(frame, describe=[f"z{i}" for i in range(1, 61)], treatment="arm")
    return fit.labelled({"target": "50% <b>&_\u4e2d", "z60": "last_one"}).summary(pairs=True)


@pytest.mark.parametrize("name", ["estimates", "comparison", "table1", "balance", "ess"])
def test_a_table_is_whole_and_free_of_python(long, name):
    table = pickle.loads(pickle.dumps(long.table(name, caption="A & B")))
    for text, caption in (
        (table.to_latex(), r"\caption{A \& B}"),
        (table.to_html(), "<caption>A &amp; B"),
        (table.to_markdown(), "**A &amp; B**"),
    ):
        assert (
            caption in text and "()" not in text and "variance=" not in text and "<b>" not in text
        )
        assert ("last" in text) == (name in ("table1", "balance"))
    assert max(map(len, str(table).splitlines())) <= 100


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile(long, tmp_path):
    body = "".join(
        long.table(name).to_latex()
        for name in ("estimates", "comparison", "table1", "balance", "ess")
    )
    compile_latex(body, tmp_path)
    assert "Float too large" not in (tmp_path / "main.log").read_text("latin-1")


def test_combine():
    fits = {
        "By area": risks(by="region"),
        "By sign": risks(COHORT.assign(up=COHORT.X1 > 0), by="up"),
    }
    both = pickle.loads(pickle.dumps(combine(fits)))
    table = both.tidy(scale="ratio")
    assert list(table.columns[:4]) == ["analysis", "region", "up", "estimator"]
    assert table.up.dropna().tolist() == [False] * 3 + [True] * 3
    assert_same(table.query("analysis == 'By sign'"), fits["By sign"].tidy(scale="ratio"))
    ax = both.plot(scale="ratio")
    labels = [label.get_text().strip() for label in ax.get_yticklabels()]
    assert labels == ["By area", "east", "north", "south", "By sign", "False", "True", "Overall"]
    assert ax.get_xscale() == "log" and both.summary().table("estimates").to_frame().shape[0] == 8
    expected = [*table.query("term != 'mean'").estimate, risks(scale="ratio").tidy().estimate[2]]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), expected)


def test_stacked_tables_keep_each_results_note():
    fits = {"Few": dr(COHORT, "X1"), "More": dr(COHORT)}
    stacked = " ".join(str(combine(fits).summary().table("ess")).split())
    for name, fit in fits.items():
        assert f"{name}: Variance inflation {fit.overlap().variance_inflation[0]:.2f}." in stacked


def test_unlike_results_share_a_table_but_not_an_axis():
    both = combine({"Risk": risks(), "Score": dr(COHORT)})
    assert (
        "Risk (risk difference, percentage points)" in both.summary().table("estimates").to_html()
    )
    with refused("cannot share an axis"):
        both.plot()
    with refused("by name"):
        combine([risks()])


def test_one_wide_interval_does_not_squash_the_rest():
    wide = dr(COHORT.assign(Y=COHORT.Y + 200 * COHORT.X3), "X1")
    ax = combine({"a": dr(COHORT), "b": dr(COHORT, "X1"), "wide": wide}).plot()
    assert np.ptp(ax.get_xlim()) < 0.1 * np.ptp(
        wide.tidy().iloc[-1][["conf_low", "conf_high"]].to_numpy()
    )
    assert any(line.get_marker() in "<>" and len(line.get_xdata()) for line in ax.lines)


def test_no_text_of_the_forest_overlaps_or_leaves_the_figure():
    ax = risks(by="region").labelled(NAMES).plot(estimators=["trial", "dr2"])
    ax.figure.canvas.draw()
    texts = [t for t in (*ax.texts, *ax.get_yticklabels()) if t.get_text().strip()]
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations([*boxes, ax.bbox], 2))
    assert all(
        ax.figure.bbox.contains(*box.min) and ax.figure.bbox.contains(*box.max) for box in boxes
    )
    with refused("'dr9'", "'dr2'"):
        risks().plot(estimators=["dr9"])


def test_combined_results_with_other_arms_name_them():
    both = combine({"First": risks().labelled(NAMES), "Second": risks()})
    rows = both.summary().table("estimates").to_frame().iloc[:, 0]
    assert rows.tolist() == ["First, Drug vs Placebo", "Second, 1 vs 0"]
