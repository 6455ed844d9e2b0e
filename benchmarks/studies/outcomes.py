"""How outcomes arise and are followed up, and their exact values in a population.

Within each arm an outcome follows a generalized linear or Cox model, in `people.terms` and age².
The estimands are the target's means of each person's expected outcome, with no loss to follow-up:

- A rate is the mean of each person's rate. That is also events over person-time, except in the
  "standardized rate" designs, where follow-up depends on age.
- An event is dated at the next visit, so the RMST is the area under that step function.
- A marginal hazard ratio in general depends on follow-up. Here each arm's baseline hazard is chosen
  so that the target's marginal hazards are proportional, and so it does not.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from .design import RATES, TIMED, Design
from .people import Rng

HORIZON = 24  # months
WEIBULL_SHAPE = 1.3
CUMULATIVE_HAZARD = 0.55  # at the horizon, when the linear predictor is 0
THRESHOLDS = np.array([-1.0, 0.0, 1.0])
MARGINAL_HAZARDS = {"control": 1.0, "low": 0.6, "high": 0.45, "rival": 0.8}


class Effect(NamedTuple):
    """What an arm adds to the linear predictor: a constant, and the modifiers' slopes."""

    constant: float
    older: float
    female: float
    severity: float
    older_squared: float


EFFECTS = {
    "control": Effect(0, 0, 0, 0, 0),
    "low": Effect(-0.3, 0.25, -0.2, -0.4, -0.25),
    "high": Effect(-0.7, -0.2, 0.2, 0.3, 0),
    "rival": Effect(0, 0.25, -0.2, -0.4, -0.25),
}
OPPOSITE_RIVAL = Effect(-0.2, -0.5, 0.2, 0.6, 0)


@dataclass(frozen=True)
class Outcome:
    """The outcome of a design, whose target population is the cells ``target``."""

    design: Design
    target: pd.DataFrame

    @property
    def kind(self) -> str:
        return self.design["outcome"]

    @property
    def months_between_visits(self) -> int:
        return 8 if self.design["follow-up"] == "coarse visits" else 1

    def predictor(self, people: pd.DataFrame, arm: str) -> np.ndarray:
        """Each row's linear predictor under an arm."""
        effect = EFFECTS[arm]
        if arm == "rival" and self.design["target"] == "anchored, opposite modifiers":
            effect = OPPOSITE_RIVAL
        slopes = np.array([0.5 + effect.older, -0.4 + effect.female, 0.6 + effect.severity])
        linear = people[["older", "female", "severity"]].to_numpy() @ slopes
        return effect.constant + linear + effect.older_squared * people.older.to_numpy() ** 2

    def truth(self, arm: str, female: int | None = None, threshold: int = 0) -> float:
        """The arm's value in the target or one sex of it; for a hazard ratio, relative hazard."""
        if self.kind == "hazard ratio":
            return MARGINAL_HAZARDS[arm]
        cells = self.target if female is None else self.target[self.target.female == female]
        return float(np.average(self._expected(cells, arm, threshold), weights=cells.share))

    def _expected(self, cells: pd.DataFrame, arm: str, threshold: int) -> np.ndarray:
        eta = self.predictor(cells, arm)
        hazard = CUMULATIVE_HAZARD * np.exp(eta)
        if self.kind == "mean":
            return 50 + 10 * eta
        if self.kind == "risk":
            return special.expit(eta - 0.3)
        if self.kind == "ordinal":
            return special.expit(THRESHOLDS[threshold] - eta)
        if self.kind in RATES:
            return np.exp(eta)
        if self.kind == "survival":
            return np.exp(-hazard)
        if self.kind == "rmst":
            visits = np.arange(0, HORIZON, self.months_between_visits)
            survival = np.exp(-np.outer(hazard, (visits / HORIZON) ** WEIBULL_SHAPE))
            return self.months_between_visits * survival.sum(axis=1)
        total = hazard + _competing_hazard(cells)
        return hazard / total * -np.expm1(-total)

    def observe(self, rng: Rng, people: pd.DataFrame, ranks: np.ndarray) -> pd.DataFrame:
        """Add the outcome's columns. ``ranks`` are each person's uniform luck."""
        eta = np.zeros(len(people))
        for arm, rows in people.groupby("arm").indices.items():
            eta[rows] = self.predictor(people.iloc[rows], arm)
        if self.kind in TIMED:
            return self._followed(rng, people, eta, ranks)
        if self.kind in RATES:
            years = rng.uniform(0.6, 1.8, len(people))
            if self.kind == "standardized rate":
                years *= np.exp(-0.4 * people.older.to_numpy())
            return people.assign(y=stats.poisson.ppf(ranks, years * np.exp(eta)), years=years)
        if self.kind == "mean":
            return people.assign(y=50 + 10 * eta + 7 * special.ndtri(ranks))
        latent = eta + special.logit(ranks)
        return people.assign(y=np.digitize(latent, [0.3] if self.kind == "risk" else THRESHOLDS))

    def _followed(
        self, rng: Rng, people: pd.DataFrame, eta: np.ndarray, ranks: np.ndarray
    ) -> pd.DataFrame:
        """Add the month of the event or of the last visit, and the status then."""
        hazard = CUMULATIVE_HAZARD * np.exp(eta)
        total = hazard + _competing_hazard(people) if self.kind == "competing causes" else hazard
        clock = -np.log(ranks) / total  # (time / horizon) ** shape, at the event
        if self.kind == "hazard ratio":
            clock = self._proportional_clock(people, clock)
        step = self.months_between_visits
        event = step * np.ceil(HORIZON * clock ** (1 / WEIBULL_SHAPE) / step)
        last_visit = self._last_visit(rng, people)
        cause = np.where(rng.random(len(people)) < hazard / total, 1, 2)
        status = np.where(event <= last_visit, cause, 0)
        return people.assign(month=np.minimum(event, last_visit), status=status)

    def _proportional_clock(self, people: pd.DataFrame, clock: np.ndarray) -> np.ndarray:
        """Warp each arm's time so that the target's cumulative hazard is a multiple of the clock.

        With H(c) = -log of the target's survival at c, H(clock) is standard exponential in the
        target. The warp is monotone, so the arm's Cox model still holds. With subgroups, each sex
        has its own.
        """
        grid = np.geomspace(1e-4, 100, 100)
        by_sex = self.design["subgroups"] == "by sex"
        warped = np.empty(len(people))
        for (arm, female), rows in people.groupby(["arm", "female"]).indices.items():
            cells = self.target[self.target.female == female] if by_sex else self.target
            hazard = CUMULATIVE_HAZARD * np.exp(self.predictor(cells, arm))
            survival = np.average(np.exp(-np.outer(grid, hazard)), axis=1, weights=cells.share)
            log_hazard = np.interp(np.log(clock[rows]), np.log(grid), np.log(-np.log(survival)))
            warped[rows] = np.exp(log_hazard) / (CUMULATIVE_HAZARD * MARGINAL_HAZARDS[arm])
        if self.design["trials"] != "1":  # another baseline, which leaves each trial's ratio alone
            warped[(people.study == "second").to_numpy()] /= 2.5
        return warped

    def _last_visit(self, rng: Rng, people: pd.DataFrame) -> np.ndarray:
        """The month in which each person drops out, or the study ends for them."""
        plan, step = self.design["follow-up"], self.months_between_visits
        monthly_dropout, end = 0.01, HORIZON + 8
        if plan == "staggered entry":
            end = rng.integers(HORIZON - 10, HORIZON + 16, len(people))
        elif plan == "dropout by age, fixed end":
            monthly_dropout, end = np.where(people.age > 62, 0.045, 0.003), HORIZON
        elif plan == "dropout by sex":
            monthly_dropout = np.where(people.female, 0.045, 0.003)
        elif plan == "by trial":
            monthly_dropout = np.where(people.study == "first", 0.003, 0.035)
            end = np.where(people.study == "first", HORIZON + 24, HORIZON + 2)
        return np.minimum(step * rng.geometric(step * monthly_dropout, len(people)), end)

    def formula(self, terms: str | None) -> str:
        """The outcome's formula, with no model if there are no terms."""
        if self.kind in RATES:
            return f"y ~ {terms or 1} + offset(log(years))"
        left = "Surv(month, status)" if self.kind in TIMED else "y"
        return f"{left} ~ {terms}" if terms else left

    def options(self) -> dict[str, Any]:
        """What else the analyst says about the outcome and its follow-up."""
        options: dict[str, Any] = {
            "standardized rate": {"measure": "standardized_rate"},
            "ordinal": {"family": "ordinal"},
            "survival": {"times": HORIZON},
            "rmst": {"times": HORIZON, "measure": "rmst"},
            "competing causes": {"times": HORIZON, "cause": 1},
            "hazard ratio": {"scale": "hazard_ratio"},
        }.get(self.kind, {})
        plan = self.design["follow-up"]
        if plan == "dropout by age, fixed end":
            options["censoring"] = "~ I(age > 62)"
        elif plan == "dropout by sex" and self.design["subgroups"] == "none":
            options["censoring"] = "~ female"
        elif plan == "coarse visits" and self.kind == "hazard ratio":
            options["ties"] = "efron"
        return options


def _competing_hazard(people: pd.DataFrame) -> np.ndarray:
    """The other cause's cumulative hazard at the horizon, which no arm changes."""
    return 0.25 * np.exp(0.4 * people.older.to_numpy())
