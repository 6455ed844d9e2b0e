"""What editors and type checkers are told of the options agrees with what the program does."""

import inspect
import os
import re
import subprocess
import sys
from typing import Literal, get_args, get_origin, is_typeddict

import pytest
from common import ROOT

from pdtransport import Transport
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.request import keywords, vocabulary
from pdtransport.request.declarations import OPTIONS
from pdtransport.request.designs import DESIGNS
from pdtransport.request.scales import SCALES

METHODS = [name for name in vars(Transport) if not name.startswith("_")]


def parameters(method):
    return list(inspect.signature(getattr(Transport, method)).parameters.values())[1:]


def words(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for member in get_args(annotation) for word in words(member)]


def test_the_two_declarations_name_the_same_options():
    classes = filter(is_typeddict, vars(keywords).values())
    typed = {name for kind in classes for name in kind.__annotations__}
    offered = {parameter.name for method in METHODS for parameter in parameters(method)}
    assert not OPTIONS.keys() - offered, "add these to a class in request/keywords.py"
    assert not typed - OPTIONS.keys(), "add these to Options in request/declarations.py"


@pytest.mark.parametrize("method", METHODS)
def test_every_parameter_shows_its_type_and_its_words_pass_the_check(method):
    for parameter in parameters(method):
        assert parameter.annotation is not parameter.empty
        if isinstance(parameter.default, str):
            assert parameter.default in words(parameter.annotation)
        if parameter.name in OPTIONS and (check := OPTIONS[parameter.name].check):
            for word in words(parameter.annotation):
                check(parameter.name, word)


def test_the_vocabulary_has_every_scale_target_and_estimator():
    targets = {name for name, design in DESIGNS.items() if not design.one_study}
    estimators = {name for name, e in ESTIMATORS.items() if e.outcome_model or e.weights}
    assert set(get_args(vocabulary.ScaleName)) == set(SCALES)
    assert set(get_args(vocabulary.TargetName)) == targets
    assert set(get_args(vocabulary.EstimatorName)) == estimators


# A type checker must flag the lines that are marked, and no others.
PROGRAM = """
import formulaic
import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.linear_model import Ridge

import pdtransport as pt

frame = pd.DataFrame()
t = pt.Transport(frame)
fit: pt.Result = t.dr(participation="S ~ x", treatment="A", outcome="Y ~ x", variant=3)
t.dr(outcome="Y", scale=None, variance=None, level=None, missing=None, treatment=None)
t.om(outcome="Y", times=np.arange(3), cause="relapse", measure="rmst", population=frame)
t.iow(outcome="Y", times=range(3), cause=2, population=pt.Moments({"x": 1}), weighting="maic")
t.ipsw(outcome="Y", times=365, describe=frame.columns, population_size=10**6, trim="range")
t.tmle(outcome="Y", times=[1, 2.5], learners={"outcome": Ridge()}, functions={"f": np.tanh})
t.stratified(outcome=formulaic.Formula("Y ~ x"), strata=4, family=sm.families.Gamma())
t.weights(participation="S ~ x", missing=pt.Impute(5), treatment_prob={1: 0.5, 2: "p"})
t.att(treatment="A", outcome="Y", focal=1, estimator="tmle", variance=pt.Wild(), family="ordinal")
t.dr(outcome="Y", subsample=pt.Subsample(formulaic.Formula("D ~ x"), auxiliary="~ z"))
t.dr(outcome="Y", subsample=pt.Subsample(3))  # wrong
t.dr(outcome="Y", outcom="Y")  # wrong
t.dr(outcome="Y", scale="ration")  # wrong
t.dr(outcome="Y", variance="sandwhich")  # wrong
t.dr(outcome="Y", family="binomal")  # wrong
t.dr(outcome="Y", times="365")  # wrong
t.dr(outcome=3)  # wrong
t.dr(treatment="A")  # wrong
t.dr(outcome="Y", strata=5)  # wrong
t.iow(outcome="Y", variant=3)  # wrong
t.att(treatment="A", outcome="Y", population=frame)  # wrong
t.ate(treatment="A", outcome="Y", focal=1)  # wrong
t.ato(outcome="Y")  # wrong
t.weights(outcome="Y")  # wrong
"""


def test_mypy_flags_the_wrong_calls_and_only_those(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    # Leaving out the installed libraries' types makes this take seconds.
    flags = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    report = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "program.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    flagged = set(map(int, re.findall(r"program\.py:(\d+): error", report.stdout)))
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert flagged == {n for n, line in lines if "# wrong" in line}, report.stdout + report.stderr
