import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import COHORT, dr, refused

FRAME = COHORT.assign(
    age=60 + 12 * COHORT.X1, w=np.exp(COHORT.X2 / 2), positive=np.exp(COHORT.Y / 4)
)
TRIAL = FRAME[FRAME.S == 1]
TREATED = TRIAL[TRIAL.A == 1]
TERMS = "age + X2"
ARMS = {"treatment": f"arm ~ {TERMS}", "outcome": "Y_arm ~ age"}


@pytest.mark.parametrize(
    ("y", "family"),
    [
        ("Y", sm.families.Gaussian()),
        ("event", sm.families.Binomial()),
        ("event", sm.families.Binomial(sm.families.links.Probit())),
        ("positive", sm.families.Gamma(sm.families.links.Log())),
    ],
)
@pytest.mark.parametrize("design", ["plain", "weights", "clusters"])
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_errors_are_statsmodels_own(y, family, design):
    options = {"plain": {}, "weights": {"weights": "w"}, "clusters": {"cluster": "site"}}[design]
    formula = f"{y} ~ {TERMS}"
    ours = dr(FRAME, TERMS, outcome=formula, family=family, **options).models["outcome[1]"]
    kind = {"plain": "nonrobust", "weights": "HC0", "clusters": "cluster"}[design]
    groups = {"groups": TREATED.site, "use_correction": False} if kind == "cluster" else None
    theirs = smf.glm(
        formula, TREATED, family=family, var_weights=TREATED.w if kind == "HC0" else None
    ).fit(cov_type=kind, cov_kwds=groups, tol=1e-13)
    count = FRAME.site.nunique()
    factor = count / (count - 1) if groups else 1
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-5)
    np.testing.assert_allclose(ours.cov_params(), factor * theirs.cov_params(), rtol=1e-5)
    assert kind in str(ours.summary())


@pytest.mark.parametrize("weights", [1.0, FRAME.w])
def test_errors_ignore_the_weights_scale(weights):
    one, other = (dr(FRAME.assign(w=k * weights), TERMS, weights="w", **ARMS) for k in (1, 1e4))
    for name, model in one.models.items():
        np.testing.assert_allclose(model.bse, other.models[name].bse, rtol=1e-6)


def test_the_weighted_multinomial_is_the_sandwich_of_repeated_rows():
    frame = FRAME.assign(w=1 + (FRAME.X3 > 0) * 2)
    ours = dr(frame, TERMS, weights="w", reference="high", **ARMS).models["treatment"]
    ours = pickle.loads(pickle.dumps(ours))
    rows = np.repeat(np.arange(len(TRIAL)), frame.w[TRIAL.index])
    theirs = sm.MNLogit(ours.model.endog[rows], ours.model.exog[rows]).fit(disp=False)
    scores = theirs.model.score_obs(theirs.params)
    influence = pd.DataFrame(scores @ theirs.cov_params()).groupby(rows).sum().to_numpy()
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.cov_params(), influence.T @ influence, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(ours.predict(TRIAL).to_numpy()[rows], theirs.predict(), rtol=1e-6)
    assert ours.llnull * len(rows) / len(TRIAL) == pytest.approx(theirs.llnull)
    assert "HC0" in str(ours.summary())


@pytest.mark.parametrize(
    "terms", ["bs(age, df=4) + region", "A * scale(age) + poly(X2, 2)", "0 + age + I(2 * age) + X2"]
)
def test_a_raw_frame_is_predicted_as_the_study_s_rows_were(terms):
    fit = dr(FRAME, TERMS, outcome=f"Y ~ {terms}")
    model = pickle.loads(pickle.dumps(fit.models["outcome" if "A" in terms else "outcome[1]"]))
    new = FRAME.assign(A=1).iloc[7:2:-1, ::-1]
    expected = fit.augment().prediction_1[new.index]
    pd.testing.assert_series_equal(model.predict(new), expected, check_names=False)
    np.testing.assert_allclose(model.get_prediction(new).summary_frame()["mean"], expected)
    assert model.predict(new.iloc[0]).item() == pytest.approx(expected.iloc[0])


def test_design_columns_are_read_by_name_and_arrays_by_position():
    model = dr(FRAME, "log(age) + region").models["participation"]
    design = model.model.data.orig_exog
    unnamed = pd.DataFrame(design.to_numpy())
    for given in (design.iloc[:, ::-1], design.iloc[:, 1:], design.to_numpy(), unnamed):
        np.testing.assert_allclose(model.predict(given), model.predict())
    with refused("age"):
        model.predict(FRAME[["region"]])


def test_a_row_that_the_fit_cannot_speak_for_is_missing():
    frame = FRAME[(FRAME.region != "east") | (FRAME.A == 0)]
    model = dr(frame, TERMS, outcome="Y ~ region").models["outcome[1]"]
    assert (model.predict(frame).isna() == (frame.region == "east")).all()


def test_a_model_without_a_recipe_takes_only_its_design_columns():
    rows = dr(FRAME, "log(age) + X2").models["participation"].new_rows
    rows = replace(rows, matrix=replace(rows.matrix, recipe=None))
    assert rows.design({"X2": 2, "log(age)": 4}).to_numpy().tolist() == [[1, 4, 2]]
    with refused("earlier release", r"log\(age\)"):
        rows.design(FRAME)


def test_exporting_repeats_no_warning():
    frame = FRAME.assign(rare=(FRAME.X1 > 1.5) & (FRAME.event == 1))
    fits = [
        dr(frame, TERMS, outcome="event ~ rare"),
        dr(frame, TERMS, outcome="positive ~ 1", family=sm.families.Gamma()),
        dr(frame, TERMS, weights="w", **ARMS),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert all(np.isfinite(m.bse).all(axis=None) for f in fits for m in f.models.values())
