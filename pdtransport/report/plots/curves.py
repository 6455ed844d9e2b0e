"""The plots of the curves of a time to event: of one result, and of an indirect comparison."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.report import frames, prose
from pdtransport.report.plots import canvas
from pdtransport.report.sections.both_trials import both_trials
from pdtransport.request.estimator import Estimator

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_UNADJUSTED = ESTIMATORS["unadjusted"]
_BEFORE: dict[str, Any] = {"where": "post", "linewidth": 1, "linestyle": "--"}
_AFTER: dict[str, Any] = {"where": "post", "linewidth": 1.8}


class _Steps(NamedTuple):
    """One estimator's curves from time 0, with their band: (each subgroup's arms, times)."""

    times: Array
    heights: Array
    low: Array
    high: Array


def _steps(analysis: Analysis, estimator: Estimator, measure: str) -> _Steps:
    """The curves of "survival" or "risk", which are NaN beyond a subgroup's follow-up."""
    curves, arms = analysis.curves(estimator, measure), len(analysis.study.arms)
    contrasts = curves.contrasts
    times = np.array([0, *contrasts.layout.axes[-1].levels])
    known = frames.within_follow_up(analysis, contrasts)

    def series(name: str, at_start: float) -> Array:
        means = curves.columns[name][~contrasts.is_contrast].reshape(-1, len(times) - 1, arms)
        means = np.where(known[..., None], means, np.nan)
        return np.insert(means.swapaxes(1, 2).reshape(-1, len(times) - 1), 0, at_start, axis=1)

    heights = series("estimate", float(measure == "survival"))
    return _Steps(times, heights, series("band_low", np.nan), series("band_high", np.nan))


def _measure(analysis: Analysis) -> str:
    """Whether a result's curves are of "survival" or of "risk"; an error if it has none."""
    kind = analysis.kind
    if not isinstance(kind, Followed):
        raise TransportError(
            "Curves need a time to event, as in outcome='Surv(time, status) ~ age'."
        )
    return kind.curve


def _finish(
    ax: Axes,
    analyses: list[Analysis],
    names: list[str],
    shades: list[str],
    end: float,
    keys: list[Any],
) -> Axes:
    """Add the axes' labels, the legend, and the numbers at risk in the analyses' named arms."""
    first = analyses[0]
    ax.set_xlim(0, end or 1)
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= end])
    counts = [frames.at_risk(a, ticks).swapaxes(1, 2).reshape(-1, len(ticks)) for a in analyses]
    canvas.numbers_below(ax, "Number at risk", names, shades, ticks, np.vstack(counts))
    canvas.percent_axis(ax.yaxis)
    ylabel = f"{_measure(first).capitalize()}: {prose.outcome(first)}, %"
    return canvas.finish(ax, first.names.column("time", "Time"), ylabel, keys)


def plot_curves(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each arm in the target, with its band, beside the same arm as the trial saw it."""
    request, measure, names = analysis.request, _measure(analysis), prose.cell_names(analysis)
    times, adjusted, low, high = _steps(analysis, request.reported, measure)
    unadjusted = _steps(analysis, _UNADJUSTED, measure).heights
    ax = canvas.axes(ax, 4.4 + 0.2 * len(names))
    keys: list[Any] = []
    for i, name in enumerate(names):
        shade = canvas.colour(i)
        ax.fill_between(times, low[i], high[i], step="post", color=shade, alpha=0.15, linewidth=0)
        keys += ax.step(times, adjusted[i], color=shade, label=name, **_AFTER)
        ax.step(times, unadjusted[i], color=shade, **_BEFORE)
    source = prose.capital(prose.source(analysis))
    keys += [  # the target's name alone would pass for that population's own outcomes
        canvas.line_key(f"{source}, adjusted to {analysis.names.column('target')}", "-"),
        canvas.line_key(f"{source}, unadjusted", "--"),
        canvas.band_key(f"{100 * request.level:g}% simultaneous band"),
    ]
    shades = [canvas.colour(i) for i in range(len(names))]
    return _finish(ax, [analysis], names, shades, times[-1], keys)


def plot_compared_curves(comparison: Comparison, ax: Axes | None) -> Axes:
    """Our arms before and after adjustment, in colour; and the other trial's, in black and grey."""
    ours, trials = comparison.ours, both_trials(comparison, "Curves")
    if ours.study.subgroups:
        raise TransportError(
            "Two trials' curves in every subgroup are too many for one plot. Compare the results' "
            "overall(), or plot each result's own curves."
        )
    measure = _measure(ours)
    analyses = []
    names: list[str] = []
    shades: list[str] = []
    keys: list[Any] = []
    end = 0.0
    ax = canvas.axes(ax, 4.8 + 0.3 * sum(len(trial.arms) for trial in trials))
    palettes = canvas.colour, canvas.neutral
    for trial, palette in zip(trials, palettes, strict=True):
        *earlier, last = trial.views
        for words, analysis in trial.views.items():
            times, heights, _, _ = _steps(analysis, analysis.request.reported, measure)
            end = max(end, times[-1])
            style = _BEFORE if words in earlier else _AFTER
            for i, arm in enumerate(trial.arms):
                keys += ax.step(
                    times, heights[i], label=f"{arm}, {words}", color=palette(i), **style
                )
        analyses.append(trial.views[last])
        names += trial.arms
        shades += map(palette, range(len(trial.arms)))
    return _finish(ax, analyses, names, shades, end, keys)
