"""An outcome with ordered levels: a binary outcome, Y <= k, for each threshold k."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Logistic
from pdtransport.estimators.outcomes.mean import Regressed
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.working import Models
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.record import Study


class Ordinal(Regressed):
    is_risk, bounds = True, "logit"
    noun = "cumulative probability"
    regression = "logistic regression at each threshold"

    def __init__(self, study: Study, request: Request) -> None:
        super().__init__(study, request)
        self.axes = (Axis("threshold", "threshold", self.outcome.levels[:-1]),)

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        y = self.outcome.values
        return {
            f"_{level}": OutcomeModel(models, (y <= k) * 1.0, Logistic(), f"outcome <= {level}")
            for k, level in enumerate(self.axes[0].levels)
        }

    def contrast(self, scale: str) -> str:
        names = {"superiority": "probability of a higher level", "odds_ratio": "odds ratio"}
        return names.get(scale, f"{scale} {'in' if scale == 'difference' else 'of'} probabilities")

    def subject(self, scale: str, name: str) -> str:
        if scale == "superiority":
            return f"{super().subject(scale, name)}, with ties counted as half,"
        return f"{self.measure(scale)} of {name} being at or below each threshold"

    def events(self, rows: slice | Array) -> Array | None:
        if self.request.scale == "superiority":
            return None
        codes, count = self.outcome.values[rows].astype(int), len(self.outcome.levels)
        return np.bincount(codes, self.study.people_per_row(rows), count).cumsum()[:-1]

    def sentences(self) -> Iterator[str]:
        yield (
            f"The levels were ordered as {' < '.join(map(str, self.outcome.levels))}, and each "
            "threshold was analysed as a binary outcome, without assuming proportional odds."
        )
