"""Several results as one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdtransport.analysis import restating
from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import TransportError
from pdtransport.report import frames
from pdtransport.report.plots import forest
from pdtransport.report.sections import combined, effects
from pdtransport.request.checks import check_names
from pdtransport.request.vocabulary import ScaleName
from pdtransport.results.result import Result
from pdtransport.results.storage import saved
from pdtransport.results.summary import Shown, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Combined(Shown):
    """Several outcomes, subgroupings or models, side by side. Made by ``combine``.

    No covariance between them is estimated, and no p-value is adjusted for their number.
    """

    def __init__(self, results: Mapping[Any, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: Any) -> Result:
        return self._results[name]

    def tidy(self, scale: ScaleName | None = None, pairs: bool = False) -> pd.DataFrame:
        """Each result's ``tidy(scale, pairs)``, end to end.

        Returns
        -------
        pandas.DataFrame
            With ``analysis`` in front, and then each result's own front columns, which are
            missing in the rows of the others.
        """
        return frames.end_to_end({k: fit.tidy(scale, pairs) for k, fit in self._results.items()})

    def compare(self, scale: ScaleName | None = None, pairs: bool = False) -> pd.DataFrame:
        """Each result's ``compare(scale, pairs)``, end to end.

        Returns
        -------
        pandas.DataFrame
        """
        return frames.end_to_end({k: fit.compare(scale, pairs) for k, fit in self._results.items()})

    def labelled(self, mapping: Mapping[str, Any]) -> Combined:
        """``Result.labelled``, for each result. A key need name something in only one of them.

        Returns
        -------
        Combined
        """
        analyses = [fit._analysis for fit in self._results.values()]
        results = map(Result, restating.labelled_together(analyses, mapping))
        return Combined(dict(zip(self._results, results, strict=True)))

    def summary(
        self, scale: ScaleName | Sequence[ScaleName] | None = None, pairs: bool = False
    ) -> Summary:
        """One table of estimates, with every result's warnings, diagnostics and methods.

        Returns
        -------
        Summary
        """
        return Summary(*combined.report(self._views(scale, pairs)))

    def plot(
        self,
        kind: str = "estimates",
        *,
        ax: Axes | None = None,
        scale: ScaleName | None = None,
        pairs: bool = False,
        estimators: Sequence[str] | None = None,
    ) -> Axes:
        """One forest plot. The arguments are those of ``Result.plot``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if kind != "estimates":
            raise TransportError(f"Only the estimates combine. For {kind!r}, plot one result.")
        chosen = None if estimators is None else check_names("estimators", estimators)
        shown = {name: own[0] for name, own in self._views(scale, pairs).items()}
        found = {k: forest.forest_lines(own, chosen, alone=False) for k, own in shown.items()}
        return forest.forest(combined.joined(found), effects.common_outcome(shown.values()), ax)

    def _views(self, scale: Any, pairs: bool) -> dict[str, list[Analysis]]:
        return {
            str(k): restating.views(fit._analysis, scale, pairs) for k, fit in self._results.items()
        }

    def _brief(self) -> Summary:
        return Summary(list(combined.brief_blocks(self._views(None, False))))

    def __reduce__(self) -> tuple[Any, ...]:
        analyses = {name: fit._analysis for name, fit in self._results.items()}
        return saved.reduced(self, analyses=analyses)

    def __setstate__(self, state: Any) -> None:
        self._results = {name: Result(own) for name, own in saved.opened(state)["analyses"].items()}


def combine(results: Mapping[Any, Result]) -> Combined:
    """Several results as one table and one forest plot.

    Parameters
    ----------
    results
        By name, as in ``{"Death": death, "Stroke": stroke}``.

    Returns
    -------
    Combined
    """
    if not isinstance(results, Mapping) or not results:
        raise TransportError(
            "combine needs results by name, as in {'Death': fit, 'Stroke': other}."
        )
    for name, result in results.items():
        if not isinstance(result, Result):
            raise TransportError(
                f"combine needs estimates, but {name!r} is a {type(result).__name__}."
            )
    return Combined(results)
