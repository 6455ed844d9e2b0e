"""One arm's outcome, in the symbols of the estimators: Y, its prediction g, and the residual."""

from __future__ import annotations

from abc import ABC, abstractmethod

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Operand, Quantity
from pdtransport.engine.sums import Weights, mean
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.working import Models


class Response(ABC):
    """One arm's outcome, in the symbols of the estimators: Y, g and the residual R.

    A subclass gives ``y`` and ``g``. The rest follows from those, unless censoring hides some of Y.
    Values on rows are (replicates, rows), and means are (replicates, 1).
    """

    def __init__(self, models: Models, arm: int) -> None:
        self.models = models
        self.arm = arm
        self.rows = models.rows.arms[arm]

    @property
    @abstractmethod
    def y(self) -> Operand:
        """Y on the arm's rows with outcomes: what weighting averages."""

    @abstractmethod
    def g(self, rows: slice) -> Quantity:
        """The outcome model's predictions for a block of rows, had they been in this arm."""

    def mean_g(self, target: Weights) -> Quantity:
        """M[g] = sum(t g) / sum(t), for the target's mass t."""
        return mean(target, self.g(target.rows))

    @property
    def residual(self) -> Quantity:
        """R = Y - g, on the arm's rows."""
        return self.y - self.g(self.rows)

    def average(self, weights: Weights) -> Quantity:
        """sum(w Y) / sum(w), for weights w on the arm's rows."""
        return mean(weights, self.y)

    def crude(self, weights: Weights) -> Quantity:
        """The weighted mean of Y with no working model at all, not even one of censoring."""
        return self.average(weights)


class Measured(Response):
    """A response that was seen whole in every row of the arm."""

    def __init__(self, model: OutcomeModel, arm: int) -> None:
        super().__init__(model.models, arm)
        self.model = model

    @property
    def y(self) -> Operand:
        return self.model.y[self.rows]

    def g(self, rows: slice) -> Quantity:
        return self.model.plain(self.arm).predict(rows, self.arm)

    def g_weighted(self, rows: slice) -> Quantity:
        """g, refitted with the weights w."""
        return self.model.weighted(self.arm).predict(rows, self.arm)

    def residual_from(self, g: Quantity) -> Quantity:
        """R on the arm's rows, for any predictions ``g`` on them: Y - g."""
        return self.observations[self.rows] - g

    @property
    def observations(self) -> Array:
        """What g predicts, on all the rows with outcomes. ``tmle`` fluctuates g towards it."""
        return self.model.y

    def observation_weights(self, weights: Weights) -> Weights:
        """For the ``weights`` w, the u with which sum(u (observations - g)) equals sum(w R)."""
        return weights

    @property
    def has_intercept(self) -> bool:
        """Whether the model can move this arm's predictions alone, by a constant."""
        return self.model.has_intercept(self.arm)
