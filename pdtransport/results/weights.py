"""What every call returns: its weights and their diagnostics."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd

from pdtransport.analysis import restating
from pdtransport.analysis.analysis import Analysis, PartRole
from pdtransport.analysis.diagnostics.between_arms import compares_arms
from pdtransport.errors import TransportError
from pdtransport.models.export.exported import ExportedModels
from pdtransport.notes import Note
from pdtransport.report import frames
from pdtransport.report.drivers import drivers_frame
from pdtransport.report.plots import diagnostics
from pdtransport.report.plots.drivers import plot_drivers
from pdtransport.report.plots.love import Between, love
from pdtransport.report.plots.options import check_keywords
from pdtransport.report.sections import baseline, summary
from pdtransport.request.checks import check_choice, check_type
from pdtransport.results.storage import saved
from pdtransport.results.summary import Shown, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


DiagnosticPlot: TypeAlias = Literal["balance", "overlap", "weights", "histogram", "drivers"]


class WeightsResult(Shown):
    """Weights and their diagnostics. A pickle of it opens in every later release."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def weights(self) -> pd.Series:
        """The final weight on the caller's index; 0 for a row that gives no outcome."""
        values, index = self._analysis.row_weights(), self._analysis.study.origin.indexes[0]
        return pd.Series(values[: len(index)], index=index, name="weight")

    @property
    def notes(self) -> list[Note]:
        """Everything dropped, recoded, capped or doubtful, as sentences with a ``code``."""
        return list(self._analysis.notes)

    @property
    def models(self) -> Mapping[str, Any]:
        """The working models by name, as statsmodels results; a learner as its fold's fits."""
        models = self._analysis.single("models")
        return ExportedModels(
            models, self._analysis.kind.fits(models) if models.study.outcome else ()
        )

    @property
    def imputations(self) -> list[Self]:
        """After imputation or ``pool``, each completed data set's own result; otherwise empty.

        With ``trials`` they are the pooled block's, like ``models``. Each trial's are in its own
        result, as in ``result.trials["a"].imputations``.
        """
        return list(self._parts(self._analysis.pooled, "imputation").values())

    @property
    def trials(self) -> dict[Any, Self]:
        """With ``trials``, each trial's own result by its label, and ``"pooled"``."""
        return self._parts(self._analysis, "trial")

    def _parts(self, analysis: Analysis, role: PartRole) -> dict[Any, Self]:
        """The result of each trial or imputation by label; empty unless there are several."""
        parts = analysis.parts(role)
        return {label: type(self)(member) for label, member in parts if len(parts) > 1}

    def table1(self, *, medians: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The covariates in the trial, each arm, the target and the weighted trial.

        ``summary().table("table1")`` is the same, formatted for a paper.

        Parameters
        ----------
        medians
            Amounts that also get ``median``, ``q1`` and ``q3``, weighted as their means are.

        Returns
        -------
        pandas.DataFrame
            A row for each ``covariate``, ``level`` and ``group``. A level has ``n`` and
            ``percent``; an amount has ``n``, ``mean`` and ``sd``; ``smd`` is against the target.
            ``n`` is unweighted, and the rest carry any sampling weights.
        """
        return baseline.baseline_frame(self._analysis, medians)

    def balance(self, *, between: Literal["target", "arms"] | None = None) -> pd.DataFrame:
        """How far each group of source rows is from the target, before and after weighting.

        Parameters
        ----------
        between
            ``"arms"`` compares each arm of one study with the reference arm instead. An SMD is
            then the difference of their means over the root of their average variance before
            weighting. ``target_mean`` and ``target_variance`` are the reference arm's, after any
            weighting.

        Returns
        -------
        pandas.DataFrame
            A row for each ``covariate`` and ``group``, with means, variances and standardized
            mean differences.
        """
        if compares_arms(self._analysis.request, between):
            return frames.by_trial(self._analysis, frames.arm_balance_table)
        return frames.by_trial(self._analysis, frames.balance_table)

    def ess(self) -> pd.DataFrame:
        """Kish's effective sample size, for all arms together and for each.

        Returns
        -------
        pandas.DataFrame
            ``group``, ``n``, ``ess``, ``ess_share``, ``design_effect`` and ``max_weight_share``.
        """
        return frames.by_trial(self._analysis, frames.ess_table)

    def overlap(self) -> pd.DataFrame:
        """How well the source's scores cover the target's.

        Returns
        -------
        pandas.DataFrame
            Score ranges, the target's share outside them, Tipton's index and variance inflation.
        """
        return frames.by_trial(self._analysis, lambda part: pd.DataFrame(part.overlap()))

    def drivers(self) -> pd.DataFrame:
        """Why the target's result differs from the trial's: the result without each covariate.

        The models are fitted again to the same rows, with the covariate out of every formula.

        Returns
        -------
        pandas.DataFrame
            For each effect, a row for each ``covariate``, and a last one, ``"all"``, with the
            trial's own result. ``change`` is that row's ``estimate`` minus the reported one, for a
            ratio too; ``std_error``, ``conf_low`` and ``conf_high`` are the change's, from the
            joint influence values. ``ess`` is that of all arms together. After ``weights(...)``,
            ``ess`` is the only figure.
        """
        return drivers_frame(self._analysis)

    def augment(self, *, population: bool = False) -> pd.DataFrame:
        """Each row's probabilities, weight components and predictions.

        Returns
        -------
        pandas.DataFrame
            On the caller's index; with ``population=True``, on that of the population frame. A
            population from another library has a row for each distinct row, whose columns and
            number of ``people`` are the index.
        """
        check_type("population", population, int | np.bool_, "True or False")
        index, *population_index = self._analysis.study.origin.indexes
        rows = slice(len(index))
        if population:
            if not population_index:
                raise TransportError(
                    "population=True applies only to a call with a population frame."
                )
            rows = slice(len(index), None)
            index = population_index[0]
        columns = self._analysis.row_columns()
        return pd.DataFrame({name: values[rows] for name, values in columns.items()}, index=index)

    def labelled(self, mapping: Mapping[str, Any]) -> Self:
        """The same result, with readable names in reports and plots. Frames keep the raw ones.

        Parameters
        ----------
        mapping
            By column: its name, a mapping of its levels' names, or a tuple of both. The keys
            ``"target"``, ``"trial"``, ``"outcome"`` and ``"time"`` name those.

        Returns
        -------
        Result
        """
        return type(self)(restating.labelled(self._analysis, mapping))

    def summary(self) -> Summary:
        """The report: print it, show it in a notebook, or convert it for a paper.

        Returns
        -------
        Summary
        """
        return report_of([self._analysis])

    def plot(
        self,
        kind: DiagnosticPlot = "balance",
        *,
        ax: Axes | None = None,
        between: Between | None = None,
    ) -> Axes:
        """Draw ``"balance"``, ``"overlap"``, ``"weights"``, their ``"histogram"`` or ``"drivers"``.

        Parameters
        ----------
        between
            For the balance: ``"arms"`` compares the arms of one study, as in ``balance``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        check_choice("kind", kind, get_args(DiagnosticPlot))
        check_keywords(kind, between=between is not None)
        if kind == "balance":
            return love(self._analysis, ax, between)
        if kind == "drivers":
            return plot_drivers(self._analysis, ax)
        return diagnostics.DIAGNOSTICS[kind](self._analysis, ax)

    def _brief(self) -> Summary:
        return Summary(summary.brief_blocks(self._analysis))

    def __reduce__(self) -> tuple[Any, ...]:
        return saved.reduced(self, self._analysis)

    def __setstate__(self, state: Any) -> None:
        self._analysis = saved.opened(state)["analysis"]


def report_of(shown: Sequence[Analysis]) -> Summary:
    """The report of an analysis on each scale. Notes that arise in making it are emitted."""
    report = Summary(*summary.report(shown))
    shown[0].notes.emit()
    return report
