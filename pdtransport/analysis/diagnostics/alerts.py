"""Warnings about an estimate's interval, and about the call that it came from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.diagnostics.influential import leading_unit
from pdtransport.analysis.diagnostics.weighting import in_subgroup
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import omitted_error
from pdtransport.models.working import Models
from pdtransport.notes import About, Gravity, Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.scales import BOUNDS

# Below these numbers of units, an uncorrected interval covers too little.
FEW_UNITS = 30  # clusters or PSUs in an arm
FEW_TARGET_UNITS = 10  # clusters or PSUs in the target
FEW_TARGET_ROWS = 20  # independent rows in it, whose degrees of freedom are not checked
TOO_FEW_TARGET_UNITS = 5  # even for the corrected interval
FEW_DF = 12  # and below these effective degrees of freedom of a contrast
FAILED_SHARE = 0.01  # of bootstrap replicates; fewer failures are only a note
OMITTED_ERROR = 1.05  # the factor in a standard error that a formula may leave out unremarked
_ROUNDING = 1e-9  # a risk this far outside [0, 1] is still inside


def check_estimates(
    models: Models, estimates: Estimates, estimator: Estimator, notes: Notes
) -> None:
    """Report an estimator's impossible risks, failed replicates and transformed intervals."""
    request = models.request
    kind = kind_of(models)
    label = request.design.label(estimator.name)
    mention = notes.change if estimator == request.estimator else notes.add
    limits = "[0, 1]" if kind.is_risk else "[0, its horizon]"
    contrasts = (estimates.of_means or estimates).contrasts
    most = 1 if kind.is_risk else contrasts.possible[1][~contrasts.is_contrast]
    shares = estimates.means / np.where(most > 0, most, 1)  # a horizon may be 0
    beyond = np.maximum(-shares, shares - 1)  # how far each mean is outside its range
    if kind.extent and (beyond > _ROUNDING).any():
        notes.warn(
            "risk_out_of_range",
            "{estimator} gives a {noun} outside {range} ({value:.3g}), which is impossible. "
            "{remedy}",
            estimator=label,
            noun=kind.noun,
            value=float(estimates.means[beyond.argmax()]),
            range=limits,
            remedy=kind.range_remedy,
        )
    if estimates.failed:
        reps = getattr(request.variance, "reps", 0)
        facts = (
            "{failed:,} of {reps:,} bootstrap replicates of {estimator} failed and were left out"
        )
        fields = {"failed": estimates.failed, "reps": reps, "estimator": label}
        if estimates.failed > FAILED_SHARE * reps:
            advice = (
                ", so the interval may be too narrow. Merge rare levels, or use "
                "variance='small_sample'."
            )
            notes.warn("many_replicates_failed", facts + advice, **fields)
        else:
            mention("replicates_failed", facts + ".", **fields)
    if estimates.cut.any():
        mention(
            "interval_cut", "An interval that reached impossible values was ended at their limit."
        )
    if estimates.transformed.any() and not (rule := BOUNDS[str(kind.bounds)]).always:
        mention(
            "interval_transformed",
            "Where the usual interval for a {noun} would leave {range}, it was made on the "
            "{scale} scale.",
            range=limits,
            noun=kind.noun,
            scale=rule.scale.working,
        )
    if doubt := kind.doubt(estimator):
        notes.warn("guarantee_lost", "{reason}", reason=doubt)


def check_variance(models: Models, estimates: Estimates, notes: Notes) -> None:
    """Warn where the reported estimator's interval may be too narrow."""
    request = models.request
    if (factor := omitted_error(models, estimates)) > OMITTED_ERROR:
        notes.warn(
            "target_error_omitted",
            "This variance formula for {estimator} leaves out the sampling error of the target, "
            "which would make a standard error {growth:.0%} larger. Use variance='small_sample' or "
            "'bootstrap'.",
            estimator=request.label,
            growth=factor - 1,
        )
    target = _fewest(_target_units(models))
    if target is not None and target.units < TOO_FEW_TARGET_UNITS:
        facts = (
            "The data give only {n:count {unit}} for the target{about.in_subgroup}, too few to "
            "estimate its sampling error, so the interval may be too narrow. "
        )
        if request.cluster and request.survey is None:
            advice = (
                "If these are all the target's own, leave their labels missing to take its rows "
                "as independent. If they are a survey's PSUs, numbered again in each stratum, use "
                "survey=Survey(...)."
            )
        elif request.survey and request.survey.psu and not request.survey.strata:
            advice = "If the PSUs are numbered again in each stratum, give Survey its strata."
        else:
            advice = "Choose a wider target, or state that the interval is for these alone."
        notes.warn(
            "too_few_target_units",
            facts + advice,
            target.about,
            n=target.units,
            unit=models.study.sampling.noun,
            severity=-target.units,
        )
        target = None  # the small-sample variance would not help there
    if request.variance != "small_sample":
        _advise_correction(models, estimates, target, notes)


class _UnitCount(NamedTuple):
    """The independent units in an arm or in the target, within one subgroup."""

    units: int
    people: int  # 0 for the target, where they do not matter
    about: About


def _fewest(counts: Iterable[_UnitCount]) -> _UnitCount | None:
    """The one with the fewest units. Ties go to fewer people, and then alphabetically."""
    return min(counts, key=lambda c: (c.units, c.people, str(c.about)), default=None)


def _advise_correction(
    models: Models, estimates: Estimates, target: _UnitCount | None, notes: Notes
) -> None:
    """Give the first reason, if there is any, to use the small-sample variance.

    ``target`` is the subgroup of the target with the fewest units, if they are to be judged.
    """
    arm = _fewest(_arm_units(models))
    enough = FEW_TARGET_ROWS if models.study.sampling.units is None else FEW_TARGET_UNITS
    if arm is not None and arm.units < min(FEW_UNITS, arm.people):
        code, few = "few_units", arm
        facts = "There are only {n} {unit}s in {about}"
    elif target is not None and target.units < enough:
        code, few = "few_target_units", target
        facts = "There are only {n} {unit}s in the target{about.in_subgroup}"
    else:
        _check_degrees_of_freedom(models, estimates, notes)
        return
    unit = models.study.sampling.noun
    template = facts + _too_narrow(models)
    notes.warn(code, template, few.about, n=few.units, unit=unit, severity=-few.units)


def _too_narrow(models: Models) -> str:
    """The end of a template that advises the small-sample variance, which learners do not have."""
    remedy = "Use formulas in place of learners, and" if models.request.learners else "Use"
    return f", so the interval may be too narrow. {remedy} variance='small_sample'."


def _check_degrees_of_freedom(models: Models, estimates: Estimates, notes: Notes) -> None:
    """Warn if a few clusters or PSUs carry most of a contrast's variance.

    If it is a few independent rows beside them that do, it is a note. A sample that shows such rows
    has a standard error that they enlarge, and its interval covers as well as any other's. The
    checks of the ESS and of who carries the estimate judge the graver cases.
    """
    df = estimates.effective_df
    already_said = any(
        f.code in ("influential_unit", "too_few_target_units") and f.gravity == Gravity.WARNING
        for f in notes.findings
    )
    if df is None or estimates.unit_df is None or already_said:
        return
    few = [row for row in estimates.estimable if df[row] < FEW_DF]
    if not few:
        return
    nouns = {row: leading_unit(models, estimates.contrasts, row).noun for row in few}
    grouped = [row for row in few if nouns[row] != "row" or models.study.sampling.noun == "row"]
    worst = min(grouped or few, key=lambda row: df[row])
    say = notes.warn if grouped else notes.add
    say(
        "few_degrees_of_freedom",
        "A few {unit}s carry most of the variance, which has only {df:.1f} effective degrees of "
        "freedom" + _too_narrow(models),
        unit=nouns[worst],
        df=float(df[worst]),
    )


def _arm_units(models: Models) -> Iterator[_UnitCount]:
    """For each arm of each subgroup; nothing if the rows are independent."""
    study = models.study
    if study.sampling.units is not None:
        for about, rows in study.cells():
            yield _UnitCount(study.sampling.count(rows), study.people(rows), about)


def _target_units(models: Models) -> Iterator[_UnitCount]:
    """For each subgroup of the target's rows outside the trial.

    Independent rows are counted only if they are the whole target, with no participants in it.
    """
    study = models.study
    if study.sampling.units is None and models.request.design.block != "outside":
        return
    rows = study.rows.outside
    for group in study.groups:
        present = in_subgroup(study, study.v[rows], rows, group) > 0
        if present.any():
            units = study.sampling.count(rows.start + np.flatnonzero(present))
            yield _UnitCount(units, 0, study.about(group=group))


def check_call(models: Models, notes: Notes) -> None:
    """Say where the call's formulas may not do what the caller expects of them."""
    study, request = models.study, models.request
    if request.balances_arms and "treatment" not in study.formulas and request.uses_score:
        notes.add(
            "bare_treatment",
            "The treatment is a bare name, so the weights adjust for no covariate.",
        )
    if request.design.model_defined and request.estimator and request.estimator.doubly_robust:
        notes.add(
            "model_defined_target",
            "The treatment model defines the overlap population, so this estimate needs that model "
            "to be right, and is not doubly robust.",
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
                "subgroups_not_modelled",
                "by={by!r} is in none of the models behind this result, so a subgroup "
                "may not be matched to its part of the target. Unless their covariates determine "
                "it, add it to the formulas.",
                by=request.by,
            )
