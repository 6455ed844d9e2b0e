"""The means that one table of results is made from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.estimators.arm import Arm
from pdtransport.estimators.means import ipw2
from pdtransport.estimators.outcomes.kind import Estimate, Kind
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.estimators.outcomes.responses import Response
from pdtransport.models.working import Models
from pdtransport.request.estimator import Estimator
from pdtransport.study.axes import Axis, Layout


@dataclass(frozen=True)
class Estimand:
    """The recipe for a set of means: one for each subgroup, horizon or threshold, and arm.

    It holds no fit. Given the ``Models`` of the data it yields the estimates, and given those of a
    batch of resamples, the bootstrap's replicates.
    """

    estimator: Estimator
    shifts: tuple[float, ...] | None = None  # by arm, in a sensitivity analysis
    kind: Kind | None = None  # in place of the call's own, as for other horizons
    whole: bool = False  # for the whole target, even if there are subgroups

    def key(self, models: Models) -> str | None:
        """The name under which its bootstrap replicates are kept, if they are."""
        if self.shifts or self.kind:
            return None
        key = f"replicates of {self.estimator.name}"
        return f"{key} by subgroup" if self._axes(models) else key

    def _axes(self, models: Models) -> tuple[Axis, ...]:
        return () if self.whole else models.study.axes

    def _groups(self, models: Models) -> Sequence[int | None]:
        """The codes of the subgroups; None is the whole target."""
        return [None] if self.whole else models.study.groups

    def _kind(self, models: Models) -> Kind:
        return self.kind or kind_of(models)

    def layout(self, models: Models) -> Layout:
        """The labels of the means: by subgroup, then along the kind's axis, then by arm."""
        return Layout((*self._axes(models), *self._kind(models).axes), models.study.arms)

    def quantities(self, models: Models) -> list[Quantity]:
        """The means with their derivatives: by subgroup, then by arm, then along the axis.

        One quantity may hold several horizons. ``arranged`` puts them in the order of the layout.
        """
        return [mean for group in self._groups(models) for mean in self._means(models, group)]

    def _means(self, models: Models, group: int | None) -> list[Quantity]:
        """One subgroup's means. In a sensitivity analysis, the kind's shift puts them together."""
        kind = self._kind(models)

        def means_by(estimator: Estimator, shifts: tuple[float, ...] | None) -> list[Quantity]:
            variant = replace(self, estimator=estimator, shifts=shifts)
            return kind.means(models, Estimate(estimator, group, variant._estimate))

        if self.shifts is None or not any(self.shifts):
            return means_by(self.estimator, None)
        return kind.shift().means(means_by, self.estimator, self.shifts)

    def arranged(self, models: Models, values: Array) -> Array:
        """Reorder the first axis from that of ``quantities`` to that of the layout."""
        if not self._kind(models).axes:
            return values
        shape = (len(self._groups(models)), len(models.study.arms), -1)
        return values[np.arange(len(values)).reshape(shape).transpose(0, 2, 1).ravel()]

    def values(self, models: Models, quantities: list[Quantity] | None = None) -> Array:
        """The means in the layout's order, (replicates, means). Pass ``quantities`` if at hand."""
        columns = [
            q.value.reshape(-1, len(models.v)) for q in quantities or self.quantities(models)
        ]
        return self.arranged(models, np.concatenate(columns)).T

    def _estimate(self, group: int | None, response: Response) -> Quantity:
        """The mean of one arm's response in one subgroup, shifted if that was asked for."""
        arm = Arm(response.models, response.arm, group, response)
        is_focal = kind_of(arm.models).uses_weighted_mean(arm.index, self.estimator)
        mean = ipw2(arm) if is_focal else self.estimator.function(arm)
        if self.shifts is None or self.shifts[arm.index] == 0:
            return mean
        shift = self._kind(arm.models).shift()
        return shift.apply(mean, self.estimator, arm, self.shifts[arm.index])
