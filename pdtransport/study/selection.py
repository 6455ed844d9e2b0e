"""Which rows enter the analysis: their source, and the one rule for missing values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.request import Request
from pdtransport.study.frames import Frames
from pdtransport.study.roles import Roles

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


@dataclass(frozen=True)
class Selection:
    """Masks over the caller's rows."""

    trial: Array
    sampled: Array
    unsampled: Array
    lost: Array
    v: Array | None
    dropped: int
    trial_dropped: Array  # the participants among those


def select_rows(request: Request, roles: Roles, frames: Frames) -> Selection:
    filled = frames.filled()
    gaps: list[tuple[str, str, Array]] = []  # column, source, rows
    trial, outside = _sources(request, roles, frames, filled, gaps)
    sampled = outside
    if request.subsample:
        sampled, unsampled = _split(frames, roles.left["subsample"], outside, "target", gaps)
        outside = sampled | unsampled
    v = _weights(request, frames, trial | outside)
    if v is not None and (idle := (v == 0) & (trial | outside)).any():
        frames.notes.change(f"Left out {counted(int(idle.sum()), 'row')} with a weight of 0.")
        trial, outside, sampled = trial & ~idle, outside & ~idle, sampled & ~idle
    blocks = {"trial": trial, "outside": outside, "measured": trial | sampled}
    blocks |= {"sampled": sampled, "everyone": trial | outside}
    sources = {"study" if request.design.one_study else "trial": trial, "target": outside}
    for name, block in dict.fromkeys(_needs(request, roles)):
        optional = name in (request.weights, request.cluster) and block == "everyone"
        if not optional:
            _require(frames, name, blocks[block])
        missing = frames.column(name).missing()
        if name == request.weights and optional and v is not None:
            missing = np.isnan(v)
        if not missing.any():
            continue
        for source, rows in sources.items():
            gap = missing & blocks[block] & rows
            if not (optional and name == request.cluster and gap.sum() == rows.sum()):
                gaps.append((name, source, gap))
    if request.by and (frames.missing([request.by]) & outside & ~sampled).any():
        raise TransportError(
            f"by={request.by!r} is missing outside the sub-sample. Subgroups must come from a "
            "column that is known for everyone."
        )
    lost = frames.missing(roles.outcome_columns)
    keep = ~_resolve(request, roles, frames, gaps)
    selection = Selection(
        trial & keep,
        sampled & keep,
        outside & ~sampled & keep,
        lost,
        v,
        int((~keep).sum()),
        trial & ~keep,
    )
    _check_sources(request, selection)
    return selection


def _sources(
    request: Request,
    roles: Roles,
    frames: Frames,
    filled: Array,
    gaps: list[tuple[str, str, Array]],
) -> tuple[Array, Array]:
    if "participation" in roles.left:
        trial, outside = _split(frames, roles.left["participation"], filled, "frame", gaps)
    else:
        trial = filled.copy()
        trial[len(frames.parts[0]) :] = False
        outside = filled & ~trial
    return trial, outside & request.design.transports


def _split(
    frames: Frames, side: Expression, rows: Array, source: str, gaps: list[tuple[str, str, Array]]
) -> tuple[Array, Array]:
    """The rows for which a left side says yes, and those for which it says no."""
    gaps += [(name, source, frames.column(name).missing() & rows) for name in side.columns]
    known = rows & ~frames.missing(side.columns)
    yes = np.zeros_like(known)
    if known.any():
        values = frames.response(side, known).read("numbers", frames.notes)
        if (odd := (values != 0) & (values != 1)).any():
            raise TransportError(
                f"{side.label!r} must be 0/1, boolean or yes/no, but has "
                f"{listing(np.unique(values[odd]).tolist())}. Name the value that means yes, "
                f"as in I(`{side.columns[0]}` == 1)."
            )
        yes[known] = values == 1
    return yes, known & ~yes


def _weights(request: Request, frames: Frames, rows: Array) -> Array | None:
    if request.weights is None:
        return None
    name = request.weights
    known = rows & ~frames.missing([name])
    v = np.full(frames.length, np.nan)
    v[known] = frames.read(name, np.flatnonzero(known), "numbers")
    if (bad := (v < 0) | np.isinf(v)).any():
        raise TransportError(
            f"The weights in {name!r} are negative or infinite in {counted(int(bad.sum()), 'row')}"
            ". Sampling weights must be finite and at least 0; correct those rows."
        )
    first = len(frames.parts[0])
    for names, part, title in zip(
        frames.names, (slice(first), slice(first, None)), ("trial", "population"), strict=False
    ):
        if name not in names:
            v[part] = 1
            # A trial usually has no weights; a target without them is more often a slip.
            say = frames.notes.change if title == "trial" else frames.notes.warn
            say(f"The {title} frame has no column {name!r}; its rows have weight 1.")
    return v


def _needs(request: Request, roles: Roles) -> Iterator[tuple[str, str]]:
    """Each column in use, with the block of rows on which it must have values."""
    treatment = roles.left["treatment"].columns
    for role, terms in roles.right.items():
        yield from ((name, MODEL_ROWS[role]) for name in terms.columns if name not in treatment)
    outcome = () if request.observed else roles.outcome_columns
    for name in (*treatment, *request.probability_columns, *outcome):
        yield name, "trial"
    if request.subsample and isinstance(request.subsample.prob, str):
        yield request.subsample.prob, "sampled"
    if request.by:
        yield request.by, "measured"
    yield from ((name, "everyone") for name in (request.weights, request.cluster) if name)


def _require(frames: Frames, name: str, rows: Array) -> None:
    first = len(frames.parts[0])
    for part, (names, needed) in enumerate(
        zip(frames.names, (rows[:first], rows[first:]), strict=False)
    ):
        if name not in names and needed.any():
            frames.require(name, part)


def _resolve(
    request: Request, roles: Roles, frames: Frames, gaps: list[tuple[str, str, Array]]
) -> Array:
    """The rows to drop for missing values, if dropping was asked for."""
    drop = np.zeros(frames.length, dtype=bool)
    found: dict[tuple[str, str], Array] = {}
    for name, source, rows in gaps:
        if rows.any():
            found[name, source] = found.get((name, source), False) | rows
            drop |= rows
    if not found:
        return drop
    counts = "; ".join(
        f"{name!r} in {counted(int(rows.sum()), f'{source} row')}"
        for (name, source), rows in found.items()
    )
    if request.missing == "drop":
        frames.notes.warn(
            f"Dropped {counted(int(drop.sum()), 'row')} with missing values from every model "
            f"({counts}). The estimate describes the rows that remain."
        )
        return drop
    remedy = "Fill them in, or pass missing='drop' to analyse the complete rows"
    if any(name in roles.outcome_columns for name, _ in found):
        remedy += ", or model the lost outcomes with observed='~ A + age'"
    raise TransportError(f"Values are missing: {counts}. {remedy}.")


def _check_sources(request: Request, selection: Selection) -> None:
    after = " after rows with missing values were dropped" if selection.dropped else ""
    column = f"participation={request.participation!r}"
    if not selection.trial.any():
        where = "study" if request.design.one_study else "trial"
        check = column if request.participation else "the frame"
        raise TransportError(f"The {where} has no rows{after}. Check {check}.")
    if request.design.transports and not request.moments and not selection.sampled.any():
        if selection.unsampled.any():
            raise TransportError(f"The sub-sample has no rows{after}. Check its indicator.")
        raise TransportError(
            f"The target has no rows{after}: there are no non-participants. Check {column}, "
            "add the target's rows to the frame, or give them as population=."
        )
