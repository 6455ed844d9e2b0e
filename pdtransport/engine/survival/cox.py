"""Cox regression with Breslow's ties, whose coefficients and baseline are quantities."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.leverage import deleted_scores
from pdtransport.engine.newton import ONE_CURVED_FIT, Solution, solve
from pdtransport.engine.products import gram, inverse_times, ridged
from pdtransport.engine.quantity import Deletion, Quantity, RowTerm
from pdtransport.engine.sums import Weights
from pdtransport.engine.survival.follow_up import FollowUp
from pdtransport.engine.survival.strata import StratifiedFollowUp


@dataclass(frozen=True)
class PartialLikelihood:
    """Cox's weighted partial likelihood with Breslow's ties, for ``newton.solve``.

    At time s, let N(s) be the sum of w exp(x'b) over the rows at risk, xbar(s) their mean of x with
    those weights, and E(s) the sum of w over the events. The baseline is E / N, the loss is
    sum(E log N) - sum(w dN x'b), and a row's term in the score equation is the sum over its times
    at risk of w (x - xbar(s)) (dN(s) - h(s)).
    """

    x: Array  # (columns, rows)
    w: Array  # (1, rows)
    follow: FollowUp | StratifiedFollowUp  # over the times at which an event occurs
    traits = ONE_CURVED_FIT

    def risk_sets(self, eta: Array) -> tuple[Array, Array, Array]:
        """From the rows' x'b: the baseline and N, both (times,), and xbar, (columns, times)."""
        mass = self.w[0] * np.exp(eta)
        total = self.follow.at_risk(mass)
        total[self.follow.at_risk(self.w[0]) == 0] = 1  # a resample may have nobody left
        baseline = self.follow.events(self.w[0]) / total
        return baseline, total, self.follow.at_risk(self.x * mass) / total

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        w = self.w[0]
        follow = self.follow
        eta = coef[0, 0] @ self.x
        eta -= eta.max()  # against overflow; the baseline absorbs it
        baseline, total, centre = self.risk_sets(eta)
        events = baseline * total
        expected = w * np.exp(eta) * follow.while_at_risk(baseline)
        loss = events @ np.log(total) - (w * follow.event) @ eta
        hessian = gram(self.x, expected[None]) - gram(centre, events[None])
        gradient = self.x @ (w * follow.event - expected)
        return loss[None], gradient[None], hessian, events.sum(keepdims=True)


class CoxEquations:
    """A Cox model's estimating equations at their solution, and the rows' terms in them.

    ``score`` is exp(x'b) for each row; ``baseline``, ``total`` and ``centre`` are E / N, N and xbar
    of ``PartialLikelihood``. The first column of x is the constant, and ``rows`` are the study's
    rows to which the model was fitted.
    """

    def __init__(self, problem: PartialLikelihood, coef: Array, rows: slice) -> None:
        self.problem = problem
        self.coef = coef
        self.rows = rows
        eta = coef[0, 0] @ problem.x
        self.score = np.exp(eta)
        self.baseline, self.total, self.centre = problem.risk_sets(eta)
        self._deleted: Array | None = None

    @cached_property
    def hessian(self) -> Array:
        """The information I, without the constant, which the baseline absorbs."""
        return self.problem.evaluate(self.coef, np.zeros(1))[2][0, 1:, 1:]

    def direction(self, d: Array) -> Array:
        """The pull from the coefficients to the score equation: I^-1 d, (lines, columns - 1)."""
        return inverse_times(self.hessian, d[:, 0, 1:])

    def score_without(self, deletion: Deletion | None) -> Array:
        """exp(x'b) for each row; with a ``deletion``, as corrected for the row's leverage."""
        return self.score if deletion is None else self._deleted_score(deletion)

    def residuals(self, values: Array, score: Array) -> Array:
        """For each row, w times the sum of values(s) (dN(s) - h(s)) over its times at risk.

        From (..., times) to (..., rows). h is the baseline times ``score``.
        """
        follow = self.problem.follow
        expected = follow.while_at_risk(values * self.baseline)
        expected *= score
        return (follow.at_event(values) - expected) * self.problem.w

    def part(self, d: Array, deletion: Deletion | None = None) -> Array:
        """``d`` times each row's term, w sum((x - xbar(s)) (dN(s) - h(s))); (lines, rows).

        ``d`` is (lines, columns - 1). If it is I^-1, these are the coefficients' influence values.
        """
        score = self.score_without(deletion)
        martingale = self.residuals(np.ones(len(self.baseline)), score)
        return d @ self.problem.x[1:] * martingale - self.residuals(d @ self.centre[1:], score)

    def _deleted_score(self, deletion: Deletion) -> Array:
        """exp(x'b) as the fit without each row's unit would give it.

        The Poisson model whose exposure is w times the cumulative baseline has the same
        coefficients, and the residual w dN - exposure exp(x'b). The result is the exp(x'b) at which
        that residual equals the one corrected for its leverage.
        """
        if self._deleted is None:
            x, w, follow = self.problem.x, self.problem.w, self.problem.follow
            exposure = w * follow.while_at_risk(self.baseline)
            expected = exposure * self.score
            plain = w * follow.event - expected
            hessian = ridged(gram(x, expected)[0])
            deleted = deleted_scores(x, plain, expected[None], hessian, *deletion.on(self.rows))
            change = (deleted - plain) / np.where(exposure > 0, exposure, 1)
            self._deleted = self.score - change[0]
        return self._deleted


class CoxRegression:
    """A fitted Cox model, whose ``coef``, (1, 1, columns), and ``baseline`` are quantities.

    ``x`` is (columns, rows) with the constant first, whose coefficient stays 0. The baseline is
    Breslow's, (1, times). In the symbols of ``PartialLikelihood``, a row's influence is

        on b:            I^-1 times its term in the score equation
        on baseline(s):  w (dN(s) - h(s)) / N(s) while at risk, less baseline(s) xbar(s)' times
                         its influence on b

    If ``counted``, (rows,), marks some of the events, b is fitted to those alone. The baseline,
    given b, is still fitted to all. The weights must be constants: nothing is pulled to them.
    """

    def __init__(
        self,
        x: Array,
        follow: FollowUp | StratifiedFollowUp,
        weights: Weights,
        start: Array,
        counted: Array | None = None,
    ) -> None:
        w = weights.values.value
        rows = weights.rows
        for_coef = follow if counted is None else replace(follow, event=counted)
        coef, step = np.zeros((2, 1, 1, len(x)))
        collapsed = np.zeros(1, dtype=bool)
        if len(x) > 1 and w[0] @ for_coef.event > 0:
            solution = solve(PartialLikelihood(x[1:], w, for_coef), start[..., 1:])
            coef[..., 1:], step[..., 1:], collapsed = solution
        self.solution = Solution(coef, step, collapsed)
        fit = self.equations = CoxEquations(PartialLikelihood(x, w, for_coef), coef, rows)
        all_events = fit
        if counted is not None:
            all_events = CoxEquations(PartialLikelihood(x, w, follow), coef, rows)

        def baseline_part(d: Array, deletion: Deletion | None) -> Array:
            return all_events.residuals(d / all_events.total, fit.score_without(deletion))

        equation = Quantity(0.0, term=RowTerm(rows, fit.part))  # the terms' sum, at the solution
        inputs = [(equation, fit.direction)] if len(x) > 1 and fit.baseline.any() else []
        self.coef = Quantity(coef, inputs, held_as="models")
        self.baseline = Quantity(
            all_events.baseline,
            [(self.coef, lambda d: -(d * all_events.baseline @ all_events.centre.T)[:, None])],
            RowTerm(rows, baseline_part),
            held_as="models",
        )
