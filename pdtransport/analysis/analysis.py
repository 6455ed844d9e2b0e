"""The record of one analysis, and the questions that every report asks of it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pdtransport.analysis import steps
from pdtransport.analysis.diagnostics import follow_up
from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.diagnostics.overlap import scores
from pdtransport.analysis.diagnostics.rowwise import row_columns
from pdtransport.analysis.diagnostics.weighting import SampleSizes
from pdtransport.analysis.labels import Names
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.kind import Kind
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.curves import Curves, Piece, curves, piece
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import row_values
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.record import Study

T = TypeVar("T")
PartRole: TypeAlias = Literal["trial", "imputation"]


class Part(NamedTuple):
    """One trial's or one imputation's analysis. An analysis that is not divided has no label."""

    label: Any
    analysis: Analysis


@dataclass
class Analysis:
    """The fitted models of one call and what was found with them; every report reads one.

    The weights, the balance and the reported estimates are computed when the call is made (see
    ``steps.py``). Everything else is computed from the same fits when it is first asked for. An
    analysis of several imputations or trials is a ``Composite``, and answers the same questions.
    """

    models: Models
    weights: Array | None  # on the rows with outcomes
    balance: Balance  # against the whole target
    by_estimator: dict[str, Estimates]  # by label: the reported estimator, or the whole comparison
    compared: bool = False  # whether ``by_estimator`` holds the whole comparison
    names: Names = field(default_factory=Names, kw_only=True)  # from ``labelled``
    _memo: dict[Hashable, Any] = field(default_factory=dict, kw_only=True, compare=False)

    @property
    def request(self) -> Request:
        """What the caller asked for."""
        return self.models.request

    @property
    def study(self) -> Study:
        """The rows analysed, with their design matrices and labels."""
        return self.models.study

    @property
    def notes(self) -> Notes:
        """Everything that the analysis has to say beside its numbers."""
        return self.models.run.notes

    @property
    def kind(self) -> Kind:
        """The kind of outcome, such as a mean or a time to event. The call must have an outcome."""
        return kind_of(self.models)

    @property
    def estimates(self) -> Estimates:
        """The table of the reported estimator. The call must have an outcome."""
        return self.by_estimator[self.request.label]

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Remember something about this whole analysis.

        ``Models.once`` will not do for that: one imputation's models may stand in several results.
        """
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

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
        """A copy with ``change`` made to each single analysis that this one is made of."""
        return replace(change(self), names=self.names)

    def restated(self, **changes: Any) -> Analysis:
        """This analysis with another scale, estimator or set of pairs, from the same fits."""
        if all(getattr(self.request, name) == value for name, value in changes.items()):
            return self
        return self.mapped(partial(_restated, changes))

    def overall(self) -> Analysis:
        """This analysis for the whole target, from the same fits without subgroups."""
        return self.mapped(_overall)

    def require_weights(self) -> Array:
        """The final weights, (rows with outcomes,); an error if the analysis has none."""
        if self.weights is None:
            raise TransportError(
                "This result has no weights: it needs a participation model that can be fitted, "
                "such as participation='S ~ age + sex'."
            )
        return self.weights

    def sizes(self, group: int | None = None) -> SampleSizes:
        """The actual and effective sample sizes in a subgroup, given by its code, or overall."""
        return steps.sizes_in(self.models, self.require_weights(), group)

    def balance_in(self, group: int | None) -> Balance:
        """The balance against a subgroup of the target, given by its code; None is all of it."""
        return self.balance if group is None else steps.balance_in(self.models, self.weights, group)

    @property
    def least_ess(self) -> float:
        """The smallest effective sample size of any arm in any subgroup; without weights, size."""
        if self.weights is None:
            return float(min(map(self.study.people, self.study.rows.arms)))
        return float(min(self.sizes(group).ess[1:].min() for group in self.study.groups))

    @property
    def comparison(self) -> dict[str, Estimates]:
        """Every comparable estimator's table, by label. One that fails only warns."""
        if not self.compared:
            self.by_estimator, self.compared = self._compare(), True
        return self.by_estimator

    def curves(self, estimator: Estimator, measure: str | None = None) -> Curves:
        """An estimator's curves over time, with their bands.

        The default measure is survival or risk: whichever the result's own measure comes from.
        """
        request = self.request
        kind = self.kind
        if not isinstance(kind, Followed):
            raise TransportError(
                "Curves need a time to event, as in outcome='Surv(time, status) ~ age'."
            )
        wanted: Any = measure or kind.curve
        odds = request.scale == "odds_ratio" and wanted in ("survival", "risk")
        scale = request.scale if odds or request.scale == "ratio" else "difference"

        def compute() -> Curves:
            times = follow_up.curve_times(self.models)
            at_times = replace(request, times=times, measure=wanted, scale=scale)
            reliable = self.reliable(estimator, np.array(times))
            return curves(self.models, at_times, partial(self.curve_piece, estimator), reliable)

        with np.errstate(all="ignore"):
            return self.once(("curves", estimator.name, wanted), compute)

    def reliable(self, estimator: Estimator, times: Array) -> Array:
        """(subgroups, times, arms): where enough has been seen for a curve to have a band."""
        return follow_up.reliable(self.models, self.weights if estimator.weights else None, times)

    def overlap(self) -> list[dict[str, Any]]:
        """The ranges of the scores and their overlap with the target's, for each source group."""
        inflation = {"variance_inflation": self.sizes().variance_inflation}
        return [{"group": s.group, **s.columns(), **inflation} for s in scores(self.models)]

    def row_columns(self) -> dict[str, Array]:
        """Probabilities, weights and predictions by name, each on the caller's rows."""
        with np.errstate(all="ignore"):
            return row_columns(self.models, self.weights)

    def row_weights(self) -> Array:
        """The final weights on the caller's rows, with 0 where a row has none."""
        return self.study.origin.spread(self.require_weights(), self.study.rows.observed, 0.0)

    def single(self, what: str) -> Models:
        """The models, for something that needs one completed data set; ``what`` names it."""
        return self.models

    def influence(self) -> Array:
        """The means' influence values: (means, the study's rows and then a published table's)."""
        with np.errstate(all="ignore"):
            return row_values(self.single("influence()"), Estimand(self.request.reported))

    def curve_piece(self, estimator: Estimator, request: Request) -> Piece:
        """Estimates at the request's times, with a sketch of their covariance for a band."""
        return piece(self.models, estimator, request)

    def allows(self, estimator: Estimator) -> bool:
        """Whether an estimator belongs in the comparison."""
        return steps.is_comparable(self.models, estimator)

    def _compare(self) -> dict[str, Estimates]:
        return steps.compare_estimators(self.models, self.estimates)


def _restated(changes: dict[str, Any], analysis: Analysis) -> Analysis:
    """A single analysis with ``changes`` to its request. On another scale, it is checked again."""
    request = replace(analysis.request, **changes)
    models = analysis.models.for_request(request, analysis.study, Notes(analysis.notes.findings))
    by_estimator = steps.reported_estimates(models)
    if request.scale != analysis.request.scale:
        with np.errstate(all="ignore"):
            steps.check_on_new_scale(models, by_estimator[request.label])
    return Analysis(models, analysis.weights, analysis.balance, by_estimator)


def _overall(analysis: Analysis) -> Analysis:
    """A single analysis without its subgroups, estimated and checked again from the same fits."""
    models = steps.without_subgroups(analysis.models)
    with np.errstate(all="ignore"):
        results = steps.estimate(models)
        steps.check(models, *results)
    return Analysis(models, *results)
