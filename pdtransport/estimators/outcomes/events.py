"""The measures of a time to event that are means of a payoff."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.follow_up import Payoff
from pdtransport.errors import OptionError, TransportError
from pdtransport.estimators.hazard_shifts import HazardShift
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.estimators.outcomes.timed import Timed
from pdtransport.formulas.wording import Wording
from pdtransport.models.hazards import CAUSE, HazardModel, subgroup_codes
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.record import Study

_NOUNS = {
    "survival": "survival",
    "risk": "risk",
    "rmst": "restricted mean survival time",
    "time_lost": "mean time lost",
}
_VANISHED = 1e-7  # of the greatest payoff: what is left of a hazard that runs to 0


class Events(Followed):
    """Survival, risk, RMST or time lost. An arm has a mean at each horizon.

    A risk and time lost are means of a payoff k(T). Survival and RMST are their complements.
    """

    name = "events"

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return "status" in sides

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        yield from super().refusals(request)
        yield (
            request.scale == "odds_ratio" and request.measure in ("rmst", "time_lost"),
            "An odds ratio needs a probability, and this call estimates a time. Use "
            "scale='difference' or scale='ratio'.",
        )

    def __init__(self, study: Study, request: Request) -> None:
        super().__init__(study, request)
        self._measure_name = request.measure or ("survival" if request.cause is None else "risk")
        if not self.horizons:
            ends = (f"{self.time[rows].max():g} in {place}" for place, rows in study.cells())
            raise OptionError(
                "A time to event needs times=, the horizons at which to compare the arms. "
                f"Follow-up ends at {', '.join(ends)}."
            )
        if self.competes and self._measure_name in ("survival", "rmst"):
            raise OptionError(
                f"measure={self._measure_name!r} would count people who had a competing event as "
                "survivors. Use 'risk' or 'time_lost'; or, for survival free of any event, write "
                "Surv(time, status > 0) without cause."
            )
        self.axes = (Axis("time", "time", self.horizons),)
        self.is_risk = self._measure_name in ("survival", "risk")
        self.bounds = self._measure_name if self.is_risk else "logit"

    @property
    def extent(self) -> Literal["unit", "horizon"]:
        return "unit" if self.is_risk else "horizon"

    def _horizons_of(self, arm: int) -> Array:
        """The times at which an arm's means are taken."""
        return np.array(self.horizons, dtype=float)

    def _payoffs(self, arm: int) -> list[Payoff]:
        """One payoff for all of an arm's horizons; or for a sub-sample's regression, one each."""
        times = self._horizons_of(arm)
        step = 1 if self.request.subsample else len(times)
        return [Payoff(times[b], time_lost=not self.is_risk) for b in blocks(len(times), step)]

    def _reported(self, mean: Quantity, payoff: Payoff) -> Quantity:
        """The measure from a mean payoff: itself, 1 less a risk, or the horizon less time lost."""
        if self._measure_name in ("risk", "time_lost"):
            return mean
        return payoff.greatest - mean

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        # A curve's kind has a request of its own, with times that may pass a subgroup's last.
        if self.request is models.request:
            self._refuse_late_horizons()
        subgroup_codes(models)  # kept for overall(), whichever models this estimator fits
        return [
            self._reported(self._mean(Timed(models, arm, payoff, self._memo), estimate), payoff)
            for arm in self.modelled_arms
            for payoff in self._payoffs(arm)
        ]

    def _refuse_late_horizons(self) -> None:
        """Refuse a horizon after the end of any arm's curve, in any subgroup."""
        last, place = min(
            (self.known_until(rows), str(about)) for about, rows in self.study.cells()
        )
        if max(self.horizons) > last:
            raise TransportError(
                f"times has {max(self.horizons):g}, but follow-up in {place} ends at {last:g}, and "
                "nothing is known beyond that. Choose earlier horizons, in the unit of the time."
            )

    def _mean(self, response: Timed, estimate: Estimate) -> Quantity:
        """The mean payoff; exactly 0 where a Cox model takes a subgroup's hazard to 0."""
        mean = estimate(response)
        if self.study.subgroups is None:
            return mean
        vanished = np.abs(mean.value) < _VANISHED * response.payoff.greatest
        return mean * ~vanished if vanished.any() else mean

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        rows = models.rows.measured
        by_payoff = (
            self._reported(Timed(models, arm, p, {}).g(rows), p).value for p in self._payoffs(arm)
        )
        values = np.vstack(list(by_payoff))
        if (self.status[models.rows.arms[arm]] == CAUSE).any():
            values[:, HazardModel.of(models, CAUSE).cox(arm).unknown(rows, arm)] = np.nan
        return {f"_{time:g}": g for time, g in zip(self.horizons, values, strict=True)}

    def check(self, models: Models, notes: Notes) -> None:
        for about, rows in self.study.cells():
            first = self.time[rows][self.status[rows] == CAUSE].min(initial=np.inf)
            if early := [time for time in self.horizons if time < first]:
                notes.warn(
                    "no_events_by_horizon",
                    "There are no events by time {about.horizon:g} in {about}, so the interval "
                    "understates the uncertainty of that {noun}.",
                    replace(about, horizon=float(max(early))),
                    noun=self.noun,
                )
            if late := [time for time in self.horizons if time >= self.exhausted_at(rows)]:
                notes.warn(
                    "all_events_by_horizon",
                    "Everyone still followed in {about} had the event by time {about.horizon:g}, "
                    "so its curve is taken as certain from there on, and the interval of that "
                    "{noun} may be too narrow.",
                    replace(about, horizon=float(min(late))),
                    noun=self.noun,
                )

    def shift(self) -> HazardShift:
        return HazardShift(self.study, 1.0 if self.is_risk else np.array(self.horizons)[:, None])

    def exhausted_at(self, rows: slice | Array) -> float:
        """The time at which the risk of the cause reaches 1 in some rows, or infinity."""
        if np.isfinite(self.known_until(rows)) or (self.status[rows] > CAUSE).any():
            return np.inf
        return float(self.time[rows].max())

    @property
    def noun(self) -> str:
        return _NOUNS[self._measure_name]

    def contrast(self, scale: str) -> str:
        if scale == "odds_ratio" or self._measure_name == "risk":
            name = super().contrast(scale)
            return f"{name} of survival" if self._measure_name == "survival" else name
        return f"{scale} {'in' if scale == 'difference' else 'of'} {self.noun}"

    def subject(self, scale: str, name: str, words: Wording) -> str:
        timed = self._words(words)
        preposition = {"survival": "at", "risk": "by"}.get(self._measure_name, "up to")
        when = f"{preposition} {timed.phrase(self.horizons)}"
        return f"{self.measure(scale)}{timed.from_cause} {when}, for {name},"

    def sentences(self, words: Wording) -> Iterator[str]:
        yield "Curves were product limits, and Cox models used Breslow's method for ties."
        yield from super().sentences(words)
