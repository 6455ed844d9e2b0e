"""Refusing formulas that do not fit together, or that lack a model which the call needs."""

from __future__ import annotations

from collections.abc import Mapping

from pdtransport.errors import OptionError, TransportError, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import Terms
from pdtransport.request.request import Request


def check_left_sides(
    request: Request,
    formulas: Mapping[str, str],
    left: Mapping[str, Expression],
    subgroups: Expression | None,
) -> None:
    """Refuse a left side that is lacking, is not wanted, has two roles, or makes the subgroups."""
    one_sided = {"observed", "auxiliary", "censoring"}
    if request.population_apart:
        one_sided.add("participation")
    for role, formula in formulas.items():
        if role in one_sided and role in left:
            raise TransportError(
                f"{role}={formula!r} must have no left side here, because the data already say "
                f"what it would. Write {role}='~ age + sex'."
            )
        if role not in one_sided and role not in left:
            raise TransportError(
                f"{role}={formula!r} needs a left side that names the {role} column"
                + (", or the target as population=." if role == "participation" else ".")
            )
    last_role = {side: role for role, side in left.items()}
    for role, side in left.items():
        if last_role[side] != role:
            raise TransportError(
                f"{side.label!r} is given as both the {role} and the {last_role[side]}. "
                "Name a different column for each."
            )
        if subgroups and set(side.columns) <= set(subgroups.columns):
            verb = "is" if subgroups.is_column else "uses"
            raise TransportError(
                f"by={request.by!r} {verb} the {role} column. Subgroups must come from a baseline "
                "covariate."
            )


def check_right_sides(
    request: Request, left: Mapping[str, Expression], right: Mapping[str, Terms]
) -> None:
    """Refuse terms that are not baseline covariates, and a model beside its known probability."""
    for role, side in left.items():
        for model, terms in right.items():
            allowed = role == "treatment" and model in ("outcome", "observed", "censoring")
            # All of its columns: a change from baseline may be adjusted for the baseline.
            if not allowed and set(side.columns) <= set(terms.columns):
                raise TransportError(
                    f"The {role} column {listing(side.columns)} is on the right side of the "
                    f"{model} formula. Remove it there: the terms must be baseline covariates."
                )
    for model in ("participation", "outcome"):
        if model in right and request.trials in right[model].columns:
            raise TransportError(
                f"trials={request.trials!r} is in the {model} formula, but the target is in no "
                "trial, so that model could not be applied to it. Remove the term."
            )
    if request.treatment_prob is not None and "treatment" in right:
        raise OptionError(
            "treatment_prob replaces the treatment model. Give the column's name alone, as in "
            "treatment='A', or remove treatment_prob."
        )


def check_needed_models(
    request: Request, formulas: Mapping[str, str], right: Mapping[str, Terms]
) -> None:
    """Refuse a call that lacks a model which its estimator, learners or trimming need."""
    learners = tuple(request.learners or ())
    needed: dict[str, str] = {}  # by model: what needs it besides a learner, for the message
    if request.uses_outcome_model:
        needed["outcome"] = request.label
    if request.calibrates:
        needed[request.design.setting.balancing_model] = "Calibration"
    elif (
        request.design.transports
        and "participation" not in request.known
        and (request.uses_score or request.trim not in (None, "range"))
    ):
        needed["participation"] = request.label if request.uses_score else "trim"
    for role in dict.fromkeys([*learners, *needed]):
        needed_by = needed.get(role, "Its learner")
        if role not in right:
            lack = f"{formulas[role]!r} gives none here" if role in formulas else "there is none"
            raise TransportError(
                f"{needed_by} needs the {role} model, but {lack}. Write a formula with terms after "
                "a ~; '~ 1' is a model without covariates."
            )
        if role in learners and role not in needed and not right[role].expressions:
            raise TransportError(f"The {role} learner needs covariates in the {role} formula.")
