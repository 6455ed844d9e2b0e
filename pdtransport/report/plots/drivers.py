"""The plot of a result without each covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.report import lines, numbers, prose
from pdtransport.report.drivers import DriverLine, driver_lines, headers
from pdtransport.report.plots import canvas
from pdtransport.report.plots.columns import Column, write_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW = 0.28  # inches


def plot_drivers(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each change with its interval, beside its numbers; without an outcome, each ESS as a bar."""
    shown = driver_lines(analysis)
    has_outcome = analysis.request.estimator is not None
    ax = canvas.axes(ax, 1.3 + _ROW * len(shown), 9.0 if has_outcome else 7.0)
    canvas.label_rows(ax, [line.label for line in shown])
    for label, line in zip(ax.get_yticklabels(), shown, strict=True):
        label.set_fontweight("bold" if line.is_heading else "normal")
    ax.spines["left"].set_visible(False)
    sizes = Column("ESS", [numbers.count(line.ess) for line in shown])
    if not has_outcome:
        shades = [canvas.GREY if line.is_reported else canvas.colour(0) for line in shown]
        ax.barh(range(len(shown)), np.nan_to_num([line.ess for line in shown]), 0.6, color=shades)
        write_columns(ax, [sizes])
        return canvas.finish(ax, "Effective sample size")
    _draw_changes(ax, shown)
    measure = lines.measure_of(analysis, analysis.estimates)
    if measure.percent:
        canvas.percent_axis(ax.xaxis)
    columns = [
        Column("Estimate", [line.estimate for line in shown]),
        Column(headers(analysis)[1], [line.change for line in shown]),
    ]
    write_columns(ax, [*columns, sizes])
    points = ", percentage points" if measure.percent else ""
    xlabel = f"Change in the {measure.words}{points}: {prose.outcome(analysis)}"
    if lines.alarms(analysis):
        canvas.write(ax, lines.FOOTNOTE, (0, 0), "axes fraction", (0, -canvas.below_label(xlabel)))
    return canvas.finish(ax, xlabel)


def _draw_changes(ax: Axes, shown: Sequence[DriverLine]) -> None:
    """Draw each change with its interval, and a diamond at 0 for the reported result."""
    places = np.arange(len(shown))
    change, low, high = np.array([line.numbers for line in shown]).T
    reported = places[[line.is_reported for line in shown]]
    ax.axvline(0, color=canvas.GREY, linewidth=0.8, linestyle="--")
    ax.hlines(places, low, high, color=canvas.colour(0))
    ax.plot(change, places, "s", color=canvas.colour(0), markersize=5)
    ax.plot(np.zeros(len(reported)), reported, "D", color=canvas.GREY, markersize=6)
    ax.locator_params(axis="x", nbins=6)
