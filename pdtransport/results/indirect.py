"""What ``Result.indirect`` returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdtransport.analysis import restating
from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.notes import Gravity, Note
from pdtransport.report import frames, prose
from pdtransport.report.plots import diagnostics, forest
from pdtransport.report.plots.curves import plot_compared_curves
from pdtransport.report.plots.directions import Favours, directions
from pdtransport.report.plots.options import check_keywords
from pdtransport.report.quantiles import checked_probs
from pdtransport.report.robustness import robustness_frame
from pdtransport.report.sections import indirect, summary
from pdtransport.report.sections.both_trials import compared_quantile_frame
from pdtransport.request.checks import check_choice
from pdtransport.results.storage import saved
from pdtransport.results.summary import Shown, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Indirect(Shown):
    """Our arms against another trial's, as ``Result.indirect`` returns them.

    Print it, or see ``tidy()``, ``summary()`` and ``plot()``. A pickle of it opens in every later
    release, and holds the rows that were analysed.
    """

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison

    @property
    def anchor(self) -> Any:
        """The arm that the trials share, or None if the comparison is unanchored."""
        anchor = self._comparison.anchor
        return None if anchor is None else self._comparison.ours.study.arms[anchor[0]]

    @property
    def notes(self) -> list[Note]:
        """Everything doubtful about the fit and the comparison, as sentences with a ``code``."""
        return list(self._comparison.notes)

    def tidy(self) -> pd.DataFrame:
        """The indirect estimates, with their intervals and p-values.

        Returns
        -------
        pandas.DataFrame
            The columns of ``Result.tidy``, with a row for each of our arms (``treatment``)
            against each of theirs (``reference``).
        """
        comparison = self._comparison
        return frames.estimate_table([(comparison.ours.request.label, comparison.estimates)])

    def compare(self) -> pd.DataFrame:
        """The comparison without and with adjustment.

        Returns
        -------
        pandas.DataFrame
            The columns of ``tidy``; the unadjusted rows come first.
        """
        return frames.estimate_table(list(self._comparison.found.items()))

    def quantiles(self, probs: float | Iterable[float] = 0.5) -> pd.DataFrame:
        """Each arm's median or other quantiles: ours before and after adjustment, and theirs.

        It needs the other trial's rows, curves or result. What is not reached is NaN.

        Parameters
        ----------
        probs
            The risks to be reached: 0.25 is the time by which a quarter have had the event.

        Returns
        -------
        pandas.DataFrame
            ``source``, which is ``"ours"`` or ``"other"``, and then the columns of
            ``Result.quantiles``. It has no differences: medians cannot be compared through an
            anchor.
        """
        return compared_quantile_frame(self._comparison, checked_probs(probs))

    def robustness(self, null: float | None = None, rare: bool | None = None) -> pd.DataFrame:
        """How much bias would change each conclusion.

        Parameters
        ----------
        null
            The value to test against and to reach. The default is no effect.
        rare
            Whether an odds ratio or a hazard ratio may stand for a risk ratio.

        Returns
        -------
        pandas.DataFrame
            The columns of ``Result.robustness``: the bias that would bring each estimate and its
            nearer limit to ``null``, and their E-values.
        """
        return robustness_frame(self._comparison, null, rare)

    def labelled(self, mapping: Mapping[str, Any]) -> Indirect:
        """A copy of this comparison with readable names in reports and plots.

        Parameters
        ----------
        mapping
            By column: its name, a mapping of its levels' names, or a tuple of both. The other
            trial's arms are levels of our treatment's column.

        Returns
        -------
        Indirect
        """
        return labelled_together([self], mapping)[0]

    def summary(self) -> Summary:
        """The comparison, its assumption, the characteristics and the weights.

        Returns
        -------
        Summary
        """
        return Summary(*indirect.report(self._comparison))

    def plot(
        self,
        kind: str = "estimates",
        *,
        ax: Axes | None = None,
        favours: Favours | None = None,
        unadjusted: bool = True,
    ) -> Axes:
        """Draw the comparison, the curves or our fit's diagnostics. It needs matplotlib.

        Parameters
        ----------
        kind
            ``"estimates"`` is the comparison, unadjusted and adjusted. ``"curves"`` are ours before
            and after adjustment, with the other trial's; they need its rows, curves or result.
            ``"balance"``, ``"overlap"``, ``"weights"`` and ``"histogram"`` are our fit's.
        ax
            The axes to draw on. By default a new figure is made.
        favours
            For the forest plot, the side that is better for the treatment: ``"left"`` or
            ``"right"``. The sides then read "Favours ..." in place of, say, "Lower risk with ...".
        unadjusted
            For the curves, which have no band: False leaves out those before adjustment.

        Returns
        -------
        matplotlib.axes.Axes
        """
        check_choice("kind", kind, ("estimates", "curves", *diagnostics.DIAGNOSTICS))
        check_keywords(kind, favours=favours is not None, unadjusted=not unadjusted)
        if kind == "curves":
            return plot_compared_curves(self._comparison, ax, unadjusted)
        if kind != "estimates":
            return diagnostics.DIAGNOSTICS[kind](self._comparison.ours, ax)
        lines = indirect.comparison_lines(self._comparison)
        sides = directions([(self._comparison.ours, self._comparison.estimates)], favours)
        return forest.forest(lines, prose.outcome(self._comparison.ours), ax, sides)

    def _brief(self) -> Summary:
        comparison = self._comparison
        notes = summary.note_blocks(comparison.notes, Gravity.CHANGE)
        return Summary([*indirect.brief_blocks(comparison), *notes])

    def __reduce__(self) -> tuple[Any, ...]:
        analyses, records = taken_apart(self._comparison)
        return saved.reduced(self, analyses.pop("ours"), analyses=analyses, **records)

    def __setstate__(self, state: Any) -> None:
        parts = saved.opened(state)
        self._comparison = Comparison(parts.pop("analysis"), **parts.pop("analyses", {}), **parts)


def labelled_together(scenarios: Iterable[Indirect], mapping: Mapping[str, Any]) -> list[Indirect]:
    """Each comparison with readable names, warning of any key that names nothing in any of them."""
    comparisons = [scenario._comparison for scenario in scenarios]
    their_arms = [arm for c in comparisons for arm in c.theirs.contrasts.layout.arms]
    named = restating.labelled_together([c.ours for c in comparisons], mapping, their_arms)
    return [Indirect(replace(c, ours=ours)) for c, ours in zip(comparisons, named, strict=True)]


def taken_apart(comparison: Comparison) -> tuple[dict[str, Analysis], dict[str, Any]]:
    """A comparison's fields by name, as two mappings: its analyses, and everything else.

    ``saved.reduced`` stores an analysis in its own way.
    """
    fields = vars(comparison)
    analyses = {name: value for name, value in fields.items() if isinstance(value, Analysis)}
    return analyses, {name: value for name, value in fields.items() if name not in analyses}
