"""The plot of a result without each covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.report import lines, numbers, prose
from pdtransport.report.drivers import DriverLine, driver_lines, headers
from pdtransport.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW = 0.28  # inches
_CHARACTER, _GAP = 5.6, 14  # the width of a digit, and the space between columns, in points


def plot_drivers(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each change with its interval, beside its numbers; without an outcome, each ESS as a bar."""
    shown = driver_lines(analysis)
    has_outcome = analysis.request.estimator is not None
    ax = canvas.axes(ax, 1.3 + _ROW * len(shown), 9.0 if has_outcome else 7.0)
    canvas.label_rows(ax, [line.label for line in shown])
    for label, line in zip(ax.get_yticklabels(), shown, strict=True):
        label.set_fontweight("bold" if line.is_heading else "normal")
    ax.spines["left"].set_visible(False)
    sizes = ("ESS", [numbers.count(line.ess) for line in shown])
    if not has_outcome:
        shades = [canvas.GREY if line.is_reported else canvas.colour(0) for line in shown]
        ax.barh(range(len(shown)), np.nan_to_num([line.ess for line in shown]), 0.6, color=shades)
        _write_columns(ax, [sizes])
        return canvas.finish(ax, "Effective sample size")
    _draw_changes(ax, shown)
    measure = lines.measure_of(analysis, analysis.estimates)
    if measure.percent:
        canvas.percent_axis(ax.xaxis)
    columns = [
        ("Estimate", [line.estimate for line in shown]),
        (headers(analysis)[1], [line.change for line in shown]),
    ]
    _write_columns(ax, [*columns, sizes])
    points = ", percentage points" if measure.percent else ""
    return canvas.finish(ax, f"Change in the {measure.words}{points}: {prose.outcome(analysis)}")


def _draw_changes(ax: Axes, shown: Sequence[DriverLine]) -> None:
    places = np.arange(len(shown))
    change, low, high = np.array([line.numbers for line in shown]).T
    reported = places[[line.is_reported for line in shown]]
    ax.axvline(0, color=canvas.GREY, linewidth=0.8, linestyle="--")
    ax.hlines(places, low, high, color=canvas.colour(0))
    ax.plot(change, places, "s", color=canvas.colour(0), markersize=5)
    ax.plot(np.zeros(len(reported)), reported, "D", color=canvas.GREY, markersize=6)
    ax.locator_params(axis="x", nbins=6)


def _write_columns(ax: Axes, columns: Sequence[tuple[str, Sequence[str]]]) -> None:
    """Write each (header, cells) to the right of the axes."""
    edge = 0.0
    for header, cells in columns:
        edge += _GAP + _CHARACTER * max(map(len, [header, *cells]))
        top = {"ha": "right", "va": "bottom", "fontweight": "bold"}
        canvas.write(ax, header, (1, 1), "axes fraction", (edge, 3), **top)
        for y, text in enumerate(cells):
            canvas.write(ax, text, (1, y), ("axes fraction", "data"), (edge, 0), ha="right")
