"""An outcome with ordered levels: a binary outcome, Y <= k, for each threshold k."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, ClassVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Logistic
from pdtransport.estimators.outcomes.mean import Regressed
from pdtransport.estimators.shifts import HigherLevelShift
from pdtransport.formulas.wording import Wording, in_series
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.outcome import read_levels
from pdtransport.study.record import Outcome, Study


class Ordinal(Regressed):
    """Ordered levels. An arm has a mean at each threshold k but the last: Pr(Y <= k)."""

    name = "ordinal"
    scales: ClassVar = {
        "superiority": "scale='superiority' compares ordered levels. Pass family='ordinal'."
    }
    is_risk = True
    bounds = "logit"
    noun = "cumulative probability"
    regression = "logistic regression at each threshold"

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return isinstance(request.family, str) and request.family.lower() == "ordinal"

    @classmethod
    def read(cls, request: Request, notes: Notes, *columns: Column) -> Outcome:
        return read_levels(notes, *columns)

    def __init__(self, study: Study, request: Request) -> None:
        super().__init__(study, request)
        self.axes = (Axis("threshold", "threshold", self.outcome.levels[:-1]),)

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        y = self.outcome.values
        return {
            f"_{level}": OutcomeModel(models, (y <= k) * 1.0, Logistic(), f"outcome <= {level}")
            for k, level in enumerate(self.axes[0].levels)
        }

    def check(self, models: Models, notes: Notes) -> None:
        """Warn once of each arm that lacks the lowest or the highest levels."""
        levels = self.outcome.levels
        for about, rows in self.study.cells():
            codes = self.outcome.values[rows].astype(int)
            if lacking := (*levels[: codes.min()], *levels[codes.max() + 1 :]):
                notes.warn(
                    "constant_outcome",
                    "Nobody in {about} has level {levels:list} of {column!r}, so a cumulative "
                    "probability is estimated at 0 or 1, and the interval understates its "
                    "uncertainty. Consider merging levels.",
                    about,
                    levels=lacking,
                    column=self.outcome.name,
                )

    def shift(self) -> HigherLevelShift:
        return HigherLevelShift(self.predictions)

    def other_coding(self, other: Outcome) -> tuple[Any, ...] | None:
        return None if self.outcome.levels == other.levels else self.outcome.levels

    def contrast(self, scale: str) -> str:
        names = {"superiority": "probability of a higher level", "odds_ratio": "odds ratio"}
        return names.get(scale, f"{scale} {'in' if scale == 'difference' else 'of'} probabilities")

    def _level_names(self, words: Wording) -> list[str]:
        return [words.labels.level(self.outcome.name, level) for level in self.outcome.levels]

    def level_name(self, level: Any, words: Wording) -> str:
        """The levels up to a threshold: "At most 3", or by name, as in "Death through Stable"."""
        included = self._level_names(words)[: self.outcome.levels.index(level) + 1]
        prefix = words.labels.column("threshold", "")
        if prefix or all(name.removeprefix("-").isdigit() for name in included):
            return f"{prefix or 'At most'} {included[-1]}"
        if len(included) > 2:
            return f"{included[0]} through {included[-1]}"
        return " or ".join(included)

    def subject(self, scale: str, name: str, words: Wording) -> str:
        if scale == "superiority":
            return f"{super().subject(scale, name, words)}, with ties counted as half,"
        return f"{self.measure(scale)} of {name} being at or below each threshold"

    def events(self, rows: slice | Array) -> Array | None:
        if self.request.scale == "superiority":
            return None
        codes = self.outcome.values[rows].astype(int)
        count = len(self.outcome.levels)
        return np.bincount(codes, self.study.people_per_row(rows), count).cumsum()[:-1]

    def sentences(self, words: Wording) -> Iterator[str]:
        yield f"From lowest to highest, the levels were {in_series(self._level_names(words))}."
        yield "Each threshold was analysed as a binary outcome, without assuming proportional odds."
