"""Every kind of plot draws its table's numbers, and its labels can be read."""

import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import COHORT, dr, refused

from pdtransport.report.plots.fonts import families_for

KINDS = ["estimates", "balance", "overlap", "weights", "histogram", "sensitivity"]
LABELS = ["<i>", "50% & a_b", "x|y", "$^$"]


def series(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"by": "$^{$", "scale": "ratio"}])
def test_labels_stay_text(kind, options):
    frame = COHORT.assign(
        A=(COHORT.index % 4).map(dict(enumerate(LABELS))), region="$_$" + COHORT.region
    )
    frame = frame.rename(columns={"region": "$^{$", "event": "$^$"})
    ax = plt.subplots()[1]
    assert dr(frame, "X1 + `$^{$`", outcome="`$^$` ~ X1", **options).plot(kind, ax=ax) is ax
    ax.figure.canvas.draw()  # mathtext would fail on these labels
    assert ax.get_xlabel()


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("kind", ["estimates", "balance", "drivers"])
@pytest.mark.parametrize("label", ["\u5e74\u9f84", "\u2313"])  # matplotlib brings the second
def test_a_label_that_the_usual_font_lacks_takes_another(kind, label):
    if label != "\u2313" and families_for(label) == families_for(""):
        pytest.skip("needs a Chinese font")
    fit = dr(COHORT, "X1").labelled({"X1": label, "Y": label, "A": {1: label}})
    ax = fit.plot(kind)
    ax.figure.canvas.draw()
    texts = [
        text for text in ax.findobj(plt.Text) if label in text.get_text() and text.get_visible()
    ]
    assert texts and all(len(text.get_fontfamily()) == 2 for text in texts)


def test_a_legend_and_long_labels_stay_within_the_figure():
    names = {
        "A": {0: "Continued smoking", 1: "Quit smoking"},
        "X1": "Progesterone receptor, fmol/l",
    }
    fit = COHORT.query("S == 1").transport.ate(treatment="A ~ log(X1 + 9)", outcome="Y ~ X1")
    ax = fit.labelled(names).plot("balance", between="arms")
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1
    assert not any("..." in label.get_text() for label in ax.get_yticklabels())


def test_the_forest_and_the_love_plot_draw_their_tables():
    fit = dr(COHORT)
    drawn = series(fit.plot(), "Arm 1 vs 0").get_xdata()
    np.testing.assert_array_equal(drawn, fit.compare().query("term != 'mean'").estimate)
    ax = fit.plot("balance")
    table = (
        fit.balance()
        .query("group == 1")
        .set_index("covariate")
        .loc[[t.get_text() for t in ax.get_yticklabels()]]
    )
    np.testing.assert_array_equal(series(ax, "Arm 1, after weighting").get_xdata(), table.smd_after)


@pytest.mark.parametrize("counts", [None, "n"])
def test_the_histogram_counts_people_by_their_rescaled_weights(counts):
    frame = COHORT.assign(n=1 + COHORT.site % 3 if counts else 1)
    fit = frame.transport.weights(participation="S ~ X1 + X2", treatment="A", counts=counts)
    ax, sizes = fit.plot("histogram"), fit.ess()
    for arm, bars in enumerate(ax.containers):
        rows = frame.assign(w=fit.weights).query(f"S == 1 and A == {arm}")
        w = np.repeat(rows.w / rows.n, rows.n)
        edges = [*(bar.get_x() for bar in bars), np.inf]
        assert [bar.get_height() for bar in bars] == list(np.histogram(w / w.mean(), edges)[0])
        assert f"ESS {w.sum() ** 2 / (w**2).sum():.1f} of {len(w):,}" in bars.get_label()
    assert ax.texts[0].get_text().startswith(f"ESS {sizes.ess[0]:.1f} of")


def test_72_covariates_do_not_overlap():
    frame = COHORT.query("S == 1")[["A", "Y"]].assign(
        **{f"x{i}": x for i, x in enumerate(np.random.default_rng(1).normal(size=(72, 805)))}
    )
    ax = frame.transport.att(treatment="A ~ .", outcome="Y ~ 1").plot("balance")
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 72 and all(a.y0 >= b.y1 for a, b in itertools.pairwise(boxes))


def test_without_matplotlib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with refused("pip install matplotlib"):
        dr(COHORT).plot("balance")
