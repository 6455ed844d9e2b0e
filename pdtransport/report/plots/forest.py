"""The forest plot of a medical journal: names, counts, intervals, and their numbers as text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import TransportError, listing
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.report import lines, prose
from pdtransport.report.lines import Line
from pdtransport.report.plots import canvas
from pdtransport.report.render.document import INDENT
from pdtransport.request.scales import SCALES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE, _GAP = 9, 14  # of the text, and between its columns, in points
_ROW, _PLOT = 0.24, 3.0  # inches
_LABEL_DROP = 40  # points below the axis, which clears its label
_DIRECTIONS_MIDDLE, _DIRECTIONS_HEIGHT = -30, 24  # points, for two lines under the ticks
_WIDE = 3  # an interval this many times the median's width does not set the axis


class _Column(NamedTuple):
    """A column of text beside the plot, with a cell for each row."""

    header: str
    cells: Sequence[str]
    emphasised: bool = False  # its cells are bold in the rows that are

    @property
    def width(self) -> float:
        return max(_width(text) for text in (*self.header.split("\n"), *self.cells)) + _GAP


def _width(text: str) -> float:
    """In points, when bold."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=_SIZE, weight="bold")
    return 0.95 * text_to_path.get_text_width_height_descent(text, font, False)[0] if text else 0


def forest_lines(analysis: Analysis, estimators: Sequence[str] | None, alone: bool) -> list[Line]:
    """By estimator if a result stands ``alone`` and has one block; otherwise by block."""
    request, layout = analysis.request, analysis.estimates.contrasts.layout
    if not len(analysis.estimates.values):
        raise TransportError("A single arm has no hazard ratio to plot. Use indirect().plot().")
    one_block = alone and layout.blocks == 1 and not layout.axis("subgroup")
    if estimators is None and one_block:
        return lines.estimator_lines(analysis, analysis.comparison)
    defaults = ([request.design.setting.baseline_name] if analysis.trial_axis else []) + [
        request.label
    ]
    views = {label: _by(analysis, label) for label in estimators or defaults}
    if one_block:
        return lines.estimator_lines(analysis, {k: view.estimates for k, view in views.items()})
    shown = []
    for together in zip(*map(lines.effect_lines, views.values()), strict=True):
        # Pooled without weights, the trials' arms need not be comparable.
        crude = estimators is None and analysis.trial_axis and together[0].strong
        for i, (label, line) in enumerate(list(zip(views, together, strict=True))[bool(crude) :]):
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
    rows, measure = list(lines.grouped(effects)), _common_measure(effects)
    labels = [
        (INDENT if line and line.group else "") + canvas.short(label.strip(), 60)
        for line, label, _ in rows
    ]
    left, right = _columns(rows, measure)
    if ess:
        remaining = iter(ess)
        left.append(_Column("ESS", [next(remaining) if line else "" for line, _, _ in rows]))
    names = _Column("", labels).width
    text = (names + sum(column.width for column in left + right)) / 72
    room = _DIRECTIONS_HEIGHT if directions else 0
    ax = canvas.axes(ax, 1.5 + room / 72 + _ROW * len(rows), _PLOT + text + 0.3)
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
    ax.set_yticks(range(len(rows)), labels, fontsize=_SIZE, ha="left")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=names + sum(column.width for column in left))
    ax.spines["left"].set_visible(False)
    bold = [line is None or line.strong for line, _, _ in rows]
    for label, strong in zip(ax.get_yticklabels(), bold, strict=True):
        label.set_fontweight("bold" if strong else "normal")
    shifts = np.cumsum([0, *(column.width for column in reversed(left))])
    for column, shift in zip(reversed(left), shifts, strict=False):
        _write(ax, column, 0, -shift - _GAP, bold)
    for column, shift in zip(right, np.cumsum([column.width for column in right]), strict=True):
        _write(ax, column, 1, shift, bold)
    ax.xaxis.labelpad += room
    drop = _LABEL_DROP + room
    if footnote := lines.footnote(effects):
        margin = names + sum(column.width for column in left)  # where the rows' labels start
        canvas.write(ax, footnote, (0, 0), "axes fraction", (-margin, -drop), ha="left")
    return canvas.finish(ax, _axis_label(effects, outcome), keys=keys, drop=drop)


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
) -> tuple[list[_Column], list[_Column]]:
    """The columns to the left of the plot (counts) and to its right (effects and tests)."""
    effects = [line for line, _, _ in rows]
    left = []
    for i in range(max(len(line.sides) for line in effects if line)):
        sides = [line.sides[i] if line and i < len(line.sides) else None for line in effects]
        name, size = lines.side_headers([side for side in sides if side], i)
        left.append(_Column(f"{_wrapped(name, 16)}\n{size}", [s.size if s else "" for s in sides]))
    right = [
        _Column(
            _wrapped(measure.heading, 26),
            [line.text if line else "" for line in effects],
            emphasised=True,
        )
    ]
    if any(equal for _, _, equal in rows):
        right.append(_Column("p for equal\neffects", [equal for _, _, equal in rows]))
    return left, right


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(canvas.short(text, 60).replace("% CI", "%\u00a0CI"), width)


def _write(ax: Axes, column: _Column, edge: int, shift: float, bold: Sequence[bool]) -> None:
    """Write a column ``shift`` points from the left (0) or right (1) ``edge`` of the axes."""
    style: dict[str, Any] = {"ha": "right", "fontsize": _SIZE}
    top = {"va": "bottom", "fontweight": "bold", **style}
    canvas.write(ax, column.header, (edge, 1), "axes fraction", (shift, 3), **top)
    for y, text in enumerate(column.cells):
        if text:
            weight = "bold" if bold[y] and column.emphasised else "normal"
            place = ("axes fraction", "data")
            canvas.write(ax, text, (edge, y), place, (shift, 0), fontweight=weight, **style)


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
    """An interval that runs off the axis ends in an arrow. Returns the legend's keys."""
    series: dict[str, list[tuple[int, Line]]] = {}
    for row, line in rows:
        series.setdefault(line.series or f"Arm {line.pair}", []).append((row, line))
    named, keys = any(line.series for _, line in rows), []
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
    words, pairs = {line.measure.words for line in effects}, {line.pair for line in effects}
    parts = [outcome, *(pairs if len(pairs) == 1 and effects[0].measure.null is not None else ())]
    label = prose.capital(words.pop() if len(words) == 1 else "effect")
    return ": ".join(filter(None, [label, ", ".join(filter(None, parts))]))
