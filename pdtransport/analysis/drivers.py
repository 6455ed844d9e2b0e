"""Why the target's effect differs from the trial's: the result without each covariate in turn."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.weighting import final_weights, sample_sizes
from pdtransport.arrays import Array
from pdtransport.engine.quantity import Deletion
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.inference import rubin
from pdtransport.inference.contrasts import Contrasts, contrasts_of
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import attempt, point_estimates
from pdtransport.inference.influence import influence_values
from pdtransport.inference.joint import Linearized
from pdtransport.models.calibration import table_error
from pdtransport.models.runs import Run
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.study.axes import Axis, Layout

ALL = "all"  # the name of the last row, which adjusts for nothing
_RANK = 1e-6  # of the largest singular value of a table's error; a smaller one is rounding
# What a run has kept that depends on no covariate, so that a refit must share it.
_SHARED = ("folds", "subgroups of follow-up")


class Driver(NamedTuple):
    """A result without one covariate; or, if that is None, without any adjustment.

    The last two fields are None for a call without an outcome, and where the refit failed.
    """

    covariate: str | None
    ess: Array  # (subgroups,), of all arms together; NaN without weights
    estimates: Array | None = None  # (effects,), on the reported scale
    changes: Estimates | None = None  # those less the reported ones, with their error


def drivers(analysis: Analysis) -> list[Driver]:
    """A driver for each covariate and then for all of them, of one trial or of the pooled block.

    A refit that fails has no numbers, and a warning says why.
    """

    def compute() -> tuple[list[Driver], list[tuple[str, str]]]:
        records, failures = [], []
        reported = [] if analysis.request.estimator is None else _reported(analysis)
        for name in (*covariates(analysis), None):
            driver = attempt(partial(_driver, analysis, reported, name))
            if isinstance(driver, TransportError):
                failures.append((name or ALL, str(driver)))
                driver = Driver(name, np.full(len(analysis.study.groups), np.nan))
            records.append(driver)
        return records, failures

    records, failures = analysis.once("drivers", compute)
    notes = Notes()
    for reason in dict.fromkeys(reason for _, reason in failures):
        notes.warn(
            "driver_left_out",
            "There is no result without {covariates:list}. {reason}",
            covariates=tuple(name for name, why in failures if why == reason),
            reason=reason,
        )
    notes.emit()
    return records


def covariates(analysis: Analysis) -> list[str]:
    """The columns in the outcome model, and in the model that tells the source from the target."""
    study = analysis.study
    balancing = study.matrices.get(analysis.request.design.setting.balancing_model)
    balanced = [name for used in balancing.variables for name in used] if balancing else []
    return list(dict.fromkeys([*study.adjusted_for, *balanced]))


def refitted(models: Models, covariate: str, keeping: Collection[str] = ()) -> Models:
    """The models of the same rows, with a covariate taken out of every term.

    The models whose roles are in ``keeping`` keep it. A learner that is left with no covariate
    gives way to a mean.
    """
    study = models.study.without(covariate)
    matrices = {
        role: models.study.matrices[role] if role in keeping else matrix.without(covariate)
        for role, matrix in study.matrices.items()
    }
    learners = {
        role: learner
        for role, learner in (models.request.learners or {}).items()
        if role in matrices and any(matrices[role].variables)
    }
    kept = {key: value for key, value in models.run.kept.items() if key in _SHARED}
    request = replace(models.request, learners=learners)
    return Models(replace(study, matrices=matrices), request, Run(Notes(), kept))


class _Effects(NamedTuple):
    """The effects of one completed data set."""

    working: Array  # (the table's rows,), on the working scale
    natural: Array  # (effects,), as they are reported
    influence: Array  # of those: (effects, the study's rows and then a table's)


def _effects(models: Models, estimand: Estimand, contrasts: Contrasts) -> _Effects:
    """An estimand's effects. No model is held fixed, since a change comes from the models."""
    sampling = models.study.sampling
    quantities = estimand.quantities(models)
    means = point_estimates(models, estimand, quantities)
    deletion = Deletion(sampling.units, sampling.copies) if _is_corrected(models) else None
    of_means = estimand.arranged(models, influence_values(quantities, models.study, (), deletion))
    working = contrasts.values(means)
    natural = contrasts.natural(working)
    gradient = np.nan_to_num(contrasts.stretch(natural))[:, None] * contrasts.gradient(means)
    rows = contrasts.effects
    return _Effects(working, natural[rows], gradient[rows] @ np.nan_to_num(of_means))


def _is_corrected(models: Models) -> bool:
    return models.request.variance == "small_sample"


def _reported(analysis: Analysis) -> list[_Effects]:
    """The reported effects of each imputation."""
    estimand, contrasts = Estimand(analysis.request.reported), analysis.estimates.contrasts
    with np.errstate(all="ignore"):
        return [_effects(p.models, estimand, contrasts) for _, p in analysis.parts("imputation")]


def _driver(analysis: Analysis, reported: list[_Effects], covariate: str | None) -> Driver:
    """The result without a covariate, and its change from each imputation's ``reported`` effects.

    Imputations are combined by Rubin's rules, and their sizes are averaged.
    """
    request = analysis.request
    sizes, values, changes = [], [], []
    for i, (_, part) in enumerate(analysis.parts("imputation")):
        whole = part.models
        models = whole if covariate is None else refitted(whole, covariate)
        sizes.append(_effective_sizes(models, adjusted=covariate is not None))
        if request.estimator is None:
            continue
        estimator = ESTIMATORS["unadjusted"] if covariate is None else request.estimator
        effects = _effects(models, Estimand(estimator), analysis.estimates.contrasts)
        influence = _with_whole_table(effects.influence, models, whole) - reported[i].influence
        values.append(effects.working)
        changes.append(_table_of(whole, effects.natural - reported[i].natural, influence))
    ess = np.mean(sizes, axis=0)
    if request.estimator is None:
        return Driver(covariate, ess)
    contrasts = analysis.estimates.contrasts
    estimates = contrasts.natural(np.mean(values, axis=0))[contrasts.effects]
    if len(changes) == 1:
        return Driver(covariate, ess, estimates, changes[0])
    # Ratios are combined on the log scale, so their change is not quite the mean of the changes.
    change = estimates - analysis.estimates.columns["estimate"][contrasts.effects]
    return Driver(covariate, ess, estimates, replace(rubin.combined(changes), values=change))


def _effective_sizes(models: Models, adjusted: bool) -> Array:
    """The ESS of all arms together in each subgroup; if not ``adjusted``, of the weights v."""
    study = models.study
    weights = final_weights(models) if adjusted else study.v[study.rows.observed]
    if weights is None:
        return np.full(len(study.groups), np.nan)
    return np.array([sample_sizes(study, weights, group).ess[0] for group in study.groups])


def _table_of(models: Models, changes: Array, influence: Array) -> Estimates:
    """Intervals for some ``changes``, (effects,), from their ``influence`` values."""
    layout = Layout((Axis("effect", "effect", tuple(range(len(changes)))),), ("change",))
    deviations = models.study.sampling.deviations(influence, _is_corrected(models))
    means = Linearized(layout, changes, deviations, _is_corrected(models))
    return means.estimates(contrasts_of(layout, "difference"), models.request.level)


def _with_whole_table(influence: Array, reduced: Models, whole: Models) -> Array:
    """A refit's influence values, with a table's error in the directions that the whole fit has.

    The table's columns are d R', where d is the derivative in the reduced table's means and R'R is
    their covariance. Those means are linear in the whole table's, whose own R then replaces it.
    Rows that stand for a table need none of this: both fits have the same ones.
    """
    n = whole.study.n
    if reduced is whole or whole.study.target.can_be_predicted:
        return influence
    derivatives = np.linalg.lstsq(table_error(reduced), influence[:, n:].T, rcond=_RANK)[0].T
    before, after = (models.study.matrices["participation"] for models in (whole, reduced))
    root = np.array([after.carried_over(before, line, line)[0] for line in table_error(whole)])
    return np.hstack([influence[:, :n], derivatives @ root.T])
