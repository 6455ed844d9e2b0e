"""The plot of a sensitivity analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.report import lines, prose
from pdtransport.report.plots import canvas
from pdtransport.request.scales import SCALES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_NUMBERED = 3  # curves; with more, the numbers at their tipping points would collide


def effect_rows(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a sensitivity table that answer the question: contrasts, or one arm's means."""
    return table if prose.is_single_arm(analysis) else table[table["term"] != "mean"]


def sensitivity_curve(
    analysis: Analysis, table: pd.DataFrame, null: float | None, ax: Axes | None
) -> Axes:
    """Each effect against its arm's shift, or the reference's if only that varies.

    A mark stands where the interval first reaches or leaves ``null``, by default no effect.
    """
    ax = canvas.axes(ax)
    measure = lines.measure_of(analysis, analysis.estimates)
    null = measure.null if null is None else null
    logged = SCALES[measure.scale].working == "log"
    rows = effect_rows(analysis, table)
    along, held = "shift_treatment", "shift_reference"
    if rows[along].nunique() == 1 and not prose.is_single_arm(analysis):
        along, held = held, along
    blocks = list(rows.columns[: len(analysis.estimates.contrasts.layout.axes)])
    curves = rows.groupby([*blocks, "treatment", held], sort=False, dropna=False)
    keys = []
    tips = []
    for i, (_, curve) in enumerate(curves):
        curve = curve.drop_duplicates(along).sort_values(along)
        name = _name(analysis, curve.iloc[0])
        if rows[held].nunique() > 1:
            name += f", {held.removeprefix('shift_')} shifted by {curve[held].iloc[0]:g}"
        shade = canvas.colour(i)
        band = curve["conf_low"], curve["conf_high"]
        ax.fill_between(curve[along], *band, color=shade, alpha=0.15, linewidth=0)
        keys += ax.plot(
            curve[along], curve["estimate"], color=shade, linestyle=canvas.line(i), label=name
        )
        if null is not None and (shift := _tipping_shift(curve, along, null, logged)) is not None:
            tips.append((shift, null, shade))
    if null is not None:
        ax.axhline(null, color=canvas.GREY, linewidth=0.8, linestyle="--")
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    for shift, height, shade in tips:
        ax.scatter(shift, height, marker="o", edgecolors=shade, facecolors="white", zorder=3)
        if curves.ngroups <= _MOST_NUMBERED:
            canvas.write(ax, f"{shift:.2g}", (shift, height), "data", (0, -11), ha="center")
    if tips:
        keys.append(canvas.key("Tipping point of the interval", "o", canvas.GREY, "white"))
    if measure.percent:
        canvas.percent_axis(ax.yaxis)
    if logged:
        ax.set_yscale("log")
        canvas.plain_log_axis(ax.yaxis)
    arm = "the reference arm" if along == "shift_reference" else "treatment"
    xlabel = f"Shift in non-participants' {analysis.kind.shift().words} under {arm}"
    return canvas.finish(ax, xlabel, f"{measure.heading}: {prose.outcome(analysis)}", keys)


def _name(analysis: Analysis, row: pd.Series) -> str:
    """A curve's arms and block, from one of its rows."""
    axes = analysis.estimates.contrasts.layout.axes
    name = prose.arm_title(analysis, row["treatment"])
    if not prose.is_single_arm(analysis):
        name += f" vs {prose.arm(analysis, row['reference'])}"
    if axes:
        name += f", {prose.block_name(analysis, axes, list(row.iloc[: len(axes)]))}"
    return name


def _tipping_shift(curve: pd.DataFrame, along: str, null: float, logged: bool) -> float | None:
    """The shift nearest to 0 at which the band, as it is drawn, meets ``null``; if it does."""
    shifts = curve[along].to_numpy()
    crossings = []
    for end in ("conf_low", "conf_high"):
        with np.errstate(all="ignore"):
            gaps = np.log(curve[end].to_numpy() / null) if logged else curve[end].to_numpy() - null
        for i in np.flatnonzero((gaps[:-1] * gaps[1:] <= 0) & (gaps[:-1] != gaps[1:])):
            share = gaps[i] / (gaps[i] - gaps[i + 1])
            crossings.append(float(shifts[i] + share * (shifts[i + 1] - shifts[i])))
    return min(crossings, key=abs, default=None)
