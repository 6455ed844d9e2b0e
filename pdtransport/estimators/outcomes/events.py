"""A time to event. Every measure but the hazard ratio is the mean of a payoff."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.follow_up import FollowUp, Payoff
from pdtransport.engine.survival.risk_sets import log_hazard_ratios
from pdtransport.errors import OptionError, TransportError
from pdtransport.estimators.outcomes.kind import Estimate, Kind
from pdtransport.estimators.outcomes.timed import RiskSets, Timed
from pdtransport.formulas.formula import Terms, variable_names
from pdtransport.models.hazards import CAUSE, CENSORED, HazardModel
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.declarations import horizons
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.outcome import read_times
from pdtransport.study.record import Outcome, Study

_WRITTEN_AS = "a time to event, written as outcome='Surv(time, status) ~ age'"
_NOUNS = {
    "survival": "survival",
    "risk": "risk",
    "rmst": "restricted mean survival time",
    "time_lost": "mean time lost",
}


class Followed(Kind):
    """A time to event: what its measures and its hazard ratio share."""

    options = ("times", "measure", "cause", "censoring")
    written_as = _WRITTEN_AS
    axis_word = "Time"
    batches = False
    in_range = "Weighting with variant=2 and om stay inside."
    regression = "Cox regression"

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        yield (
            "outcome" in (request.learners or ()),
            "A learner cannot be the outcome model of a time to event, which needs a hazard. "
            "Learners may serve the weights' models.",
        )
        yield request.family is not None, "A time to event has Cox models. Remove family."

    @classmethod
    def unsuited(cls, estimator: Estimator, request: Request) -> str | None:
        if estimator.refits or estimator.score:
            return (
                f"{request.design.label(estimator.name)} needs each person's outcome, which "
                "censoring hides. For a time to event, use dr with variant 1 or 2, om, or weighting."
            )
        return None

    @classmethod
    def complete_models(cls, right: dict[str, Terms]) -> None:
        """There is always a censoring model, and a Cox model's baseline is its intercept."""
        right.setdefault("censoring", Terms())
        for role in right.keys() & {"outcome", "censoring"}:
            if () not in right[role].terms:
                right[role] = replace(right[role], terms=((), *right[role].terms))

    @classmethod
    def read(cls, request: Request, notes: Notes, *columns: Column) -> Outcome:
        return read_times(request, notes, *columns)

    @classmethod
    def predictors(cls, outcome: Outcome) -> list[Array]:
        """Each cause's event indicator and cumulative hazard, after White and Royston (2009)."""
        grid, ones = np.unique(outcome.values), np.ones(len(outcome.values))
        columns = []
        for cause in range(CAUSE, len(outcome.levels) + 1):
            follow = FollowUp.on(grid, outcome.values, np.asarray(outcome.status == cause))
            hazard = follow.events(ones) / follow.at_risk(ones)
            columns += [follow.event * ones, follow.while_at_risk(hazard)]
        return columns

    def __init__(self, study: Study, request: Request) -> None:
        super().__init__(study, request)
        assert self.outcome.status is not None
        self.time, self.status = self.outcome.values, self.outcome.status
        self.competes = len(self.outcome.levels) > 1
        self.horizons = () if request.times is None else horizons(request.times)
        self._memo: dict[Hashable, Any] = {}
        for arm, rows in zip(study.arms, study.rows.arms, strict=True):
            if not (self.status[rows] == CAUSE).any():
                raise TransportError(
                    f"Arm {arm!r} has no events of {self.outcome.name}{self._of_cause}, so its "
                    "hazard cannot be estimated. Check the status, or leave that arm out."
                )
        last, place = min((self.time[rows].max(), str(place)) for place, rows in study.cells())
        self.follow_up = float(last)  # the longest that every arm has, in every subgroup
        if max(self.horizons, default=0) > last:
            raise TransportError(
                f"times has {max(self.horizons):g}, but follow-up in {place} ends at {last:g}, and "
                "nothing is known beyond that. Choose earlier horizons, in the unit of the time."
            )

    @property
    def curve(self) -> str:
        """The measure of its curves."""
        request = self.request
        lost = request.measure in ("risk", "time_lost") or (not request.measure and request.cause)
        return "risk" if lost or self.competes else "survival"

    @property
    def _of_cause(self) -> str:
        return f" from cause {self.outcome.levels[0]}" if self.competes else ""

    @property
    def modelled_arms(self) -> list[int]:
        return list(range(len(self.study.arms)))

    def check_scale(self, scale: str) -> None:
        if (scale == "hazard_ratio") != (self.request.scale == "hazard_ratio"):
            raise TransportError(
                "A hazard ratio is no contrast of the arms' means, so neither can be had from the "
                f"other. Make a call with scale={scale!r}."
            )

    def outcome_name(self, labels: Mapping[str, str]) -> str:
        """Surv(time, status) takes the label of its status, unless it has one of its own."""
        name = self.outcome.name
        by_status = next((labels[c] for c in variable_names(name)[-1:] if c in labels), name)
        return labels.get(name, by_status)

    def is_own_mean(self, arm: int, estimator: Estimator) -> bool:
        return False

    def events(self, rows: slice | Array) -> Array:
        ended = self.study.people_per_row(rows) * (self.status[rows] == CAUSE)
        ends = self.axes[0].levels if self.axes else (np.inf,)
        return np.array([ended @ (self.time[rows] <= end) for end in ends])

    def fits(self, models: Models) -> Iterator[tuple[str, Callable[[], Any]]]:
        causes = range(CAUSE, len(self.outcome.levels) + 1) if models.predicts else ()
        for model in (HazardModel.of(models, ending) for ending in (*causes, CENSORED)):
            if len(self.study.matrices[model.role].names) > 1:
                arms = filter(model.occurs, self.modelled_arms)
                yield from ((model.key(arm), partial(model.cox, arm)) for arm in arms)

    def sentences(self) -> Iterator[str]:
        if self.competes:
            others = " and ".join(map(str, self.outcome.levels[1:]))
            own = ", each with its own Cox model" * self.request.uses_outcome_model
            yield f"Events of the status {others} were competing events{own}."
        if self.request.uses_weights and "censoring" not in self.study.formulas:
            yield "Censoring was taken to be independent of the covariates within each arm."


class Events(Followed):
    """Survival, risk, RMST or time lost. An arm has a mean at each horizon."""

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
        self.measured = request.measure or ("survival" if request.cause is None else "risk")
        if not self.horizons:
            ends = (f"{self.time[rows].max():g} in {place}" for place, rows in study.cells())
            raise OptionError(
                f"A time to event needs times=, the horizons at which to compare the arms. "
                f"Follow-up ends at {', '.join(ends)}."
            )
        if self.competes and self.measured in ("survival", "rmst"):
            raise OptionError(
                f"measure={self.measured!r} would count people who had a competing event as "
                "survivors. Use 'risk' or 'time_lost'; or, for survival free of any event, write "
                "Surv(time, status > 0) without cause."
            )
        self.axes = (Axis("time", "time", self.horizons),)
        self.is_risk = self.measured in ("survival", "risk")
        self.bounds = self.measured if self.is_risk else None

    def _payoffs(self) -> list[Payoff]:
        """All horizons go together, unless a sub-sample's regression needs them one by one."""
        times = np.array(self.horizons, dtype=float)
        step = 1 if self.request.subsample else len(times)
        return [Payoff(times[part], not self.is_risk) for part in blocks(len(times), step)]

    def _reported(self, mean: Quantity, payoff: Payoff) -> Quantity:
        if self.measured in ("risk", "time_lost"):
            return mean
        return (1.0 if self.is_risk else payoff.horizons[:, None]) - mean

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        return [
            self._reported(estimate(Timed(models, arm, payoff, self._memo)), payoff)
            for arm in self.modelled_arms
            for payoff in self._payoffs()
        ]

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        rows = models.rows.measured
        parts = (
            self._reported(Timed(models, arm, p, {}).g(rows), p).value for p in self._payoffs()
        )
        values = np.vstack(list(parts))
        cox = HazardModel.of(models, CAUSE).cox(arm)
        values[:, cox.unknown(rows, arm)] = np.nan
        return {f"_{time:g}": own for time, own in zip(self.horizons, values, strict=True)}

    def check(self, models: Models, notes: Notes) -> None:
        for place, rows in self.study.cells():
            first = self.time[rows][self.status[rows] == CAUSE].min(initial=np.inf)
            if early := [time for time in self.horizons if time < first]:
                notes.warn(
                    f"There are no events by time {max(early):g} in {place}, so the interval "
                    f"understates the uncertainty of that {self.noun}."
                )

    @property
    def noun(self) -> str:
        return _NOUNS[self.measured]

    def contrast(self, scale: str) -> str:
        if scale == "odds_ratio" or self.measured == "risk":
            return super().contrast(scale) + " of survival" * (self.measured == "survival")
        return f"{scale} {'in' if scale == 'difference' else 'of'} {self.noun}"

    def subject(self, scale: str, name: str) -> str:
        *first, last = (f"{time:g}" for time in self.horizons)
        when = f"times {', '.join(first)} and {last}" if first else f"time {last}"
        word = "at" if self.measured == "survival" else "by" if self.is_risk else "up to"
        return f"{self.measure(scale)}{self._of_cause} {word} {when}, for {name},"

    def sentences(self) -> Iterator[str]:
        yield "Curves were product limits, and Cox models used Breslow's method for ties."
        yield from super().sentences()


class HazardRatio(Followed):
    """Its means are log hazards relative to the reference arm's, from Cox's model of the arms."""

    name = "hazard_ratio"
    scales: ClassVar = {"hazard_ratio": f"A hazard ratio needs {_WRITTEN_AS}."}
    noun = "log hazard"

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return "status" in sides and request.scale == "hazard_ratio"

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        yield from super().refusals(request)
        yield request.measure, "measure does not apply to a hazard ratio. Remove one of the two."

    @classmethod
    def unsuited(cls, estimator: Estimator, request: Request) -> str | None:
        if estimator.normalized:
            return None
        return (
            f"{request.design.label(estimator.name)} estimates each arm's mean, and a hazard ratio is no "
            "contrast of means: it comes from a weighted Cox model. Use iow or ipsw with variant 2 "
            "(estimator='ipw2' in one study), or keep this estimator and compare measure='rmst' or "
            "'risk'."
        )

    def __init__(self, study: Study, request: Request, trend: bool = False) -> None:
        """With ``trend``, they are instead the changes in those over the course of the events."""
        super().__init__(study, request)
        self._trend = trend

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        if len(self.study.arms) == 1:
            return [Quantity(0.0)]
        sets = [estimate(RiskSets(models, arm, self._memo)) for arm in self.modelled_arms]
        return [Quantity(0.0), *self.ratios(models, sets)]

    def ratios(self, models: Models, sets: Sequence[Quantity]) -> list[Quantity]:
        """Each group against the first, from their ``RiskSets``."""
        length = sets[0].value.shape[1] // 2
        events = [own.take(slice(length)) for own in sets]
        shapes = np.ones((1, length))
        if self._trend:
            total = np.sum([own.value[0] for own in events], axis=0)
            shapes = np.vstack([shapes, (total.cumsum() - total / 2) / total.sum() - 0.5])
        coef = log_hazard_ratios(events, [own.take(slice(length, None)) for own in sets], shapes)
        if np.isnan(coef.value).any():
            models.run.refuse(coef.value, 0, _infinite)
        ends = range(len(shapes), coef.value.shape[1] + 1, len(shapes))
        return [coef.take(slice(end - 1, end)) for end in ends]

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        return {}

    def check(self, models: Models, notes: Notes) -> None:
        if len(self.study.arms) == 1:
            notes.change("A single arm has no hazard ratio of its own. Compare it with indirect().")
        if self.horizons:
            notes.add("The hazard ratio uses all follow-up; times serves only the numbers at risk.")

    def contrast(self, scale: str) -> str:
        return f"{'cause-specific ' * self.competes}hazard ratio"

    measure = contrast

    def subject(self, scale: str, name: str) -> str:
        return super().subject(scale, name) + self._of_cause

    def sentences(self) -> Iterator[str]:
        yield (
            "The hazard ratio was the marginal one, from a weighted Cox model of the arms alone, "
            "with Breslow's method for ties."
        )
        yield from super().sentences()


def _infinite() -> TransportError:
    return TransportError(
        "The hazard ratio is 0 or infinite (separation): one arm has no events, within a subgroup "
        "or while another arm is at risk. Compare measure='risk' or 'rmst', or merge subgroups."
    )
