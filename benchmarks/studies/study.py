"""A design's data, with the call that a careful analyst would make for them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pdtransport import Impute, Published, Transport

from .design import INDIRECT, ONE_STUDY, TABLES, Design
from .outcomes import Outcome
from .people import Rng, at_ranks, clustered_ranks, reweighted, source_population, terms, tilted
from .targets import draw_target, published_table

LARGE = 30_000  # people in all trials together, and in the target, of a study of bias
TARGET_SIZE = 1_500
PEOPLE_PER_CLUSTER = 10
IMPUTATIONS = 5  # fewer than an analyst would take, for speed
ARMS = {"1": ["low"], "2": ["control", "low"], "3": ["control", "low", "high"]}
TRIAL_TILTS = {"first": (-0.5, -0.3, -0.3), "second": (0.8, 0.3, 0.3)}  # against the target
UNRECORDED = ["older", "severity"]


@dataclass
class Study:
    """The call ``frame.transport.<method>(**options)``, then ``indirect`` if there is a rival."""

    frame: pd.DataFrame
    method: str
    options: dict[str, Any]
    outcome: Outcome
    rival: Published | None = None

    def analyse(self) -> pd.DataFrame:
        """The tidy table of the result."""
        fit = getattr(Transport(self.frame), self.method)(**self.options)
        return (fit if self.rival is None else fit.indirect(self.rival)).tidy()

    def truth(self, row: dict[str, Any]) -> float:
        """The estimand of one row of the tidy table."""
        where = {name: int(row[name]) for name in ("female", "threshold") if name in row}
        arm = "low" if row["treatment"] == "trial" else row["treatment"]
        value = self.outcome.truth(arm, **where)
        if row["term"] == "mean":
            return value
        reference = self.outcome.truth(row["reference"], **where)
        return value / reference if self.outcome.kind == "hazard ratio" else value - reference


def draw_study(design: Design, seed: int, large: bool = False) -> Study:
    """Simulate a design at its own size, or at one so large that a bias stands out."""
    rng = np.random.default_rng(seed)
    n = LARGE // int(design["trials"]) if large else int(design["size"])
    if design["target"] in ONE_STUDY:
        study = _observational(rng, design, n)
    elif design["target"] in INDIRECT:
        study = _indirect(rng, design, n)
    else:
        study = _transported(rng, design, n, LARGE if large else TARGET_SIZE)
    _make_gaps(rng, design, study)
    study.frame = study.frame.drop(columns=UNRECORDED)
    return study


def _observational(rng: Rng, design: Design, n: int) -> Study:
    """One cohort, in which the old and the ill are treated more often."""
    cells, arms = source_population(design["marker"]), ARMS[design["arms"]]

    def chances(people: pd.DataFrame) -> np.ndarray:
        indication = 0.4 * people.older - 0.3 * people.female + 0.4 * people.severity
        return special.softmax(np.outer(indication, [0, 1, 0.5][: len(arms)]), axis=1)

    people = at_ranks(cells, rng.random(n))
    people["arm"] = _assigned(arms, chances(people), rng.random(n))
    treated = reweighted(cells, chances(cells)[:, 1])
    outcome = Outcome(design, treated if design["target"] == "att" else cells)
    options = _options(design, outcome)
    options["treatment"] = "arm " + options.pop("participation")
    method = _method(design)
    options["estimator"] = {"iow": "ipw2", "dr": "dr2"}.get(method, method)
    return Study(outcome.observe(rng, people, rng.random(n)), design["target"], options, outcome)


def _indirect(rng: Rng, design: Design, n: int) -> Study:
    """Our trial and a rival's, whose table and outcomes come from the same people."""
    cells = source_population(design["marker"])
    outcome = Outcome(design, cells)
    ours = _trial(rng, outcome, "first", ARMS[design["arms"]], _enrolled(cells, "first"), n)
    arms = ["rival"] if design["target"] == "unanchored" else ["control", "rival"]
    theirs = _trial(rng, outcome, "first", arms, cells, n)
    options = _options(design, outcome)
    options |= {"population": published_table(theirs, design["marker"]), "weighting": "maic"}
    if outcome.kind == "mean":
        by_arm = theirs.groupby("arm").y
        rival = Published.means({arm: (y.mean(), y.std(), len(y)) for arm, y in by_arm})
    elif outcome.kind == "risk":
        rival = Published.counts({arm: (y.sum(), len(y)) for arm, y in theirs.groupby("arm").y})
    else:
        if "censoring" in options:  # nobody can adjust the rival's curve for its dropout
            plain = Outcome(design | {"follow-up": "random dropout"}, cells)
            theirs = plain.observe(rng, theirs, rng.random(n))
        rows = theirs[["arm", "month", "status"]]
        rival = Published.rows(rows, treatment="arm", outcome=outcome.formula(None))
    return Study(ours, _method(design), options, outcome, rival)


def _transported(rng: Rng, design: Design, n: int, target_size: int) -> Study:
    """One or two trials, and a target that took no part in them or that holds the trial."""
    cells, kind, method = source_population(design["marker"]), design["target"], _method(design)
    if kind == "nested cohort":
        cohort_size = n + target_size
        in_trial = n / cohort_size
        n = rng.binomial(cohort_size, in_trial)
        sample = draw_target(rng, kind, cells, cohort_size - n)
        share = in_trial * _enrolled(cells, "first").share + (1 - in_trial) * cells.share
        outcome = Outcome(design, cells.assign(share=share))
    else:
        sample = draw_target(rng, kind, cells, target_size)
        outcome = Outcome(design, sample.population)
    trials = [
        _trial(rng, outcome, name, ARMS[design["arms"]], _enrolled(cells, name), n)
        for name in list(TRIAL_TILTS)[: int(design["trials"])]
    ]
    frame = pd.concat(trials, ignore_index=True)
    options = _options(design, outcome) | sample.options
    rows = sample.rows.drop(columns=UNRECORDED, errors="ignore")
    if kind in ("stacked", "nested cohort"):
        frame = pd.concat([frame.assign(S=1), sample.rows.assign(S=0)], ignore_index=True)
        options["participation"] = "S " + options["participation"]
    else:
        options["population"] = published_table(rows, design["marker"]) if kind in TABLES else rows
    if kind == "nested cohort":
        options["target"] = "all"
        method = "ipsw" if method == "iow" else method
    return Study(frame, method, options, outcome)


def _enrolled(cells: pd.DataFrame, trial: str) -> pd.DataFrame:
    return tilted(cells, *TRIAL_TILTS[trial])


def _assigned(arms: list[str], odds: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Each person's arm, from the odds (people, arms) and a uniform number."""
    cumulative = odds.cumsum(axis=1) / odds.sum(axis=1, keepdims=True)
    return np.array(arms)[(ranks[:, None] > cumulative[:, :-1]).sum(axis=1)]


def _trial(
    rng: Rng, outcome: Outcome, name: str, arms: list[str], cells: pd.DataFrame, n: int
) -> pd.DataFrame:
    """A randomized trial. The second of two gives more of its people the control."""
    allocation = outcome.design["allocation"]
    people = at_ranks(cells, rng.random(n)).assign(study=name)
    odds = np.ones((n, len(arms)))
    if allocation == "2:1":
        odds[:, 1:] = 2
    elif allocation == "by sex":
        odds[people.female == 1, 1:] = 2
    if name == "second":
        odds[:, 0] *= 2
    lots, luck = rng.random((2, n))
    if allocation == "by cluster":
        sites = n // PEOPLE_PER_CLUSTER
        site = np.arange(n) % sites
        lots, luck = (site + 0.5) / sites, clustered_ranks(rng, site)
        people["site"] = [f"{name} {number}" for number in site]
    return outcome.observe(rng, people.assign(arm=_assigned(arms, odds, lots)), luck)


def _method(design: Design) -> str:
    name = design["estimator"].partition(",")[0]
    return "iow" if name in ("weighting", "calibration") else name


def _options(design: Design, outcome: Outcome) -> dict[str, Any]:
    """The models and options that do not depend on how the target is given."""
    estimator, right = design["estimator"], terms(design["marker"])
    outcome_terms: str | None = f"{right} + I(age^2)"
    if _method(design) == "iow" or estimator == "dr, wrong outcome model":
        outcome_terms = None if _method(design) == "iow" else "1"
        if outcome.kind == "standardized rate":
            outcome_terms = "age"  # the model of person-time shares these terms, and must be right
    options = outcome.options() | {
        "outcome": outcome.formula(outcome_terms),
        "participation": "~ female" if estimator == "dr, wrong weights" else f"~ {right}",
    }
    if design["arms"] != "1":
        options["treatment"] = "arm ~ female" if design["allocation"] == "by sex" else "arm"
        options["reference"] = "control"
    if estimator == "calibration":
        options["weighting"] = "calibration"
    if design["allocation"] == "by cluster":
        options |= {"cluster": "site", "variance": "small_sample"}
    if design["trials"] != "1":
        options["trials"] = "study"
    if design["subgroups"] == "by sex":
        options["by"] = "female"
    return options


def _make_gaps(rng: Rng, design: Design, study: Study) -> None:
    """Lose about a fifth of the outcomes or of the markers, more often among the old."""

    def lost(people: pd.DataFrame) -> pd.Series:
        return rng.random(len(people)) < special.expit(-1.5 + 0.06 * (people.age - 62))

    frame = study.frame
    if design["gaps"] == "outcomes":
        frame["y"] = frame.y.mask(lost(frame))
        study.options["observed"] = "~ arm + age"
    elif design["gaps"] != "none":
        exposed = frame.arm.isna() | (design["gaps"] == "marker")
        frame["marker"] = frame.marker.mask(exposed & lost(frame))
        if (rows := study.options.get("population")) is not None:
            study.options["population"] = rows.assign(marker=rows.marker.mask(lost(rows)))
        study.options["missing"] = Impute(m=IMPUTATIONS, seed=int(rng.integers(2**31)))
