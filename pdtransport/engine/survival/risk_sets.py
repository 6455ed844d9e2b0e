"""Weighted risk sets, and what is estimated from them: product limits and hazard ratios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.newton import ONE_CURVED_FIT, solve
from pdtransport.engine.products import inverse_times
from pdtransport.engine.quantity import Operand, Quantity, quantity, with_joint_pull
from pdtransport.engine.sums import Weights, weighted_statistic
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, Payoff
from pdtransport.engine.survival.payoff import expected_payoff

_RUNAWAY_STEP = 1e-3  # a last Newton step this long is that of a coefficient that runs to infinity
_MOST_STEPS = 1000  # of Efron's at one time; more are grouped, which moves a ratio by under 1e-6


def at_risk(weights: Weights, follow: FollowUp) -> Quantity:
    """At each time, the sum of w over the rows at risk; (1, times)."""
    return weighted_statistic(weights, follow.at_risk(weights.values.value), follow.while_at_risk)


def events(weights: Weights, follow: FollowUp, factor: Operand = 1.0) -> Quantity:
    """At each time, the sum of w times ``factor`` over the rows with an event; (1, times)."""
    w = weights.values.value
    multiplier = quantity(factor)
    return weighted_statistic(
        weights,
        follow.events(w * multiplier.value),
        lambda d: follow.at_event(d) * multiplier.value,
        [(multiplier, lambda d: follow.at_event(d) * w)],
    )


def product_limit(
    counts: Sequence[Quantity], exposed: Quantity, grid: Array, payoff: Payoff
) -> Quantity:
    """Aalen and Johansen's mean payoff, (horizons, 1): the sum of k(s) h_1(s) S(s).

    Cause j's hazard is ``counts[j] / exposed``, its events over the total at risk, each (1, times).
    With one cause, S is Kaplan and Meier's curve.
    """
    exposed = exposed + (exposed.value == 0)  # with nobody at risk, the hazard is 0 / 1
    return expected_payoff([Hazard(Quantity(1.0), n / exposed) for n in counts], grid, payoff)


@dataclass(frozen=True)
class _ArmLikelihood:
    """Cox's partial likelihood when the arm is the only covariate, for ``newton.solve``.

    With E_a(s) arm a's events, N_a(s) its total at risk and z_a(s) its design, the score is the sum
    over arms and times of E_a (z_a - zbar), where zbar is the mean of z with weights N exp(z'b).
    """

    events: Array  # (arms, times)
    exposed: Array  # (arms, times)
    shapes: Array  # (terms, times): how a log hazard ratio may vary over time
    traits = ONE_CURVED_FIT

    def design(self) -> Array:
        """z, (coefficients, arms, times): each shape in each arm but the first."""
        others = np.eye(len(self.events))[1:]
        return np.einsum("ca,ms->cmas", others, self.shapes).reshape(-1, *self.events.shape)

    def at(self, coef: Array) -> tuple[Array, Array, Array]:
        """One person's log share of the risk set, the arm's share, and the centred design.

        They are z'b - log sum(N exp(z'b)) and N times its exp, both (arms, times), and z - zbar.
        """
        design = self.design()
        eta = np.tensordot(coef.ravel(), design, 1)
        total = (self.exposed * np.exp(eta)).sum(axis=0)
        eta -= np.log(np.where(total > 0, total, 1))
        shares = self.exposed * np.exp(eta)
        return eta, shares, design - (design * shares).sum(axis=1, keepdims=True)

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        eta, shares, centred = self.at(coef)
        weighted = centred * shares * self.events.sum(axis=0)
        hessian = np.tensordot(weighted, centred, ((1, 2), (1, 2)))
        gradient = np.tensordot(centred, self.events)
        mass = self.events.sum()
        return -(self.events * eta).sum()[None], gradient[None], hessian[None], mass[None]


def efron_steps(tied: Array) -> tuple[Array, Array]:
    """Efron's method takes d tied events in d steps: each step's place in time, and its fraction.

    ``tied`` is d at each time, (times,). At step k = 0, ..., d - 1, the fraction k / d of the tied
    events has already left the risk set. Both results are (steps,), and no time is without a step.
    """
    tied = np.maximum(tied.round(), 1)
    steps = np.minimum(tied, _MOST_STEPS).astype(int)
    places = np.arange(len(tied)).repeat(steps)
    k = np.arange(len(places)) - (steps.cumsum() - steps)[places]
    # This is k / d, or where steps are grouped, its mean in the group.
    return places, (k + 0.5) / steps[places] - 0.5 / tied[places]


def untied(
    counts: Quantity, exposed: Quantity, places: Array, fractions: Array
) -> tuple[Quantity, Quantity]:
    """An arm's events E / d and total at risk N - E k / d at each of ``efron_steps``; (1, steps).

    Breslow's likelihood on these is Efron's on the times. Each step has the mean weight of the tied
    events, as in R's ``coxph``.
    """
    ended = repeated(counts, places)
    return ended / np.bincount(places)[places], repeated(exposed, places) - ended * fractions


def repeated(values: Quantity, places: Array) -> Quantity:
    """``values``, (1, times), at ``places``, which run from first to last and skip none."""
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    pull = partial(np.add.reduceat, indices=starts, axis=-1)
    return Quantity(values.value[:, places], [(values, pull)])


def log_hazard_ratios(
    counts: Sequence[Quantity], exposed: Sequence[Quantity], shapes: Array
) -> Quantity:
    """Cox's coefficients for the arms alone, from each arm's events E and total at risk N.

    Each of those is (1, times), and ``shapes``, (terms, times), are the functions of time that a
    log hazard ratio is a sum of. The result has a coefficient for each shape within each arm but
    the first, (1, coefficients); all are NaN if any is infinite. With I the information,

        db / dE_a(s) = I^-1 (z_a - zbar)
        db / dN_a(s) = -I^-1 (z_a - zbar) exp(z_a'b) sum(E) / sum(N exp(z'b))
    """
    ended, followed = (np.vstack([q.value for q in qs]) for qs in (counts, exposed))
    arms = _ArmLikelihood(ended, followed, shapes)
    solution = solve(arms, np.zeros((1, 1, (len(counts) - 1) * len(shapes))))
    settled = np.abs(solution.step).max() < _RUNAWAY_STEP
    if not settled or np.isnan(solution.coef).any():
        return Quantity(np.full(solution.coef[0].shape, np.nan))
    coef = solution.coef[0]

    def pull(d: Array) -> list[Array]:
        eta, _, centred = arms.at(coef)
        information = arms.evaluate(coef, np.zeros(1, dtype=int))[2][0]
        by_events = np.tensordot(inverse_times(information, d), centred, 1)
        by_exposed = -by_events * np.exp(eta) * arms.events.sum(axis=0)
        return [*by_events.swapaxes(0, 1), *by_exposed.swapaxes(0, 1)]

    return with_joint_pull(coef, [*counts, *exposed], pull)
