"""Who is left at the horizon: weighted by w / G, they must still stand for the target.

A person's status is known at a horizon if they had an event by then or were followed that far. With
U = 1 / G for those people and 0 for the rest, the mean of U given the covariates is 1 wherever the
censoring model is right and somebody is followed long enough.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.estimators.outcomes.arm_censoring import ArmCensoring
from pdtransport.estimators.outcomes.events import Events
from pdtransport.models.hazards import CENSORED, TimesToEvent, followed
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.study.matrices.variables import Categories

FEW_AT_RISK = 10  # effective rows
IMBALANCE = 0.1  # a standardized difference, or a share of the weight, that censoring may cause
_BEYOND_CHANCE = 4.0  # standard errors; many covariates and arms are looked at
_EXPECTED_AT_RISK = 8  # where so many should be left, finding none has a chance of about e^-8
_STRANDED_SHARE = 0.02  # of the weight: the most that a risk could then be out by, unremarked
_FEW_VALUES = 10  # a number with no more values than this is read as levels
_TAIL = 0.2  # any other has its lowest and highest fifths looked at
_SAMPLED = 1000  # rows that show a number to have many values, without sorting them all
_TIE_DIGITS = 9  # of two standardized differences that count as equal


class Size(NamedTuple):
    """A number of people, and their effective size sum(w)^2 / sum(w^2)."""

    people: int
    ess: float


@dataclass(frozen=True)
class Remaining:
    """One arm of one subgroup at one horizon. Its arrays are on those ``rows``."""

    models: Models
    weights: Array | None  # on the rows with outcomes; None for the sampling weights
    arm: int
    group: int | None
    horizon: float

    @cached_property
    def rows(self) -> Array:
        block = self.models.rows.arms[self.arm]
        return np.arange(block.stop)[self.models.study.select(block, self.group)]

    @cached_property
    def time(self) -> Array:
        return self.models.study.y[self.rows]

    @cached_property
    def status(self) -> Array:
        return TimesToEvent.of(self.models.study).status[self.rows]

    @cached_property
    def w(self) -> Array:
        return (self.models.study.v if self.weights is None else self.weights)[self.rows]

    @cached_property
    def people(self) -> Array:
        return self.models.study.people_per_row(self.rows)

    @property
    def is_at_risk(self) -> Array:
        return self.time >= self.horizon

    @property
    def is_known(self) -> Array:
        return self.is_at_risk | (self.status != CENSORED)

    @cached_property
    def u(self) -> Array:
        """U: 1 / G where the status is known, or else 0. An estimator without weights has no G."""
        request = self.models.request
        if not request.uses_weights or request.former_methods:
            return self.is_known * 1.0
        inverse = ArmCensoring(self.models, self.arm).inverse_values(self.horizon)
        return np.where(
            self.is_known, inverse[self.rows - self.models.rows.arms[self.arm].start], 0
        )

    def size(self, among: Array) -> Size:
        """The size of the rows marked ``among``, with the weights w U."""
        w, people = (self.w * self.u)[among], self.people[among]
        squares = w @ (w / people)
        return Size(round(people.sum()), float(w.sum() ** 2 / squares) if squares else 0.0)

    def shortfall(self, x: Array) -> float:
        """sum(w (U - 1) x) / sum(w): what censoring does to a weighted mean; 0 if within chance."""
        terms = self.w * (self.u - 1) * x / self.w.sum()
        units = self.models.study.sampling.units
        variance = terms @ (terms / self.people)
        if units is not None:
            totals = np.bincount(units[self.rows], terms - terms.sum() * self.w / self.w.sum())
            variance = max(variance, totals @ totals)
        return float(terms.sum()) if terms.sum() ** 2 > _BEYOND_CHANCE**2 * variance else 0.0

    def product_limit(self, among: Array, censoring: bool) -> float:
        """Among some rows, the chance of being uncensored, or free of events, at the horizon."""
        status = (self.status[among] != CENSORED) * 1
        times, follow = followed(self.time[among], status, CENSORED if censoring else 1)
        hazard = follow.events(self.people[among]) / follow.at_risk(self.people[among])
        return float(np.prod(1 - hazard[times < self.horizon]))


def check(models: Models, kind: Events, weights: Array | None, notes: Notes) -> None:
    """Give the gravest reason, if any, why those left cannot stand for the target.

    A group that is not followed, or that censoring thins out, is named once for all arms.
    """
    study = models.study
    cells = [
        Remaining(models, weights, arm, group, float(max(kind.horizons)))
        for group in study.groups
        for arm in range(len(study.arms))
    ]
    # With nobody censored yet, few at risk only means that most have had the event.
    cells = [cell for cell in cells if not cell.is_known.all()]
    if any(_report_stranded(cell, notes) for cell in cells):
        return
    if models.request.uses_weights and any(_report_unlike(cell, notes) for cell in cells):
        return
    for cell in cells:
        if kind.exhausted_at(cell.rows) > cell.horizon and _has_few(cell):
            earlier = (replace(cell, horizon=float(time)) for time in sorted(kind.horizons))
            _report_few(next(filter(_has_few, earlier)), notes)


def _groups(cell: Remaining) -> Iterator[tuple[str, Array]]:
    """Each covariate's levels, or its two tails: in words, and as a mask of the cell's rows."""
    for covariate in cell.models.study.plain_covariates:
        name = covariate.name
        if isinstance(covariate, Categories):
            codes = covariate.codes[cell.rows]
            for code, level in enumerate(covariate.levels):
                yield f"level {level!r} of {name!r}", codes == code
            continue
        x = covariate.values[cell.rows] * covariate.scale + covariate.center
        values = np.unique(x[:_SAMPLED])
        if len(values) <= _FEW_VALUES and np.isin(x, values).all():
            for value in values:
                yield f"{name!r} equal to {round(value, 9) + 0:g}", x == value
        else:
            low, high = np.quantile(x, [_TAIL, 1 - _TAIL])
            yield f"{name!r} up to {low:.4g}", x <= low
            yield f"{name!r} of {high:.4g} or more", x >= high


def _report_stranded(cell: Remaining, notes: Notes) -> bool:
    """Raise the alarm for a group with survivors, none of whom is followed to the horizon.

    It is the first group, if any, of which enough would be at risk if it were followed as the
    others are. The result says whether there is one.
    """
    at_risk = cell.is_at_risk
    for words, members in _groups(cell):
        if not members.any() or members.all() or at_risk[members].any():
            continue
        surviving = cell.product_limit(members, censoring=False)
        followed_elsewhere = cell.product_limit(~members, censoring=True)
        expected = cell.people[members].sum() * surviving * followed_elsewhere
        share = cell.w[members].sum() / cell.w.sum()
        if expected >= _EXPECTED_AT_RISK and share * surviving >= _STRANDED_SHARE:
            notes.alarm(
                "not_followed_to_horizon",
                "In {about}, nobody with {group} is at risk at time {about.horizon:g}: their "
                "follow-up ends at {end:g}. The estimate takes their later course from other "
                "people. Choose an earlier horizon, or leave them out with eligible=.",
                replace(cell.models.study.about(cell.arm, cell.group), horizon=cell.horizon),
                group=words,
                end=float(cell.time[members].max()),
            )
            return True
    return False


class _Move(NamedTuple):
    """What censoring does to a group's share of the weight: the ``gap``, and its size in SDs."""

    sds: float
    gap: float
    words: str
    share: float
    members: Array


def _report_unlike(cell: Remaining, notes: Notes) -> bool:
    """Warn of the group whose share censoring moves most in spite of G; False if there is none."""
    study = cell.models.study
    about = replace(study.about(cell.arm, cell.group), horizon=cell.horizon)
    if cell.group is not None and abs(gap := cell.shortfall(np.ones(1))) > IMBALANCE:
        notes.warn(
            "censoring_differs_by_subgroup",
            "Weighted for censoring, those followed to an event or to time {about.horizon:g} in "
            "{about} add up to {total:.0%} of it. Add {by!r} to the censoring formula.",
            about,
            total=1 + gap,
            by=cell.models.request.by,
        )
        return True
    moves = []
    for words, members in _groups(cell):
        share = cell.w[members].sum() / cell.w.sum()
        if members.any() and not members.all() and 0 < share < 1:
            gap = cell.shortfall(members - share)
            moves.append(_Move(abs(gap) / np.sqrt(share * (1 - share)), gap, words, share, members))
    if not any(move.sds > IMBALANCE for move in moves):
        return False
    # A variable's two levels move alike but for rounding. The one that is thinned out is named.
    worst = max(moves, key=lambda move: (round(move.sds, _TIE_DIGITS), -move.gap))
    known = cell.w * cell.u
    notes.warn(
        "unlike_target_at_horizon",
        "People with {group} have {share:.0%} of the weight in {about}, but {left:.0%} among those "
        "followed to an event or to time {about.horizon:g}, even weighted for censoring. Add that "
        "variable to the censoring formula, or choose an earlier horizon.",
        about,
        group=worst.words,
        share=float(worst.share),
        left=float(known[worst.members].sum() / known.sum()),
    )
    return True


def _has_few(cell: Remaining) -> bool:
    return not cell.is_known.all() and cell.size(cell.is_at_risk).ess < FEW_AT_RISK


def _report_few(cell: Remaining, notes: Notes) -> None:
    size = cell.size(cell.is_at_risk)
    notes.warn(
        "few_at_risk",
        "Few are still at risk at time {about.horizon:g} in {about}: {n:,}, with an effective "
        "sample size of {ess:.2g}. The interval there is unreliable; choose an earlier horizon.",
        replace(cell.models.study.about(cell.arm, cell.group), horizon=cell.horizon),
        n=size.people,
        ess=size.ess,
    )
