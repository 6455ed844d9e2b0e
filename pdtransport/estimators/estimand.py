"""The means that one table of results is made from."""

from __future__ import annotations

from dataclasses import dataclass

from pdtransport.engine.quantity import Quantity
from pdtransport.estimators.arm import Arm
from pdtransport.estimators.means import arm_mean
from pdtransport.estimators.shifted import shifted
from pdtransport.models.working import Models


@dataclass(frozen=True)
class Estimand:
    estimator: str
    shifts: tuple[float, ...] | None = None  # by arm, in a sensitivity analysis

    def means(self, models: Models) -> list[Quantity]:
        """Each arm's mean, subgroup after subgroup."""
        study = models.study
        arms = [Arm(models, a, group) for group in study.groups for a in range(len(study.arms))]
        means = [arm_mean(self.estimator, arm) for arm in arms]
        if self.shifts is None:
            return means
        return [
            shifted(mean, self.estimator, arm, self.shifts[arm.index])
            for mean, arm in zip(means, arms, strict=True)
        ]
