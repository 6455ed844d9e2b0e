"""The shifts of a sensitivity analysis: how non-participants may differ from the trial."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from pdtransport.arrays import Array, indicator, weighted_moments
from pdtransport.engine.links import expit_of, logit_of
from pdtransport.engine.quantity import Operand, Quantity
from pdtransport.engine.sums import mean
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import Arm, Prediction
from pdtransport.estimators.targeting import fluctuate
from pdtransport.models.working import Models
from pdtransport.request.estimator import Estimator
from pdtransport.study.record import Study

# From an estimator, and a shift for each arm or None, to one subgroup's means as its kind has them.
MeansBy: TypeAlias = Callable[[Estimator, tuple[float, ...] | None], list[Quantity]]


class Shift(ABC):
    """A way in which non-participants' outcomes may differ from those of participants like them.

    A kind of outcome gives its own, from ``Kind.shift``.
    """

    meaning: ClassVar[str]  # what an amount is, to follow "shift is"
    limit: ClassVar[float] = np.inf  # on the size of an amount

    @property
    @abstractmethod
    def words(self) -> str:
        """What is shifted, to follow "non-participants'"."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """A large amount: the default grid runs this far each way."""

    def check(self, models: Models, means: Array) -> None:
        """Refuse a fit that cannot be shifted. ``means`` are its reported estimates."""
        return

    @abstractmethod
    def apply(self, estimate: Quantity, estimator: Estimator, arm: Arm, amount: float) -> Quantity:
        """An arm's estimate, when its non-participants' outcomes are shifted by ``amount``."""

    def means(
        self, means_by: MeansBy, estimator: Estimator, amounts: tuple[float, ...]
    ) -> list[Quantity]:
        """One subgroup's means under a shift for each arm. By default, ``apply`` moves each."""
        return means_by(estimator, amounts)


@dataclass(frozen=True)
class MeanShift(Shift):
    """The amount adds to the conditional mean: estimate + amount x the non-participants' share."""

    words = "conditional mean outcome"
    meaning = "a difference in means"

    study: Study

    @cached_property
    def unit(self) -> float:
        """The outcome's SD."""
        people = self.study.people_per_row(self.study.rows.observed)
        return math.sqrt(weighted_moments(self.study.y, people)[1])

    def apply(self, estimate: Quantity, estimator: Estimator, arm: Arm, amount: float) -> Quantity:
        return estimate + amount * share_outside(arm)


@dataclass(frozen=True)
class LogOddsShift(Shift):
    """The amount adds to each non-participant's log odds.

    With T(amount) the target's mean shifted risk, the estimate's odds are multiplied by those of
    T(amount) over those of T(0). That keeps it within [0, 1], and equal to itself at 0.
    """

    words = "conditional log odds"
    meaning = "a log odds ratio"
    limit = 20.0
    unit = 1.5

    predictions: Callable[[Models, int], Mapping[str, Array]]  # the kind's ``predictions``

    def check(self, models: Models, means: Array) -> None:
        if not models.has("outcome"):
            raise TransportError(
                "For a binary or ordinal outcome, sensitivity shifts each person's odds, so it "
                "needs an outcome model. Give outcome a formula; 'Y ~ 1' shifts the marginal odds."
            )
        risks = {models.request.label: means}
        for arm, label in enumerate(models.study.arms):
            predicted = self.predictions(models, arm).values()
            risks[f"the outcome model of arm {label!r}"] = np.concatenate(list(predicted))
        for source, values in risks.items():
            if ((values < 0) | (values > 1)).any():
                raise TransportError(
                    f"sensitivity shifts odds, but {source} gives a risk outside [0, 1]. Use a "
                    "binomial outcome model or a classifier, with tmle or dr(variant=3)."
                )

    def apply(self, estimate: Quantity, estimator: Estimator, arm: Arm, amount: float) -> Quantity:
        after, before = (logit_of(_shifted_risk(estimator, arm, by)) for by in (amount, 0))
        return expit_of(logit_of(estimate) + (after - before))


class HigherLevelShift(LogOddsShift):
    """The amount adds to each non-participant's log odds of being above each threshold.

    An ordinal outcome's means are Pr(Y <= k), so their log odds fall by the amount. With two
    levels, this is the shift of a binary outcome.
    """

    words = "conditional log odds of a higher level"

    def apply(self, estimate: Quantity, estimator: Estimator, arm: Arm, amount: float) -> Quantity:
        return super().apply(estimate, estimator, arm, -amount)


class RateShift(Shift):
    """The amount adds to each non-participant's log rate, and leaves their person-time as it is.

    With s the non-participants' share of the target's events, the estimate of those events is
    multiplied by 1 + s (exp(amount) - 1).
    """

    words = "conditional log rate"
    meaning = "a log rate ratio"
    limit = 20.0
    unit = 1.0

    def apply(self, estimate: Quantity, estimator: Estimator, arm: Arm, amount: float) -> Quantity:
        if arm.measured.model.offset is None:  # the response is the person-time itself
            return estimate
        return estimate * (1 + math.expm1(amount) * _share_of_events(estimator, arm))


def _share_of_events(estimator: Estimator, arm: Arm) -> Operand:
    """The non-participants' share of the target's events, from the models that the estimator uses.

    Their events are M[g (1 - S)] + sum(w q R) / sum(w), where q = 1 - p, and everyone's are the
    same with 1 for 1 - S and q. Without an outcome model g is 0, and without weights R is.
    """
    if arm.models.request.design.block == "outside":
        return 1.0
    of_outsiders = of_everyone = Quantity(0.0)
    if estimator.outcome_model:
        of_outsiders = arm.target_mean(lambda rows: arm.g(rows) * outside_indicator(arm, rows))
        of_everyone = arm.standardized
    if estimator.weights or estimator.score:
        residual = arm.residual if estimator.outcome_model else arm.y
        q = 1 - arm.models.participation_probability(arm.rows)
        of_outsiders = of_outsiders + mean(arm.w, q * residual)
        of_everyone = of_everyone + mean(arm.w, residual)
    return of_outsiders / (of_everyone + (of_everyone.value == 0))


def outside_indicator(arm: Arm, rows: slice) -> Array:
    """1 - S on a block of rows."""
    return 1 - indicator(arm.models.rows.trial, rows)


def share_outside(arm: Arm, horizons: int = 1) -> Operand:
    """The non-participants' share of the target, sum(t (1 - S)) / sum(t).

    To multiply means at several ``horizons``, it needs a line for each, and so is repeated.
    """
    if arm.models.request.design.block == "outside":
        return 1.0
    return mean(arm.t, np.tile(outside_indicator(arm, arm.t.rows), (horizons, 1)))


def _shifted_risk(estimator: Estimator, arm: Arm, shift: float) -> Quantity:
    """T(shift) = M[expit(logit(g) + shift (1 - S))], the target's mean risk after the shift.

    If the estimator uses weights, g is first fluctuated with the weights w (1 + q (slope - 1)),
    which gives T its efficient influence function. There q is the chance that someone like the row
    in the target is a non-participant, and slope is the derivative of the shifted risk in g:

        slope = exp(shift) / (1 + g (exp(shift) - 1))^2
    """
    models = arm.models
    g = arm.g

    def moved(risk: Prediction) -> Prediction:
        return lambda rows: expit_of(logit_of(risk(rows)) + shift * outside_indicator(arm, rows))

    if not (estimator.weights or estimator.score):
        return arm.target_mean(moved(g))
    if not models.study.target.can_be_predicted:  # the calibrated arm stands for the target's rows
        return mean(arm.w, expit_of(logit_of(g(arm.rows)) + shift))
    denominator = 1 + g(arm.rows) * float(np.expm1(shift))
    slope = float(np.exp(shift)) / (denominator * denominator)
    q = share_outside(arm)
    if models.request.design.block == "everyone" and not models.request.calibrates:
        q = 1 - models.participation_probability(arm.rows)
    targeted, solved_residual = fluctuate(arm, arm.w * (1 + q * (slope - 1)))
    return arm.target_mean(moved(targeted)) + solved_residual
