"""One analysis: the steps run in order, and what they found is kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pdtransport.analysis.diagnostics import alerts, follow_up, positivity
from pdtransport.analysis.diagnostics.balance import Balance, measure_balance
from pdtransport.analysis.diagnostics.overlap import scores
from pdtransport.analysis.diagnostics.rowwise import row_columns
from pdtransport.analysis.diagnostics.weighting import SampleSizes, final_weights, sample_sizes
from pdtransport.analysis.labels import Names
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.events import Followed
from pdtransport.estimators.outcomes.kind import Kind
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.curves import Curves, Piece, curves, piece
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import infer, required, row_values
from pdtransport.models.runs import Run
from pdtransport.models.weights import has_weights
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.options import Bootstrap
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.record import Study

PartRole: TypeAlias = Literal["trial", "imputation"]
_BEFORE_CHECKS = "notes before the checks"  # how many; those hold with or without subgroups


def analyse(request: Request, study: Study, notes: Notes) -> Analysis:
    with np.errstate(all="ignore"):  # a number that is not finite is an error further on
        try:
            analysis = _estimate(Models(study, request, Run(notes)))
        except TransportError as error:
            if hint := positivity.units_hint(study):
                raise TransportError(f"{hint.sentence} {error}") from None
            raise
        _check(analysis)
    return analysis


def _estimate(models: Models) -> Analysis:
    if models.study.outcome is not None:
        kind_of(models)  # whose refusals come before any model's
    weights = final_weights(models)
    return Analysis(models, weights, measure_balance(models, weights), _reported(models))


def _reported(models: Models) -> dict[str, Estimates]:
    request = models.request
    if request.estimator is None:
        return {}
    estimands = [Estimand(request.estimator)]
    if request.by and isinstance(request.variance, Bootstrap):  # while the resamples are at hand
        estimands.append(Estimand(request.estimator, whole=True))
    return {request.label: required(infer(models, estimands)[0])}


def _restated(changes: dict[str, Any], analysis: Analysis) -> Analysis:
    request, notes = replace(analysis.request, **changes), Notes(analysis.notes.findings)
    models = analysis.models.for_request(request, analysis.study, notes)
    return replace(analysis, models=models, by_estimator=_reported(models), compared=False)


def _overall(analysis: Analysis) -> Analysis:
    early = analysis.notes.findings[: analysis.models.run.kept.get(_BEFORE_CHECKS)]
    study, notes = analysis.study, analysis.notes.only(early.__contains__)
    models = analysis.models.for_request(
        replace(analysis.request, by=None), replace(study, subgroups=None), notes
    )
    with np.errstate(all="ignore"):
        whole = _estimate(models)
        _check(whole)
    return whole


def _check(analysis: Analysis) -> None:
    models, study, notes = analysis.models, analysis.study, analysis.notes
    said = len(notes)
    models.run.keep(_BEFORE_CHECKS, lambda: said)
    for group in study.groups:
        if analysis.weights is not None:
            positivity.check_weights(models, analysis.sizes(group), group, notes)
        positivity.check_ranges(models, group, notes)
        positivity.check_balance(models, analysis.balance_in(group), analysis.weights, group, notes)
    if (len(notes) > said or analysis.weights is None) and (hint := positivity.units_hint(study)):
        notes.record(hint)
    alerts.check_call(models, notes)
    if analysis.request.estimator is not None:
        analysis.kind.check(models, notes)
        follow_up.check(models, analysis.weights, notes)
        alerts.check_variance(models, analysis.estimates, notes)
        alerts.check_estimates(models, analysis.estimates, analysis.request.estimator, notes)


class Part(NamedTuple):
    """One trial's or one imputation's analysis. An analysis that is not divided has no label."""

    label: Any
    analysis: Analysis


@dataclass
class Analysis:
    """The fitted models of one call and what was found with them; every report reads one.

    An analysis of several imputations or trials is a ``Composite``, and answers the same questions.
    """

    models: Models
    weights: Array | None  # on the rows with outcomes
    balance: Balance  # against the whole target
    by_estimator: dict[str, Estimates]  # by label: the reported estimator, or the whole comparison
    compared: bool = False
    names: Names = field(default_factory=Names, kw_only=True)

    @property
    def request(self) -> Request:
        return self.models.request

    @property
    def study(self) -> Study:
        return self.models.study

    @property
    def notes(self) -> Notes:
        return self.models.run.notes

    @property
    def kind(self) -> Kind:
        return kind_of(self.models)

    @property
    def estimates(self) -> Estimates:
        return self.by_estimator[self.request.label]

    def parts(self, role: PartRole) -> list[Part]:
        """Its trials and then their pooled block, or its imputations; or else itself alone."""
        return [Part(None, self)]

    @property
    def pooled(self) -> Analysis:
        """The analysis of all trials as one source. With one trial, that is this one."""
        return self.parts("trial")[-1].analysis

    @property
    def trial_axis(self) -> Axis | None:
        """The labels of its trials and of their pooled block, if it has several."""
        return None

    def mapped(self, change: Callable[[Analysis], Analysis]) -> Analysis:
        """With the change made to each single analysis that this one is put together from."""
        return replace(change(self), names=self.names)

    def restated(self, **changes: Any) -> Analysis:
        """From the same fits, with another scale, estimator or set of pairs in the request."""
        if all(getattr(self.request, name) == value for name, value in changes.items()):
            return self
        return self.mapped(partial(_restated, changes))

    def overall(self) -> Analysis:
        """From the same fits, without subgroups."""
        return self.mapped(_overall)

    def require_weights(self) -> Array:
        if self.weights is None:
            raise TransportError(
                "This result has no weights: it needs a participation model that can be fitted, "
                "such as participation='S ~ age + sex'."
            )
        return self.weights

    def sizes(self, group: int | None = None) -> SampleSizes:
        measure = partial(sample_sizes, self.study, self.require_weights(), group)
        return self.models.once(("sizes", group), measure)

    def balance_in(self, group: int | None) -> Balance:
        measure = partial(measure_balance, self.models, self.weights, group)
        return self.balance if group is None else self.models.once(("balance", group), measure)

    @property
    def least_ess(self) -> float:
        """Of any arm, in any subgroup."""
        if self.weights is None:
            return float(min(map(self.study.people, self.study.rows.arms)))
        return float(min(self.sizes(group).ess[1:].min() for group in self.study.groups))

    @property
    def comparison(self) -> dict[str, Estimates]:
        """By label. An estimator that fails is left out, with a warning."""
        if not self.compared:
            self.by_estimator, self.compared = self._compare(), True
        return self.by_estimator

    def curves(self, estimator: Estimator, measure: str | None = None) -> Curves:
        """By default of survival or risk: whichever the result's own measure comes from."""
        request, kind = self.request, self.kind
        if not isinstance(kind, Followed):
            raise TransportError(
                "Curves need a time to event, as in outcome='Surv(time, status) ~ age'."
            )
        wanted: Any = measure or kind.curve
        odds = request.scale == "odds_ratio" and wanted in ("survival", "risk")
        scale = request.scale if odds or request.scale == "ratio" else "difference"

        def compute() -> Curves:
            times = follow_up.curve_times(self.models)
            own = replace(request, times=times, measure=wanted, scale=scale)
            reliable = self.reliable(estimator, np.array(times))
            return curves(self.models, own, partial(self.curve_piece, estimator), reliable)

        with np.errstate(all="ignore"):
            return self.models.once(
                ("curves", estimator.name, wanted, scale, request.pairs, request.by), compute
            )

    def reliable(self, estimator: Estimator, times: Array) -> Array:
        return follow_up.reliable(self.models, self.weights if estimator.weights else None, times)

    def overlap(self) -> list[dict[str, Any]]:
        """A row for each source group."""
        inflation = {"variance_inflation": self.sizes().variance_inflation}
        return [{"group": s.group, **s.columns(), **inflation} for s in scores(self.models)]

    def row_columns(self) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            return row_columns(self.models, self.weights)

    def row_weights(self) -> Array:
        """On the caller's rows."""
        return self.study.origin.spread(self.require_weights(), self.study.rows.observed, 0.0)

    def single(self, what: str) -> Models:
        """The models, for what has a meaning only in one analysis."""
        return self.models

    def influence(self) -> Array:
        """(means, the study's rows and then a table's)"""
        with np.errstate(all="ignore"):
            return row_values(self.single("influence()"), Estimand(self.request.reported))

    def curve_piece(self, estimator: Estimator, request: Request) -> Piece:
        return piece(self.models, estimator, request)

    def _compare(self) -> dict[str, Estimates]:
        request, reported = self.request, self.request.reported
        wanted = [e for e in ESTIMATORS.values() if e == reported or self.allows(e)]
        others = [e for e in wanted if e != reported]
        results = dict(zip(others, infer(self.models, [Estimand(e) for e in others]), strict=True))
        results[reported] = self.estimates
        found, failures = {}, dict[str, list[str]]()
        for estimator in wanted:
            result, label = results[estimator], request.design.label(estimator.name)
            if isinstance(result, TransportError):
                failures.setdefault(str(result), []).append(label)
            else:
                found[label] = result
                alerts.check_estimates(self.models, result, estimator, self.notes)
        for reason, labels in failures.items():
            self.notes.warn(
                "estimator_left_out",
                "The comparison leaves out {estimators}. {reason}",
                estimators=", ".join(labels),
                reason=reason,
            )
        exempt = [e.name for e in wanted if e.needs_model_terms and e.name in found]
        if request.variance == "influence" and exempt:
            self.notes.add(
                "sandwich_in_comparison",
                "In the comparison, sandwich standard errors stand for {estimators}, "
                "since holding the outcome model fixed is not valid there.",
                estimators=" and ".join(exempt),
            )
        return found

    def allows(self, estimator: Estimator) -> bool:
        if self.request.learners and estimator.adjusts and not estimator.orthogonal:
            return False
        if estimator.outcome_model and not self.models.predicts:
            return False
        if self.kind.unsuited(estimator, self.request):
            return False
        return estimator.compared and (has_weights(self.models) or not estimator.weights)
