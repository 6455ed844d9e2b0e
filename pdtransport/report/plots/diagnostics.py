"""The plots of the overlap of the scores, and of the weights."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.overlap import scores
from pdtransport.report import numbers, prose
from pdtransport.report.plots import canvas
from pdtransport.report.plots.love import love
from pdtransport.report.prose import capital
from pdtransport.report.sections.weighting import relative_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_ZERO_WEIGHT = 1e-8  # relative to the mean; below it a weight is 0 but for rounding
_BINS = 40
_MOST_DOTS = 200  # in each tail, beyond which they only overprint


def _arm_names(analysis: Analysis) -> list[str]:
    return [prose.arm_title(analysis, arm) for arm in analysis.study.arms]


def overlap(analysis: Analysis, ax: Axes | None) -> Axes:
    """The scores' histograms, in the bins of Tipton's index."""
    all_scores = scores(analysis.models)
    ax = canvas.axes(ax)
    one_score = len({s.name for s in all_scores}) == 1
    keys = []
    for i, score in enumerate(all_scores):
        edges, source, target = score.histograms()
        width = edges[1] - edges[0]
        if i == 0 or not one_score:
            shade = canvas.GREY if one_score else canvas.colour(i)
            name = capital(analysis.names.column("target"))
            if not one_score:
                name += f", score of {score.name}"
            keys.append(
                ax.stairs(target / width, edges, fill=True, color=shade, alpha=0.25, label=name)
            )
        name = prose.arm_title(analysis, score.group)
        if analysis.request.design.transports:
            name = capital(prose.source(analysis))
        outline = ax.stairs(
            source / width,
            edges,
            color=canvas.colour(i),
            linestyle=canvas.line(i),
            linewidth=1.6,
            label=name,
        )
        keys.append(outline)
    return canvas.finish(
        ax, f"Log odds of {all_scores[0].name if one_score else 'each arm'}", "Density", keys
    )


def weights(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each arm's weights as a box with its extreme values, relative to the arm's mean."""
    relative = relative_weights(analysis.pooled)
    ax = canvas.axes(ax, 1.3 + 0.55 * len(relative))
    for i, values in enumerate(relative):
        # A weight that is 0 in the limit has no place on a log axis.
        ordered = np.sort(values[values > _ZERO_WEIGHT])
        low, lower, median, upper, high = np.quantile(ordered, [0.05, 0.25, 0.5, 0.75, 0.95])
        tails = np.concatenate(
            [ordered[ordered < low][:_MOST_DOTS], ordered[ordered > high][-_MOST_DOTS:]]
        )
        ax.hlines(i, low, high, color=canvas.colour(i))
        ax.barh(i, upper - lower, 0.4, lower, color="white", edgecolor=canvas.colour(i), zorder=2)
        ax.vlines(median, i - 0.2, i + 0.2, color=canvas.colour(i), linewidth=2, zorder=3)
        ax.plot(
            tails,
            np.full(len(tails), i),
            canvas.marker(i),
            color=canvas.colour(i),
            markersize=4,
            alpha=0.5,
        )
    ax.axvline(1, color=canvas.GREY, linewidth=0.8, linestyle="--")
    ax.use_sticky_edges = False
    ax.set_xscale("log")
    canvas.plain_log_axis(ax.xaxis)
    canvas.label_rows(ax, _arm_names(analysis))
    return canvas.finish(ax, "Weight relative to the arm's mean (box: quartiles; line: 5% to 95%)")


def histogram(analysis: Analysis, ax: Axes | None) -> Axes:
    """The people's weights, rescaled to a mean of 1 in each arm, with the effective sample sizes.

    The arms are stacked. A mark under each occupied bar shows those that are too low to see.
    """
    whole = analysis.pooled
    relative, sizes = relative_weights(whole), whole.sizes()
    largest = max(float(values.max()) for values in relative)
    edges = np.linspace(0, max(largest, 2), _BINS + 1)
    ax = canvas.axes(ax)
    stacked = np.zeros(_BINS)
    keys = []
    for i, (name, rows) in enumerate(zip(_arm_names(whole), whole.study.rows.arms, strict=True)):
        counts = np.histogram(relative[i], edges, weights=whole.study.people_per_row(rows))[0]
        label = f"{name}: ESS {numbers.count(sizes.ess[i + 1])} of {sizes.n[i + 1]:,}"
        style: dict[str, Any] = {"color": canvas.colour(i), "edgecolor": "white", "linewidth": 0.4}
        keys.append(
            ax.bar(edges[:-1], counts, edges[1], stacked, align="edge", label=label, **style)
        )
        stacked = stacked + counts
    occupied = (edges[:-1] + edges[1] / 2)[stacked > 0]
    ax.plot(occupied, 0 * occupied, "|", color=canvas.GREY, markersize=5, clip_on=False)
    ax.axvline(1, color=canvas.GREY, linewidth=0.8, linestyle="--")
    ax.set_ylim(0, 1.15 * stacked.max())
    facts = (
        f"ESS {numbers.count(sizes.ess[0])} of {sizes.n[0]:,} "
        f"({numbers.percent(sizes.ess[0] / sizes.n[0])})\nLargest weight {largest:.3g}"
    )
    canvas.write(ax, facts, (1, 1), "axes fraction", ha="right", va="top")
    where = "" if prose.is_single_arm(whole) else " in each arm"
    return canvas.finish(ax, f"Weight, rescaled to a mean of 1{where}", "People", keys)


DIAGNOSTICS = {"balance": love, "overlap": overlap, "weights": weights, "histogram": histogram}
