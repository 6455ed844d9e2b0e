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
    """Weights and their diagnostics, as ``df.transport.weights(...)`` returns them.

    Print it, or see ``summary()``, ``weights``, ``balance()``, ``ess()`` and ``plot()``. With
    ``trials`` or ``by``, their columns stand in front in most frames. A pickle of it opens in every
    later release, and holds the rows that were analysed.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def weights(self) -> pd.Series:
        """Each row's final weight, on the calling frame's index; 0 if the row gives no outcome.

        It includes any sampling weight. After imputation it is the average, and with ``trials`` it
        is the pooled block's.
        """
        index = self._analysis.study.origin.indexes[0]
        return pd.Series(self._analysis.row_weights()[: len(index)], index=index, name="weight")

    @property
    def notes(self) -> list[Note]:
        """Everything dropped, recoded, capped or doubtful, as sentences with a ``code``."""
        return list(self._analysis.notes)

    @property
    def models(self) -> Mapping[str, Any]:
        """The working models as statsmodels results, by names such as ``"outcome[1]"``.

        A learner gives its folds' fits, and calibration gives no model. After imputation, ask each
        of ``imputations``.
        """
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
        """With ``trials``, each trial's result by its label, and ``"pooled"``; otherwise empty."""
        return self._parts(self._analysis, "trial")

    def _parts(self, analysis: Analysis, role: PartRole) -> dict[Any, Self]:
        """The result of each trial or imputation by label; empty unless there are several."""
        parts = analysis.parts(role)
        return {label: type(self)(member) for label, member in parts if len(parts) > 1}

    def table1(self, *, medians: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The covariates in the trial, each arm, the target and the weighted trial.

        ``summary().table("table1")`` formats it for a paper.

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
        """How far the trial and each arm are from the target, before and after weighting.

        A standardized mean difference (SMD) is the group's mean minus the target's, over the root
        of the average of the target's variance and the group's variance before weighting.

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
            A row for each ``covariate`` and ``group``, with ``target_mean``, ``mean_before``,
            ``mean_after``, ``target_variance``, ``variance_after``, ``smd_before``, ``smd_after``
            and ``variance_ratio``, the weighted group's variance over the target's.
        """
        if compares_arms(self._analysis.request, between):
            return frames.by_trial(self._analysis, frames.arm_balance_table)
        return frames.by_trial(self._analysis, frames.balance_table)

    def ess(self) -> pd.DataFrame:
        """Kish's effective sample size, sum(w)^2 / sum(w^2), for all arms together and for each.

        Returns
        -------
        pandas.DataFrame
            ``group``; ``n``, its people with outcomes; ``ess``; ``ess_share``, which is ess / n;
            ``design_effect``, n / ess; and ``max_weight_share``, one person's largest share of the
            group's weight.
        """
        return frames.by_trial(self._analysis, frames.ess_table)

    def overlap(self) -> pd.DataFrame:
        """How well the trial's participation scores cover the target's.

        In one study there is a row for each weighted arm, with the treatment model's scores.

        Returns
        -------
        pandas.DataFrame
            ``group``; its ``score_min`` and ``score_max``; ``target_score_min`` and
            ``target_score_max``; ``share_outside``, the target's share beyond the group's range;
            ``tipton_index``, which is 1 if the scores are distributed alike and 0 if they are
            apart; and ``variance_inflation``, sum(1 / ESS) / sum(1 / n) over the arms.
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

        Parameters
        ----------
        population
            True gives the rows of the population frame, in place of the calling frame's. One from
            another library has a row for each distinct row, whose columns and number of ``people``
            are the index.

        Returns
        -------
        pandas.DataFrame
            On that frame's index, those that apply of ``sampling_weight``, ``participation_prob``,
            ``treatment_prob`` (of the arm received), ``tilt``, ``treatment_weight``,
            ``observed_prob``, ``subsample_prob``, ``weight``, ``prediction_<arm>`` and ``kept``.
            The tilt is the part of the weight that carries a row to the target, such as its inverse
            odds of participation. A value that does not exist is NaN.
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
        """A copy of this result with readable names in reports and plots. Frames keep raw ones.

        Parameters
        ----------
        mapping
            By column: its name, a mapping of its levels' names, or a tuple of both, as in
            ``{"age": "Age", "A": {0: "Placebo", 1: "Drug"}}``. The keys ``"target"``, ``"trial"``,
            ``"outcome"`` and ``"time"`` name those. A key that names nothing gives a warning.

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
        """Draw a diagnostic plot. It needs matplotlib.

        Parameters
        ----------
        kind
            ``"balance"``, a love plot; ``"overlap"`` of the scores; ``"weights"``, a box for each
            arm; their ``"histogram"``; or ``"drivers"``, the ESS without each covariate.
        ax
            The axes to draw on. By default a new figure is made.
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
