"""Which column plays which part in a call, and which terms each working model has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import (
    Terms,
    left_side,
    quoted,
    right_side,
    survival_side,
    variable_names,
)
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.outcome import KindChooser, OutcomeReader, outcome_sides
from pdtransport.study.roles.checks import check_left_sides, check_needed_models, check_right_sides
from pdtransport.study.roles.conditions import parse_rule, parse_subgroups
from pdtransport.study.roles.settling import settle_models, unadjusted_columns
from pdtransport.study.targets.target import Target


@dataclass(frozen=True)
class Roles:
    """A call's formulas, parsed: which columns play which part, and each model's terms.

    A role is the name of a formula's option, such as "treatment". ``left`` has what each role's
    model predicts, and ``right`` has the terms of the models that are in use. No value has been
    read yet, so one ``Roles`` serves every imputation.
    """

    left: Mapping[str, Expression]  # participation, treatment, outcome, status, exposure, subsample
    right: Mapping[str, Terms]  # by model
    formulas: Mapping[str, str]  # by role, as written
    kind: type[OutcomeReader]
    target: type[Target]
    subgroups: Expression | None
    rule: Expression | None  # of eligibility
    # By model that the estimator does not use: its variables that are in no model that it does.
    unadjusted: Mapping[str, tuple[str, ...]]

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """The columns behind the outcome, with those of any status or exposure."""
        sides = outcome_sides(self.left)
        return tuple(dict.fromkeys(name for side in sides for name in side.columns))

    @property
    def treatment_columns(self) -> tuple[str, ...]:
        """The columns behind the treatment; none for a single arm."""
        return self.left["treatment"].columns if "treatment" in self.left else ()

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        """The covariates' columns in the participation and outcome models."""
        models = (self.right.get(role, Terms()) for role in ("participation", "outcome"))
        names = dict.fromkeys(name for terms in models for name in terms.columns)
        return tuple(name for name in names if name not in self.treatment_columns)

    def in_one_trial(self, trials: str) -> Roles:
        """The roles in a single trial: without the terms of ``trials``, which is constant there."""
        right = dict(self.right)
        for role, terms in self.right.items():
            if constant := [e for e in terms.expressions if e.columns == (trials,)]:
                right[role] = terms.without(constant)
        return replace(self, right=right)

    def across_trials(self, trials: str, columns: tuple[str, ...]) -> Roles:
        """The roles for all trials together: the treatment model is crossed with ``trials``."""
        trial = (right_side(f"~ C({quoted(trials)})", columns, ()) or Terms()).expressions
        terms = self.in_one_trial(trials).right.get("treatment", Terms())
        crossed = dict.fromkeys((*terms.terms, *(trial + t for t in terms.terms)))
        terms = Terms(tuple(sorted(crossed, key=len)), written=trial + terms.written)
        formula = f"{self.left['treatment'].label} ~ {' + '.join(terms.labels)}"
        return replace(
            self,
            right={**self.right, "treatment": terms},
            formulas={**self.formulas, "treatment": formula},
        )


def names_in(request: Request, target: type[Target]) -> dict[str, None]:
    """Whatever in a call may be the name of a column, in order."""
    formulas = [*_formulas(request).values(), *filter(None, [request.eligible, request.by])]
    formulas += target.implied_terms(request)
    names = [*formulas, *(name for formula in formulas for name in variable_names(formula))]
    names += request.impute.auxiliary if request.impute else ()
    return dict.fromkeys([*names, *request.columns, *(request.describe or ())])


def assign_roles(
    request: Request, target: type[Target], choose_kind: KindChooser, frames: Frames
) -> Roles:
    """Parse the call's formulas against the frames' columns, and check that they fit together."""
    formulas = _formulas(request)
    # Only a sub-sample's columns can be in the population frame alone.
    columns = frames.columns if request.subsample else tuple(dict.fromkeys(frames.names[0]))
    if participation := target.participation_formula(request, columns, frames.notes):
        formulas["participation"] = participation
    left: dict[str, Expression] = {}
    for role, formula in formulas.items():
        if role == "outcome" and (pair := survival_side(formula, columns, request.functions)):
            left["outcome"], left["status"] = pair
        elif (side := left_side(formula, columns, request.functions)) is not None:
            left[role] = side
    subgroups = parse_subgroups(request, frames.columns)
    check_left_sides(request, formulas, left, subgroups)
    # A dot stands for the calling frame's columns that have no other part in the call.
    taken = {*request.columns, *(name for side in left.values() for name in side.columns)}
    free = tuple(name for name in dict.fromkeys(frames.names[0]) if name not in taken)
    right = {
        role: terms
        for role, formula in formulas.items()
        if (terms := right_side(formula, columns, free, request.functions)) is not None
    }
    _move_exposure(left, right)
    kind = choose_kind(request, left)
    kind.complete_models(right)
    check_right_sides(request, left, right)
    as_written = dict(right)
    settle_models(request, right, frames.notes)
    check_needed_models(request, formulas, right)
    return Roles(
        left,
        right,
        formulas,
        kind,
        target,
        subgroups,
        parse_rule(request, left, frames),
        unadjusted_columns(request, left, as_written),
    )


def _formulas(request: Request) -> dict[str, str]:
    """The text of each formula that the call has, by role."""
    options = {
        "participation": request.participation,
        "treatment": request.treatment,
        "outcome": request.outcome,
        "observed": request.observed,
        "censoring": request.censoring,
    }
    if request.subsample:
        options |= {
            "subsample": request.subsample.formula,
            "auxiliary": request.subsample.auxiliary,
        }
    formulas = {}
    for role, formula in options.items():
        if formula is not None:
            terms_only = role == "auxiliary" and "~" not in formula
            formulas[role] = f"~ {formula}" if terms_only else formula
    return formulas


def _move_exposure(left: dict[str, Expression], right: dict[str, Terms]) -> None:
    """An offset is part of the outcome, as its person-time, and so leaves the model's terms."""
    for role, terms in right.items():
        if terms.exposure is not None:
            if role != "outcome" or "status" in left:
                raise TransportError(
                    f"offset() has no place in this {role} formula. It gives a count its "
                    "person-time, as in outcome='events ~ age + offset(log(years))'."
                )
            left["exposure"] = terms.exposure
            right[role] = replace(terms, offsets=())
