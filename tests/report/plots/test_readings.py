"""What a reader takes from a figure: whose curves they are, which side is which, and each row."""

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, dr, people, refused

from pdtransport import Published, combine

ARMS = {"A": {0: "Placebo", 1: "Drug"}}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def sides(ax):
    """The two-line words under a forest's axis, from left to right."""
    written = [t for t in ax.texts if t.get_text().startswith(("Lower", "Higher", "Favours"))]
    return [" ".join(t.get_text().split()) for t in sorted(written, key=lambda t: t.xyann[0])]


@pytest.fixture(scope="module")
def followed():
    frame = people(400)
    rng = np.random.default_rng(1)
    frame = frame.assign(time=rng.integers(1, 13, 400), status=(frame.u < 0.7) * 1)
    fit = frame.transport.iow(
        participation="S ~ z", treatment="A", outcome="Surv(time, status)", times=6
    )
    return fit.labelled(ARMS | {"outcome": "death", "trial": "ALPHA", "target": "Registry"})


def test_curves_say_whose_they_are(followed):
    ax = followed.plot("curves")
    assert (
        ax.get_legend().get_title().get_text() == "Estimated from ALPHA, standardized to Registry"
    )
    assert "Number at risk in ALPHA" in [text.get_text() for text in ax.texts]
    assert ax.get_ylabel() == "Free of death, %"
    renamed = followed.labelled({"outcome": "overall survival"})
    assert renamed.plot("curves").get_ylabel() == "Overall survival, %"


@pytest.mark.parametrize(("band", "unadjusted"), [(True, False), (False, True), (False, False)])
def test_the_band_and_the_unadjusted_curves_can_be_left_out(followed, band, unadjusted):
    ax = followed.plot("curves", band=band, unadjusted=unadjusted)
    assert len(ax.collections) == 2 * band and len(ax.lines) == 2 + 2 * unadjusted
    assert len(legend(ax)) == 3 + band + unadjusted


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_band_that_breaks_off_does_not_return():
    # One late event with a large weight makes the effective number at risk dip, and then recover.
    trial = pd.DataFrame({"time": np.arange(1, 61), "status": 1, "S": 1, "p": 0.5})
    trial.loc[trial.time == 44, "p"] = 0.1
    frame = pd.concat([trial, pd.DataFrame({"S": [0] * 60, "p": 0.5})], ignore_index=True)
    fit = frame.transport.iow(
        participation="S", participation_prob="p", outcome="Surv(time, status)", times=20
    )
    banded = fit.curves().dropna(subset="band_low").time.to_numpy()
    (gap,) = np.flatnonzero(np.diff(banded) > 1)
    (outline,) = fit.plot("curves").collections[0].get_paths()
    assert (outline.vertices[:, 0].min(), outline.vertices[:, 0].max()) == (banded[0], banded[gap])


def test_the_love_plot_has_a_binary_covariate_once_and_a_factor_s_levels_together():
    frame = COHORT.assign(sex=np.where(COHORT.X2 > 0, "F", "M"), old=(COHORT.X1 > 0) * 1)
    fit = dr(frame, "X3 + sex + region + C(old)", outcome="Y ~ old")
    drawn = rows(fit.plot("balance"))
    first = drawn.index("region: east")
    assert drawn[first : first + 3] == ["region: east", "region: north", "region: south"]
    assert len(drawn) == 6 and "sex: M" in drawn and sum("old" in row for row in drawn) == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_covariate_without_overlap_is_said_to_have_none():
    fit = dr(COHORT.assign(era=2000 + 10 * COHORT.S), "X1", describe=["era"])
    ax = fit.plot("balance")
    assert [(t.get_text(), rows(ax)[t.xy[1]]) for t in ax.texts] == [("No overlap", "era")]
    for name in ("table1", "balance"):
        assert fit.summary().table(name).to_frame()["SMD before"].iloc[-1] == "no overlap"


def test_the_love_plot_between_arms_draws_its_table():
    fit = COHORT.query("S == 1").transport.ate(treatment="A ~ X1 + region", outcome="Y ~ X1")
    ax = fit.plot("balance", between="arms")
    table = fit.balance(between="arms").set_index("covariate").loc[rows(ax)]
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), table.smd_before)
    np.testing.assert_array_equal(ax.lines[2].get_xdata(), table.smd_after)
    with refused("one study"):
        dr(COHORT).plot("balance", between="arms")


@pytest.mark.parametrize("kind", ["balance", "histogram", "curves"])
def test_a_label_with_an_underscore_stays_in_the_legend(followed, kind):
    ax = followed.labelled({"A": {0: "_none", 1: "Drug"}}).plot(kind)
    assert legend(ax)[0].startswith("_none")


def test_a_forest_says_what_is_lower_until_it_is_told_what_is_better(followed):
    assert sides(followed.plot()) == ["Lower survival with Drug", "Higher survival with Drug"]
    assert sides(followed.plot(favours="right")) == ["Favours Placebo", "Favours Drug"]
    both = combine({"One": followed, "Two": followed})
    assert sides(both.plot(favours="left")) == ["Favours Drug", "Favours Placebo"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_indirect_comparison_s_forest_names_the_rival():
    fit = dr(COHORT.assign(A=COHORT.A.map({0: "control", 1: "drug"})), outcome="event ~ X1")
    comparison = fit.indirect(Published.counts({"control": (60, 150), "rival": (45, 150)}))
    left, right = sides(comparison.plot(favours="left"))
    assert "drug" in left and right == "Favours rival"


@pytest.mark.parametrize(
    ("kind", "keyword"),
    [
        ("curves", {"favours": "left"}),
        ("estimates", {"favours": "Drug"}),
        ("estimates", {"band": False}),
        ("balance", {"unadjusted": False}),
        ("weights", {"between": "arms"}),
    ],
)
def test_a_keyword_that_would_do_nothing_is_refused(followed, kind, keyword):
    with refused(*keyword):
        followed.plot(kind, **keyword)


def test_the_axis_of_time_has_the_unit_that_its_column_states():
    frame = FOLLOWED.rename(columns={"time": "months"})
    fit = frame.transport.iow(
        participation="S ~ X1", treatment="A", outcome="Surv(months, status > 0)", times=12
    )
    assert fit.plot("curves").get_xlabel() == "Time, months"
