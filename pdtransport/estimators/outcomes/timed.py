"""One arm's times to event as a response: the payoff k(T), seen through censoring."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import Weights
from pdtransport.engine.survival import risk_sets
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, Payoff
from pdtransport.engine.survival.interpolation import Nodes, Score
from pdtransport.engine.survival.payoff import expected_payoff
from pdtransport.estimators.outcomes.arm_censoring import ArmCensoring
from pdtransport.estimators.outcomes.responses import Response
from pdtransport.models.censoring import CensoringStratum
from pdtransport.models.hazards import CAUSE, CENSORED, Cox, HazardModel, TimesToEvent
from pdtransport.models.working import Models

T = TypeVar("T")
# The sums that several estimators and subgroups share. One serves a single set of fitted models.
Memo: TypeAlias = dict[Hashable, Any]


class Timed(Response):
    """One arm's times to event T as a response, whose mean is that of the payoff k(T).

    The symbols are those of "Times to event" in docs/methods.md: h_j(s) is the hazard of cause j,
    G(s) the chance of being uncensored before s, and Q(s) the payoff expected after surviving s.
    Values on rows are (horizons, rows), and means are (horizons, 1), so resamples are run one at a
    time. The payoff is earned by an event whose status is ``cause``, which is cause 1 in the
    formulas; all other causes compete with it.
    """

    def __init__(
        self, models: Models, arm: int, payoff: Payoff, memo: Memo, cause: int = CAUSE
    ) -> None:
        super().__init__(models, arm)
        self.payoff = payoff
        self.cause = cause
        self.censoring = ArmCensoring(models, arm)
        self._memo = memo
        self._all_arms = TimesToEvent.of(models.study)
        self.time = self._all_arms.time[self.rows]
        self.status = self._all_arms.status[self.rows]

    def _once(self, name: Hashable, compute: Callable[[], T]) -> T:
        """What ``compute`` gives, kept in the memo for this arm, cause and payoff."""
        key = (self.arm, self.cause, self.payoff.time_lost, *self.payoff.horizons, name)
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def _grid(self, *times: Array) -> Array:
        """The distinct ``times`` up to the last horizon or, if there are none, the first after."""
        grid = np.unique(np.concatenate(times))
        return grid[: max(1, np.searchsorted(grid, self.payoff.horizons.max(), "right"))]

    @cached_property
    def _causes(self) -> list[Cox]:
        """The Cox model of each cause that occurs, with that of ``cause`` first."""
        endings = sorted(self._all_arms.cause_numbers, key=lambda ending: ending != self.cause)
        models = (HazardModel.of(self.models, ending) for ending in endings)
        return [model.cox(self.arm) for model in models if model.occurs(self.arm)]

    @property
    def _is_spared(self) -> bool:
        """Whether the arm has no event of the cause, so that its hazard, g and R are 0."""
        return not (self.status == self.cause).any()

    def _zeros(self, columns: int) -> Quantity:
        return Quantity(np.zeros((len(self.payoff.horizons), columns)))

    @cached_property
    def grid(self) -> Array:
        """The times at which the arm's risk set or its G changes."""
        strata = self.censoring.strata if self.censoring.has_covariates else []
        return self._grid(self.time, *(stratum.times for stratum in strata))

    @property
    def _inverse_at_exit(self) -> Quantity:
        """1 / G(T), as (1, rows)."""
        return self._once("1 / G", lambda: self.censoring.inverse_at_exit(self.grid[-1]))

    @property
    def y(self) -> Quantity:
        """Y = k(T) / G(T) for an event of the cause, and otherwise 0."""
        follow = FollowUp.on(self.grid, self.time, self.status == self.cause)
        return self._inverse_at_exit * self.payoff.at_event(follow, self.grid)

    @cached_property
    def _event_grid(self) -> Array:
        """The times at which some cause's fitted hazard is positive, up to the last horizon."""
        return self._grid(*(model.times for model in self._causes))

    def _score(self, model: Cox, rows: slice) -> Score:
        """One cause's scores exp(x'b) for a block of rows, had they been in this arm."""
        return Score(*model.linear(rows, self.arm))

    def _at_nodes(self, rows: slice) -> tuple[Nodes, Quantity]:
        """g at a few values of the scores exp(x'b_j), to be interpolated to ``rows``."""

        def compute() -> tuple[Nodes, Quantity]:
            baselines = [model.baseline(self._event_grid) for model in self._causes]
            scores = [self._score(model, rows) for model in self._causes]
            nodes = Nodes(scores, np.vstack([baseline.value for baseline in baselines]))
            hazards = list(map(Hazard, nodes.scores(), baselines))
            return nodes, expected_payoff(hazards, self._event_grid, self.payoff)

        return self._once(("g", rows.start, rows.stop), compute)

    def g(self, rows: slice) -> Quantity:
        """Q at the start: the sum over s of k(s) h_1(s) times the chance of no event before s."""
        if self._is_spared:
            return self._zeros(size(rows))
        nodes, values = self._at_nodes(rows)
        return nodes.spread(values)

    def mean_g(self, target: Weights) -> Quantity:
        """M[g], from each node's share of the target, without forming g in every row."""
        if self._is_spared:
            return self._zeros(1)
        nodes, values = self._at_nodes(target.rows)
        return (values * nodes.shares(target)).sum()

    @property
    def residual(self) -> Quantity:
        """R = the sum over times at risk of [k (dN_1 - h_1) - Q (dN - h)] / G.

        That is equation (2) of docs/methods.md. It is computed in the equal form (3), Y - V, where
        V is ``expected_payoff`` given each row's history of censoring.
        """

        def compute() -> Quantity:
            grid = self._event_grid
            hazards = [model.hazard(self.rows, self.arm, grid) for model in self._causes]

            def v_in(stratum: CensoringStratum) -> Quantity:
                causes = [Hazard(h.score.take(stratum.places), h.baseline) for h in hazards]
                losses = self.censoring.losses(stratum, grid[-1])
                return expected_payoff(causes, grid, self.payoff, losses)

            return self.y - self.censoring.by_row(v_in)

        return self._zeros(size(self.rows)) if self._is_spared else self._once("residual", compute)

    def risk_sets(self, weights: Weights, adjusted: bool) -> tuple[list[Quantity], Quantity]:
        """At each time of ``grid``, the weighted events and the weight at risk, each (1, times).

        The events are a list: those of the cause, and then of all competing causes if there are
        any. If ``adjusted``, each weight is divided by G(s).
        """
        ends = [self.status == self.cause]
        if len(self._all_arms.causes) > 1:
            ends.append((self.status != CENSORED) & ~ends[0])
        follows = [FollowUp.on(self.grid, self.time, event) for event in ends]
        if not adjusted:
            exposed = risk_sets.at_risk(weights, follows[0])
            return [risk_sets.events(weights, follow) for follow in follows], exposed
        exposed = self.censoring.at_risk(weights, self.grid)
        inverse = self._inverse_at_exit
        return [risk_sets.events(weights, follow, inverse) for follow in follows], exposed

    def average(self, weights: Weights) -> Quantity:
        """The Aalen-Johansen estimate of the mean payoff, with the weights w / G(s).

        A G that is the same for everyone cancels, and is left out.
        """
        sets = self.risk_sets(weights, adjusted=not self.censoring.cancels(weights))
        return risk_sets.product_limit(*sets, self.grid, self.payoff)

    def crude(self, weights: Weights) -> Quantity:
        """The Aalen-Johansen estimate of the mean payoff, with no model of censoring."""
        sets = self.risk_sets(weights, adjusted=False)
        return risk_sets.product_limit(*sets, self.grid, self.payoff)
