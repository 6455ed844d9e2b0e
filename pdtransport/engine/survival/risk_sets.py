"""Weighted risk sets, and what is estimated from them: product limits and hazard ratios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.newton import solve
from pdtransport.engine.products import inverse_times
from pdtransport.engine.quantity import Operand, Quantity, jointly, quantity
from pdtransport.engine.sums import Weights, summed
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, Payoff
from pdtransport.engine.survival.payoff import expected_payoff


def at_risk(weights: Weights, follow: FollowUp) -> Quantity:
    return summed(weights, follow.at_risk(weights.values.value), follow.while_at_risk)


def events(weights: Weights, follow: FollowUp, factor: Operand = 1.0) -> Quantity:
    w, own = weights.values.value, quantity(factor)
    return summed(
        weights,
        follow.events(w * own.value),
        lambda d: follow.at_event(d) * own.value,
        [(own, lambda d: follow.at_event(d) * w)],
    )


def product_limit(
    counts: Sequence[Quantity], exposed: Quantity, grid: Array, payoff: Payoff
) -> Quantity:
    """Aalen and Johansen's mean payoff, from each cause's events and the total at risk."""
    exposed = exposed + (exposed.value == 0)
    return expected_payoff([Hazard(Quantity(1.0), n / exposed) for n in counts], grid, payoff)


@dataclass(frozen=True)
class _Arms:
    """Cox's partial likelihood when the arm is the only covariate."""

    events: Array  # (arms, times)
    exposed: Array
    shapes: Array  # (terms, times): how a log hazard ratio may vary over time
    shape = (1, False, 1.0)

    def design(self) -> Array:
        """(coefficients, arms, times)"""
        others = np.eye(len(self.events))[1:]
        return np.einsum("ca,ms->cmas", others, self.shapes).reshape(-1, *self.events.shape)

    def at(self, coef: Array) -> tuple[Array, Array, Array]:
        """Each arm's log hazard relative to the total's, its share, and the centred design."""
        design = self.design()
        eta = np.tensordot(coef.ravel(), design, 1)
        total = (self.exposed * np.exp(eta)).sum(axis=0)
        eta -= np.log(np.where(total > 0, total, 1))
        shares = self.exposed * np.exp(eta)
        return eta, shares, design - (design * shares).sum(axis=1, keepdims=True)

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        eta, shares, centred = self.at(coef)
        hessian = np.tensordot(
            centred * shares * self.events.sum(axis=0), centred, ((1, 2), (1, 2))
        )
        gradient, mass = np.tensordot(centred, self.events), self.events.sum()
        return -(self.events * eta).sum()[None], gradient[None], hessian[None], mass[None]


def log_hazard_ratios(
    counts: Sequence[Quantity], exposed: Sequence[Quantity], shapes: Array
) -> Quantity:
    """For each arm but the first, a coefficient for each shape; NaN if they are infinite."""
    ended, followed = (np.vstack([q.value for q in qs]) for qs in (counts, exposed))
    arms = _Arms(ended, followed, shapes)
    solution = solve(arms, np.zeros((1, 1, (len(counts) - 1) * len(shapes))))
    coef = solution.coef[0] if np.abs(solution.step).max() < 1e-3 else solution.coef[0] * np.nan

    def pull(d: Array) -> list[Array]:
        eta, _, centred = arms.at(coef)
        by_events = np.tensordot(inverse_times(arms.evaluate(coef, d)[2][0], d), centred, 1)
        by_exposed = -by_events * np.exp(eta) * arms.events.sum(axis=0)
        return [*by_events.swapaxes(0, 1), *by_exposed.swapaxes(0, 1)]

    return jointly(coef, [*counts, *exposed], pull)
