"""The plots of the curves of a time to event: of one result, and of an indirect comparison."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.report import frames, lines, prose
from pdtransport.report.plots import canvas
from pdtransport.report.prose import capital
from pdtransport.report.sections.both_trials import both_trials
from pdtransport.request.estimator import Estimator

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_UNADJUSTED = ESTIMATORS["unadjusted"]
_BEFORE: dict[str, Any] = {"where": "post", "linewidth": 1, "linestyle": "--"}
_AFTER: dict[str, Any] = {"where": "post", "linewidth": 1.8}
_BAND: dict[str, Any] = {"step": "post", "alpha": 0.15, "linewidth": 0}
# A caller's label such as "overall survival" or "PFS" names the curve, and not the event.
_NAMES_SURVIVAL = re.compile(r"(?i:survival)|\b(OS|[A-Z]{1,2}FS)\b")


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


def longest_stretch(known: Array) -> slice:
    """The longest run of True in ``known``, (times,); the earliest, if several are as long.

    A band needs a large enough effective sample, which can fall short and then recover when someone
    with a large weight leaves. One unbroken stretch is drawn, and the band's level holds over it.
    """
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    runs = map(slice, edges[::2], edges[1::2])
    return max(runs, key=lambda run: run.stop - run.start, default=slice(0))


def _height_label(analysis: Analysis) -> str:
    """What a curve's height is: the share who have had the event, or who are free of it."""
    outcome = prose.outcome(analysis)
    is_risk = _measure(analysis) == "risk"
    if cause := prose.from_cause(analysis):  # the outcome's name may cover every cause
        return f"Risk{cause} ({outcome}), %"
    if _NAMES_SURVIVAL.search(outcome):
        return f"Risk of an event ({outcome}), %" if is_risk else f"{capital(outcome)}, %"
    return f"Risk of {outcome}, %" if is_risk else f"Free of {outcome}, %"


def curves_title(analysis: Analysis) -> str:
    """Whose curves these are. The target's name alone would pass for its own outcomes."""
    return f"Estimated from {prose.the_source(analysis)}, standardized to {prose.target(analysis)}"


def _write_at_risk(
    ax: Axes, title: str, analyses: list[Analysis], names: list[str], shades: list[str], end: float
) -> None:
    """End the time axis at ``end``, and put the analyses' numbers at risk under its ticks."""
    ax.set_xlim(0, end or 1)
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= end])
    counts = [frames.at_risk(a, ticks).swapaxes(1, 2).reshape(-1, len(ticks)) for a in analyses]
    canvas.numbers_below(ax, title, names, shades, ticks, np.vstack(counts))


def _finish(ax: Axes, analysis: Analysis, keys: list[Any], title: str, is_marked: bool) -> Axes:
    """Add the axes' labels, and the legend under its title, which explains any dagger."""
    if is_marked:
        title += f". {lines.FOOTNOTE}"
    canvas.percent_axis(ax.yaxis)
    return canvas.finish(ax, prose.time_axis(analysis), _height_label(analysis), keys, title=title)


def plot_curves(
    analysis: Analysis, ax: Axes | None, band: bool = True, unadjusted: bool = True
) -> Axes:
    """Each arm standardized to the target, with its ``band``, and ``unadjusted`` as it was seen."""
    request = analysis.request
    measure = _measure(analysis)
    names = prose.cell_names(analysis)
    times, adjusted, low, high = _steps(analysis, request.reported, measure)
    observed = _steps(analysis, _UNADJUSTED, measure).heights if unadjusted else None
    ax = canvas.axes(ax, 4.6 + 0.2 * len(names))
    shades = [canvas.colour(i) for i in range(len(names))]
    keys: list[Any] = []
    for i, (name, shade) in enumerate(zip(names, shades, strict=True)):
        if band:
            drawn = longest_stretch(np.isfinite(low[i] + high[i]))
            ax.fill_between(times[drawn], low[i, drawn], high[i, drawn], color=shade, **_BAND)
        subgroup, arm = divmod(i, len(analysis.study.arms))
        label = name + lines.arm_mark(analysis, subgroup, [arm])
        keys += ax.step(times, adjusted[i], color=shade, label=label, **_AFTER)
        if observed is not None:
            ax.step(times, observed[i], color=shade, **_BEFORE)
    source = canvas.short(prose.the_source(analysis))
    keys.append(canvas.line_key("Standardized", "-"))
    if unadjusted:
        keys.append(canvas.line_key(f"Unadjusted, in {source}", "--"))
    if band and np.isfinite(low).any():
        keys.append(canvas.band_key(f"{100 * request.level:g}% simultaneous band"))
    _write_at_risk(ax, f"Number at risk in {source}", [analysis], names, shades, times[-1])
    return _finish(ax, analysis, keys, curves_title(analysis), bool(lines.alarms(analysis)))


def plot_compared_curves(comparison: Comparison, ax: Axes | None, unadjusted: bool = True) -> Axes:
    """Our adjusted arms in colour, and the other trial's in black and grey.

    With ``unadjusted``, each adjusted arm is also drawn as it was seen.
    """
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
            if words in earlier and not unadjusted:
                continue
            times, heights, _, _ = _steps(analysis, analysis.request.reported, measure)
            end = max(end, times[-1])
            style = _BEFORE if words in earlier else _AFTER
            for i, arm in enumerate(trial.arms):
                label = f"{arm}, {words}{lines.arm_mark(analysis, 0, [i])}"
                keys += ax.step(times, heights[i], label=label, color=palette(i), **style)
        analyses.append(trial.views[last])
        names += trial.arms
        shades += map(palette, range(len(trial.arms)))
    _write_at_risk(ax, "Number at risk, unweighted", analyses, names, shades, end)
    title = f"Adjusted: a trial's own patients, standardized to {prose.target(ours)}"
    return _finish(ax, ours, keys, title, any(map(lines.alarms, analyses)))
