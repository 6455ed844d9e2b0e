"""m: each row's expected person-time, given its arm and whatever the models know of it."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, logit, size
from pdtransport.engine.basis import find_basis
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.regression import Regression, predict
from pdtransport.models.hazards import subgroup_codes
from pdtransport.models.working import Models

_ROLES = ("outcome", "participation", "treatment", "observed")  # whose terms m has


def expected_time(models: Models, time: Array, arm: int) -> Quantity:
    """m on an arm's rows, (replicates, rows), from a log-linear regression of ``time`` in the arm.

    ``time`` is on the rows with outcomes. The weighted mean of time / m must be 1 in each subgroup,
    so m has whatever the weights depend on, as well as the outcome's terms. Several trials have a
    schedule each, and so a set of coefficients.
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
    matrices = [study.matrices[role] for role in _ROLES if models.has(role)]
    extra = _beside_the_terms(models, arm)
    x = np.vstack([np.ones(size(rows)), *(m.on(rows, arm) for m in matrices), *extra])
    centres = np.concatenate([[0.0], *(m.center / m.scale for m in matrices), np.zeros(len(extra))])
    if study.trials is not None:
        codes = study.trials.codes[rows]
        in_trials = [x * (codes == trial) for trial in np.unique(codes)]
        return np.vstack([find_basis(columns, centres).apply(columns) for columns in in_trials])
    return find_basis(x, centres).apply(x)


def _beside_the_terms(models: Models, arm: int) -> list[Array]:
    """What else an arm's weights depend on, as columns on its rows.

    Those are the subgroups' indicators, and the log odds of the caller's own probabilities.
    """
    rows, known = models.rows.arms[arm], models.study.known
    subgroups = subgroup_codes(models)[rows]
    columns = [(subgroups == code) * 1.0 for code in np.unique(subgroups)[1:]]
    if "participation" in known:
        p = known["participation"][rows]
        is_certain = p == 1  # whose log odds are infinite
        columns += [is_certain * 1.0, logit(np.where(is_certain, 0.5, p))]
    if "treatment" in known:
        columns.append(logit(known["treatment"][arm, rows]))
    return columns
