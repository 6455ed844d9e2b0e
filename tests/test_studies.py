"""A seeded slice of the benchmark of whole studies, and checks of the benchmark itself."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.studies import tables
from benchmarks.studies.design import DIMENSIONS, TIMED, draw_design
from benchmarks.studies.outcomes import HORIZON, MARGINAL_HAZARDS, Outcome
from benchmarks.studies.people import at_ranks, source_population
from benchmarks.studies.study import draw_study
from benchmarks.studies.unanswerable import CASES, PLAIN
from benchmarks.studies.verdicts import attempt


def test_every_level_is_drawn():
    drawn = {pair for seed in range(400) for pair in draw_design(seed).items()}
    assert drawn >= {(name, level.name) for name, levels in DIMENSIONS.items() for level in levels}


@pytest.mark.parametrize("kind", [level.name for level in DIMENSIONS["outcome"]])
def test_the_truth_is_what_treating_the_whole_target_gives(kind, monkeypatch):
    n, rng = 100_000, np.random.default_rng(1)
    monkeypatch.setattr(Outcome, "_last_visit", lambda *_: np.full(n, HORIZON))
    outcome = Outcome(PLAIN | {"outcome": kind}, source_population("skewed"))
    people = at_ranks(outcome.target, rng.random(n)).assign(arm="low")
    seen = outcome.observe(rng, people, rng.random(n))
    truth = outcome.truth("low")
    if kind == "hazard ratio":
        controls = outcome.observe(rng, people.assign(arm="control"), rng.random(n))
        for month in (HORIZON // 2, HORIZON):
            risks = [((d.status == 1) & (d.month <= month)).mean() for d in (seen, controls)]
            ratio = np.log1p(-risks[0]) / np.log1p(-risks[1])
            assert ratio == pytest.approx(MARGINAL_HAZARDS["low"], rel=0.04)
        return
    if kind in TIMED:
        values = {"survival": seen.status == 0, "rmst": seen.month}.get(kind, seen.status == 1)
    else:
        values = seen.y == 0 if kind == "ordinal" else seen.y / seen.get("years", 1)
    assert abs(values.mean() - truth) < 4 * values.std() / np.sqrt(n)


def test_a_wrong_analysis_is_found_out():
    study = draw_study(PLAIN, 0, large=True)
    assert attempt(study).verdict == "right"
    study.options["participation"] = "~ female"
    assert attempt(study).verdict.startswith("wrong")


@pytest.mark.parametrize("seed", range(16))
def test_a_large_study_is_right(seed):
    design = draw_design(seed)
    result = attempt(draw_study(design, seed, large=True))
    assert result.verdict.startswith("right"), (tables.describe(design), result.refusal)


@pytest.mark.parametrize("name", CASES)
def test_a_study_without_an_answer_says_so(name):
    study = CASES[name].sound_study(0)
    sound = attempt(study)
    assert not sound.refusal
    CASES[name].spoil(study)
    spoiled = attempt(study)
    assert spoiled.refusal or set(spoiled.codes) - set(sound.codes)
