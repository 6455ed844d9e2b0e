"""What a call returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, TypeVar, get_args

import pandas as pd

from pdtransport.analysis import restating
from pdtransport.analysis.analysis import Analysis, PartRole
from pdtransport.analysis.diagnostics.between_arms import compares_arms
from pdtransport.analysis.imputed import imputed
from pdtransport.analysis.indirect.comparison import compare
from pdtransport.analysis.indirect.printed_scale import scale_of_comparison
from pdtransport.analysis.same_call import check_same_call
from pdtransport.analysis.trials import imputed_trials
from pdtransport.errors import OptionError, TransportError
from pdtransport.models.export.exported import ExportedModels
from pdtransport.notes import Note, Notes
from pdtransport.report import frames, prose
from pdtransport.report.drivers import drivers_frame
from pdtransport.report.influential import influential_table
from pdtransport.report.plots import diagnostics, forest
from pdtransport.report.plots.curves import plot_curves
from pdtransport.report.plots.directions import Favours, directions
from pdtransport.report.plots.drivers import plot_drivers
from pdtransport.report.plots.love import Between, love
from pdtransport.report.plots.options import check_keywords
from pdtransport.report.quantiles import quantile_frame
from pdtransport.report.robustness import robustness_frame
from pdtransport.report.sections import baseline, summary
from pdtransport.request.checks import check_choice, check_names
from pdtransport.request.published import Published, PublishedArms, PublishedRows
from pdtransport.request.vocabulary import MeasureName, ScaleName
from pdtransport.results.indirect import Indirect
from pdtransport.results.sensitivity import Amounts, Sensitivity
from pdtransport.results.storage import saved
from pdtransport.results.summary import Shown, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


DiagnosticPlot: TypeAlias = Literal["balance", "overlap", "weights", "histogram", "drivers"]
ResultPlot: TypeAlias = Literal["estimates", DiagnosticPlot, "sensitivity", "curves"]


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
        """After imputation or ``pool``, each completed data set's own result; otherwise none."""
        return list(self._parts("imputation").values())

    @property
    def trials(self) -> dict[Any, Self]:
        """With ``trials``, each trial's own result by its label, and ``"pooled"``."""
        return self._parts("trial")

    def _parts(self, role: PartRole) -> dict[Any, Self]:
        """The result of each trial or imputation by label; empty unless there are several."""
        parts = self._analysis.parts(role)
        return {label: type(self)(analysis) for label, analysis in parts if len(parts) > 1}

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
        first, *population_index = self._analysis.study.origin.indexes
        if population and not population_index:
            raise TransportError("population=True applies only to a call with a population frame.")
        rows = slice(len(first), None) if population else slice(len(first))
        index = population_index[0] if population else first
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
        return _summary([self._analysis])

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


def _summary(shown: Sequence[Analysis]) -> Summary:
    """The report of an analysis on each scale. Notes that arise in making it are emitted."""
    report = Summary(*summary.report(shown))
    shown[0].notes.emit()
    return report


class Result(WeightsResult):
    """An estimate, with its diagnostics. A pickle of it opens in every later release."""

    def tidy(self, scale: ScaleName | None = None, pairs: bool = False) -> pd.DataFrame:
        """A row for each arm's mean, and one for each other arm against the reference.

        Parameters
        ----------
        scale
            Another scale than the call's. Nothing is fitted again.
        pairs
            Contrast every pair of arms. The p-values are not adjusted for their number.

        Returns
        -------
        pandas.DataFrame
            ``estimator``, ``term``, ``treatment``, ``reference``, ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high`` and ``p_value``. For a ratio, the estimate and standard
            error are on the natural scale, and the interval and p-value come from the log scale.
        """
        analysis = restating.view(self._analysis, scale, pairs)
        return frames.estimate_table([(analysis.request.label, analysis.estimates)])

    def compare(self, scale: ScaleName | None = None, pairs: bool = False) -> pd.DataFrame:
        """The unadjusted result, and every estimator that the given models allow.

        Returns
        -------
        pandas.DataFrame
            The rows of ``tidy(scale, pairs)`` for each.
        """
        analysis = restating.view(self._analysis, scale, pairs)
        table = frames.estimate_table(list(analysis.comparison.items()))
        analysis.notes.emit()
        return table

    def overall(self) -> Result:
        """With ``by``, the result for the whole target, from the same models.

        Returns
        -------
        Result
        """
        if self._analysis.request.by is None:
            return self
        whole = self._analysis.overall()
        whole.notes.emit()
        return Result(whole)

    def heterogeneity(
        self, across: str | None = None, *, scale: ScaleName | None = None
    ) -> pd.DataFrame:
        """Wald's test that the effect is the same in every trial, or else in every subgroup.

        Parameters
        ----------
        across
            With both ``trials`` and ``by``, the column to test across.
        scale
            Another scale than the call's. Effects may be equal on one scale and not on another.

        Returns
        -------
        pandas.DataFrame
            ``term``, ``treatment``, ``reference``, ``statistic``, ``df`` and ``p_value``.
        """
        return frames.heterogeneity_table(
            restating.view(self._analysis, scale, False).estimates, across
        )

    def indirect(
        self,
        other: Published | PublishedArms | PublishedRows | Result,
        *,
        anchor: Any = None,
        scale: ScaleName | None = None,
    ) -> Indirect:
        """Compare our arms with another trial's, through the arm that they share if there is one.

        Parameters
        ----------
        other
            A ``Published`` result of the trial whose population is this fit's target; or another
            trial's result, transported to the same target.
        anchor
            The common arm, if there are several; ``{ours: theirs}``, if its labels differ; or
            False, for an unanchored comparison.
        scale
            Another scale than the call's.

        Returns
        -------
        Indirect
        """
        if not isinstance(other, Published | PublishedArms | PublishedRows | Result):
            raise TransportError(
                f"indirect needs a Published or a Result, not {type(other).__name__}."
            )
        scale = scale_of_comparison(other, scale)
        theirs = (
            restating.view(other._analysis, scale, False) if isinstance(other, Result) else other
        )
        comparison = compare(restating.view(self._analysis, scale, False), theirs, anchor)
        comparison.notes.emit()
        return Indirect(comparison)

    def curves(
        self, measure: MeasureName | None = None, *, unadjusted: bool = False
    ) -> pd.DataFrame:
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
            check_choice("measure", measure, get_args(MeasureName))
        make = partial(frames.curve_table, measure=measure, unadjusted=unadjusted)
        return frames.by_trial(self._analysis, make)

    def quantiles(self, probs: float | Iterable[float] = 0.5) -> pd.DataFrame:
        """For a time to event: each arm's median or other quantiles, and their differences.

        Parameters
        ----------
        probs
            The risks to be reached: 0.25 is the time by which a quarter have had the event. With
            competing causes, they are risks of the cause.

        Returns
        -------
        pandas.DataFrame
            ``prob``, and then the columns of ``tidy``. An arm's ``"quantile"`` is the first event
            time at which its curve reaches the probability, or the middle of a step that lies on
            it. Its limits are where the pointwise limits of ``curves`` do. What is not reached
            within the arm's follow-up is NaN, as is whatever depends on it.
        """
        return quantile_frame(self._analysis, probs)

    def vcov(self) -> pd.DataFrame:
        """The covariance of the arms' means, jointly over any trials, subgroups and times.

        Returns
        -------
        pandas.DataFrame
        """
        labels = frames.mean_index(self._analysis.estimates.layout)
        return pd.DataFrame(self._analysis.estimates.vcov, index=labels, columns=labels)

    def influence(self) -> pd.DataFrame:
        """Each row's influence on each arm's mean, scaled so that ``f.T @ f`` is the covariance.

        With clusters, sum by cluster first. After a bootstrap, these are the sandwich's values.

        Returns
        -------
        pandas.DataFrame
            On the caller's index, under a first level that names the source if there are two.
        """
        analysis = self._analysis
        values = analysis.influence()
        return frames.influence_table(analysis.study, analysis.estimates.layout, values)

    def influential(self, n: int = 5) -> pd.DataFrame:
        """The rows, clusters or PSUs that carry most of each contrast's variance.

        Parameters
        ----------
        n
            How many to give for each contrast.

        Returns
        -------
        pandas.DataFrame
            Most influential first, on the caller's index; a cluster or PSU stands under its label.
            After the contrast's labels come ``unit``, ``share`` of the variance, and the ``change``
            in the estimate when the models are fitted again without it. With two frames, ``source``
            says which has it. Of a row with ``counts``, one person is meant. After imputation, both
            figures are averages. With learners, the change is a first-order approximation.
        """
        if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
            raise TransportError(f"n must be a whole number of at least 1, not {n!r}.")
        return influential_table(self._analysis, int(n))

    def robustness(self, null: float | None = None, rare: bool | None = None) -> pd.DataFrame:
        """How much bias would change each conclusion.

        Parameters
        ----------
        null
            The value to test against and to reach, on the result's scale. The default is no effect.
        rare
            Whether an odds ratio or a hazard ratio may stand for a risk ratio. By default it does
            if every arm's risk is under 15%.

        Returns
        -------
        pandas.DataFrame
            A row for each contrast, with its estimate and interval. ``p_value`` is against
            ``null``. ``bias_estimate`` and ``bias_interval`` would bring the estimate and the
            nearer limit to it; for a ratio they are factors. ``e_value`` and ``e_value_interval``
            are VanderWeele and Ding's. ``attrs["notes"]`` says what bias is meant, and whether the
            outcome was taken to be rare.
        """
        return robustness_frame(self._analysis, null, rare)

    def sensitivity(self, shift: Amounts = None) -> Sensitivity:
        """Estimates if non-participants differ from participants with the same covariates.

        Parameters
        ----------
        shift
            Non-participants' conditional mean outcome minus participants'. For a binary outcome
            it is the log odds ratio, and for an ordinal one that of a higher level; for a rate, the
            log rate ratio; for a time to event, the log hazard ratio, which is marginal if there is
            no outcome model. Values apply to every arm but the reference, or to a single arm. A
            mapping from arm to values gives every combination. The default spans one SD of the
            outcome each way, 1.5 in log odds, or 1 in log rate or log hazard.

        Returns
        -------
        Sensitivity
        """
        return Sensitivity(self._analysis, shift)

    def summary(
        self, scale: ScaleName | Sequence[ScaleName] | None = None, pairs: bool = False
    ) -> Summary:
        """The report: print it, show it in a notebook, or convert it for a paper.

        Parameters
        ----------
        scale, pairs
            As in ``tidy``. A list of scales gives a column for each.

        Returns
        -------
        Summary
        """
        return _summary(restating.views(self._analysis, scale, pairs))

    def plot(
        self,
        kind: ResultPlot = "estimates",
        *,
        ax: Axes | None = None,
        scale: ScaleName | None = None,
        pairs: bool = False,
        estimators: Sequence[str] | None = None,
        favours: Favours | None = None,
        band: bool = True,
        unadjusted: bool = True,
        between: Between | None = None,
    ) -> Axes:
        """Draw a plot.

        Parameters
        ----------
        kind
            ``"estimates"`` is a forest plot: of the subgroups, trials or times if there are any,
            and otherwise of the estimators. The others are ``"balance"``, ``"overlap"``,
            ``"weights"``, their ``"histogram"``, ``"drivers"``, ``"sensitivity"`` and, for a time
            to event, ``"curves"``.
        scale, pairs
            For the forest plot, as in ``tidy``.
        estimators
            For the forest plot, those to show, by their codes in ``compare()``.
        favours
            For the forest plot, the side that is better for the treatment: ``"left"`` or
            ``"right"``. The sides then read "Favours ...", and not such as "Lower risk with ...".
        band, unadjusted
            For the curves: False leaves out the simultaneous band, or the unadjusted curves.
        between
            For the balance: ``"arms"`` compares the arms of one study, as in ``balance``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        check_choice("kind", kind, get_args(ResultPlot))
        check_keywords(
            kind,
            favours=favours is not None,
            band=not band,
            unadjusted=not unadjusted,
            between=between is not None,
        )
        if kind == "estimates":
            analysis = restating.view(self._analysis, scale, pairs)
            chosen = None if estimators is None else check_names("estimators", estimators)
            found = forest.forest_lines(analysis, chosen, alone=True)
            analysis.notes.emit()
            sides = directions([(analysis, analysis.estimates)], favours)
            return forest.forest(found, prose.outcome(analysis), ax, sides)
        if scale or pairs or estimators:
            raise OptionError("scale, pairs and estimators apply only to plot('estimates').")
        if kind == "curves":
            return plot_curves(self._analysis.pooled, ax, band, unadjusted)
        if kind == "sensitivity":
            return self.sensitivity().plot(ax=ax)
        return super().plot(kind, ax=ax, between=between)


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
    check_same_call(parts, notes)
    whole = imputed(parts, notes) if parts[0].trial_axis is None else imputed_trials(parts, notes)
    pooled = type(given[0])(whole)
    notes.emit()
    return pooled
