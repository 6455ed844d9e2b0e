"""The shifts of a time to event: non-participants' hazard is a multiple of participants'."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pdtransport.arrays import Array, indicator, size
from pdtransport.engine.links import cloglog_of, inverse_cloglog_of
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import mean
from pdtransport.engine.survival.interpolation import Score
from pdtransport.engine.survival.risk_sets import product_limit
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import Arm
from pdtransport.estimators.outcomes.timed import Timed
from pdtransport.estimators.shifts import MeansBy, Shift, share_outside
from pdtransport.models.hazards import CAUSE, Cox
from pdtransport.models.working import Models
from pdtransport.request.estimator import Estimator
from pdtransport.study.record import Study

_ROUNDING = 1e-9  # of its range, by which an estimate at one end may pass it


@dataclass(frozen=True)
class HazardShift(Shift):
    """The amount adds to each non-participant's log hazard of the cause; other causes keep theirs.

    T(amount) is the target's mean payoff under the Cox models with that shift, which is what ``om``
    reports. Any other estimate moves as T does on the scale c(x) = log(-log(1 - x / m)), where
    m is 1 for a risk and the horizon for time lost:

        c(shifted estimate) = c(estimate) + c(T(amount)) - c(T(0))

    That keeps it in its range, and equal to itself at 0. A call without an outcome model has no
    hazard for each person, so T comes from the weighted arm's marginal hazard.
    """

    meaning = "a log hazard ratio"
    limit = 10.0
    unit = 1.0

    study: Study
    greatest: Array | float = 1.0  # m: one number, or (horizons, 1)

    @property
    def is_conditional(self) -> bool:
        """Whether there is an outcome model, and so a hazard for each person."""
        return "outcome" in self.study.matrices

    @property
    def words(self) -> str:
        return "conditional log hazard" if self.is_conditional else "marginal log hazard"

    def check(self, models: Models, means: Array) -> None:
        means = means.reshape(-1, np.size(self.greatest), len(self.study.arms))
        slack = _ROUNDING * self.greatest
        if ((means < -slack) | (means > self.greatest + slack)).any():
            raise TransportError(
                f"sensitivity shifts hazards, but {models.request.label} gives an estimate that no "
                "hazard could: a risk outside [0, 1], or a time below 0 or past its horizon. "
                "Weighting with variant=2 and om stay inside."
            )

    def apply(self, estimate: Quantity, estimator: Estimator, arm: Arm, amount: float) -> Quantity:
        payoff = _modelled_payoff if self.is_conditional else _marginal_payoff
        if not estimator.weights:
            return payoff(arm, amount)
        greatest = _timed(arm).payoff.greatest

        def c(x: Quantity) -> Quantity:
            return cloglog_of(x / np.where(greatest > 0, greatest, 1))  # a horizon may be 0

        change = c(payoff(arm, amount)) - c(payoff(arm, 0.0))
        return inverse_cloglog_of(c(estimate) + _with_model_terms(change)) * greatest


class HazardRatioShift(HazardShift):
    """The amount adds to each non-participant's log hazard, and a marginal hazard ratio follows.

    With B(amounts) the log ratio of the Cox models' standardized curves after the shift, the result
    is the reported log ratio + B(amounts) - B(0). Without an outcome model the amounts shift the
    arms' marginal hazards, so the log ratio moves by the arm's amount less the reference's.
    """

    def check(self, models: Models, means: Array) -> None:
        if self.is_conditional and self.study.trials is not None:
            raise TransportError(
                "The hazard ratio of several trials is taken within each, and the outcome model's "
                "shifted curves would mix them. Ask a single trial's result, or give outcome no "
                "terms, which shifts the marginal hazard."
            )
        if not self.is_conditional and models.request.design.block != "outside":
            raise TransportError(
                "Only part of this target is shifted, so its hazard ratio needs each arm's curve "
                "from an outcome model. Give outcome a formula; 'Surv(time, status) ~ 1' shifts "
                "the marginal hazard."
            )

    def means(
        self, means_by: MeansBy, estimator: Estimator, amounts: tuple[float, ...]
    ) -> list[Quantity]:
        if not estimator.weights:
            return means_by(estimator, amounts)
        reported = means_by(estimator, None)
        if not self.is_conditional:
            return [m + (amount - amounts[0]) for m, amount in zip(reported, amounts, strict=True)]
        before, after = means_by(_MODELLED, None), means_by(_MODELLED, amounts)
        return [
            log_hazard + _with_model_terms(shifted - unshifted)
            for log_hazard, unshifted, shifted in zip(reported, before, after, strict=True)
        ]


class _Shifted(Timed):
    """A response whose predictions g have amount x (1 - S) added to the cause's log hazard."""

    def __init__(self, response: Timed, amount: float) -> None:
        super().__init__(response.models, response.arm, response.payoff, {}, response.cause)
        self._amount = amount

    def _score(self, model: Cox, rows: slice) -> Score:
        """A cause's scores; those of the cause of interest have 1 - S as one more column."""
        coef, x = super()._score(model, rows)
        if model.ending != CAUSE:
            return Score(coef, x)
        outside = np.ones(size(rows))  # rows of the trial that stand for a published table
        if self.models.study.target.can_be_predicted:
            outside = 1 - indicator(self.models.rows.trial, rows)
        amount = np.append(np.zeros(len(x)), self._amount)[None, None]
        return Score(coef.placed(np.arange(len(x)), len(x) + 1) + amount, np.vstack([x, outside]))


def _timed(arm: Arm) -> Timed:
    """The arm's response, which must be a time to event."""
    if not isinstance(arm.response, Timed):
        raise TypeError("Only a time to event has a hazard to shift.")
    return arm.response


def _modelled_payoff(arm: Arm, amount: float = 0.0) -> Quantity:
    """T(amount) = M[g], with g from the shifted Cox models; (horizons, 1)."""
    if amount:
        arm = replace(arm, response=_Shifted(_timed(arm), amount))
    if not arm.models.study.target.can_be_predicted:  # the calibrated arm stands for its rows
        return mean(arm.w, arm.g(arm.rows))
    return arm.standardized


# ``om`` as the shifts compute it, which also serves a table that has no rows to predict.
_MODELLED = Estimator("om", _modelled_payoff, "", "", outcome_model=True)


def _marginal_payoff(arm: Arm, amount: float) -> Quantity:
    """T(amount) without an outcome model, (horizons, 1).

    It mixes, in the non-participants' share of the target, the weighted arm's product limit with
    that in which the cause's hazard is multiplied by exp(amount).
    """
    response = _timed(arm)
    adjusted = not response.censoring.cancels(arm.w)
    (events, *competing), at_risk = response.risk_sets(arm.w, adjusted)
    unshifted, shifted = (
        product_limit([events * factor, *competing], at_risk, response.grid, response.payoff)
        for factor in (1.0, math.exp(amount))
    )
    return unshifted + (shifted - unshifted) * share_outside(arm, len(shifted.value))


def _with_model_terms(change: Quantity) -> Quantity:
    """A copy of ``change`` and all behind it, in which no variance method holds anything fixed.

    Holding the Cox models fixed is valid for a doubly robust estimate, but not for a change that
    comes from them alone.
    """
    copies: dict[int, Quantity] = {}  # by the original's order

    def copy_of(node: Quantity) -> Quantity:
        if node.order not in copies:
            inputs = [(copy_of(source), pull) for source, pull in node.inputs]
            copies[node.order] = Quantity(node.value, inputs, node.term, sums_up=node.sums_up)
        return copies[node.order]

    return copy_of(change)
