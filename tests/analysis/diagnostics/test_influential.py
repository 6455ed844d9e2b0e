"""Who carries the estimate: the warning and ``influential()``, against really deleting the unit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import effect, people, refused
from sklearn.linear_model import LinearRegression

from pdtransport import Bootstrap, Impute, Moments, Survey, Wild

CALL = {"participation": "S ~ x + g", "treatment": "A", "outcome": "Y ~ x"}
GOOD = people(1200).assign(site=lambda d: d.index % 60, h=lambda d: d.index % 5, w=2.0)
GOOD.index = "P" + GOOD.index.astype(str)
ODD = GOOD.query("S == 1 and A == 1 and g == 'm'").index[3]
SPOILED = GOOD.assign(Y=GOOD.Y.mask(GOOD.index == ODD, 200))


def warning_of(fit):
    every = [each for note in fit.notes for each in (note, *note.covers)]
    (note,) = (note for note in every if note.code == "influential_unit")
    return note


def estimates(fit):
    return fit.tidy().query("term != 'mean'").estimate.to_numpy()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"variance": "small_sample"},
        {"variance": Bootstrap(20, seed=1)},
        {"variance": Wild(50, seed=1)},
        {"scale": "ratio"},
    ],
)
def test_the_row_is_named_under_every_variance(options):
    fit = SPOILED.transport.dr(**CALL | options)
    without = effect(SPOILED.drop(ODD).transport.dr(**CALL | options)).estimate
    top, note = fit.influential(), warning_of(fit)
    assert top.index[0] == ODD and len(top) == 5 and top.share.is_monotonic_decreasing
    assert f"row {ODD!r}" in note
    assert note.fields["without"] == pytest.approx(without, rel=1e-6)
    assert top.change.iloc[0] == pytest.approx(without - effect(fit).estimate, rel=1e-6)


def test_a_risk_difference_moves_in_percentage_points_as_the_tables_have_it():
    frame = SPOILED.assign(Y=SPOILED.index == ODD, w=1 + 30 * (SPOILED.index == ODD))
    fit = frame.transport.iow(**CALL | {"outcome": "Y"}, weights="w")
    assert f"from {100 * effect(fit).estimate:.3g} to 0 percentage points" in warning_of(fit)


def test_two_rows_that_share_the_variance():
    twice = pd.concat([SPOILED, SPOILED.loc[[ODD]].rename({ODD: "twin"})])
    assert 0.4 < warning_of(twice.transport.dr(**CALL)).fields["share"] < 0.5


def test_shares_are_those_of_the_influence_values():
    fit = GOOD.transport.dr(**CALL)
    expected = (fit.influence() @ [-1, 1]) ** 2 / effect(fit).std_error ** 2
    top = pickle.loads(pickle.dumps(fit)).influential(8)
    pd.testing.assert_series_equal(top.share, expected.nlargest(8), check_names=False)
    assert not [note for note in fit.notes if note.code == "influential_unit"]


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "Surv(t, s) ~ x", "times": [0.5, 1]},
        {"outcome": "Surv(t, s)", "scale": "hazard_ratio"},
        {"outcome": "level ~ x", "family": "ordinal"},
        {"outcome": "s ~ x + offset(log(t))"},
        {"by": "g"},
        {"trials": "study"},
    ],
)
def test_the_change_is_that_of_deleting_the_row(options):
    d = GOOD.assign(
        t=0.05 - np.log(GOOD.u),
        s=(GOOD.site % 3 > 0) * 1,
        level=np.digitize(GOOD.Y, [0, 2]),
        study=GOOD.site % 2,
    )

    def fit(frame):
        method = "iow" if "scale" in options else "dr"
        return getattr(frame.transport, method)(**CALL | options)

    whole = fit(d)
    top = whole.influential(1)
    assert len(top) == len(estimates(whole))
    changes = estimates(fit(d.drop(top.index[0]))) - estimates(whole)
    assert np.isclose(changes, top.change.iloc[0], rtol=1e-5, atol=0).any()


@pytest.mark.parametrize("design", [{"cluster": "site"}, {"survey": Survey("w", "h", "site")}])
def test_a_whole_cluster_is_deleted(design):
    fit = SPOILED.transport.dr(**CALL | design)
    rest = SPOILED[SPOILED.site != SPOILED.site[ODD]].transport.dr(**CALL | design)
    top = fit.influential().iloc[0]
    assert top.change == pytest.approx(effect(rest).estimate - effect(fit).estimate, rel=1e-6)
    assert warning_of(fit).fields["share"] == pytest.approx(top.share)
    assert top.unit in ("cluster", "PSU")


def test_clusters_and_psus_go_by_their_labels():
    site, stratum = SPOILED.loc[ODD, ["site", "h"]].tolist()
    fit = SPOILED.assign(site="site " + SPOILED.site.astype(str)).transport.dr(
        **CALL, cluster="site"
    )
    assert f"cluster 'site {site}' of 'site'" in warning_of(fit)
    assert pickle.loads(pickle.dumps(fit)).influential().index[0] == f"site {site}"
    fit = SPOILED.transport.dr(**CALL, survey=Survey("w", "h", "site"))
    assert f"PSU ({stratum}, {site}) of 'h' and 'site'" in warning_of(fit)
    unlabelled = SPOILED.assign(site=SPOILED.site.where(SPOILED.S == 0))
    assert f"row {ODD!r}" in warning_of(unlabelled.transport.dr(**CALL, cluster="site"))


def test_a_row_of_the_population_is_named_under_replicate_weights():
    trial, target = GOOD[GOOD.S == 1], GOOD.loc[GOOD.S == 0, ["x", "g", "w"]]
    target.iloc[4, [0, 2]] = 2.0, 200.0
    signs = np.random.default_rng(0).choice([0.5, 1.5], (40, len(target)))
    columns = {f"r{i}": target.w * row for i, row in enumerate(signs)}
    survey = Survey("w", replicates=list(columns), method="bootstrap", scale=0.1)
    fit = trial.drop(columns="w").transport.om(
        treatment="A", outcome="Y ~ x", population=target.assign(**columns), survey=survey
    )
    assert f"row {target.index[4]!r} of the population" in warning_of(fit)
    assert fit.influential().source.iloc[0] == "population"


def test_a_jackknife_gives_the_shares_of_its_psus():
    columns = {f"r{site}": GOOD.w * (GOOD.site != site) * 60 / 59 for site in range(60)}
    designs = Survey("w", psu="site"), Survey("w", replicates=list(columns), method="jk1")
    one, other = (
        SPOILED.assign(**columns).transport.dr(**CALL, survey=survey).influential()
        for survey in designs
    )
    np.testing.assert_allclose(one[["share", "change"]], other[["share", "change"]], rtol=1e-6)


def test_counts_give_one_person_s_figures():
    counted = GOOD.assign(n=1 + GOOD.site % 3)
    expanded = counted.loc[counted.index.repeat(counted.n)]
    one = counted.transport.dr(**CALL, counts="n").influential(1)
    other = expanded.transport.dr(**CALL).influential(1)
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def test_imputations_give_one_warning_and_their_average():
    gaps = SPOILED.assign(x=SPOILED.x.mask(SPOILED.u < 0.1))
    fit = gaps.transport.dr(**CALL, missing=Impute(3, seed=1), by="g")
    each = [part.influential(1).iloc[0] for part in fit.imputations]
    top = fit.influential(1).iloc[0]
    assert top.name == ODD and "subgroup 'm' of 'g'" in warning_of(fit)
    assert top.share == pytest.approx(np.mean([row.share for row in each]))
    assert top.change == pytest.approx(np.mean([row.change for row in each]))


def test_a_published_table_and_learners():
    def matched(frame):
        return frame[frame.S == 1].transport.iow(
            population=Moments({"x": 0.1}, n=400), weighting="maic", treatment="A", outcome="Y"
        )

    change = effect(matched(SPOILED.drop(ODD))).estimate - effect(matched(SPOILED)).estimate
    assert matched(SPOILED).influential().change[ODD] == pytest.approx(change, rel=1e-6)
    learned = SPOILED.transport.dr(**CALL, learners={"outcome": LinearRegression()}, seed=1)
    parametric = SPOILED.transport.dr(**CALL).influential().change[ODD]
    assert repr(ODD) in warning_of(learned)
    assert learned.influential().change[ODD] == pytest.approx(parametric, rel=0.3)


def test_a_contrast_without_variance_blames_nobody():
    fit = GOOD.eval("Y = x + A").transport.dr(**CALL)
    assert fit.influential().empty
    assert not [note for note in fit.notes if note.code == "influential_unit"]


@pytest.mark.parametrize("n", [0, 2.5, True, "5"])
def test_n_is_a_count(n):
    with refused("n must be a whole number"):
        GOOD.transport.dr(**CALL).influential(n)
