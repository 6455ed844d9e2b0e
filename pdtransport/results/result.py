"""What a call with an outcome returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import pandas as pd

from pdtransport.analysis import restating
from pdtransport.analysis.indirect.comparison import compare
from pdtransport.analysis.indirect.printed_scale import scale_of_comparison
from pdtransport.errors import OptionError, TransportError
from pdtransport.report import frames, prose
from pdtransport.report.influential import influential_table
from pdtransport.report.plots import forest
from pdtransport.report.plots.curves import plot_curves
from pdtransport.report.plots.directions import Favours, directions
from pdtransport.report.plots.love import Between
from pdtransport.report.plots.options import check_keywords
from pdtransport.report.quantiles import quantile_frame
from pdtransport.report.robustness import robustness_frame
from pdtransport.request.checks import check_choice, check_names, check_whole
from pdtransport.request.published import Published, PublishedArms, PublishedRows
from pdtransport.request.vocabulary import MeasureName, ScaleName
from pdtransport.results.indirect import Indirect
from pdtransport.results.sensitivity import Amounts, Sensitivity
from pdtransport.results.summary import Summary
from pdtransport.results.weights import DiagnosticPlot, WeightsResult, report_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


ResultPlot: TypeAlias = Literal["estimates", DiagnosticPlot, "sensitivity", "curves"]


class Result(WeightsResult):
    """An estimate with its diagnostics, as ``df.transport.dr(...)`` and the like return it.

    - The numbers: ``tidy()``, ``compare()`` and, for a time to event, ``curves()`` and
      ``quantiles()``. The columns of ``trials``, ``by`` and the time or threshold stand in front.
    - Whether to trust them: ``notes``, ``balance()``, ``ess()``, ``overlap()``, ``drivers()``,
      ``influential()``, ``robustness()`` and ``sensitivity()``.
    - For a paper: ``summary()``, ``table1()``, ``plot()`` and ``labelled()``.
    - Against another trial: ``indirect()``.

    A pickle of it opens in every later release, and holds the rows that were analysed.
    """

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
            A mean's p-value tests it against 0. A hazard ratio and superiority show no means.
        """
        analysis = restating.view(self._analysis, scale, pairs)
        return frames.estimate_table([(analysis.request.label, analysis.estimates)])

    def compare(self, scale: ScaleName | None = None, pairs: bool = False) -> pd.DataFrame:
        """The unadjusted result, and every estimator that the given models allow.

        Parameters
        ----------
        scale
            Another scale than the call's.
        pairs
            Contrast every pair of arms, and not only each with the reference.

        Returns
        -------
        pandas.DataFrame
            The rows of ``tidy`` for each ``estimator``. The unadjusted one is called ``"trial"``,
            or ``"crude"`` in one study.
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
            A result without subgroups. If the call had no ``by``, it is this one.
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
            With both ``trials`` and ``by``, the column to test across. The default is the trials'.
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
            Another scale than the call's. The default is the ``scale`` of a printed contrast that
            states one.

        Returns
        -------
        Indirect
            Each of our arms against each of theirs. Print it, or ask for ``tidy()``.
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

        For a hazard ratio the means are the arms' log hazards relative to the reference arm, whose
        row is 0. For an ordinal outcome they are Pr(Y <= k) at each threshold k.

        Returns
        -------
        pandas.DataFrame
            With the means' labels on both sides. After a bootstrap, it is the replicates'.
        """
        labels = frames.mean_index(self._analysis.estimates.layout)
        return pd.DataFrame(self._analysis.estimates.vcov, index=labels, columns=labels)

    def influence(self) -> pd.DataFrame:
        """Each row's influence on each arm's mean, scaled so that ``f.T @ f`` is the covariance.

        With clusters, sum by cluster first. After a bootstrap, these are the sandwich's values.
        After imputation, ask each of ``imputations``.

        Returns
        -------
        pandas.DataFrame
            On the caller's index, under a first level that names the source if there are two. With
            ``Moments``, the population's rows are not people: they carry the table's error.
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
        check_whole("n", n, 1)
        if not len(self._analysis.estimates.values):
            raise TransportError(
                "A single arm has no hazard ratio for a row to carry. Estimate its survival at "
                "some times."
            )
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
            With ``tidy()``, ``tipping_point()``, ``leave_one_out()`` and ``plot()``.
        """
        return Sensitivity(self._analysis, shift)

    def summary(
        self, scale: ScaleName | Sequence[ScaleName] | None = None, pairs: bool = False
    ) -> Summary:
        """The report: print it, show it in a notebook, or convert it for a paper.

        Parameters
        ----------
        scale
            Another scale than the call's. A list of scales gives a column for each.
        pairs
            Contrast every pair of arms, and not only each with the reference.

        Returns
        -------
        Summary
            With ``table(name)``, ``to_docx``, ``to_excel``, ``to_html``, ``to_markdown`` and
            ``to_latex``.
        """
        return report_of(restating.views(self._analysis, scale, pairs))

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
        """Draw the estimates, the curves or a diagnostic plot. It needs matplotlib.

        Parameters
        ----------
        kind
            ``"estimates"`` is a forest plot: of the subgroups, trials or times if there are any,
            and otherwise of the estimators. The others are ``"balance"``, ``"overlap"``,
            ``"weights"``, their ``"histogram"``, ``"drivers"``, ``"sensitivity"`` and, for a time
            to event, ``"curves"``.
        ax
            The axes to draw on. By default a new figure is made.
        scale, pairs
            For the forest plot: another scale than the call's, and every pair of arms.
        estimators
            For the forest plot, those to show, by their codes in ``compare()``.
        favours
            For the forest plot, the side that is better for the treatment: ``"left"`` or
            ``"right"``. The sides then read "Favours ..." in place of, say, "Lower risk with ...".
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
            lines = forest.forest_lines(analysis, chosen, alone=True)
            analysis.notes.emit()
            sides = directions([(analysis, analysis.estimates)], favours)
            return forest.forest(lines, prose.outcome(analysis), ax, sides)
        if scale or pairs or estimators is not None:
            raise OptionError("scale, pairs and estimators apply only to plot('estimates').")
        if kind == "curves":
            return plot_curves(self._analysis.pooled, ax, band, unadjusted)
        if kind == "sensitivity":
            return self.sensitivity().plot(ax=ax)
        return super().plot(kind, ax=ax, between=between)
