"""Which column plays which part in a call, and which terms each working model has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from pdtransport.errors import OptionError, TransportError, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import (
    Terms,
    condition,
    left_side,
    quoted,
    right_side,
    survival_side,
    variable_names,
)
from pdtransport.formulas.functions import STATISTICS
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.outcome import KindChooser, OutcomeReader
from pdtransport.study.targets.target import Target


@dataclass(frozen=True)
class Roles:
    left: Mapping[str, Expression]  # participation, treatment, outcome, status, exposure, subsample
    right: Mapping[str, Terms]  # by model
    formulas: Mapping[str, str]
    kind: type[OutcomeReader]
    target: type[Target]
    subgroups: Expression | None
    rule: Expression | None  # of eligibility
    # By model that the estimator does not use: its variables that are in no model that it does.
    unadjusted: Mapping[str, tuple[str, ...]]

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        sides = (self.left[r] for r in ("outcome", "status", "exposure") if r in self.left)
        return tuple(dict.fromkeys(name for side in sides for name in side.columns))

    @property
    def treatment_columns(self) -> tuple[str, ...]:
        return _columns(self.left, "treatment")

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        models = (self.right.get(role, Terms()) for role in ("participation", "outcome"))
        names = dict.fromkeys(name for terms in models for name in terms.columns)
        return tuple(name for name in names if name not in self.treatment_columns)

    def without(self, trials: str) -> Roles:
        """For one of several trials, where the column that names them is constant."""
        right = dict(self.right)
        for role, terms in self.right.items():
            if constant := [e for e in terms.expressions if e.columns == (trials,)]:
                right[role] = terms.without(constant)
        return replace(self, right=right)

    def within(self, trials: str, columns: tuple[str, ...]) -> Roles:
        """With the treatment model fitted in each trial: its terms, crossed with the trial."""
        own = right_side(f"~ C({quoted(trials)})", columns, ())
        assert own is not None
        terms, trial = self.without(trials).right.get("treatment", Terms()), own.expressions
        crossed = dict.fromkeys((*terms.terms, *(trial + t for t in terms.terms)))
        terms = Terms(tuple(sorted(crossed, key=len)), written=trial + terms.written)
        formula = f"{self.left['treatment'].label} ~ {' + '.join(terms.labels)}"
        return replace(
            self,
            right={**self.right, "treatment": terms},
            formulas={**self.formulas, "treatment": formula},
        )


def _columns(left: Mapping[str, Expression], role: str) -> tuple[str, ...]:
    return left[role].columns if role in left else ()


def names_in(request: Request, target: type[Target]) -> dict[str, None]:
    """Whatever in a call may be the name of a column, in order."""
    formulas = [*_formulas(request).values(), *filter(None, [request.eligible, request.by])]
    formulas += target.implied_terms(request)
    names = [*formulas, *(name for formula in formulas for name in variable_names(formula))]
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
        if role == "outcome" and (pair := survival_side(formula, columns)):
            left["outcome"], left["status"] = pair
        elif (side := left_side(formula, columns)) is not None:
            left[role] = side
    subgroups = _subgroups(request, frames.columns)
    _check_left_sides(request, formulas, left, subgroups)
    taken = {*request.columns, *(name for side in left.values() for name in side.columns)}
    free = tuple(name for name in dict.fromkeys(frames.names[0]) if name not in taken)
    right = {
        role: terms
        for role, formula in formulas.items()
        if (terms := right_side(formula, columns, free)) is not None
    }
    _move_exposure(left, right)
    kind = choose_kind(request, left)
    kind.complete_models(right)
    _check_right_sides(request, left, right)
    given = dict(right)
    _settle_models(request, right, frames.notes)
    _check_needed_models(request, formulas, right)
    return Roles(
        left,
        right,
        formulas,
        kind,
        target,
        subgroups,
        _rule(request, left, frames),
        _unadjusted(request, left, given),
    )


def _formulas(request: Request) -> dict[str, str]:
    given = {
        "participation": request.participation,
        "treatment": request.treatment,
        "outcome": request.outcome,
        "observed": request.observed,
        "censoring": request.censoring,
    }
    if request.subsample:
        given |= {"subsample": request.subsample.formula, "auxiliary": request.subsample.auxiliary}
    formulas = {}
    for role, formula in given.items():
        if formula is not None:
            terms_only = role == "auxiliary" and "~" not in formula
            formulas[role] = f"~ {formula}" if terms_only else formula
    return formulas


def _check_left_sides(
    request: Request,
    formulas: Mapping[str, str],
    left: Mapping[str, Expression],
    subgroups: Expression | None,
) -> None:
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
    sides = {side: role for role, side in left.items()}
    for role, side in left.items():
        if sides[side] != role:
            raise TransportError(
                f"{side.label!r} is given as both the {role} and the {sides[side]}. "
                "Name a different column for each."
            )
        if subgroups and set(side.columns) <= set(subgroups.columns):
            raise TransportError(
                f"by={request.by!r} {'is' if subgroups.is_column else 'uses'} the {role} column. Subgroups must come from a baseline "
                "covariate."
            )


def _rule(request: Request, left: Mapping[str, Expression], frames: Frames) -> Expression | None:
    if request.eligible is None:
        return None
    rule = condition(request.eligible, frames.columns)
    for side in (left[role] for role in ("outcome", "status", "exposure") if role in left):
        if set(side.columns) <= set(rule.columns):
            raise TransportError(
                f"eligible uses the outcome's column {listing(side.columns)}. Choosing people by "
                "their outcome biases the effect; use baseline columns, and observed= for losses."
            )
    return rule


def _subgroups(request: Request, columns: tuple[str, ...]) -> Expression | None:
    """``by``: a column, or a calculation on columns such as I(er >= 10)."""
    if request.by is None:
        return None
    if request.by in columns or not set(variable_names(request.by)) & set(columns):
        return Expression.of_column(request.by)  # if there is none such, reading it says so
    expression = left_side(request.by, columns)
    if expression is None or right_side(request.by, columns, ()) is not None:
        raise TransportError(
            f"by={request.by!r} is a formula. Give a column, or a calculation such as 'I(age > 65)'."
        )
    if request.trials and any(node.calls(*STATISTICS, "scale") for node in expression.tree.walk()):
        raise TransportError(
            f"by={request.by!r} takes a statistic from the rows, so each trial would have other "
            "subgroups. Write the cut-off as a number."
        )
    return expression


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


def _check_right_sides(
    request: Request, left: Mapping[str, Expression], right: Mapping[str, Terms]
) -> None:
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


def _settle_models(request: Request, right: dict[str, Terms], notes: Notes) -> None:
    """Remove the models that the request has no use for, and add those that it implies."""
    design = request.design
    if not design.transports and not request.calibrates and "participation" in right:
        del right["participation"]
        notes.add("The participation model is not used: the target is the trial itself.")
    if request.calibrates and not request.balances_arms and "treatment" in right:
        del right["treatment"]
        who = "all arms are calibrated together" if request.matches else "each arm is calibrated"
        notes.add(f"The treatment model is not used: {who} to the target.")
    if request.uses_score and not request.uses_weights and "treatment" in right:
        notes.add("The treatment model serves only the comparison; stratified does not use it.")
    if "participation" in request.known:
        notes.change(
            f"The participation probabilities in {request.known['participation']!r} are held fixed, as "
            "if known, so the interval leaves out any error in estimating them."
            + " The participation formula's terms serve only the balance table."
            * ("participation" in right)
        )
    if request.subsample:
        if request.subsample.prob is None and "subsample" not in right:
            raise TransportError(
                "Subsample needs a model or a known probability: write 'D ~ 1' for a simple "
                "random sample, or give prob=."
            )
        right.setdefault("auxiliary", right.get("subsample", Terms()))
        if request.subsample.prob is not None:
            right.pop("subsample", None)


def _unadjusted(
    request: Request, left: Mapping[str, Expression], right: Mapping[str, Terms]
) -> dict[str, tuple[str, ...]]:
    roles = [
        r for r in ("participation", "treatment", "observed", "censoring", "outcome") if r in right
    ]
    adjusted = {name for role in roles if request.uses(role) for name in right[role].columns}
    adjusted |= set(_columns(left, "treatment"))
    found = {
        role: tuple(name for name in right[role].columns if name not in adjusted)
        for role in roles
        if role != "outcome"
        and (
            role != "participation"
            or (request.design.transports and "participation" not in request.known)
        )
    }
    return {role: names for role, names in found.items() if names}


def _check_needed_models(
    request: Request, formulas: Mapping[str, str], right: Mapping[str, Terms]
) -> None:
    needed = dict.fromkeys(request.learners or (), "Its learner")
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
    for role, user in needed.items():
        if role not in right:
            given = f"{formulas[role]!r} gives none here" if role in formulas else "there is none"
            raise TransportError(
                f"{user} needs the {role} model, but {given}. Write a formula with terms after "
                "a ~; '~ 1' is a model without covariates."
            )
        if user == "Its learner" and not right[role].expressions:
            raise TransportError(f"The {role} learner needs covariates in the {role} formula.")
