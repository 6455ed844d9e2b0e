"""A saved result opens in every later release."""

import copy
import lzma
import pickle
import pickletools
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import COHORT, DATA, assert_same, dr, refused
from sklearn.linear_model import LinearRegression
from statsmodels.genmod import families

from pdtransport import Bootstrap
from pdtransport.results.storage import saved

WRITER = runpy.run_path(str(Path(__file__).with_name("write.py")))
FILES = {p.stem: pickle.loads(lzma.decompress(p.read_bytes())) for p in (DATA / "saved").glob("*")}
# Format 1 holds pandas' own pickles, which only the same or a later pandas reads.
OPENS = [name for name in sorted(FILES) if name != "0.1.0-newest" or int(pd.__version__[0]) >= 3]
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def assert_tables(result, tables):
    assert tables
    for view, expected in tables.items():
        found = WRITER["numbers"](WRITER["VIEWS"][view](result))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8, err_msg=view)


@pytest.mark.parametrize(
    ("file", "name"), [(file, name) for file in OPENS for name in FILES[file]["results"]]
)
def test_what_a_release_saved_gives_the_numbers_that_it_gave(file, name):
    pickled, tables = FILES[file]["results"][name]
    result = pickle.loads(pickled)
    assert_tables(result, tables)
    assert_tables(pickle.loads(pickle.dumps(result)), tables)
    assert (
        re.search("Balance|ESS", str(result.summary()))
        if hasattr(result, "summary")
        else repr(result)
    )


@pytest.mark.parametrize("file", OPENS)
def test_a_saved_summary_prints_as_it_did(file):
    pickled, text = FILES[file]["summary"]
    assert str(pickle.loads(pickled)) == str(copy.deepcopy(pickle.loads(pickled))) == text


@pytest.mark.parametrize("file", OPENS)
def test_a_saved_bootstrap_is_not_run_again(file, monkeypatch):
    monkeypatch.setattr("pdtransport.inference.bootstrap._replicates", None)
    assert "dr3" in str(pickle.loads(FILES[file]["results"]["compared"][0]).summary())


def test_a_pickle_names_no_class_of_ours_or_of_pandas():
    for name, result in WRITER["results"]().items():
        pickled = pickle.dumps(result, protocol=2)
        named = {arg for op, arg, _ in pickletools.genops(pickled) if op.name == "GLOBAL"}
        others = {item for item in named if not item.startswith(("numpy", "_codecs", "__builtin"))}
        assert others == {"pdtransport _blank"}, name
        assert repr(pickle.loads(pickled)) == repr(result)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=len(COHORT), tz="UTC")._with_freq(None),
        pd.MultiIndex.from_frame(COHORT[["region", "site"]]),
        pd.CategoricalIndex(COHORT.region),
        pd.Index(COHORT.site.astype("Int64").mask(COHORT.site == 3)),
        pd.Index(list(zip(COHORT.region, COHORT.site, strict=True)), tupleize_cols=False),
        pd.Index(COHORT.region),
    ],
    ids=lambda index: str(index.dtype),
)
def test_the_caller_s_index_and_labels_come_back(index):
    frame = COHORT.assign(band=pd.cut(COHORT.X1, [-9, 0, 9])).set_axis(index)
    fit = dr(frame, by="band")
    again = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_series_equal(again.weights, fit.weights)
    pd.testing.assert_frame_equal(again.tidy(), fit.tidy())


@pytest.mark.parametrize(
    "family",
    [
        families.Tweedie(families.links.Power(0.5), var_power=1.3),
        families.NegativeBinomial(alpha=0.3),
        families.Binomial(families.links.Probit()),
        families.Poisson,
    ],
)
def test_a_family_comes_back_with_its_settings(family):
    outcome = "event" if isinstance(family, families.Binomial) else "visits"
    fit = dr(COHORT, outcome=f"{outcome} ~ X2", family=family, variance=Bootstrap(20))
    assert_same(pickle.loads(pickle.dumps(fit)).compare(), fit.compare())


def test_a_learner_that_no_longer_opens_costs_only_its_own_fits(monkeypatch):
    fit = dr(COHORT, learners={"outcome": LinearRegression()})
    pickled = pickle.dumps(fit)
    monkeypatch.setitem(sys.modules, LinearRegression.__module__, None)
    again = pickle.loads(pickled)
    assert str(again.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(again.augment(), fit.augment())
    with refused("LinearRegression", "run the call again"):
        again.models["outcome[1]"]


def test_a_later_format_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(saved, "FORMAT", saved.FORMAT + 1)
        pickled = pickle.dumps(dr(COHORT))
    with refused("Upgrade pdtransport"):
        pickle.loads(pickled)
