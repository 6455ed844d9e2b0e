"""The names, defaults and columns that programs rely on, and the options that are refused."""

import inspect
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, formulas, refused

from pdtransport import Bootstrap, Moments, Subsample, Transport, Wild

TIDY = "estimator term treatment reference estimate std_error conf_low conf_high p_value"
BALANCE = "covariate group target_mean mean_before mean_after target_variance variance_after smd_before smd_after variance_ratio"  # noqa: E501


def test_columns():
    fit = dr(COHORT)
    assert list(fit.tidy()) == list(fit.compare()) == TIDY.split()
    assert list(fit.balance()) == BALANCE.split()
    assert " ".join(fit.ess()) == "group n ess ess_share design_effect max_weight_share"
    assert list(dr(COHORT, by="region").tidy()) == ["region", *TIDY.split()]
    assert list(fit.models) == ["participation", "treatment", "outcome[0]", "outcome[1]"]


def test_returned_frames_are_the_caller_s_own():
    fit = dr(COHORT)
    for name in ("tidy", "compare", "balance", "ess", "vcov", "influence", "augment"):
        before, edited = getattr(fit, name)().copy(), getattr(fit, name)()
        edited.iloc[0] = edited.iloc[-1]
        pd.testing.assert_frame_equal(getattr(fit, name)(), before)


def test_a_ratio_s_interval_and_p_value_come_from_the_log_scale():
    from scipy.stats import norm

    row = dr(COHORT, outcome="event ~ X1", scale="ratio", level=0.9).tidy().iloc[-1]
    spread = row.std_error / row.estimate
    assert row.conf_low == pytest.approx(row.estimate * np.exp(-norm.ppf(0.95) * spread))
    assert row.p_value == pytest.approx(2 * norm.sf(np.log(row.estimate) / spread))


@pytest.mark.parametrize(
    ("method", "options", "names"),
    [
        ("om", {"participation": "S"}, "trial om"),
        ("iow", {"outcome": "Y"}, "trial iow1 iow2"),
        ("ipsw", {"outcome": "Y"}, "trial ipsw1 ipsw2"),
        ("tmle", {"target": "trial"}, "trial om ipw1 ipw2 dr1 dr2 dr3 tmle"),
        ("dr", {"variance": "influence"}, "trial om iow1 iow2 dr1 dr2 dr3"),
    ],
)
def test_compare_has_what_the_models_allow(method, options, names):
    assert (
        " ".join(
            getattr(COHORT.transport, method)(**formulas() | options).compare().estimator.unique()
        )
        == names
    )


@pytest.mark.parametrize("method", [name for name in vars(Transport) if not name.startswith("_")])
def test_arguments_are_keyword_only_and_in_the_help(method):
    bound = getattr(COHORT.transport, method)
    parameters = inspect.signature(bound).parameters
    assert parameters["missing"].default == "raise"
    assert all(
        p.kind is p.KEYWORD_ONLY and f"\n{name}\n" in bound.__doc__
        for name, p in parameters.items()
    )


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("om", {"variant": 1}, "does not apply to om"),
        ("om", {"truncate": 0.9}, "does not apply to om"),
        ("om", {"variance": "influence"}, "holds the outcome model fixed"),
        ("dr", {"variance": "influence", "variant": 3}, "holds the outcome model fixed"),
        ("dr", {"clusters": "site"}, "Did you mean 'cluster'"),
        ("dr", {"variant": 4}, "one of 1, 2, 3"),
        ("dr", {"target": "att"}, "target must be"),
        ("dr", {"level": 95}, "between 0 and 1"),
        ("dr", {"seed": 1}, "only with learners"),
        ("dr", {"treatment_prob": 0.5}, "replaces the treatment model"),
        ("dr", {"outcome": None}, "needs outcome="),
        ("dr", {"participation": None}, "participation is required"),
        ("dr", {"participation": "~ X1"}, "needs a left side"),
        ("dr", {"population": COHORT}, "no left side"),
        ("dr", {"population": COHORT, "target": "all"}, "population_size or weights"),
        ("dr", {"target": "trial", "population_size": 1e6}, "uses none"),
        ("dr", {"subsample": Subsample("D")}, "model or a known probability"),
        ("dr", {"weighting": "calibration", "truncate": 0.9}, "undo the exact balance"),
        ("dr", {"weights": COHORT.wt}, "name of one column"),
        ("iow", {"variance": Wild(influence="efficient")}, "not that of iow2"),
        ("ipsw", {"population": Moments({"X1": 0})}, "describes the target itself"),
        ("att", {}, "does not apply to att"),
        ("weights", {}, "does not apply to weights"),
    ],
)
def test_an_option_that_does_not_apply_is_an_error(method, options, message):
    with refused(message):
        getattr(Transport(COHORT), method)(**formulas() | options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Bootstrap(1),
        lambda: Bootstrap(interval="bca"),
        lambda: Wild(multiplier="normal"),
        lambda: Subsample("D", 2),
        lambda: Moments({"sex": {"F": 40}}),
        lambda: Moments({"age": 60}, [9.4]),
    ],
)
def test_option_objects_check_themselves(make):
    with refused("must"):
        make()


def test_any_real_number_trims_by_the_score():
    assert_same(dr(COHORT, trim=Fraction(1, 2)), dr(COHORT, trim=0.5))


def test_heavy_libraries_are_imported_on_first_use():
    code = "import sys, pdtransport; print(*{m.split('.')[0] for m in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "pandas" in loaded
    assert not loaded & {"statsmodels", "matplotlib", "sklearn", "formulaic", "joblib", "scipy"}
