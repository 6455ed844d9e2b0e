"""Warnings about an estimate's interval, and about the call that it came from."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdtransport.analysis.diagnostics.weighting import in_subgroup
from pdtransport.errors import counted
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import omitted_error
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.scales import BOUNDS

FEW_UNITS, FEW_TARGET_UNITS, TOO_FEW_TARGET_UNITS = 30, 10, 5
FEW_DF, FEW_ROW_DF = 12, 5
FAILED_SHARE = 0.01
OMITTED_ERROR = 1.05


def check_estimates(
    models: Models, estimates: Estimates, estimator: Estimator, notes: Notes
) -> None:
    """For any estimator of the comparison."""
    request, kind = models.request, kind_of(models)
    means, label = estimates.means, request.design.label(estimator.name)
    if kind.is_risk and ((means < -1e-9) | (means > 1 + 1e-9)).any():
        notes.warn(
            f"{label} gives a {kind.noun} outside [0, 1] "
            f"({means[np.abs(means - 0.5).argmax()]:.3g}), which is impossible. {kind.in_range}"
        )
    if estimates.failed:
        reps = getattr(request.variance, "reps", 0)
        sentence = f"{estimates.failed:,} of {reps:,} bootstrap replicates of {label} failed"
        sentence += " and were left out"
        if estimates.failed > FAILED_SHARE * reps:
            notes.warn(
                f"{sentence}, so the interval may be too narrow. Merge rare levels, or use "
                "variance='small_sample'."
            )
        else:
            (notes.change if estimator == request.estimator else notes.add)(f"{sentence}.")
    if estimates.transformed.any() and not (rule := BOUNDS[str(kind.bounds)]).always:
        (notes.change if estimator == request.estimator else notes.add)(
            f"Where the usual interval for a {kind.noun} would leave [0, 1], it was made on the "
            f"{rule.scale.working} scale."
        )
    if doubt := kind.doubt(estimator):
        notes.warn(doubt)


def check_variance(models: Models, estimates: Estimates, notes: Notes) -> None:
    """For the reported estimator."""
    request, sampling = models.request, models.study.sampling
    if (factor := omitted_error(models, estimates)) > OMITTED_ERROR:
        notes.warn(
            f"This variance formula for {request.label} leaves out the sampling error of the "
            f"target, which would make a standard error {factor - 1:.0%} larger. Use "
            "variance='small_sample' or 'bootstrap'."
        )
    corrected, df = request.variance == "small_sample", estimates.least_df
    target = min(_target_units(models), default=None)
    if target is not None and target[0] < TOO_FEW_TARGET_UNITS:
        notes.warn(
            f"The data give only {counted(target[0], sampling.noun)} for {target[1]}, too few to "
            "estimate its sampling error, so the interval may be too narrow. If these are all the "
            "target's own, leave their labels missing to take its rows as independent. If they are "
            "a survey's PSUs, numbered again in each stratum, use survey=Survey(...)."
        )
    if corrected:
        return
    finding = None
    if sampling.units is not None:
        study = models.study
        fewest, people, place = min(
            (sampling.count(r), study.people(r), str(name)) for name, r in study.cells()
        )
        if fewest < min(FEW_UNITS, people):
            finding = f"There are only {fewest} {sampling.noun}s in {place}"
        elif target is not None and target[0] < FEW_TARGET_UNITS:
            finding = f"There are only {target[0]} {sampling.noun}s in {target[1]}"
    if (
        not finding
        and df is not None
        and df < (FEW_ROW_DF if estimates.unit_df is None else FEW_DF)
    ):
        finding = (
            f"A few {sampling.noun}s carry most of the variance, which has only {df:.1f} "
            "effective degrees of freedom"
        )
    if finding:
        notes.warn(f"{finding}, so the interval may be too narrow. Use variance='small_sample'.")


def _target_units(models: Models) -> Iterator[tuple[int, str]]:
    study = models.study
    if study.sampling.units is None:
        return
    rows = study.rows.outside
    for group in study.groups:
        present = in_subgroup(study, study.v[rows], rows, group) > 0
        if present.any():
            yield (
                study.sampling.count(rows.start + np.flatnonzero(present)),
                (f"the target{study.about(group=group).in_subgroup}"),
            )


def check_call(models: Models, notes: Notes) -> None:
    study, request = models.study, models.request
    if request.balances_arms and "treatment" not in study.formulas and request.uses_score:
        notes.add("The treatment is a bare name, so the weights adjust for no covariate.")
    if request.design.model_defined and request.estimator and request.estimator.doubly_robust:
        notes.add(
            "The treatment model defines the overlap population, so this estimate needs that model "
            "to be right, and is not doubly robust."
        )
    if request.by is not None:
        roles = [
            role
            for role in ("outcome", request.design.setting.balancing_model)
            if request.uses(role)
        ]
        matrices = (study.matrices[role] for role in roles if role in study.matrices)
        modelled = {name for matrix in matrices for used in matrix.variables for name in used}
        if not modelled.issuperset(study.subgroup_columns):
            notes.warn(
                f"by={request.by!r} is in none of the models behind this result, so a subgroup "
                "may not be matched to its part of the target. Unless their covariates determine "
                "it, add it to the formulas."
            )
