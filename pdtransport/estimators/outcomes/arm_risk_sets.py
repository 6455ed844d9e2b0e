"""One arm's weighted risk sets, from which the hazard ratio is estimated."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import Weights
from pdtransport.engine.survival.censoring import uncensored
from pdtransport.engine.survival.cox import CoxRegression
from pdtransport.estimators.outcomes.timed import ALWAYS, Timed
from pdtransport.models.hazards import (
    CAUSE,
    CENSORED,
    followed,
    on_grid,
)
from pdtransport.models.working import Models


class RiskSets(Timed):
    """One arm's times to event, for Cox's model of the arms alone.

    Its "mean" is (1, 2 times): the weighted events at each time of ``grid``, and then the weight at
    risk at each.
    """

    def __init__(
        self, models: Models, arm: int, memo: dict[Hashable, Any], grid: Array | None = None
    ) -> None:
        super().__init__(models, arm, ALWAYS, memo)
        if grid is not None:
            self.grid = grid

    @cached_property
    def grid(self) -> Array:
        """The distinct times of all arms, up to the last event of the cause."""
        times, status, _ = self._all_arms
        return np.unique(times[times <= times[status == CAUSE].max()])

    def average(self, weights: Weights) -> Quantity:
        """The risk sets with the weights w G0(s) / G(s), where G0 is fitted without covariates."""
        if not self._censoring_varies:
            return self.crude(weights)
        times, follow = followed(self.time, self.status, CENSORED)
        v = self.models.sampling_weights(self.rows)
        ones = np.ones((1, len(self.time)))
        plain = CoxRegression(ones, follow, v, np.zeros((1, 1, 1))).baseline
        stabilizer = uncensored(on_grid(plain, times, self.grid))
        (events, *_), exposed = self.risk_sets(weights, True)
        return join([events * stabilizer, exposed * stabilizer])

    def crude(self, weights: Weights) -> Quantity:
        """The risk sets with the weights as they are, and no model of censoring."""
        (events, *_), exposed = self.risk_sets(weights, False)
        return join([events, exposed])
