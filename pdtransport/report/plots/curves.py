"""The plot of the curves of a time to event."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.report import frames, prose
from pdtransport.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_curves(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each arm in the target, with its band, beside the same arm as the trial saw it."""
    request, study = analysis.request, analysis.study
    adjusted, unadjusted = (
        analysis.curves(e) for e in (request.reported, ESTIMATORS["unadjusted"])
    )
    kind, contrasts, names = analysis.kind, adjusted.contrasts, prose.cell_names(analysis)
    assert isinstance(kind, Followed)
    times, start = np.array([0, *contrasts.layout.axes[-1].levels]), float(kind.curve == "survival")
    ax = canvas.axes(ax, 4.4 + 0.2 * len(names))
    known = frames.within_follow_up(analysis, contrasts)

    def series(columns: dict[str, Array], name: str, first: float) -> Array:
        """The means' values in one column, starting from ``first`` at time 0; (curves, times)."""
        means = columns[name][~contrasts.is_contrast].reshape(-1, len(times) - 1, len(study.arms))
        means = np.where(known[..., None], means, np.nan)
        return np.insert(means.swapaxes(1, 2).reshape(len(names), -1), 0, first, axis=1)

    lines = (
        series(adjusted.columns, "estimate", start),
        series(unadjusted.columns, "estimate", start),
    )
    low, high = (series(adjusted.columns, name, np.nan) for name in ("band_low", "band_high"))
    keys = []
    for i, name in enumerate(names):
        shade = canvas.colour(i)
        ax.fill_between(times, low[i], high[i], step="post", color=shade, alpha=0.15, linewidth=0)
        keys += ax.step(times, lines[0][i], where="post", color=shade, linewidth=1.8, label=name)
        ax.step(times, lines[1][i], where="post", color=shade, linewidth=1, linestyle="--")
    level = f"{100 * request.level:g}% simultaneous band"
    source = f"{prose.capital(prose.source(analysis))}, unadjusted"
    target = prose.capital(analysis.names.column("target"))
    keys += [canvas.line_key(target, "-"), canvas.line_key(source, "--"), canvas.band_key(level)]
    ax.set_xlim(0, times[-1] or 1)
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= times[-1]])
    counts = frames.at_risk(analysis, ticks).swapaxes(1, 2).reshape(len(names), -1)
    canvas.numbers_below(ax, "Number at risk", names, ticks, counts)
    canvas.percent_axis(ax.yaxis)
    ylabel = f"{kind.curve.capitalize()}: {prose.outcome(analysis)}, %"
    return canvas.finish(ax, analysis.names.column("time", "Time"), ylabel, keys)
