"""Which rows enter the analysis: their source, eligibility, weights and missing values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.request.request import Request
from pdtransport.study.reading.absent_labels import warn_of_unshared_labels
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import (
    MODEL_ROWS,
    Gaps,
    design_gaps,
    find_gaps,
    resolve,
    target_columns,
    target_rule_columns,
)
from pdtransport.study.rows.masses import TARGET, Masses, read_masses
from pdtransport.study.rows.pending import PendingRule, pending_rule
from pdtransport.study.rows.rules import verdicts
from pdtransport.study.rows.subsample import check_known_for_everyone

# Why a row is left out. These keys of ``left_out`` are saved, and label the flow table's rows.
INELIGIBLE = "not eligible"
WEIGHTLESS = "weight or count of 0"
INCOMPLETE = "missing values"
TRIMMED = "trimmed"


@dataclass(frozen=True)
class Selection:
    """Who is analysed, and why the others are not, as masks over the caller's rows."""

    sources: Mapping[str, Array]  # by name: the trial, then the rest, before anyone is left out
    left_out: Mapping[str, Array]  # by reason, in order; no row has two
    measured: Array  # the trial, and the non-participants in any sub-sample
    lost: Array  # without an outcome
    masses: Masses
    to_impute: Mapping[str, Array]  # by column
    pending: PendingRule | None = None  # its undecided rows are kept until ``decided``

    @cached_property
    def _kept(self) -> list[Array]:
        """For each source, its rows that are not left out."""
        out = self.because(*self.left_out)
        return [rows & ~out for rows in self.sources.values()]

    @property
    def trial(self) -> Array:
        """The participants who are analysed."""
        return self._kept[0]

    @property
    def sampled(self) -> Array:
        """The non-participants who are analysed and have every covariate measured."""
        return self._kept[1] & self.measured

    @property
    def unsampled(self) -> Array:
        """The non-participants who are analysed but lie outside the sub-sample."""
        return self._kept[1] & ~self.measured

    def because(self, *reasons: str) -> Array:
        """The rows left out for any of these reasons."""
        masks = (self.left_out[reason] for reason in reasons if reason in self.left_out)
        return reduce(np.logical_or, masks, np.zeros(len(self.lost), dtype=bool))

    def only(self, participants: Array) -> Selection:
        """The selection as if the trial had only these participants."""
        (name, trial), (outside_name, outside) = self.sources.items()
        rows = outside | participants
        return replace(
            self,
            sources={name: trial & participants, outside_name: outside},
            left_out={
                why: mask & rows for why, mask in self.left_out.items() if (mask & rows).any()
            },
            to_impute={k: mask & rows for k, mask in self.to_impute.items() if (mask & rows).any()},
            pending=self.pending and self.pending.within(rows),
        )

    def decided(
        self, request: Request, roles: Roles, frames: Frames, completed: Mapping[str, Column]
    ) -> Selection:
        """The selection less those who are ineligible by one imputation's ``completed`` columns."""
        if self.pending is None:
            return self
        failing = self.pending.ineligible(frames, completed) | self.because(INELIGIBLE)
        later = {why: mask & ~failing for why, mask in self.left_out.items() if why != INELIGIBLE}
        selection = replace(self, left_out={INELIGIBLE: failing, **later}, pending=None)
        _check_sources(request, roles, selection)
        return selection

    def without(self, request: Request, roles: Roles, trimmed: Array) -> Selection:
        """The selection less the ``trimmed`` rows; an error if that empties a source."""
        selection = replace(self, left_out={**self.left_out, TRIMMED: trimmed})
        _check_sources(request, roles, selection)
        return selection


def select_rows(request: Request, roles: Roles, frames: Frames) -> Selection:
    """Leave out, in turn, the ineligible, the weightless and, if asked, the incomplete."""
    of_target = {*target_columns(request, roles), *target_rule_columns(request, roles)}
    frames.trial_only = set(frames.columns) - of_target
    gaps: Gaps = []
    trial, nonparticipants = _sources(roles, frames, gaps)
    outside = nonparticipants if request.design.transports else np.zeros_like(trial)
    unused = nonparticipants & ~outside
    sampled = outside
    if request.subsample:
        sampled, unsampled = _split(frames, roles.left["subsample"], outside, TARGET, gaps)
        outside = sampled | unsampled
    sources = {request.design.setting.noun: trial, TARGET: outside}
    masses = read_masses(request, frames, sources, unused)
    present = trial | outside
    frames.counts = masses.counts
    left_out: dict[str, Array] = {}
    pending = None
    if request.subsample:
        check_known_for_everyone(request, roles, frames, trial, sampled, outside & ~sampled)
    if outside.any():
        warn_of_unshared_labels(_shared_calculations(roles), frames, trial, outside)
    if roles.rule is not None:
        left_out[INELIGIBLE], pending = _ineligible(request, roles, frames, sources, gaps)
        present = present & ~left_out[INELIGIBLE]
    if (weightless := _weightless(masses, frames, present)).any():
        left_out[WEIGHTLESS] = weightless
        present = present & ~weightless
    blocks = {"trial": trial, "outside": outside, "measured": trial | sampled, "sampled": sampled}
    blocks = {name: rows & present for name, rows in blocks.items()}
    remaining = {source: rows & present for source, rows in sources.items()}
    to_impute = find_gaps(request, roles, frames, blocks, remaining, gaps)
    if pending is not None:
        for name in pending.columns:
            if (missing := frames.column(name).missing() & pending.undecided & present).any():
                to_impute[name] = to_impute.get(name, False) | missing
    gaps += design_gaps(request, frames, masses, remaining)
    beyond_subsample = present & outside & ~sampled
    if roles.subgroups and (frames.missing(roles.subgroups.columns) & beyond_subsample).any():
        raise TransportError(
            f"by={request.by!r} is missing outside the sub-sample. Subgroups must come from a "
            "column that is known for everyone."
        )
    if (drop := resolve(request, roles, frames, gaps)).any():
        left_out = {**{k: rows & ~drop for k, rows in left_out.items()}, INCOMPLETE: drop}
    lost = frames.missing(roles.outcome_columns)
    selection = Selection(sources, left_out, trial | sampled, lost, masses, to_impute, pending)
    _check_sources(request, roles, selection)
    return selection


def _sources(roles: Roles, frames: Frames, gaps: Gaps) -> tuple[Array, Array]:
    """Masks of the participants and of the non-participants, before anyone is left out."""
    filled = frames.filled()
    if "participation" in roles.left:
        return _split(frames, roles.left["participation"], filled, "frame", gaps)
    trial = filled.copy()
    trial[frames.spans[1]] = False
    return trial, filled & ~trial


def _shared_calculations(roles: Roles) -> list[Expression]:
    """The rule, the subgroups and the terms that are computed in both the trial and the target."""
    models = [terms for role, terms in roles.right.items() if MODEL_ROWS[role] == "measured"]
    calculations = [e for terms in models for e in terms.expressions]
    calculations += filter(None, [roles.rule, roles.subgroups])
    return [e for e in calculations if not set(e.columns) & set(roles.treatment_columns)]


def _weightless(masses: Masses, frames: Frames, rows: Array) -> Array:
    """Of a mask of rows, those with a weight or a count of 0. A note says how many they are."""
    weightless = np.zeros_like(rows)
    for values, what in ((masses.weights, "weight"), (masses.counts, "count")):
        if values is not None and (zero := (values == 0) & rows & ~weightless).any():
            frames.notes.change(
                "weightless_rows",
                "Left out {n:count row} with a {mass} of 0.",
                n=frames.people(zero),
                mass=what,
            )
            weightless |= zero
    return weightless


def _split(
    frames: Frames, side: Expression, rows: Array, source: str, gaps: Gaps
) -> tuple[Array, Array]:
    """Of a mask of rows, those for which a left side says yes, and those for which it says no.

    Rows where it is missing are in neither, and are added to ``gaps`` under the name ``source``.
    """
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


def _ineligible(
    request: Request, roles: Roles, frames: Frames, sources: Mapping[str, Array], gaps: Gaps
) -> tuple[Array, PendingRule | None]:
    """A mask of the rows that the rule leaves out now, and what of it waits for imputation.

    Other rows for which it is unknown are an error, or with missing="drop" are added to ``gaps``.
    """
    rule = roles.rule
    assert rule is not None
    rows = np.logical_or.reduce(list(sources.values()))
    distinct = frames.distinct
    if distinct is None or distinct.ruling is None:
        meets, unknown = _evaluated(rule, frames, rows)
    else:
        # The engine has decided a part of the rule for the target, and we decide the remainder.
        ruling = np.append(np.ones(len(frames.tables[0])), distinct.ruling)
        outside = sources[TARGET]
        meets, unknown = _evaluated(rule, frames, rows & ~outside)
        meets_local, unknown_local = _evaluated(
            distinct.local_rule, frames, outside & (ruling >= 0)
        )
        meets |= meets_local & (ruling > 0)
        unknown |= unknown_local | (meets_local & (ruling == 0))
    pending = pending_rule(roles, frames, rows) if request.impute else None
    if pending is not None:
        meets = meets | pending.undecided
        unknown = unknown & ~pending.undecided
    if unknown.any():
        with_gaps = [name for name in rule.columns if frames.missing([name])[unknown].any()]
        names = with_gaps or rule.columns
        if request.missing != "drop":
            raise TransportError(
                f"eligible={request.eligible!r} is unknown for "
                f"{counted(frames.people(unknown), 'row')}, where {listing(names)} is missing. "
                f"Fill it in, or say what it means: '!is.na({names[0]}) & ...' leaves those "
                "rows out."
            )
        if request.population_size is not None and request.design.block == "everyone":
            frames.notes.warn(
                "unknown_taken_as_eligible",
                "eligible is unknown for {n:count row}. In dividing population_size between the "
                "trial and the rest, they count as eligible. If many are not, the trial's share is "
                "wrong; missing='impute' applies the rule after imputing.",
                n=frames.people(unknown),
            )
        gaps += [(names[0], source, unknown & of_source) for source, of_source in sources.items()]
    return rows & ~meets, pending


def _evaluated(rule: Expression | None, frames: Frames, rows: Array) -> tuple[Array, Array]:
    """Of a mask of rows, those that meet a rule (all, without one) and those it leaves unknown."""
    if rule is None or not rows.any():
        return rows.copy(), np.zeros_like(rows)
    for name in rule.columns:
        frames.require_on(name, rows)
    return verdicts(rule, frames, rows)


def _check_sources(request: Request, roles: Roles, selection: Selection) -> None:
    """Refuse a selection that leaves nobody in the trial or in the target, and say why."""
    out = selection.because(*selection.left_out)
    for source, rows in selection.sources.items():
        if (rows & ~out).any():
            continue
        for reason, option in ((INELIGIBLE, "eligible"), (TRIMMED, "trim")):
            if (rows & selection.because(reason)).any():
                raise TransportError(
                    f"{option}={getattr(request, option)!r} leaves nobody in the {source}. Check "
                    "it against the data's labels and units, or loosen it."
                )
    after = ""
    if INCOMPLETE in selection.left_out:
        after = " after rows with missing values were dropped"
    column = f"participation={request.participation!r}"
    if not selection.trial.any():
        where = request.design.setting.noun
        check = column if request.participation else "the frame"
        raise TransportError(f"The {where} has no rows{after}. Check {check}.")
    if request.design.transports and roles.target.has_rows and not selection.sampled.any():
        if selection.unsampled.any():
            raise TransportError(f"The sub-sample has no rows{after}. Check its indicator.")
        raise TransportError(
            f"The target has no rows{after}: there are no non-participants. Check {column}, "
            "add the target's rows to the frame, or give them as population=."
        )
