"""The figures that go with a summary into Word. Each is drawn only when it is asked for."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.report import prose
from pdtransport.report.lines import Line
from pdtransport.report.plots import curves, forest
from pdtransport.report.plots.directions import directions
from pdtransport.report.plots.love import love
from pdtransport.report.render.document import Paragraph, Picture
from pdtransport.report.sections import effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DPI = 300  # what journals ask for


class Figure(NamedTuple):
    """A caption, and a function that draws its plot on new axes."""

    caption: str
    draw: Callable[[], Axes]


def result_figures(views: Sequence[Analysis]) -> Iterator[Figure]:
    """A forest plot on each scale, the curves of a time to event, and the balance."""
    analysis = views[0]
    if analysis.request.estimator is not None:
        yield from (_forest(view) for view in views if len(view.estimates.values))
        if isinstance(analysis.kind, Followed):
            yield _curves(analysis)
    yield from _balance(analysis)


def _forest(analysis: Analysis) -> Figure:
    """The forest plot that ``plot()`` draws."""

    def draw() -> Axes:
        lines = forest.forest_lines(analysis, None, alone=True)
        sides = directions([(analysis, analysis.estimates)])
        return forest.forest(lines, prose.outcome(analysis), None, sides)

    return Figure(effects.table_caption([analysis]), draw)


def _curves(analysis: Analysis) -> Figure:
    """The curves that ``plot("curves")`` draws."""
    caption = f"Curves of {prose.outcome(analysis)}. {curves.curves_title(analysis)}"
    return Figure(caption, lambda: curves.plot_curves(analysis.pooled, None))


def comparison_figures(comparison: Comparison, lines: list[Line], caption: str) -> Iterator[Figure]:
    """An indirect comparison's forest plot of ``lines``, both trials' curves, and the balance."""
    ours = comparison.ours
    sides = directions([(ours, comparison.estimates)])
    yield Figure(caption, lambda: forest.forest(lines, prose.outcome(ours), None, sides))
    if isinstance(ours.kind, Followed) and comparison.their_analysis is not None:
        both = f"Curves of {prose.outcome(ours)} in both trials"
        yield Figure(both, lambda: curves.plot_compared_curves(comparison, None))
    yield from _balance(ours)


def _balance(analysis: Analysis) -> Iterator[Figure]:
    """The love plot; nothing without covariates."""
    if analysis.balance.names:
        caption = "Balance of the covariates: standardized mean differences"
        yield Figure(caption, lambda: love(analysis, None))


def pictures(figures: Sequence[Figure]) -> Iterator[Picture | Paragraph]:
    """Each figure as an image, or a sentence on why it is missing. None stays open in pyplot."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        yield Paragraph("The figures are left out, because matplotlib is not installed.")
        return
    for caption, draw in figures:
        open_before = set(plt.get_fignums())
        image = io.BytesIO()
        block: Picture | Paragraph
        try:
            with plt.ioff():
                draw()
                plt.gcf().savefig(image, format="png", dpi=_DPI, bbox_inches="tight")
            block = Picture(image.getvalue(), caption)
        except TransportError as error:
            block = Paragraph(f"A figure is left out ({caption}). {error}")
        finally:
            for number in set(plt.get_fignums()) - open_before:
                plt.close(number)
        yield block
