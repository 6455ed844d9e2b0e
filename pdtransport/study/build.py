"""The one input step: from a request and its frames to a study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import spaced
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.matrices.build import balance_covariates, build_matrices
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.reading import arms
from pdtransport.study.reading.described import read_described
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.known import check_arm_sizes, read_known
from pdtransport.study.reading.outcome import read_outcome
from pdtransport.study.record import Origin, Rows, Study
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.roles.unadjusted import check_unadjusted
from pdtransport.study.rows.flow import read_flows
from pdtransport.study.rows.gaps import covariate_needs
from pdtransport.study.rows.sampling_weights import sampling_weights
from pdtransport.study.rows.selection import INCOMPLETE, Selection
from pdtransport.study.sampling.finite import with_covariate_basis
from pdtransport.study.sampling.read_design import check_units, read_sampling


def build_study(request: Request, roles: Roles, frames: Frames, selection: Selection) -> Study:
    """Read the selected rows into a ``Study``. Any imputed values are in ``frames`` already."""
    notes = frames.notes
    masses = selection.masses
    positions, rows, treatment = _arrange(request, roles, frames, selection)
    counts = None if masses.counts is None else masses.counts[positions]
    roles = _without_idle_models(roles, rows, notes)
    focal = arms.focal_arm(request, treatment.levels)
    outcome = read_outcome(request, roles.kind, roles.left, frames, positions[rows.observed])
    matrices = build_matrices(
        roles,
        frames,
        positions,
        rows,
        treatment,
        counts=counts,
        roles_with_treatment=("outcome", "censoring"),
    )
    covariates = balance_covariates(roles, matrices, frames, positions, rows)
    in_models = {c.name for c in covariates}
    only_described = [
        name for name in dict.fromkeys(request.describe or ()) if name not in in_models
    ]
    coded = roles.target.categorical_columns(request)
    described = tuple(
        read_described(name, frames, positions[rows.measured], name in coded)
        for name in only_described
    )
    target = roles.target.read(request, roles, frames, positions, matrices, described)
    covariates = tuple(filter(target.describes, covariates))
    study = Study(
        rows=rows,
        treatment=treatment,
        focal=focal,
        outcome=outcome,
        v=sampling_weights(request, selection, positions, rows, notes),
        matrices=matrices,
        formulas={role: spaced(f) for role, f in roles.formulas.items() if role in roles.right},
        terms={role: terms.labels for role, terms in roles.right.items()},
        known=read_known(request, treatment, frames, positions, rows),
        sampling=read_sampling(request, frames, masses, positions, rows),
        subgroups=_subgroups(
            request, roles.subgroups, frames, positions, rows, treatment, focal, counts
        ),
        covariates=covariates,
        adjusted_for=roles.adjusted_for,
        target=target,
        origin=_origin(request, roles, frames, selection, positions, covariates),
        counts=counts,
        subgroup_columns=roles.subgroups.columns if roles.subgroups else (),
        described=described,
        tabulated=target.tabulated(
            request, frames, positions[rows.observed], [c.name for c in (*covariates, *described)]
        ),
        trials=frames.labels(request.trials, positions[rows.trial]) if request.trials else None,
    )
    check_units(request, study)
    check_arm_sizes(study, notes)
    check_unadjusted(request, roles, frames, study)
    return roles.target.completed(request, roles, frames, with_covariate_basis(study))


def _origin(
    request: Request,
    roles: Roles,
    frames: Frames,
    selection: Selection,
    positions: Array,
    covariates: Sequence[Amount | Categories],
) -> Origin:
    """Where the rows came from, with each source's flow if anyone was left out or imputed."""
    indexes = tuple(part.index for part in frames.tables)
    units = {name: frames.labels(name, positions) for name in _unit_columns(request)}
    if not (selection.left_out or selection.to_impute):
        return Origin(indexes, positions, 0, (), units)
    names = [
        *(roles.rule.columns if roles.rule else ()),
        *(n for n, _ in covariate_needs(request, roles)),
        *(request.describe or ()),
    ]
    coded = {c.name for c in covariates if isinstance(c, Categories)}
    flows = tuple(read_flows(selection, frames, dict.fromkeys(names), coded))
    dropped = frames.people(selection.because(INCOMPLETE))
    return Origin(indexes, positions, dropped, flows, units)


def _unit_columns(request: Request) -> list[str]:
    """The columns whose labels name a cluster, or a PSU within its stratum."""
    names = [request.cluster]
    if request.survey is not None and request.survey.psu:
        names += [request.survey.strata, request.survey.psu]
    return [name for name in names if name]


def _arrange(
    request: Request, roles: Roles, frames: Frames, selection: Selection
) -> tuple[Array, Rows, Categories]:
    """Sort the rows into the blocks of ``Rows``.

    Returns each study row's position in the frames, the blocks, and the arms of the trial's rows.
    """
    trial = np.flatnonzero(selection.trial)
    treatment = arms.read_arms(request, roles, frames, trial)
    n_arms = len(treatment.levels)
    block = np.where(selection.lost[trial], np.int8(n_arms), treatment.codes)
    order = np.argsort(block, kind="stable")
    sizes = np.bincount(block, minlength=n_arms)[:n_arms]
    people = np.bincount(block, selection.masses.people(trial), n_arms)[:n_arms]
    if people.min() < 2:
        raise TransportError(
            f"Arm {treatment.levels[int(people.argmin())]!r} of {treatment.name!r} has "
            f"{counted(int(people.min()), 'usable row')}; a standard error needs at least two. "
            "Check the label, or leave that arm out."
        )
    sampled, unsampled = np.flatnonzero(selection.sampled), np.flatnonzero(selection.unsampled)
    positions = np.concatenate([trial[order], sampled, unsampled])
    ends = [0, *np.cumsum(sizes).tolist()]
    measured = len(trial) + len(sampled)
    rows = Rows(
        arms=tuple(slice(ends[a], ends[a + 1]) for a in range(n_arms)),
        observed=slice(0, ends[-1]),
        trial=slice(0, len(trial)),
        sampled=slice(len(trial), measured),
        outside=slice(len(trial), len(positions)),
        measured=slice(0, measured),
        everyone=slice(0, len(positions)),
    )
    return positions, rows, Categories(treatment.name, treatment.codes[order], treatment.levels)


def _without_idle_models(roles: Roles, rows: Rows, notes: Notes) -> Roles:
    """The roles without any model of a probability that is 1 in every row."""
    right = dict(roles.right)
    if "observed" in right and rows.observed == rows.trial:
        del right["observed"]
        notes.add(
            "observed_model_unused", "No outcome is missing, so the observed model is not used."
        )
    if "subsample" in right and rows.sampled == rows.outside:
        del right["subsample"]
        notes.add(
            "subsample_model_unused",
            "Every non-participant is in the sub-sample, so the subsample model is not used.",
        )
    return replace(roles, right=right)


def _subgroups(
    request: Request,
    by: Expression | None,
    frames: Frames,
    positions: Array,
    rows: Rows,
    treatment: Categories,
    focal: int | None,
    counts: Array | None,
) -> Categories | None:
    """The subgroups that the target has, each with at least two people in every arm.

    A row of any other subgroup gets the code -1. ``counts`` are the people in each study row.
    """
    if by is None:
        return None
    name = str(request.by)
    labels = frames.response(by, positions, "calculation in by").read("labels", frames.notes)
    levels = labels.categories.tolist()
    if len(levels) > arms.MAX_GROUPS:
        raise TransportError(
            f"by={name!r} has {len(levels):,} values, more than {arms.MAX_GROUPS}. Group them "
            "first, for example with pandas.cut."
        )
    target = labels.codes[getattr(rows, request.design.block)]
    present = np.unique(target if focal is None else target[treatment.codes == focal])
    if absent := [level for i, level in enumerate(levels) if i not in present]:
        frames.notes.add(
            "subgroup_not_in_target",
            "The target has nobody with {by!r} {levels:list}: no estimate.",
            by=name,
            levels=tuple(absent),
        )
    for arm, block in zip(treatment.levels, rows.arms, strict=True):
        people = np.bincount(
            labels.codes[block], None if counts is None else counts[block], len(levels)
        )
        if thin := [levels[i] for i in present if people[i] < 2]:
            raise TransportError(
                f"Arm {arm!r} has fewer than two rows in subgroup {listing(thin)} of {name!r}. "
                "Merge that subgroup with another."
            )
    recode = np.full(len(levels), -1, dtype=np.int8)
    recode[present] = np.arange(len(present))
    return Categories(name, recode[labels.codes], tuple(levels[i] for i in present))
