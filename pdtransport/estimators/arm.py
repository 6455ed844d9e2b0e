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

# Predicted outcomes on a block of rows.
Prediction: TypeAlias = Callable[[slice], Quantity]


@dataclass(frozen=True)
class Cell:
    """One arm within one subgroup, with the weights that need no outcome."""

    models: Models
    index: int
    group: int | None

    @property
    def rows(self) -> slice:
        return self.models.rows.arms[self.index]

    @property
    def v(self) -> Weights:
        return self.restrict(self.models.sampling_weights(self.rows))

    @cached_property
    def t(self) -> Weights:
        return self.restrict(self.models.target())

    @cached_property
    def w(self) -> Weights:
        return self.restrict(arm_weights(self.models, self.index))

    def restrict(self, weights: Weights) -> Weights:
        """The weights within this subgroup."""
        members = self.models.study.members(weights.rows, self.group)
        return weights if members is None else weights * members


@dataclass(frozen=True)
class Arm(Cell):
    response: Response

    @property
    def y(self) -> Operand:
        return self.response.y

    @property
    def g(self) -> Prediction:
        return self.response.g

    @property
    def residual(self) -> Quantity:
        return self.response.residual

    @property
    def measured(self) -> Measured:
        """For the estimators that refit a model to each row's outcome."""
        assert isinstance(self.response, Measured)
        return self.response

    def per_target(self, values: Operand) -> Quantity:
        """sum(w x) / sum(t). Weights that match a table, or all arms at once, bring their own t."""
        if not self.models.study.target.has_rows or self.models.request.matches:
            return mean(self.w, values)
        return total(self.w, values) / total(self.t)

    @property
    def standardized(self) -> Quantity:
        """M[g], for the outcome model's own g."""
        subsample = self.models.request.subsample
        return self.target_mean(self.g) if subsample else self.response.mean_g(self.t)

    def target_mean(self, g: Prediction) -> Quantity:
        """M[g] = sum(t g) / sum(t). With a sub-sample, b + D (g - b) / c stands in for g."""
        models, rows = self.models, self.models.rows
        if models.request.subsample is None:
            return mean(self.t, g(self.t.rows))
        sampled = g(rows.sampled)
        b = models.auxiliary(sampled).predict
        fitted = b(rows.sampled)
        pieces = [fitted + (sampled - fitted) / models.sampling_probability()]
        if size(intersect(self.t.rows, rows.trial)):
            pieces.insert(0, g(rows.trial))
        if rows.sampled != rows.outside:
            pieces.append(b(slice(rows.sampled.stop, rows.outside.stop)))
        return mean(self.t, join(pieces))
