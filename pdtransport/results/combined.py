"""Several results, or several indirect comparisons, as one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdtransport.analysis import restating
from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.errors import OptionError, TransportError, listing
from pdtransport.report import frames
from pdtransport.report.plots import forest
from pdtransport.report.plots.directions import Favours, directions
from pdtransport.report.render.document import Block
from pdtransport.report.sections import combined, effects, scenarios
from pdtransport.report.sections.figures import Figure
from pdtransport.report.sections.summary import Report
from pdtransport.request.checks import check_names
from pdtransport.request.vocabulary import ScaleName
from pdtransport.results.indirect import Indirect, labelled_together, taken_apart
from pdtransport.results.result import Result
from pdtransport.results.storage import saved
from pdtransport.results.summary import Shown, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class _Fits:
    """Results by name, and how they are shown and saved together."""

    by_name: Mapping[Any, Result]

    def frames(self, method: str, scale: Any, pairs: bool) -> dict[Any, pd.DataFrame]:
        return {name: getattr(fit, method)(scale, pairs) for name, fit in self.by_name.items()}

    def labelled(self, mapping: Mapping[str, Any]) -> dict[Any, Result]:
        analyses = [fit._analysis for fit in self.by_name.values()]
        results = map(Result, restating.labelled_together(analyses, mapping))
        return dict(zip(self.by_name, results, strict=True))

    def brief(self) -> list[Block]:
        return list(combined.brief_blocks(self._views(None, False)))

    def report(self, scale: Any, pairs: bool) -> Report:
        return combined.report(self._views(scale, pairs))

    def plot(
        self, ax: Axes | None, scale: Any, pairs: bool, estimators: Any, favours: Favours | None
    ) -> Axes:
        chosen = None if estimators is None else check_names("estimators", estimators)
        shown = {name: views[0] for name, views in self._views(scale, pairs).items()}
        lines = {k: forest.forest_lines(view, chosen, alone=False) for k, view in shown.items()}
        sides = directions([(view, view.estimates) for view in shown.values()], favours)
        outcome = effects.common_outcome(shown.values())
        return forest.forest(combined.joined(lines), outcome, ax, sides)

    def parts_to_save(self) -> dict[str, Any]:
        return {"analyses": {name: fit._analysis for name, fit in self.by_name.items()}}

    def _views(self, scale: Any, pairs: bool) -> dict[str, list[Analysis]]:
        return {
            str(k): restating.views(fit._analysis, scale, pairs) for k, fit in self.by_name.items()
        }


@dataclass(frozen=True)
class _Scenarios:
    """Indirect comparisons by name, and how they are shown and saved together."""

    by_name: Mapping[Any, Indirect]

    def frames(self, method: str, scale: Any, pairs: bool) -> dict[Any, pd.DataFrame]:
        _refuse_restating(scale, pairs)
        return {name: getattr(scenario, method)() for name, scenario in self.by_name.items()}

    def labelled(self, mapping: Mapping[str, Any]) -> dict[Any, Indirect]:
        named = labelled_together(self.by_name.values(), mapping)
        return dict(zip(self.by_name, named, strict=True))

    def brief(self) -> list[Block]:
        return list(scenarios.brief_blocks(self._comparisons))

    def report(self, scale: Any, pairs: bool) -> Report:
        _refuse_restating(scale, pairs)
        return scenarios.report(self._comparisons)

    def plot(
        self, ax: Axes | None, scale: Any, pairs: bool, estimators: Any, favours: Favours | None
    ) -> Axes:
        _refuse_restating(scale, pairs, estimators)
        rows = scenarios.rows(self._comparisons)
        outcome = effects.common_outcome(c.ours for c in self._comparisons.values())
        sides = directions([(c.ours, c.estimates) for c in self._comparisons.values()], favours)
        sizes = [row.ess for row in rows]
        return forest.forest([row.line for row in rows], outcome, ax, sides, sizes)

    def parts_to_save(self) -> dict[str, Any]:
        """The analyses under (scenario, field), and each scenario's other fields."""
        apart = {name: taken_apart(one._comparison) for name, one in self.by_name.items()}
        return {
            "analyses": {
                (name, field): analysis
                for name, (analyses, _) in apart.items()
                for field, analysis in analyses.items()
            },
            "comparisons": {name: records for name, (_, records) in apart.items()},
        }

    @classmethod
    def opened(cls, parts: Mapping[str, Any]) -> _Scenarios:
        """The scenarios that ``parts_to_save`` took apart."""
        fields = {name: dict(records) for name, records in parts["comparisons"].items()}
        for (name, field), analysis in parts["analyses"].items():
            fields[name][field] = analysis
        return cls({name: Indirect(Comparison(**of_one)) for name, of_one in fields.items()})

    @property
    def _comparisons(self) -> dict[str, Comparison]:
        return {str(name): scenario._comparison for name, scenario in self.by_name.items()}


def _refuse_restating(scale: Any, pairs: bool, estimators: Any = None) -> None:
    """Refuse the arguments that only results take, and indirect comparisons do not."""
    if scale is not None or pairs or estimators is not None:
        raise OptionError(
            "scale, pairs and estimators do not apply to indirect comparisons, each of which was "
            "made on one scale by one estimator. Give scale= to indirect(), or add a scenario."
        )


class Combined(Shown):
    """Several outcomes, subgroupings, models or indirect comparisons, side by side.

    It is made by ``combine``, and ``combined[name]`` gives one of them back. No covariance between
    them is estimated, and no p-value is adjusted for their number. Indirect comparisons take no
    ``scale``, ``pairs`` or ``estimators``.
    """

    def __init__(self, results: Mapping[Any, Any]) -> None:
        are_indirect = isinstance(next(iter(results.values())), Indirect)
        self._members = _Scenarios(dict(results)) if are_indirect else _Fits(dict(results))

    def __getitem__(self, name: Any) -> Any:
        return self._members.by_name[name]

    def tidy(self, scale: ScaleName | None = None, pairs: bool = False) -> pd.DataFrame:
        """Each result's means and contrasts, from its ``tidy(scale, pairs)``, in one frame.

        Returns
        -------
        pandas.DataFrame
            With ``analysis`` in front, and then each result's own front columns, which are
            missing in the rows of the others.
        """
        return frames.end_to_end(self._members.frames("tidy", scale, pairs))

    def compare(self, scale: ScaleName | None = None, pairs: bool = False) -> pd.DataFrame:
        """Each result by every estimator, from its ``compare(scale, pairs)``, in one frame.

        Returns
        -------
        pandas.DataFrame
            The columns of ``tidy``.
        """
        return frames.end_to_end(self._members.frames("compare", scale, pairs))

    def robustness(self, null: float | None = None, rare: bool | None = None) -> pd.DataFrame:
        """How much bias would change each result, from its ``robustness(null, rare)``.

        Returns
        -------
        pandas.DataFrame
            With ``analysis`` in front. In ``attrs["notes"]``, a sentence that does not hold for
            every result starts with its result's name.
        """
        each = {k: result.robustness(null, rare) for k, result in self._members.by_name.items()}
        notes = {name: frame.attrs.pop("notes") for name, frame in each.items()}
        table = frames.end_to_end(each)
        # ``end_to_end`` finds the labels by a tidy frame's width, and these frames are wider.
        figures = next(iter(each.values())).loc[:, "estimator":].columns
        table = table[[*table.columns.drop(figures), *figures]]
        table.attrs["notes"] = list(
            dict.fromkeys(
                sentence if all(sentence in s for s in notes.values()) else f"{name}: {sentence}"
                for name, sentences in notes.items()
                for sentence in sentences
            )
        )
        return table

    def labelled(self, mapping: Mapping[str, Any]) -> Combined:
        """A copy with readable names in reports and plots.

        Parameters
        ----------
        mapping
            By column: its name, a mapping of its levels' names, or a tuple of both. It is enough
            that a key names something in one of the results.

        Returns
        -------
        Combined
        """
        return Combined(self._members.labelled(mapping))

    def summary(
        self, scale: ScaleName | Sequence[ScaleName] | None = None, pairs: bool = False
    ) -> Summary:
        """One table of estimates, with every result's warnings, diagnostics and methods.

        Returns
        -------
        Summary
        """
        blocks, tables, _ = self._members.report(scale, pairs)
        scales = [scale] if scale is None or isinstance(scale, str) else scale
        plots = (partial(self.plot, scale=one, pairs=pairs) for one in scales)
        return Summary(blocks, tables, [Figure("The estimates together", plot) for plot in plots])

    def plot(
        self,
        kind: str = "estimates",
        *,
        ax: Axes | None = None,
        scale: ScaleName | None = None,
        pairs: bool = False,
        estimators: Sequence[str] | None = None,
        favours: Favours | None = None,
    ) -> Axes:
        """Draw all the results in one forest plot. It needs matplotlib.

        Parameters
        ----------
        kind
            Only ``"estimates"``.
        ax
            The axes to draw on. By default a new figure is made.
        scale, pairs
            Another scale than the calls', and every pair of arms.
        estimators
            Those to show, by their codes in ``compare()``. The default is each result's own.
        favours
            The side that is better for the treatment: ``"left"`` or ``"right"``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if kind != "estimates":
            raise TransportError(f"Only the estimates combine. For {kind!r}, plot one result.")
        return self._members.plot(ax, scale, pairs, estimators, favours)

    def _brief(self) -> Summary:
        return Summary(self._members.brief())

    def __reduce__(self) -> tuple[Any, ...]:
        return saved.reduced(self, **self._members.parts_to_save())

    def __setstate__(self, state: Any) -> None:
        parts = saved.opened(state)
        if "comparisons" in parts:
            self._members = _Scenarios.opened(parts)
        else:
            self._members = _Fits({name: Result(one) for name, one in parts["analyses"].items()})


def combine(results: Mapping[Any, Result] | Mapping[Any, Indirect]) -> Combined:
    """Several results, or several indirect comparisons, as one table and one forest plot.

    Parameters
    ----------
    results
        By name, as in ``{"Death": death, "Stroke": stroke}``. Indirect comparisons are shown as
        scenarios, each with its method, its covariates and its effective sample size.

    Returns
    -------
    Combined
        With ``tidy()``, ``compare()``, ``robustness()``, ``summary()`` and ``plot()``.
    """
    if not isinstance(results, Mapping) or not results:
        raise TransportError(
            "combine needs results by name, as in {'Death': fit, 'Stroke': other}."
        )
    for name, result in results.items():
        if not isinstance(result, Result | Indirect):
            raise TransportError(
                f"combine needs estimates, but {name!r} is a {type(result).__name__}."
            )
    if len(set(map(str, results))) < len(results):
        raise TransportError(
            f"Two of the names {listing(results)} print alike. Give each result its own."
        )
    fits = [name for name, result in results.items() if isinstance(result, Result)]
    if 0 < len(fits) < len(results):
        raise TransportError(
            f"combine takes results or indirect comparisons, not both: {fits[0]!r} compares our "
            "own arms, and others compare ours with another trial's. Call its indirect() too, or "
            "combine them apart."
        )
    return Combined(results)
