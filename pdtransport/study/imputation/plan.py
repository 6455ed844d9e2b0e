"""What is imputed from what: each source apart, and the trial by arm and with its outcomes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.imputation.chains import ChainColumn, impute
from pdtransport.study.reading.arms import read_arms
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.outcome import read_outcome
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import covariate_needs
from pdtransport.study.rows.selection import Selection

_MOST_COEFFICIENTS = 1500  # in the model of one categorical column
_FEW_DONORS = 20  # with fewer known values, a column's model is mostly noise


@dataclass(frozen=True)
class ImputedTogether:
    """Rows that share their imputation models: an arm, the target, or those not sub-sampled.

    ``positions`` are their places in the frames. After the covariates, ``variables`` has what only
    helps to predict them: the outcome and the sampling weights.
    """

    positions: Array
    names: tuple[str, ...]  # of the first variables, which are the covariates
    variables: tuple[ChainColumn, ...]


@dataclass(frozen=True)
class Plan:
    """All that is needed to draw a completed data set. It is made once, and sent to each worker."""

    groups: tuple[ImputedTogether, ...]
    columns: Mapping[str, Column]
    cycles: int

    def completed(self, rng: np.random.Generator) -> dict[str, Column]:
        """One imputation: each incomplete column, with its gaps filled from its donors' rows."""
        values = {name: column.values.copy() for name, column in self.columns.items()}
        for group in self.groups:
            for j, donors in impute(group.variables, self.cycles, rng).items():
                if j < len(group.names):
                    filled = values[group.names[j]]
                    filled[group.positions[group.variables[j].missing]] = filled[
                        group.positions[donors]
                    ]
        return {name: replace(self.columns[name], values=filled) for name, filled in values.items()}


def plan_imputation(request: Request, roles: Roles, frames: Frames, selection: Selection) -> Plan:
    """Divide the rows into groups that are imputed apart, and gather each one's variables."""
    assert request.impute is not None
    needs = list(covariate_needs(request, roles))
    trial = np.flatnonzero(selection.trial)
    arms = read_arms(request, roles, frames.variant(Notes()), trial)
    arm, labels = arms.codes, arms.levels
    outcomes = _outcomes(request, roles, frames, trial, selection.lost[trial])
    places: list[tuple[str, Array, tuple[str, ...], Array | list[Array]]] = [
        *(
            (f"arm {label!r}", trial[arm == a], ("trial", "measured"), outcomes[:, arm == a])
            for a, label in enumerate(labels)
        ),
        ("the target", np.flatnonzero(selection.sampled), ("outside", "measured"), []),
        ("those outside the sub-sample", np.flatnonzero(selection.unsampled), ("outside",), []),
    ]
    coded = _coded(request, roles)
    groups = []
    for place, positions, blocks, outcome_columns in places:
        names = tuple(dict.fromkeys(name for name, block in needs if block in blocks))
        if any(selection.to_impute[n][positions].any() for n in names if n in selection.to_impute):
            variables = [_variable(name, name in coded, frames, positions, place) for name in names]
            _check_size(names, variables)
            predictors = list(outcome_columns)
            if selection.masses.weights is not None:
                weights = selection.masses.weights[positions]
                predictors += [weights, np.log(weights)]
            variables += [
                ChainColumn(x, np.isnan(x), False) for x in predictors if np.nanstd(x) > 0
            ]
            groups.append(ImputedTogether(positions, names, tuple(variables)))
    columns = {name: frames.column(name) for name in selection.to_impute}
    return Plan(tuple(groups), columns, request.impute.cycles)


def _coded(request: Request, roles: Roles) -> set[str | None]:
    """The columns that the call takes as categories, whatever their dtype."""
    expressions = [e for terms in roles.right.values() for e in terms.expressions]
    if roles.subgroups:
        expressions.append(roles.subgroups)
    inputs = (source for expression in expressions for source in expression.inputs)
    return {request.by, *(name for name, reading in inputs if reading in ("declared", "factor"))}


def _variable(name: str, coded: bool, frames: Frames, positions: Array, place: str) -> ChainColumn:
    """A covariate on one group's rows. With labels, or at most two values, it is categorical."""
    missing = frames.column(name).missing()[positions]
    if missing.all():
        raise TransportError(
            f"{name!r} is missing throughout {place}, so there is nothing there to impute it from, "
            "and borrowing from elsewhere would assume the answer. Remove it from the formulas."
        )
    if missing.any() and (donors := int((~missing).sum())) < _FEW_DONORS:
        frames.notes.warn(
            "few_donors",
            "{column!r} is known in only {n:count row} of {place}, too few to impute it "
            "well. Consider leaving it out of the formulas.",
            column=name,
            n=donors,
            place=place,
        )
    labelled = coded or frames.column(name).levels is not None
    known = (
        frames.column(name)
        .take(positions[~missing])
        .read("declared" if coded else "covariate", Notes())
    )
    labelled = labelled and not isinstance(known, np.ndarray)
    known = known.codes if labelled else known.astype(float)
    if not np.isfinite(known).all():
        raise TransportError(f"Column {name!r} has infinite values. Correct those rows.")
    levels, codes = np.unique(known, return_inverse=True)
    values = np.zeros(len(positions))
    categorical = labelled or len(levels) <= 2
    values[~missing] = codes if categorical else known
    return ChainColumn(values, missing, categorical)


def _check_size(names: tuple[str, ...], variables: list[ChainColumn]) -> None:
    """Refuse an incomplete variable whose model would have too many coefficients."""
    width = sum(variable.width for variable in variables)
    for name, variable in zip(names, variables, strict=True):
        if (
            variable.missing.any()
            and variable.width * (width - variable.width) > _MOST_COEFFICIENTS
        ):
            raise TransportError(
                f"{name!r} has {variable.width + 1} levels, too many to impute from the other "
                "covariates. Merge levels, or give 'unknown' a level of its own."
            )


def _outcomes(request: Request, roles: Roles, frames: Frames, trial: Array, lost: Array) -> Array:
    """The outcome as predictors, (columns, the trial's rows); NaN where it was lost."""
    outcome = read_outcome(request, roles.kind, roles.left, frames.variant(Notes()), trial[~lost])
    columns = [] if outcome is None else roles.kind.predictors(outcome)
    predictors = np.full((len(columns), len(trial)), np.nan)
    predictors[:, ~lost] = np.reshape(columns, (len(columns), np.count_nonzero(~lost)))
    return predictors
