"""The symbols in which the estimators are written, for one arm and one subgroup."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from pdtransport.arrays import intersect, size
from pdtransport.engine.quantity import Operand, Quantity, join
from pdtransport.engine.sums import Weights, mean, total
from pdtransport.estimators.outcomes.responses import Measured, Response
from pdtransport.models.weights import arm_weights
from pdtransport.models.working import Models

# From a block of rows to their predicted outcomes, (replicates, rows).
Prediction: TypeAlias = Callable[[slice], Quantity]


@dataclass(frozen=True)
class WeightedArm:
    """One arm within one subgroup, with the weights v, t and w, which need no outcome.

    Each is 0 outside the subgroup, and has the shape (replicates, rows).
    """

    models: Models
    index: int  # of the arm; the reference is 0
    group: int | None  # the code of the subgroup, or None for the whole target

    @property
    def rows(self) -> slice:
        """The arm's rows with outcomes, in every subgroup."""
        return self.models.rows.arms[self.index]

    @property
    def v(self) -> Weights:
        """The sampling weights of the arm's rows."""
        return self.restrict(self.models.sampling_weights(self.rows))

    @cached_property
    def t(self) -> Weights:
        """The mass of each row of the target."""
        return self.restrict(self.models.target())

    @cached_property
    def w(self) -> Weights:
        """The weights v h / (e_a o) with which the arm's rows stand for the target."""
        return self.restrict(arm_weights(self.models, self.index))

    def restrict(self, weights: Weights) -> Weights:
        """The weights, times the indicator of this subgroup."""
        members = self.models.study.members(weights.rows, self.group)
        return weights if members is None else weights * members


@dataclass(frozen=True)
class Arm(WeightedArm):
    """What an estimator is given: the weights of one arm and subgroup, with Y and its model g.

    An estimator returns a quantity of (replicates, 1), or for a time to event (horizons, 1).
    """

    response: Response

    @property
    def y(self) -> Operand:
        """Y on the arm's rows."""
        return self.response.y

    @property
    def g(self) -> Prediction:
        """The outcome model's predictions under this arm, as a function of a block of rows."""
        return self.response.g

    @property
    def residual(self) -> Quantity:
        """R on the arm's rows: Y - g, or what takes its place under censoring."""
        return self.response.residual

    @property
    def measured(self) -> Measured:
        """The response as one seen whole in each row, for the estimators that refit g to it."""
        if not isinstance(self.response, Measured):
            raise TypeError("This estimator needs each row's outcome: refuse it in Kind.unsuited.")
        return self.response

    def per_target(self, values: Operand) -> Quantity:
        """sum(w x) / sum(t), for the ``values`` x on the arm's rows.

        For a published table, and under matching, the arm's weights have no total of their own that
        estimates sum(t). There this is sum(w x) / sum(w).
        """
        if not self.models.study.target.has_rows or self.models.request.matches:
            return mean(self.w, values)
        return total(self.w, values) / total(self.t)

    @property
    def standardized(self) -> Quantity:
        """M[g], for the outcome model's own g."""
        if self.models.request.subsample is None:
            return self.response.mean_g(self.t)  # which may have a short cut
        return self.target_mean(self.g)

    def target_mean(self, g: Prediction) -> Quantity:
        """M[g] = sum(t g) / sum(t), for any predictions g.

        With a sub-sample, b + D (g - b) / c stands in for a non-participant's g. D marks those who
        were sampled, c is the chance of that, and b is the regression of g on the auxiliary terms.
        """
        models, rows = self.models, self.models.rows
        if models.request.subsample is None:
            return mean(self.t, g(self.t.rows))
        g_sampled = g(rows.sampled)
        b = models.auxiliary(g_sampled).predict
        b_sampled = b(rows.sampled)
        pieces = [b_sampled + (g_sampled - b_sampled) / models.sampling_probability()]
        if size(intersect(self.t.rows, rows.trial)):
            pieces.insert(0, g(rows.trial))
        if size(unsampled := slice(rows.sampled.stop, rows.outside.stop)):
            pieces.append(b(unsampled))
        return mean(self.t, join(pieces))
