"""Cox regression with Breslow's ties, whose coefficients and baseline are quantities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.leverage import deleted_scores
from pdtransport.engine.newton import Solution, solve
from pdtransport.engine.products import gram, inverse_times, ridged
from pdtransport.engine.quantity import Deletion, Quantity, RowTerm
from pdtransport.engine.sums import Weights
from pdtransport.engine.survival.follow_up import FollowUp


@dataclass(frozen=True)
class PartialLikelihood:
    x: Array  # (columns, rows)
    w: Array  # (1, rows)
    follow: FollowUp  # over the times at which an event occurs
    shape = (1, False, 1.0)

    def risk_sets(self, eta: Array) -> tuple[Array, Array, Array]:
        """At each time: the baseline hazard, the total score at risk, and its mean of x."""
        mass = self.w[0] * np.exp(eta)
        total = self.follow.at_risk(mass)
        total[self.follow.at_risk(self.w[0]) == 0] = 1  # a resample may have nobody left
        return (
            self.follow.events(self.w[0]) / total,
            total,
            self.follow.at_risk(self.x * mass) / total,
        )

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        eta, w, follow = coef[0, 0] @ self.x, self.w[0], self.follow
        eta -= eta.max()
        baseline, total, centre = self.risk_sets(eta)
        events, expected = baseline * total, w * np.exp(eta) * follow.while_at_risk(baseline)
        loss = events @ np.log(total) - (w * follow.event) @ eta
        hessian = gram(self.x, expected[None]) - gram(centre, events[None])
        gradient = self.x @ (w * follow.event - expected)
        return loss[None], gradient[None], hessian, events.sum(keepdims=True)


class CoxEquations:
    """The estimating equations at their solution. The first column of ``x`` is the constant."""

    def __init__(self, problem: PartialLikelihood, coef: Array, rows: slice) -> None:
        self.problem, self.coef, self.rows = problem, coef, rows
        eta = coef[0, 0] @ problem.x
        self.score = np.exp(eta)
        self.baseline, self.total, self.centre = problem.risk_sets(eta)
        self._deleted: Array | None = None

    @cached_property
    def hessian(self) -> Array:
        """Without the constant, which the baseline absorbs."""
        return self.problem.evaluate(self.coef, np.zeros(1))[2][0, 1:, 1:]

    def direction(self, d: Array) -> Array:
        return inverse_times(self.hessian, d[:, 0, 1:])

    def residuals(self, values: Array, deletion: Deletion | None = None) -> Array:
        """For each row, the weighted sum over times of values(s) (dN(s) - h(s))."""
        follow = self.problem.follow
        expected = follow.while_at_risk(values * self.baseline)
        expected *= self.score if deletion is None else self._deleted_score(deletion)
        return (follow.at_event(values) - expected) * self.problem.w

    def part(self, a: Array, deletion: Deletion | None = None) -> Array:
        """Each row's score, times ``a``."""
        own = self.residuals(np.ones(len(self.baseline)), deletion)
        return a @ self.problem.x[1:] * own - self.residuals(a @ self.centre[1:], deletion)

    def _deleted_score(self, deletion: Deletion) -> Array:
        """exp(x'b) as the fit without each row's unit would give it.

        The leverage is that of the Poisson model with the cumulative baseline as its exposure,
        which has the same coefficients.
        """
        if self._deleted is None:
            x, w, follow = self.problem.x, self.problem.w, self.problem.follow
            exposure = w * follow.while_at_risk(self.baseline)
            expected = exposure * self.score
            plain, hessian = w * follow.event - expected, ridged(gram(x, expected)[0])
            deleted = deleted_scores(x, plain, expected[None], hessian, *deletion.on(self.rows))
            self._deleted = self.score - (deleted - plain)[0] / np.where(
                exposure[0] > 0, exposure[0], 1
            )
        return self._deleted


class CoxRegression:
    """``x`` has the constant first, and its coefficient stays 0."""

    def __init__(self, x: Array, follow: FollowUp, weights: Weights, start: Array) -> None:
        w = weights.values.value
        coef, step = np.zeros((2, 1, 1, len(x)))
        collapsed = np.zeros(1, dtype=bool)
        if len(x) > 1 and w[0] @ follow.event > 0:
            found = solve(PartialLikelihood(x[1:], w, follow), start[..., 1:])
            coef[..., 1:], step[..., 1:], collapsed = found
        self.solution = Solution(coef, step, collapsed)
        own = self.equations = CoxEquations(PartialLikelihood(x, w, follow), coef, weights.rows)

        scores = Quantity(0.0, term=RowTerm(weights.rows, own.part))
        fitted = [(scores, own.direction)] if len(x) > 1 and own.baseline.any() else []
        self.coef = Quantity(coef, fitted, held_as="models")
        self.baseline = Quantity(
            own.baseline,
            [(self.coef, lambda d: -(d * own.baseline @ own.centre.T)[:, None])],
            RowTerm(weights.rows, lambda d, deletion: own.residuals(d / own.total, deletion)),
            held_as="models",
        )
