"""The forest plot of a medical journal: names, counts, intervals, and their numbers as text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import TransportError, listing
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.report import lines, prose
from pdtransport.report.lines import Line
from pdtransport.report.plots import canvas
from pdtransport.report.plots.columns import Column, write_columns
from pdtransport.report.prose import capital
from pdtransport.report.render.document import INDENT
from pdtransport.request.scales import SCALES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW, _PLOT = 0.24, 3.0  # inches
_DIRECTIONS_MIDDLE, _DIRECTIONS_HEIGHT = -30, 24  # points, for two lines under the ticks
_WIDE = 3  # an interval this many times the median's width does not set the axis


def forest_lines(analysis: Analysis, estimators: Sequence[str] | None, alone: bool) -> list[Line]:
    """The rows of a forest plot, for these estimators' codes or else the usual ones.

    A result that stands ``alone`` and has one block has a row for each estimator. Otherwise each
    block has its rows, and several trials also show their unadjusted estimates.
    """
    request, layout = analysis.request, analysis.estimates.contrasts.layout
    if not len(analysis.estimates.values):
        raise TransportError("A single arm has no hazard ratio to plot. Use indirect().plot().")
    one_block = alone and layout.blocks == 1 and not layout.axis("subgroup")
    if estimators is None and one_block:
        return lines.estimator_lines(analysis, analysis.comparison)
    defaults = [request.label]
    if analysis.trial_axis:
        defaults.insert(0, request.design.setting.baseline_name)
    views = {label: _by(analysis, label) for label in estimators or defaults}
    if one_block:
        return lines.estimator_lines(analysis, {k: view.estimates for k, view in views.items()})
    shown = []
    for together in zip(*map(lines.effect_lines, views.values()), strict=True):
        by_estimator = list(zip(views, together, strict=True))
        if estimators is None and analysis.trial_axis and together[0].strong:
            del by_estimator[0]  # pooled without weights, the trials' arms need not be comparable
        for i, (label, line) in enumerate(by_estimator):
            series = prose.estimator_title(request, label)
            line = replace(
                line, series=(series if len(views) > 1 else ""), equal=together[-1].equal
            )
            shown.append(replace(line, label="", sides=()) if i else line)
    return shown


def _by(analysis: Analysis, label: str) -> Analysis:
    """The analysis as the estimator with this code would report it."""
    request = analysis.request
    known = {request.design.label(e.name): e for e in ESTIMATORS.values() if analysis.allows(e)}
    known[request.label] = request.reported
    if label not in known:
        raise TransportError(f"estimators names {label!r}, but this fit has {listing(known, 12)}.")
    return analysis.restated(estimator=known[label])


def forest(
    effects: Sequence[Line],
    outcome: str,
    ax: Axes | None,
    directions: Sequence[str],
    ess: Sequence[str] = (),
) -> Axes:
    """Draw a row for each line: its label, counts and any ``ess``, its interval and its numbers.

    ``directions`` has the words for the left and the right of no effect, if there are any.
    """
    rows = list(lines.grouped(effects))
    measure = _common_measure(effects)
    labels = [
        (INDENT if line and line.group else "") + canvas.short(label.strip(), canvas.LONGEST_LABEL)
        for line, label, _ in rows
    ]
    left, right = _columns(rows, measure)
    if ess:
        remaining = iter(ess)
        left.append(Column("ESS", [next(remaining) if line else "" for line, _, _ in rows]))
    margin = sum(column.width for column in [Column("", labels), *left])  # where the labels start
    text = (margin + sum(column.width for column in right)) / canvas.POINTS
    room = _DIRECTIONS_HEIGHT if directions else 0
    ax = canvas.axes(ax, 1.5 + room / canvas.POINTS + _ROW * len(rows), _PLOT + text + 0.3)
    logged = SCALES[measure.scale].working == "log"
    limits = _limits(np.array([line.numbers for line in effects]), measure.null, logged)
    keys = _draw(ax, [(y, line) for y, (line, _, _) in enumerate(rows) if line], limits)
    if measure.null is not None:
        ax.axvline(measure.null, color=canvas.GREY, linewidth=0.8, linestyle="--")
        _write_directions(ax, directions, measure.null)
    ax.set_xscale("log" if logged else "linear")
    ax.set_xlim(*limits)
    if logged:
        canvas.plain_log_axis(ax.xaxis)
    else:
        ax.locator_params(axis="x", nbins=6)
    if measure.percent:
        canvas.percent_axis(ax.xaxis)
    ax.set_yticks(range(len(rows)), labels, fontsize=canvas.SIZE, ha="left")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=margin)
    ax.spines["left"].set_visible(False)
    for label, (line, _, _) in zip(ax.get_yticklabels(), rows, strict=True):
        label.set_fontweight("bold" if line is None or line.strong else "normal")
    write_columns(ax, right, left)
    ax.xaxis.labelpad += room
    xlabel = _axis_label(effects, outcome)
    drop = canvas.below_label(xlabel) + room
    if footnote := lines.footnote(effects):
        canvas.write(ax, footnote, (0, 0), "axes fraction", (-margin, -drop), ha="left")
    return canvas.finish(ax, xlabel, keys=keys, drop=drop)


def _write_directions(ax: Axes, directions: Sequence[str], null: float) -> None:
    """Write what each side means under the ticks, with an arrow away from no effect."""
    place = (null, 0), ("data", "axes fraction")
    for words, sign, arrow, align in zip(
        directions, (-1, 1), "\u2190\u2192", ("right", "left"), strict=False
    ):
        canvas.write(ax, arrow, *place, (4 * sign, _DIRECTIONS_MIDDLE), ha=align)
        canvas.write(ax, words, *place, (16 * sign, _DIRECTIONS_MIDDLE), ha=align, fontsize=8)


def _common_measure(effects: Sequence[Line]) -> lines.EffectMeasure:
    """The measure of the shared axis. Lines that cannot share one are refused."""
    measures = list(dict.fromkeys(line.measure for line in effects))
    if len({(SCALES[m.scale].working, m.percent, m.null, m.level) for m in measures}) > 1:
        raise TransportError(
            f"These results cannot share an axis: {listing(m.heading for m in measures)}. Plot "
            "them apart, or on one scale, as in plot(scale='ratio')."
        )
    return measures[0] if len(measures) == 1 else measures[0]._replace(words="effect")


def _columns(
    rows: Sequence[tuple[Line | None, str, str]], measure: lines.EffectMeasure
) -> tuple[list[Column], list[Column]]:
    """The columns to the left of the plot (counts) and to its right (effects and tests)."""
    effects = [line for line, _, _ in rows]
    left = []
    for i in range(max(len(line.sides) for line in effects if line)):
        sides = [line.sides[i] if line and i < len(line.sides) else None for line in effects]
        name, size = lines.side_headers([side for side in sides if side], i)
        left.append(Column(f"{_wrapped(name, 16)}\n{size}", [s.size if s else "" for s in sides]))
    right = [
        Column(
            _wrapped(measure.heading, 26),
            [line.text if line else "" for line in effects],
            bold=[y for y, line in enumerate(effects) if line and line.strong],
        )
    ]
    if any(equal for _, _, equal in rows):
        right.append(Column("p for equal\neffects", [equal for _, _, equal in rows]))
    return left, right


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(canvas.short(text, 60).replace("% CI", "%\u00a0CI"), width)


def _limits(values: Any, null: float | None, logged: bool) -> tuple[float, float]:
    """The axis's ends, for (lines, 3) estimates and bounds. Very wide intervals run off it."""
    with np.errstate(all="ignore"):
        values = np.log(values) if logged else values
    values = values[~np.isnan(values[:, 0])]  # the lines that are not estimable
    widths = values[:, 2] - values[:, 1]
    usual = np.sort(widths)[(len(widths) - 1) // 2]
    shown = values[widths <= _WIDE * usual] if usual > 0 else values
    ends = np.append(shown, [] if null is None else [0 if logged else null])
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    reach = (high - low) or 1.0
    near = values[:, 0].clip(low - reach / 2, high + reach / 2)  # other estimates, if close by
    low, high = min(low, near.min()) - 0.06 * reach, max(high, near.max()) + 0.06 * reach
    return (float(np.exp(low)), float(np.exp(high))) if logged else (low, high)


def _draw(ax: Axes, rows: Sequence[tuple[int, Line]], limits: tuple[float, float]) -> list[Any]:
    """Draw each (row, line), and return the legend's keys. An interval may end in an arrow."""
    series: dict[str, list[tuple[int, Line]]] = {}
    for row, line in rows:
        series.setdefault(line.series or f"Arm {line.pair}", []).append((row, line))
    named = any(line.series for _, line in rows)
    keys = []
    for i, (name, members) in enumerate(series.items()):
        shade, y = canvas.colour(i if named else 0), np.array([y for y, _ in members])
        estimate, low, high = np.array([line.numbers for _, line in members]).T
        ax.hlines(y, low.clip(*limits), high.clip(*limits), color=shade)
        shape = canvas.marker(i) if named else "s"
        keys += ax.plot(estimate, y, shape, color=shade, markersize=5, label=name)
        strong = np.array([line.strong for _, line in members])
        ax.plot(estimate[strong], y[strong], "D", color=shade, markersize=7.5)
        for end, beyond, arrow in (
            (limits[0], low < limits[0], "<"),
            (limits[1], high > limits[1], ">"),
        ):
            ax.plot(
                [end] * beyond.sum(),
                y[beyond],
                arrow,
                color=shade,
                markersize=5,
                clip_on=False,
                in_layout=False,
            )
    return keys if named else []


def _axis_label(effects: Sequence[Line], outcome: str) -> str:
    """The measure with its unit, the outcome, and the arms if every line compares the same."""
    names, pairs = {line.measure.name for line in effects}, {line.pair for line in effects}
    pair = pairs.pop() if len(pairs) == 1 and effects[0].measure.null is not None else ""
    label = capital(names.pop() if len(names) == 1 else "effect")
    subject = prose.commas(outcome, pair)
    return f"{label}: {subject}" if subject else label
