"""What a call returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd

from pdtransport import pooling
from pdtransport.analysis import Analysis
from pdtransport.checks import check_choice
from pdtransport.errors import Notes, TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference.infer import row_values
from pdtransport.models.export import ExportedModels
from pdtransport.pooling import Pooled
from pdtransport.report import events, plots, sections, tables
from pdtransport.sensitivity import Sensitivity, Shift
from pdtransport.storage import saved
from pdtransport.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTS = {"balance": plots.love, "overlap": plots.overlap, "weights": plots.weights}


class WeightsResult:
    """Weights and their diagnostics. A pickle of it opens in every later release."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def weights(self) -> pd.Series:
        """The final weight on the caller's index; 0 for a row that gives no outcome."""
        values, index = self._analysis.row_weights(), self._analysis.study.origin.indexes[0]
        return pd.Series(values[: len(index)], index=index, name="weight")

    @property
    def notes(self) -> list[str]:
        """Everything dropped, recoded, capped or doubtful, as sentences."""
        return list(self._analysis.notes.sentences)

    @property
    def models(self) -> Mapping[str, Any]:
        """The working models by name, as statsmodels results; a learner as its fold's fits."""
        models = self._analysis.single("models")
        return ExportedModels(
            models, self._analysis.kind.fits(models) if models.study.outcome else ()
        )

    @property
    def imputations(self) -> list[Self]:
        """After imputation or ``pool``, each completed data set's own result; otherwise none."""
        parts = self._analysis.imputations if isinstance(self._analysis, Pooled) else ()
        return [type(self)(part) for part in parts]

    def balance(self) -> pd.DataFrame:
        """Each covariate's mean and variance in the target, and in each group of source rows."""
        return tables.balance_table(self._analysis)

    def ess(self) -> pd.DataFrame:
        """Kish's effective sample size and design effect, for all arms together and for each."""
        return tables.ess_table(self._analysis)

    def overlap(self) -> pd.DataFrame:
        """Score ranges, the target's share outside them, Tipton's index and variance inflation."""
        return pd.DataFrame(self._analysis.overlap())

    def augment(self, *, population: bool = False) -> pd.DataFrame:
        """Each probability, weight component and prediction, on the caller's index.

        With ``population=True``, on the index of the frame that was given as ``population``.
        """
        own, *other = self._analysis.study.origin.indexes
        if population and not other:
            raise TransportError("population=True applies only to a call with a population frame.")
        rows, index = (slice(len(own), None), other[0]) if population else (slice(len(own)), own)
        columns = self._analysis.row_columns()
        return pd.DataFrame({name: values[rows] for name, values in columns.items()}, index=index)

    def summary(self) -> Summary:
        """The report: print it, show it in a notebook, or convert it for a paper."""
        summary = Summary(sections.summary_blocks(self._analysis))
        self._analysis.notes.emit()
        return summary

    def plot(self, kind: str = "balance", *, ax: Axes | None = None) -> Axes:
        """Draw ``"balance"``, ``"overlap"`` or ``"weights"``, and return the matplotlib Axes."""
        check_choice("kind", kind, tuple(_PLOTS))
        return _PLOTS[kind](self._analysis, ax)

    def __repr__(self) -> str:
        return repr(Summary(sections.brief_blocks(self._analysis)))

    def _repr_html_(self) -> str:
        return Summary(sections.brief_blocks(self._analysis)).to_html()

    def __reduce__(self) -> tuple[Any, ...]:
        return saved.reduced(self, self._analysis)

    def __setstate__(self, state: Any) -> None:
        self._analysis = saved.opened(state)["analysis"]


class Result(WeightsResult):
    """An estimate, with its diagnostics. A pickle of it opens in every later release."""

    def tidy(self) -> pd.DataFrame:
        """A row for each arm's mean, and one for each other arm against the reference.

        For a ratio, the estimate and standard error are on the natural scale, and the interval
        and p-value come from the log scale.
        """
        analysis = self._analysis
        return tables.estimate_table([(analysis.request.label, analysis.estimates)])

    def compare(self) -> pd.DataFrame:
        """``tidy`` for the unadjusted result and every estimator that the given models allow."""
        table = tables.estimate_table(list(self._analysis.comparison.items()))
        self._analysis.notes.emit()
        return table

    def heterogeneity(self) -> pd.DataFrame:
        """Wald's test that the effect is the same in every subgroup of ``by``."""
        return tables.heterogeneity_table(self._analysis.estimates)

    def curves(self, measure: str | None = None, *, unadjusted: bool = False) -> pd.DataFrame:
        """For a time to event: each arm's curve, and the contrasts, over all common follow-up.

        Parameters
        ----------
        measure
            ``"survival"``, ``"risk"``, ``"rmst"`` or ``"time_lost"``. The default is survival, or
            the risk if the result's own measure is a risk or time lost.
        unadjusted
            Put the trial's own Kaplan-Meier or Aalen-Johansen curves first.

        Returns
        -------
        pandas.DataFrame
            The columns of ``tidy`` at every event time, or at 200 of them; then ``band_low`` and
            ``band_high``, a band for the whole curve, which is NaN where events or people at risk
            are few; and ``at_risk``. Intervals come from the influence values.
        """
        if measure is not None:
            check_choice("measure", measure, ("survival", "risk", "rmst", "time_lost"))
        return events.curve_table(self._analysis, measure, unadjusted)

    def vcov(self) -> pd.DataFrame:
        """The covariance of the arms' means, jointly over any subgroups."""
        labels = tables.mean_index(self._analysis.estimates.layout)
        return pd.DataFrame(self._analysis.estimates.vcov, index=labels, columns=labels)

    def influence(self) -> pd.DataFrame:
        """Each row's influence on each arm's mean, scaled so that ``f.T @ f`` is the covariance.

        With clusters, sum by cluster first. After a bootstrap, these are the sandwich's values.
        With a separate population, the index has a first level that names the source.
        """
        analysis = self._analysis
        with np.errstate(all="ignore"):
            values = row_values(analysis.single("influence()"), Estimand(analysis.request.reported))
        return tables.influence_table(analysis.study, analysis.estimates.layout, values)

    def sensitivity(self, shift: Shift = None) -> Sensitivity:
        """Estimates if non-participants differ from participants with the same covariates.

        Parameters
        ----------
        shift
            Non-participants' conditional mean outcome minus participants'; for a binary outcome,
            the log odds ratio. Values apply to every arm but the reference. A mapping from arm
            to values gives every combination. The default spans one SD of the outcome each way,
            or 1.5 in log odds.
        """
        return Sensitivity(self._analysis, shift)

    def plot(
        self,
        kind: str = "estimates",
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a plot, and return the matplotlib Axes.

        ``"estimates"`` is a forest plot of the estimators, or of the subgroups if there are any.
        The others are ``"balance"``, ``"overlap"``, ``"weights"``, ``"sensitivity"`` and, for
        a time to event, ``"curves"``.
        """
        check_choice("kind", kind, ("estimates", *_PLOTS, "sensitivity", "curves"))
        if kind == "curves":
            return events.plot_curves(self._analysis, ax)
        if kind == "sensitivity":
            return self.sensitivity().plot(ax=ax)
        ax = plots.forest(self._analysis, ax) if kind == "estimates" else super().plot(kind, ax=ax)
        self._analysis.notes.emit()
        return ax


R = TypeVar("R", bound=WeightsResult)


def pool(results: Iterable[R]) -> R:
    """Rubin's rules for results of one call on each of several frames that were imputed elsewhere.

    Ratios are pooled on the log scale, with Barnard and Rubin's degrees of freedom.

    Returns
    -------
    Result
        With pooled estimates, and diagnostics averaged over the imputations.
    """
    given = list(results) if isinstance(results, Iterable) else []
    if len(given) < 2 or not all(isinstance(r, WeightsResult) and not r.imputations for r in given):
        raise TransportError(
            "pool needs a list of two or more results, none of them pooled already."
        )
    parts, notes = [result._analysis for result in given], Notes()
    pooling.check_alike(parts)
    if all(
        repr(result) == repr(given[0]) and result.balance().equals(given[0].balance())
        for result in given
    ):
        notes.warn("The results given to pool are identical. Was each made from another frame?")
    pooled = type(given[0])(pooling.pool(parts, notes))
    notes.emit()
    return pooled
