"""One arm's times to event as a response: the payoff k(T), seen through censoring."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import Weights
from pdtransport.engine.survival import risk_sets
from pdtransport.engine.survival.censoring import Censoring, uncensored
from pdtransport.engine.survival.cox import CoxRegression
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, Payoff
from pdtransport.engine.survival.interpolation import Nodes, Score
from pdtransport.engine.survival.payoff import Losses, expected_payoff
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.responses import Response
from pdtransport.models.hazards import CAUSE, CENSORED, Cox, HazardModel, followed, on_grid
from pdtransport.models.working import Models

ALWAYS = Payoff(np.array([np.inf]), False)


class Timed(Response):
    """Its quantities have a first axis for the horizons.

    ``memo`` keeps what several estimators and subgroups share.
    """

    def __init__(self, models: Models, arm: int, payoff: Payoff, memo: dict[Hashable, Any]) -> None:
        super().__init__(models, arm)
        outcome = models.study.outcome
        assert outcome is not None and outcome.status is not None
        self.outcome, self.payoff, self._memo = outcome, payoff, memo
        self.time, self.status = outcome.values[self.rows], outcome.status[self.rows]

    def _once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        key = (self.arm, *self.payoff.horizons, key)
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def _grid(self, *times: Array) -> Array:
        """The distinct times up to the last horizon; never none."""
        grid = np.unique(np.concatenate(times))
        return grid[: max(1, np.searchsorted(grid, self.payoff.horizons.max(), "right"))]

    @cached_property
    def _causes(self) -> list[Cox]:
        endings = range(CAUSE, len(self.outcome.levels) + 1)
        models = (HazardModel.of(self.models, ending) for ending in endings)
        return [model.cox(self.arm) for model in models if model.occurs(self.arm)]

    @cached_property
    def _censoring_model(self) -> Cox | None:
        model = HazardModel.of(self.models, CENSORED)
        return model.cox(self.arm) if model.occurs(self.arm) else None

    @property
    def _censoring_varies(self) -> bool:
        return len(self.models.study.matrices["censoring"].names) > 1

    @cached_property
    def grid(self) -> Array:
        """The times at which the arm's risk set or its G changes."""
        model = self._censoring_model if self._censoring_varies else None
        return self._grid(self.time, *([model.times] if model else []))

    def _censoring_hazard(self, grid: Array) -> Hazard:
        if self._censoring_model is None:
            return Hazard(Quantity(np.ones(size(self.rows))), Quantity(np.zeros(len(grid))))
        return self._censoring_model.hazard(self.rows, self.arm, grid)

    @property
    def _censoring(self) -> Censoring:
        follow = FollowUp.on(self.grid, self.time, self.status > 0)
        return Censoring(follow, self._censoring_hazard(self.grid))

    def weighable(self) -> float:
        """The last time up to which nobody at risk has G = 0."""
        place = self._censoring.first_certain(self.models.v[0, self.rows] > 0)
        return np.inf if place is None else float(self.grid[place])

    def _checked(self, censoring: Censoring, times: Array) -> Censoring:
        if (place := censoring.first_certain(self.models.v[0, self.rows] > 0)) is not None:
            error = partial(self._lost, times[place])
            self.models.run.refuse(censoring.hazard.score.value, 0, error)
        return censoring

    def _losses(self, end: float) -> Losses:
        """The censoring before a time."""
        model = self._censoring_model
        times = model.times[model.times < end] if model else np.empty(0)
        follow = FollowUp(np.searchsorted(times, self.time) + 1, self.status > 0, len(times) + 1)
        hazard = self._censoring_hazard(np.append(times, end))
        return Losses(self._checked(Censoring(follow, hazard), times), times)

    def _lost(self, time: float) -> TransportError:
        return TransportError(
            f"By the censoring model, some people in {self.models.study.about(self.arm, None)} "
            f"were certain to be censored at time {time:g}, yet they were followed beyond it, so "
            "their weight is infinite. Use fewer censoring terms, or horizons up to that time."
        )

    @property
    def _inverse_at_exit(self) -> Quantity:
        return self._once("1 / G", lambda: self._losses(self.grid[-1]).censoring.at_exit())

    @property
    def y(self) -> Quantity:
        """k(T) dN_1 / G(T)"""
        follow = FollowUp.on(self.grid, self.time, self.status == CAUSE)
        return self._inverse_at_exit * follow.at_event(self.payoff.on(self.grid))

    @cached_property
    def _event_grid(self) -> Array:
        return self._grid(*(model.times for model in self._causes))

    def _at_nodes(self, rows: slice) -> tuple[Nodes, Quantity]:
        """g at a few scores, from which it follows in every row."""

        def compute() -> tuple[Nodes, Quantity]:
            baselines = [model.baseline(self._event_grid) for model in self._causes]
            scores = [Score(*model.linear(rows, self.arm)) for model in self._causes]
            nodes = Nodes(scores, np.vstack([baseline.value for baseline in baselines]))
            hazards = list(map(Hazard, nodes.scores(), baselines))
            return nodes, expected_payoff(hazards, self._event_grid, self.payoff)

        return self._once(("g", rows.start, rows.stop), compute)

    def g(self, rows: slice) -> Quantity:
        nodes, values = self._at_nodes(rows)
        return nodes.spread(values)

    def mean_g(self, target: Weights) -> Quantity:
        nodes, values = self._at_nodes(target.rows)
        return (values * nodes.shares(target)).sum()

    @property
    def residual(self) -> Quantity:
        def compute() -> Quantity:
            grid = self._event_grid
            hazards = [model.hazard(self.rows, self.arm, grid) for model in self._causes]
            return self.y - expected_payoff(hazards, grid, self.payoff, self._losses(grid[-1]))

        return self._once("residual", compute)

    def risk_sets(self, weights: Weights, adjusted: bool) -> tuple[list[Quantity], Quantity]:
        """Events of the cause, those of any other, and the total at risk; over G if adjusted."""
        ends = [self.status == CAUSE, *[self.status > CAUSE] * (len(self.outcome.levels) > 1)]
        follows = [FollowUp.on(self.grid, self.time, event) for event in ends]
        if not adjusted:
            exposed = risk_sets.at_risk(weights, follows[0])
            return [risk_sets.events(weights, follow) for follow in follows], exposed
        exposed = self._checked(self._censoring, self.grid).at_risk(weights)
        exits = self._inverse_at_exit
        return [risk_sets.events(weights, follow, exits) for follow in follows], exposed

    def average(self, weights: Weights) -> Quantity:
        """Aalen and Johansen's, with weights w / G. A G that is the same for all cancels."""
        sets = self.risk_sets(weights, self._censoring_varies)
        return risk_sets.product_limit(*sets, self.grid, self.payoff)

    def crude(self, weights: Weights) -> Quantity:
        return risk_sets.product_limit(*self.risk_sets(weights, False), self.grid, self.payoff)


class RiskSets(Timed):
    """Its average is what Cox's model of the arms needs: the events, then the totals at risk."""

    def __init__(
        self, models: Models, arm: int, memo: dict[Hashable, Any], grid: Array | None = None
    ) -> None:
        super().__init__(models, arm, ALWAYS, memo)
        if grid is not None:
            self.grid = grid

    @cached_property
    def grid(self) -> Array:
        """Common to all arms, and up to the last event."""
        times = self.outcome.values
        return np.unique(times[times <= times[self.outcome.status == CAUSE].max()])

    def average(self, weights: Weights) -> Quantity:
        """With weights w G0 / G, where G0 is the fit without covariates."""
        if not self._censoring_varies:
            return self.crude(weights)
        times, follow = followed(self.time, self.status, CENSORED)
        v, ones = self.models.sampling_weights(self.rows), np.ones((1, len(self.time)))
        plain = CoxRegression(ones, follow, v, np.zeros((1, 1, 1))).baseline
        stabilizer = uncensored(on_grid(plain, times, self.grid))
        (events, *_), exposed = self.risk_sets(weights, True)
        return join([events * stabilizer, exposed * stabilizer])

    def crude(self, weights: Weights) -> Quantity:
        (events, *_), exposed = self.risk_sets(weights, False)
        return join([events, exposed])
