"""Which columns a call needs on which rows, and what is done where they are missing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.known import KNOWN_ROWS
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.masses import Masses

# The block of rows on which each model is fitted or evaluated.
MODEL_ROWS = {
    "participation": "measured",
    "outcome": "measured",
    "treatment": "trial",
    "observed": "trial",
    "censoring": "trial",
    "subsample": "outside",
    "auxiliary": "outside",
}

# Values that are needed and missing: a column, a source's name, and a mask of the caller's rows.
Gaps: TypeAlias = list[tuple[str, str, Array]]


def find_gaps(
    request: Request,
    roles: Roles,
    frames: Frames,
    blocks: Mapping[str, Array],
    sources: Mapping[str, Array],
    gaps: Gaps,
) -> dict[str, Array]:
    """Add to ``gaps`` the values that are needed and missing, unless they are to be imputed.

    ``blocks`` and ``sources`` are masks, by name, of the rows that have not been left out so far.
    Returns the values to be imputed: by covariate, a mask of the caller's rows.
    """
    for name in request.impute.auxiliary if request.impute else ():
        if name not in frames.columns:  # one source is enough
            frames.require(name, 0)
    to_impute: dict[str, Array] = {}
    covariates = dict.fromkeys(covariate_needs(request, roles))
    for name, block in {**covariates, **dict.fromkeys(_other_needs(request, roles))}:
        frames.require_on(name, blocks[block])
        missing = frames.column(name).missing() & blocks[block]
        if not missing.any():
            continue
        if request.impute and (name, block) in covariates:
            to_impute[name] = to_impute.get(name, False) | missing
        else:
            gaps += [(name, source, missing & rows) for source, rows in sources.items()]
    return to_impute


def covariate_needs(request: Request, roles: Roles) -> Iterator[tuple[str, str]]:
    """Each covariate, with the block of rows on which it must have values."""
    treatment = roles.treatment_columns
    for role, terms in roles.right.items():
        yield from ((name, MODEL_ROWS[role]) for name in terms.columns if name not in treatment)
    if roles.subgroups:
        yield from ((name, "measured") for name in roles.subgroups.columns)


def target_covariates(request: Request, roles: Roles) -> list[str]:
    """The covariates that a separate population must have."""
    if not request.design.transports:
        return []
    return [name for name, block in covariate_needs(request, roles) if block != "trial"]


def target_columns(request: Request, roles: Roles) -> list[str]:
    """The columns that are read in a separate population, besides those of ``eligible``.

    A column is listed at least once for each of its uses. If the target is the trial, the
    population's rows matter only as the remainder of the trial's survey.
    """
    if not request.design.transports:
        if (survey := request.survey) is None:
            return []
        names = (survey.weights, *survey.design_columns, request.counts)
        return [name for name in names if name]
    of_options = list(request.columns)
    for name in filter(None, (request.trials, *request.known_columns("treatment"))):
        of_options.remove(name)
    return [
        *target_covariates(request, roles),
        *(request.describe or ()),
        *of_options,
        *(roles.left["subsample"].columns if "subsample" in roles.left else ()),
        *(request.impute.auxiliary if request.impute else ()),
    ]


def target_rule_columns(request: Request, roles: Roles) -> tuple[str, ...]:
    """The columns of ``eligible``, if it is applied to the target's rows."""
    return roles.rule.columns if roles.rule and request.design.transports else ()


def _other_needs(request: Request, roles: Roles) -> Iterator[tuple[str, str]]:
    """Each column that is needed but never imputed, with its block of rows."""
    outcome = () if request.observed else roles.outcome_columns
    for name in (*roles.treatment_columns, *outcome):
        yield name, "trial"
    if request.trials:
        yield request.trials, "trial"
    for role in request.known:
        yield from ((name, KNOWN_ROWS[role]) for name in request.known_columns(role))


def design_gaps(
    request: Request, frames: Frames, masses: Masses, sources: Mapping[str, Array]
) -> Iterator[tuple[str, str, Array]]:
    """Missing weights, counts and cluster labels. A source may lack cluster labels altogether."""
    for source, rows in sources.items():
        surveyed = (masses.surveyed & rows).any()
        weights = request.survey.weights if request.survey and surveyed else request.weights
        for name, values in ((weights, masses.weights), (request.counts, masses.counts)):
            if name and values is not None:
                yield name, source, np.isnan(values) & rows
        if request.cluster and not surveyed:
            gap = frames.column(request.cluster).missing() & rows
            if gap.sum() < rows.sum():
                yield request.cluster, source, gap


def resolve(request: Request, roles: Roles, frames: Frames, gaps: Gaps) -> Array:
    """A mask of the rows with gaps, if missing="drop"; otherwise any gap is an error."""
    drop = np.zeros(frames.length, dtype=bool)
    lacking: dict[tuple[str, str], Array] = {}
    for name, source, rows in gaps:
        if rows.any():
            lacking[name, source] = lacking.get((name, source), False) | rows
            drop |= rows
    if not lacking:
        return drop
    counts = "; ".join(
        f"{name!r} in {counted(frames.people(rows), f'{source} row')}"
        for (name, source), rows in lacking.items()
    )
    if request.missing == "drop":
        frames.notes.warn(
            "rows_dropped",
            "Dropped {n:count row} with missing values from every model ({details}). "
            "The estimate describes the rows that remain.",
            n=frames.people(drop),
            columns=tuple(dict.fromkeys(name for name, _ in lacking)),
            details=counts,
        )
        return drop
    remedy = "Fill them in, or pass missing='drop' to analyse the complete rows"
    if request.impute:
        remedy = "Only covariates are imputed. Fill these in, or remove those rows"
    elif {name for name, _ in lacking} & {name for name, _ in covariate_needs(request, roles)}:
        remedy += ", or missing='impute' to impute the covariates"
    if any(name in roles.outcome_columns for name, _ in lacking):
        remedy += ", or model the lost outcomes with observed='~ A + age'"
        if request.times is None and request.scale != "hazard_ratio":
            remedy += (
                ". If they are lost because follow-up ended before an event, do neither: write "
                "outcome='Surv(time, status)'"
            )
    raise TransportError(f"Values are missing: {counts}. {remedy}.")
