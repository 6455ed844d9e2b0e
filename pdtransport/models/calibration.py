"""Calibration weights: the exponential tilt of an arm that reproduces the target's means."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pdtransport.arrays import Array, size, within
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Deletion, Quantity
from pdtransport.engine.regression import predict
from pdtransport.engine.sums import Weights, column_means, total
from pdtransport.errors import TransportError, listing
from pdtransport.models.parametric import DRIFT, Parametric
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_EXACT = 1e-6  # the imbalance that is accepted, in columns whose SD is near 1
# The share of the leverage correction for weights that carry an outcome model's residuals to a
# table. The whole of it over-covers in benchmarks/table_models.py.
_RESIDUAL_CORRECTION = 0.5

# From an arm, or None for all arms, to the weights that are to be tilted.
Base = Callable[[int | None], Weights]


def calibrate(models: Models, arm: int | None, base: Base) -> Weights:
    """The weights ``base(arm)`` exp(x'lambda) that have the target's means of x, and its size.

    ``arm`` is None when all arms are matched together. Each of several trials has its own lambda,
    since no single tilt takes a mixture of them to the target.
    """
    study = models.study
    if study.trials is None:
        tilted = _tilt(models, arm, base(arm), _means(models))
    else:
        shares = models.run.keep("trial shares", lambda: _trial_shares(models, base))
        tilted = _mixed(_tilts_by_trial(models, arm, base), shares)
    if study.target.stated is None:
        return tilted * total(models.target())
    return tilted * models.table_size


def _means(models: Models) -> Quantity:
    """The target's means of the balanced columns, computed once for all arms and trials."""
    return models.once("target means", lambda: _target_means(models))


def _tilts_by_trial(models: Models, arm: int | None, base: Base) -> list[Weights]:
    """For each trial, the weights that take its rows alone to the target; they are 0 elsewhere."""

    def tilts() -> list[Weights]:
        trials = models.study.trials
        count = 0 if trials is None else len(trials.levels)
        return [_tilt(models, arm, base(arm), _means(models), trial) for trial in range(count)]

    return models.once(("tilts by trial", arm), tilts)


def _trial_shares(models: Models, base: Base) -> Array:
    """Each trial's share of the weight in every arm, (trials,). The variance takes them as fixed.

    A share is in proportion to 1 / sum(1 / ESS) over the arms: the precision of the trial's
    contrast.
    """
    inverse_sizes = []
    for arm, rows in enumerate(models.rows.arms):
        tilts = _tilts_by_trial(models, None if models.request.matches else arm, base)
        w = np.array([tilt.values.value[0, within(rows, tilt.rows)] for tilt in tilts])
        squares = (w**2 / models.study.people_per_row(rows)).sum(axis=1)
        inverse_sizes.append(squares / w.sum(axis=1) ** 2)
    precisions = 1 / np.sum(inverse_sizes, axis=0)
    return precisions / precisions.sum()


def _mixed(tilts: list[Weights], shares: Array) -> Weights:
    """The sum of the trials' weights, each times its share. A row keeps its own fit's leverage."""
    scaled = (tilt.values * share for tilt, share in zip(tilts, shares, strict=True))

    def inflation(deletion: Deletion) -> Array:
        return np.sum([tilt.inflation(deletion) for tilt in tilts if tilt.inflation], axis=0)

    return Weights(tilts[0].rows, sum(scaled, Quantity(0.0)), inflation)


def _tilt(
    models: Models, arm: int | None, base: Weights, means: Quantity, trial: int | None = None
) -> Weights:
    """w = ``base`` exp(x'lambda), where lambda solves sum(w x) = ``means``.

    ``means`` is (replicates, columns). The intercept is among the columns, so w sums to 1.
    The equation is the score of a Poisson regression of 0 on x, plus the target's means.
    Given the number of a ``trial``, w is 0 outside it.
    """
    role = models.request.design.setting.balancing_model
    task = models.task(role, base, np.zeros(size(base.rows)), Poisson())
    task = replace(
        task,
        name=f"calibration[{arm}]",
        title=f"calibration of {_who(models, arm)}",
        about=models.study.about(arm),
    )
    if trial is not None and (trials := models.study.trials) is not None:
        task = task.among(trials.codes[base.rows] == trial, f"trial {trials.levels[trial]!r}")
    if not task.matrix.intercept:
        raise TransportError(f"Calibration needs the intercept. Keep it in the {role} formula.")
    model = Parametric(task, models.run, target_means=means)
    coef, _ = model.linear(base.rows, 0)
    weights = task.weights * predict(task.family, coef, task.x)
    gap = weights.values.value @ task.x.T - means.value
    missed = ~(np.abs(gap) <= _EXACT)
    if missed.any():
        error = partial(_unreachable, model, means.value[0], missed[0] & np.isfinite(gap[0]))
        models.run.refuse(weights.values.value, missed.any(axis=1), error)
    if trial is None:  # a trial's own analysis has said these already
        models.run.inspect(model.report_basis)
        models.run.inspect(_report_vanishing, model)
    equations = model.regression.equations
    if models.study.target.stand_ins is not None:
        equations.correction = _RESIDUAL_CORRECTION

    def inflation(deletion: Deletion) -> Array:
        """Each row's 1 / (1 - leverage) in this fit: its corrected score over its plain one."""
        plain = equations.scores[:, 0] * equations.problem.w
        return equations.deleted_scores(deletion)[:, 0] / np.where(plain == 0, 1, plain)

    return replace(weights, inflation=inflation)


def _who(models: Models, arm: int | None) -> str:
    arms = models.study.arms
    return "the trial" if arm is None or len(arms) == 1 else f"arm {arms[arm]!r}"


def _report_vanishing(notes: Notes, model: Parametric) -> None:
    """Warn of rows whose weight runs to 0, as when a target's mean is at the end of a range."""
    task = model.task
    for _, direction in model.runaways():
        if (flagged := (direction @ task.x)[0] < -DRIFT).any():
            notes.warn(
                "calibrated_to_zero",
                "In the {model}, rows marked by {marks} get a weight of 0, because the target has "
                "nobody like them.",
                task.about,
                model=task.title,
                marks=task.describe(flagged, task.rows, direction),
            )


def _unreachable(model: Parametric, means: Array, missed: Array) -> TransportError:
    """The error that names the means which no weights can reach. Arrays are (columns,)."""
    task = model.task
    step = model.basis.on_columns(model.regression.solution.step[0])
    low, high = task.x.min(axis=1), task.x.max(axis=1)
    outside = (means < low - _EXACT) | (means > high + _EXACT)
    named = np.flatnonzero(outside if outside.any() else missed)
    terms = listing(task.matrix.names[j] for j in named) if len(named) else task.leading_terms(step)
    cause = "lie outside its range" if outside.any() else "cannot be reached together"
    for labels in task.matrix.categories:
        if unseen := labels.absent_from(task.rows):
            cause += f" (it never saw level {listing(unseen)} of {labels.name!r})"
    return TransportError(
        f"The {task.title} cannot reach the target, whose means of {terms} {cause}. Check their "
        "units, remove or coarsen those terms, or narrow the target."
    )


def _target_means(models: Models) -> Quantity:
    """The target's means of the balanced columns, from rows or table: (replicates, columns)."""
    study, table = models.study, models.study.target.stated
    if table is None or study.target.stand_ins is not None:
        target = models.target(measured=True)
        matrix = study.matrices[models.request.design.setting.balancing_model]
        return column_means(target, matrix.on(target.rows))
    return models.with_table_error(table.means, table_error(models))


def table_error(models: Models) -> Array:
    """R (errors, columns), such that R'R is the sampling covariance of a table's means."""
    if (stand_ins := models.study.target.stand_ins) is not None:
        x = models.study.matrices["participation"].on(stand_ins.rows)
        return np.asarray(stand_ins.slopes @ x.T)
    return models.run.keep("table error", lambda: _table_error(models))


def _table_error(models: Models) -> Array:
    """Compute R from the table's SDs and n, and the calibrated trial's correlations."""
    study, table = models.study, models.study.target.stated
    if table is None:
        raise TypeError("Only a target that is given as a table has stated means.")
    p = len(table.means)
    if table.n is None:
        return np.zeros((p, p))
    covariance = np.zeros((p, p))
    together = [(None, study.rows.observed)]
    for arm, rows in together if models.request.matches else enumerate(study.rows.arms):
        w = _tilt(models, arm, models.sampling_weights(rows), Quantity(table.means)).values.value
        x = study.matrices["participation"].on(rows) - table.means[:, None]
        covariance += (x * w) @ x.T * study.people(rows) / study.people(study.rows.observed)
    trial_sds = np.sqrt(np.diag(covariance))
    stretch = np.where(np.isnan(table.sds) | (trial_sds == 0), 1, table.sds / trial_sds)
    eigenvalues, vectors = np.linalg.eigh(covariance * np.outer(stretch, stretch) / table.n)
    return np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T
