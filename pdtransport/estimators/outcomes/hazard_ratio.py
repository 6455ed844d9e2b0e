"""The hazard ratio of a time to event, which is no contrast of means."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import ClassVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.risk_sets import log_hazard_ratios
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.arm_risk_sets import RiskSets
from pdtransport.estimators.outcomes.followed import WRITTEN_AS, Followed
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.record import Study


class HazardRatio(Followed):
    """The marginal hazard ratio, from a weighted Cox model of the arms alone.

    Its "means" are the arms' log hazards relative to the reference arm's, whose own is 0.
    """

    name = "hazard_ratio"
    scales: ClassVar = {"hazard_ratio": f"A hazard ratio needs {WRITTEN_AS}."}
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
            f"{request.design.label(estimator.name)} estimates each arm's mean, and a hazard "
            "ratio is no contrast of means: it comes from a weighted Cox model. Use iow or ipsw "
            "with variant 2 (estimator='ipw2' in one study), or keep this estimator and compare "
            "measure='rmst' or 'risk'."
        )

    def __init__(self, study: Study, request: Request, trend: bool = False) -> None:
        """With ``trend``, the means are the slopes that test proportional hazards.

        Each is the linear change in a log hazard ratio with the share of all events that is past.
        """
        super().__init__(study, request)
        self._trend = trend

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        if len(self.study.arms) == 1:
            return [Quantity(0.0)]
        sets = [estimate(RiskSets(models, arm, self._memo)) for arm in self.modelled_arms]
        return [Quantity(0.0), *self.ratios(models, sets)]

    def ratios(self, models: Models, sets: Sequence[Quantity]) -> list[Quantity]:
        """The log hazard ratio of each later group against the first, or its trend.

        ``sets`` has what ``RiskSets`` gives for each group, on one grid.
        """
        length = sets[0].value.shape[1] // 2
        events = [group.take(slice(length)) for group in sets]
        at_risk = [group.take(slice(length, None)) for group in sets]
        shapes = np.ones((1, length))
        if self._trend:
            total = np.sum([group.value[0] for group in events], axis=0)
            shapes = np.vstack([shapes, (total.cumsum() - total / 2) / total.sum() - 0.5])
        coef = log_hazard_ratios(events, at_risk, shapes)
        if np.isnan(coef.value).any():
            models.run.refuse(coef.value, 0, _infinite)
        ends = range(len(shapes), coef.value.shape[1] + 1, len(shapes))
        return [coef.take(slice(end - 1, end)) for end in ends]

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        return {}

    def check(self, models: Models, notes: Notes) -> None:
        if len(self.study.arms) == 1:
            notes.change(
                "single_arm_hazard_ratio",
                "A single arm has no hazard ratio of its own. Compare it with indirect().",
            )
        if self.horizons:
            notes.add(
                "times_unused",
                "The hazard ratio uses all follow-up; times serves only the numbers at risk.",
            )

    def contrast(self, scale: str) -> str:
        return "cause-specific hazard ratio" if self.competes else "hazard ratio"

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
