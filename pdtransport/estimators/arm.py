"""The symbols in which the estimators are written, for one arm and one subgroup."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from pdtransport.arrays import Array, intersect, size
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import Weights, mean
from pdtransport.models.parametric import Parametric
from pdtransport.models.weights import arm_weights
from pdtransport.models.working import Models

# Predicted outcomes on a block of rows.
Prediction: TypeAlias = Callable[[slice], Quantity]


@dataclass(frozen=True)
class Arm:
    models: Models
    index: int
    group: int | None = None

    @property
    def rows(self) -> slice:
        return self.models.rows.arms[self.index]

    @property
    def y(self) -> Array:
        return self.models.study.y[self.rows]

    @property
    def v(self) -> Weights:
        return self.restrict(self.models.sampling_weights(self.rows))

    @cached_property
    def t(self) -> Weights:
        return self.restrict(self.models.target())

    @cached_property
    def w(self) -> Weights:
        return self.restrict(arm_weights(self.models, self.index))

    @property
    def g(self) -> Prediction:
        return partial(self.models.outcome(self.index).predict, arm=self.index)

    @property
    def g_weighted(self) -> Prediction:
        """g, refitted with the weights w."""
        pooled = self.models.study.matrices["outcome"].pooled
        plain = self.models.outcome(self.index)
        assert isinstance(plain, Parametric)

        def refit() -> Parametric:
            w = arm_weights(self.models, self.index)
            if pooled:
                arms = range(len(self.models.study.arms))
                values = join([arm_weights(self.models, a).values for a in arms])
                w = Weights(self.models.rows.observed, values)
            task = replace(plain.task, weights=w, name="dr3", title=f"weighted {plain.task.title}")
            return self.models.fit_parametric(task, start=plain.fitted)

        model = self.models.once(("dr3", None if pooled else self.index), refit)
        if pooled and self.models.notes is None:  # a replicate may fail for this arm alone
            model.regression.fail(np.isnan(plain.fitted.coef[:, 0, 0]))
        return partial(model.predict, arm=self.index)

    def restrict(self, weights: Weights) -> Weights:
        """The weights within this subgroup."""
        members = self.models.study.members(weights.rows, self.group)
        return weights if members is None else weights * members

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
