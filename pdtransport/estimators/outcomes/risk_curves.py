"""Each arm's risks at times of its own, for the search for its quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.follow_up import Probe
from pdtransport.estimators.outcomes.events import Events
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.estimators.outcomes.timed import Timed
from pdtransport.models.working import Models


class RisksByArm(Events):
    """The risk of the cause at each arm's own ``times``, of which all arms have equally many.

    The levels of its axis are the places 0, 1, ... in those times.
    """

    def __init__(self, models: Models, times: Sequence[Array]) -> None:
        places = tuple(range(len(times[0])))
        super().__init__(models.study, replace(models.request, times=places[:1], measure="risk"))
        self.axes = (replace(self.axes[0], levels=places),)
        self._times = times

    def _horizons_of(self, arm: int) -> Array:
        return self._times[arm]


class ProbedRisks(RisksByArm):
    """For each arm, one mean whose derivatives in its ``Probe`` are the risks at all its times."""

    def __init__(self, models: Models, times: Sequence[Array]) -> None:
        super().__init__(models, [of_arm[-1:] for of_arm in times])
        self.probes = [Probe(of_arm) for of_arm in times]

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        return [
            estimate(Timed(models, arm, probe, self._memo)) for arm, probe in enumerate(self.probes)
        ]
