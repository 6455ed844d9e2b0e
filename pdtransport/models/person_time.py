"""m: each row's expected person-time, given its arm and whatever the models know of it."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.engine.basis import find_basis
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.regression import Regression, predict
from pdtransport.models.working import Models


def expected_time(models: Models, time: Array, arm: int) -> Quantity:
    """m on an arm's rows, (replicates, rows), from a log-linear regression of ``time`` in the arm.

    ``time`` is on the rows with outcomes. m divides the weights, so it has the terms of their model
    as well as the outcome's. Several trials have a schedule each, and so a set of coefficients.
    """
    return models.once(("expected time", arm), lambda: _fitted(models, time, arm))


def _fitted(models: Models, time: Array, arm: int) -> Quantity:
    rows = models.rows.arms[arm]
    x = _columns(models, arm)
    y = time[rows]
    start = np.linalg.solve(x @ x.T, x.sum(axis=1)) * np.log(y.mean())
    fit = Regression(Poisson(), x, y, models.sampling_weights(rows), start[None, None])
    return predict(Poisson(), fit.coef, x)


def _columns(models: Models, arm: int) -> Array:
    """A basis of the model's terms on an arm's rows, (columns, rows), which spans the constant."""
    study = models.study
    rows = study.rows.arms[arm]
    roles = ("outcome", models.request.design.setting.balancing_model)
    matrices = [study.matrices[role] for role in roles if models.has(role)]
    x = np.vstack([np.ones(size(rows)), *(m.on(rows, arm) for m in matrices)])
    centres = np.concatenate([[0.0], *(m.center / m.scale for m in matrices)])
    if study.trials is not None:
        codes = study.trials.codes[rows]
        in_trials = [x * (codes == trial) for trial in np.unique(codes)]
        return np.vstack([find_basis(columns, centres).apply(columns) for columns in in_trials])
    return find_basis(x, centres).apply(x)
