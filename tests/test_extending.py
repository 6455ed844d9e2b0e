"""The checklists of docs/architecture.md, followed from outside the package."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, effect, refused

from pdtransport.engine.families import Gaussian
from pdtransport.estimators.outcomes.kinds import KINDS
from pdtransport.estimators.outcomes.mean import Regressed
from pdtransport.models.outcome import OutcomeModel
from pdtransport.notes import Notes
from pdtransport.request.designs import DESIGNS, TRIAL, Design
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Outcome
from pdtransport.study.targets import choice
from pdtransport.study.targets.target import Target

PEOPLE = COHORT.assign(cost=np.exp(COHORT.Y / 4), log_cost=COHORT.Y / 4)
PARTICIPANTS, OTHERS = PEOPLE[PEOPLE.S == 1], PEOPLE[PEOPLE.S == 0]
APART = {"participation": "~ X1 + X2", "treatment": "A", "outcome": "Y ~ X1 + X2"}


def shown(fit):
    """Everything that a result can print or draw; returns the summary on one line."""
    summary = fit.summary()
    for name in ("estimates", "comparison", "table1", "balance", "ess"):
        assert "<table>" in summary.table(name).to_html()
    assert all(fit.plot(kind).figure for kind in ("estimates", "balance", "overlap", "weights"))
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(summary)
    return " ".join(str(summary).split())


def equipoise(scores):
    return scores.e[0] * scores.e[1]


def test_a_new_design(monkeypatch):
    design = Design(
        name="equipoise",
        setting=TRIAL,
        block="trial",
        tilt=equipoise,
        model_defined=True,
        title="Effect at equipoise",
        people="the participants who could have had either arm",
    )
    monkeypatch.setitem(DESIGNS, design.name, design)
    fit = dr(PEOPLE, "X1 + X2", target="equipoise")
    assert_same(fit, PARTICIPANTS.transport.ato(treatment="A ~ X1 + X2", outcome="Y ~ X1 + X2"))
    text = shown(fit)
    assert text.startswith("Effect at equipoise: dr2")
    assert "in the participants who could have had either arm" in text


@dataclass
class Extract:
    """What a user would pass as the population."""

    rows: pd.DataFrame


class Registry(Target):
    heading = "Registry"

    @classmethod
    def claims(cls, population):
        return isinstance(population, Extract)

    @classmethod
    def refusals(cls, request):
        yield request.population_size, "A registry is the whole population. Remove population_size."

    @classmethod
    def open(cls, request, frame, population, wanted, assign_roles):
        return Frames(frame, population.rows, Notes(), wanted)

    def people(self, request):
        return "the registry's patients"

    def name(self, request):
        return "Registry"

    def sentences(self, request, labels):
        yield "The registry was taken to be complete."


def test_a_new_target(monkeypatch):
    monkeypatch.setattr(choice, "TARGETS", [*choice.TARGETS, Registry])
    fit = PARTICIPANTS.transport.dr(population=Extract(OTHERS), **APART)
    assert_same(fit.compare(), PARTICIPANTS.transport.dr(population=OTHERS, **APART).compare())
    text = shown(fit)
    for words in ("in the registry's patients", "Registry: 2,196 rows", "taken to be complete"):
        assert words in text
    assert "Registry" in str(fit.summary().table("table1"))
    with refused("A registry is the whole population"):
        PARTICIPANTS.transport.dr(population=Extract(OTHERS), population_size=1e5, **APART)


class GeometricMean(Regressed):
    name = "geometric mean"
    noun = "geometric mean"
    regression = "linear regression of the logarithm"

    @classmethod
    def claims(cls, request, sides):
        return request.family == "lognormal"

    @classmethod
    def refusals(cls, request):
        yield request.scale == "odds_ratio", "A geometric mean has no odds."

    @classmethod
    def read(cls, request, notes, column):
        return Outcome(column.name, np.log(column.read("numbers", notes)), binary=False)

    def regressions(self, models):
        return {"": OutcomeModel(models, self.outcome.values, Gaussian())}

    def means(self, models, estimate):
        logs = super().means(models, estimate)
        return [log.apply(np.exp, lambda _, mean: mean) for log in logs]


@pytest.mark.parametrize("options", [{}, {"by": "region", "cluster": "site"}])
def test_a_new_kind_of_outcome(monkeypatch, options):
    monkeypatch.setitem(KINDS, GeometricMean.name, GeometricMean)
    call = {"outcome": "cost ~ X1 + region", "family": "lognormal", **options}
    fit = dr(PEOPLE, **call, scale="ratio")
    logs = effect(dr(PEOPLE, outcome="log_cost ~ X1 + region", **options))
    ends = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(effect(fit)[ends].astype(float), np.exp(logs[ends].astype(float)))
    text = shown(fit)
    assert "The geometric mean ratio of cost in the target population" in text
    assert "modelled by linear regression of the logarithm" in text
    with refused("A geometric mean has no odds"):
        fit.tidy(scale="odds_ratio")
    with refused("times applies only to a time to event"):
        dr(PEOPLE, **call, times=3)
