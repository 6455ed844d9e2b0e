"""The participation model of several trials together.

If each trial's odds against the target are exp(x'b_k), those of being in any of them are
sum(exp(x'b_k)), which no single logistic model gives. So the model is of each row's source.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Multinomial
from pdtransport.engine.quantity import Quantity
from pdtransport.models.parametric import Parametric
from pdtransport.models.runs import Run
from pdtransport.models.task import Task
from pdtransport.study.matrices.variables import Categories


def source_codes(task: Task, trials: Categories) -> Array:
    """For each row of a participation task, 0 in the target, or its trial's number from 1."""
    codes = np.zeros(task.x.shape[1], dtype=int)
    codes[: len(trials.codes)] = trials.codes + 1
    return codes


class SourceModel(Parametric):
    """A multinomial logistic model of the source: the target, or one of several trials.

    It stands for the participation ``task``, so it answers for two levels only: 0 is the target,
    and 1 is any trial.
    """

    def __init__(self, task: Task, trials: Categories, run: Run) -> None:
        self.trials = trials.levels
        sources = len(trials.levels) + 1
        indicators = source_codes(task, trials) == np.arange(1, sources)[:, None]
        super().__init__(replace(task, y=indicators[None] * 1.0, family=Multinomial(sources)), run)

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        """Pr(in any trial), or with ``level`` 0, Pr(in the target): (replicates, rows)."""
        in_target = super().predict(rows, level=0)
        return 1 - in_target if level else in_target

    def vanishing(self, direction: Array) -> Array:
        """(2, rows): where the target's probability runs to 0, and where every trial's does."""
        by_source = super().vanishing(direction)
        return np.stack([by_source[0], by_source[1:].all(axis=0)])
