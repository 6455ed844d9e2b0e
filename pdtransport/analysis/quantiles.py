"""An analysis's medians and other quantiles of a time to event, from every event time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.follow_up import arm_ends
from pdtransport.arrays import Array, blocks
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.risk_curves import ProbedRisks, RisksByArm
from pdtransport.inference import rubin
from pdtransport.inference.contrasts import contrasts_of
from pdtransport.inference.curves import many_means, times_at_once
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.influence import derivative_in
from pdtransport.inference.quantiles import (
    Limits,
    Quantiles,
    RiskCurve,
    find_limits,
    with_differences,
)
from pdtransport.inference.waiting import shown_progress
from pdtransport.models.hazards import CAUSE, HazardModel, TimesToEvent
from pdtransport.models.working import Models
from pdtransport.request.estimator import Estimator
from pdtransport.study.axes import Axis, Layout

_BEYOND = 0.05  # in the trial's own risk past a probability: how far a curve is first followed


def quantiles(analysis: Analysis, probs: Sequence[float], intervals: bool = True) -> Quantiles:
    """Each arm's quantiles by the reported estimator, and their differences.

    Without ``intervals`` only the estimates are given, which cost a small part as much.
    """
    if not isinstance(analysis.kind, Followed):
        raise TransportError(
            "Quantiles need a time to event, as in outcome='Surv(time, status) ~ age'."
        )
    study, request = analysis.study, analysis.request
    layout = Layout((*study.axes, Axis("prob", "prob", tuple(probs))), study.arms)
    correlation = np.zeros((layout.blocks, len(study.arms), len(study.arms)))
    with np.errstate(all="ignore"), shown_progress():
        source = _Risks([part.models for _, part in analysis.parts("imputation")], analysis.kind)
        if intervals:
            curves = source.curves(request.reported)
            at = partial(source.limits, request.reported)
            correlation = find_limits(curves, np.array(probs), at).reshape(correlation.shape)
        else:
            curves = source.curves_past(request.reported, max(probs))
        by_arm = np.array([[c.quantile(p) for c in of_arm for p in probs] for of_arm in curves])
        contrasts = contrasts_of(layout, "difference", None, request.pairs)
        return with_differences(contrasts, by_arm.T, correlation, request.level)


class _Risks:
    """The arms' risks over time, averaged over the ``completed`` data sets if there are several.

    ``ends``, (arms, subgroups), says how far each curve is known. ``times`` has each arm's event
    times up to its last end, and never none.
    """

    def __init__(self, completed: Sequence[Models], kind: Followed) -> None:
        self._completed = completed
        study = kind.study
        self.ends = np.min([arm_ends(models) for models in completed], axis=0).T
        last = [kind.time[rows].max() for _, rows in study.cells()]
        self._last_seen = np.reshape(last, (len(study.groups), -1)).T
        self.times = []
        for arm, end in enumerate(self.ends.max(axis=1)):
            times = np.unique(np.concatenate([_event_times(models, arm) for models in completed]))
            self.times.append(times[times <= end] if (times <= end).any() else np.zeros(1))

    def curves(
        self, estimator: Estimator, counts: Sequence[int] | None = None
    ) -> list[list[RiskCurve]]:
        """The curves by arm and subgroup; with ``counts``, at so many of each arm's times."""
        times = self.times
        if counts is not None:
            times = [of_arm[:count] for of_arm, count in zip(times, counts, strict=True)]
        risks = zip(*(_risks(models, estimator, times) for models in self._completed), strict=True)
        curves: list[list[RiskCurve]] = [[] for _ in times]
        for cell, by_imputation in enumerate(risks):
            group, arm = divmod(cell, len(times))
            known = times[arm] <= self.ends[arm, group]
            end = max(times[arm][known].max(initial=0), self._last_seen[arm, group])
            risk = np.mean(by_imputation, axis=0)[known]
            if not np.isfinite(risk).all():
                raise TransportError(
                    f"The curve of {self._completed[0].study.about(arm, None)} is not finite, so "
                    "it has no quantiles. Check the covariates for extreme values."
                )
            curves[arm].append(RiskCurve(times[arm][known], risk, min(end, self.ends[arm, group])))
        return curves

    def curves_past(self, estimator: Estimator, prob: float) -> list[list[RiskCurve]]:
        """The curves far enough to pass a probability, if they do: late times cost the most."""
        crude = self.curves(ESTIMATORS["unadjusted"])
        counts = [1 + max(c.place_of(prob + _BEYOND) for c in of_arm) for of_arm in crude]
        curves = self.curves(estimator, counts)
        for of_arm, whole in zip(curves, crude, strict=True):
            for curve, known in zip(of_arm, whole, strict=True):
                if len(curve.times) < len(known.times) and not curve.passes(prob):
                    return self.curves(estimator)
        return curves

    def limits(self, estimator: Estimator, places: Array) -> Limits:
        """The limits of each arm's risk at some places in its times, (arms, places)."""
        times = np.array([of_arm[at] for of_arm, at in zip(self.times, places, strict=True)])
        arms, groups = self.ends.shape
        intervals, correlations = [], []
        for block in blocks(times.shape[1], times_at_once(self._completed[0])):
            tables = [_with_errors(m, estimator, times[:, block]) for m in self._completed]
            table = tables[0] if len(tables) == 1 else rubin.combined(tables)
            rows = np.flatnonzero(~table.contrasts.is_contrast).reshape(groups, -1, arms)
            errors = np.where(table.std_errors > 0, table.std_errors, np.inf)[rows]
            covariance = table.covariance[rows[..., None], rows[..., None, :]]
            correlations.append(covariance / errors[..., None] / errors[..., None, :])
            # A limit that cannot be computed rules nothing out.
            interval = table.interval[:, rows]
            intervals.append([np.nan_to_num(interval[end], nan=end) for end in (0, 1)])
        return Limits(np.concatenate(intervals, axis=2), np.concatenate(correlations, axis=1))


def _risks(models: Models, estimator: Estimator, times: Sequence[Array]) -> list[Array]:
    """The risks at each arm's times, without their errors: by subgroup, and then by arm."""
    kind = ProbedRisks(models, times)
    means = Estimand(estimator, kind=kind).quantities(models)
    probes = kind.probes * len(models.study.groups)
    return [derivative_in(p.amounts, mean)[0] for p, mean in zip(probes, means, strict=True)]


def _with_errors(models: Models, estimator: Estimator, times: Array) -> Estimates:
    """The table of risks at each arm's own times, (arms, times), as ``curves`` would have it."""
    kind = RisksByArm(models, list(times))
    means = many_means(models, Estimand(estimator, kind=kind))
    contrasts = contrasts_of(means.layout, "difference", kind.bounds, extent=kind.extent)
    return means.estimates(contrasts, models.request.level)


def _event_times(models: Models, arm: int) -> Array:
    """The times at which an arm's curve can step: all arms', if its Cox model spans the arms."""
    time, status, _ = TimesToEvent.of(models.study)
    shared = models.request.uses_outcome_model and HazardModel.of(models, CAUSE).spans_arms
    rows = models.rows.observed if shared else models.rows.arms[arm]
    return time[rows][status[rows] == CAUSE]
