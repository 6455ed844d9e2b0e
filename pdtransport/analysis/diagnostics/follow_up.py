"""For a time to event: who is still at risk, and whether hazards are proportional."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.diagnostics import horizon
from pdtransport.analysis.diagnostics.chance import analyses_checked
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.arm_censoring import ArmCensoring
from pdtransport.estimators.outcomes.events import Events
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.hazard_ratio import HazardRatio
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.contrasts import contrasts_of
from pdtransport.inference.equality import wald
from pdtransport.inference.infer import attempt, linearized
from pdtransport.models.censoring import strata_codes
from pdtransport.models.hazards import CAUSE, CENSORED, followed
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.declarations import MAX_TIMES

FOR_A_BAND = 10  # effective events so far, and effective rows at risk
NOT_PROPORTIONAL = 0.01  # a p-value below this is a warning; several trials share it
NOTED_TREND = 0.05  # and one below this a note
_HALF_ROUNDING = 1e-12  # a product of fractions this near to a half has reached it
_ESS_ROUNDING = 1e-9  # so that ten equal weights have an effective size of ten


class AtRisk(NamedTuple):
    """The number of people at risk and their effective size, sum(w)^2 / sum(w^2), each (times,)."""

    rows: Array
    ess: Array


def at_risk(models: Models, weights: Array | None, rows: slice | Array, times: Array) -> AtRisk:
    """Who among ``rows`` is still followed at each time; by default with sampling weights."""
    study = models.study
    w = _weights(models, weights)[rows]
    return _sizes_from(study.y[rows], w, study.people_per_row(rows), times)


def _weights(models: Models, weights: Array | None) -> Array:
    return models.study.v if weights is None else weights


def _sizes_from(time: Array, w: Array, people: Array, times: Array) -> AtRisk:
    """The number and the effective size of those whose time is at least each of ``times``."""
    order = np.argsort(-time)
    count = np.searchsorted(-time[order], -np.asarray(times), "right")
    n, total, squares = (
        np.append(0, np.cumsum(x[order]))[count] for x in (people, w, w * w / people)
    )
    return AtRisk(n.round().astype(int), total**2 / np.where(squares > 0, squares, 1))


def median_follow_up(time: Array, status: Array, people: Array) -> float:
    """By the reverse Kaplan-Meier method: NaN if the chance of being followed stays over half."""
    times, follow = followed(time, status, CENSORED)
    reached = np.cumprod(1 - follow.events(people) / follow.at_risk(people)) <= 0.5 + _HALF_ROUNDING
    return float(times[reached.argmax()]) if reached.any() else np.nan


def proportionality(models: Models) -> tuple[int, float]:
    """Wald's test that no log hazard ratio changes with the share of events past: df and p."""

    def test() -> tuple[int, float]:
        trend = HazardRatio(models.study, models.request, trend=True)
        estimand = replace(Estimand(models.request.reported), kind=trend)
        quantities = estimand.quantities(models)
        means = linearized(models, estimand, estimand.values(models, quantities)[0], quantities)
        estimates = means.estimates(contrasts_of(means.layout, "hazard_ratio"), 0.95)
        rows = np.flatnonzero(~np.isnan(estimates.values))
        return wald(estimates, rows, np.eye(len(rows)))[1:] if len(rows) else (0, np.nan)

    if len(models.study.arms) == 1:
        return 0, np.nan
    key = ("proportionality", models.request.label, models.request.by)
    result = attempt(lambda: models.once(key, test))
    return (0, np.nan) if isinstance(result, TransportError) else result


def report_trend(p: float, kind: Followed, notes: Notes) -> None:
    """Say so if ``p``, of a test of proportional hazards, is small."""
    if p < NOTED_TREND:
        say = notes.warn if p * analyses_checked(kind.request) < NOT_PROPORTIONAL else notes.add
        say(
            "hazards_not_proportional",
            "The hazards do not look proportional (p = {p:.2g}), so this hazard ratio is an "
            "average that depends on the length of follow-up. Look at the curves, and report "
            "measure={measure!r} instead, the restricted mean (RMST) or its complement.",
            p=p,
            measure="time_lost" if kind.competes else "rmst",
        )


def check(models: Models, weights: Array | None, notes: Notes) -> None:
    """Warn of hazards that are not proportional, or of those who are left at a horizon."""
    kind = kind_of(models)
    if isinstance(kind, HazardRatio):
        report_trend(proportionality(models)[1], kind, notes)
    elif isinstance(kind, Events):
        horizon.check(models, kind, weights, notes)


def arm_ends(models: Models) -> Array:
    """The time up to which each arm's curve is known, (subgroups, arms).

    Weights need more: someone left in each stratum of censoring, and a G above 0.
    """
    study, kind = models.study, kind_of(models)
    assert isinstance(kind, Followed)
    weighted = models.request.uses_weights
    strata = strata_codes(models) if weighted and not models.request.former_methods else None

    def end_of(cell: slice | Array) -> float:
        if strata is None:
            return kind.known_until(cell)
        rows = np.arange(len(strata))[cell]
        return min(kind.known_until(rows[strata[rows] == code]) for code in np.unique(strata[rows]))

    ends = np.reshape([end_of(rows) for _, rows in study.cells()], (len(study.groups), -1))
    if not weighted:
        return ends
    return np.minimum(ends, [ArmCensoring(models, arm).weighable() for arm in kind.modelled_arms])


def curve_ends(models: Models) -> Array:
    """For each subgroup, the time up to which all its arms' curves are known; (subgroups,)."""
    ends = arm_ends(models).min(axis=1)
    if models.request.former_methods:  # which ended all curves with the shortest follow-up
        study = models.study
        ends[:] = min(ends.min(), *(study.y[rows].max() for _, rows in study.cells()))
    return ends


def curve_times(models: Models) -> tuple[float, ...]:
    """Every event time up to the end of the longest curve; or, if too many, a spread of them."""
    kind = kind_of(models)
    assert isinstance(kind, Followed)
    end = float(curve_ends(models).max())
    times = np.unique(kind.time[(kind.status == CAUSE) & (kind.time <= end)])
    if len(times) > MAX_TIMES:
        places = np.linspace(len(times) - 1, 0, MAX_TIMES - len(kind.horizons)).round().astype(int)
        times = np.union1d(times[places], [time for time in kind.horizons if time <= end])
    return tuple(times.tolist()) or (end,)


def reliable(models: Models, weights: Array | None, times: Array) -> Array:
    """(subgroups, times, arms): where an arm has had enough events, and has enough at risk."""
    study, kind = models.study, kind_of(models)
    assert isinstance(kind, Followed)
    w = _weights(models, weights)
    by_cell = []
    for _, cell in study.cells():
        rows = np.arange(len(kind.time))[cell]
        ended = rows[kind.status[rows] == CAUSE]
        # With time reversed, those "at risk" among the events are the events so far.
        events = _sizes_from(-kind.time[ended], w[ended], study.people_per_row(ended), -times)
        ess = np.minimum(events.ess, at_risk(models, weights, rows, times).ess)
        by_cell.append(ess >= FOR_A_BAND - _ESS_ROUNDING)
    enough = np.reshape(by_cell, (len(study.groups), len(study.arms), -1)).swapaxes(1, 2)
    return enough & (times <= curve_ends(models)[:, None])[..., None]
