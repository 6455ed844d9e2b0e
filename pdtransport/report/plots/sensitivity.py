"""The plot of a sensitivity analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pdtransport.analysis.analysis import Analysis
from pdtransport.report import lines, prose
from pdtransport.report.plots import canvas

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def sensitivity_curve(analysis: Analysis, table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Each contrast against its arm's shift, or the reference's if only that varies."""
    ax = canvas.axes(ax)
    measure = lines.measure_of(analysis, analysis.estimates)
    rows = table[table["term"] != "mean"]
    along, held = "shift_treatment", "shift_reference"
    if rows[along].nunique() == 1:
        along, held = held, along
    subgroup = list(rows.columns[: list(rows.columns).index("shift_treatment")])
    for i, (_, curve) in enumerate(rows.groupby([*subgroup, "treatment", held], sort=False)):
        curve = curve.drop_duplicates(along).sort_values(along)
        first = curve.iloc[0]
        name = prose.arm(analysis, first["treatment"], "Arm ")
        name += f" vs {prose.arm(analysis, first['reference'])}"
        name += "".join(f", {first[column]}" for column in subgroup)
        if rows[held].nunique() > 1:
            name += f", {held.removeprefix('shift_')} shifted by {first[held]:g}"
        shade = canvas.colour(i)
        ax.fill_between(
            curve[along],
            curve["conf_low"],
            curve["conf_high"],
            color=shade,
            alpha=0.15,
            linewidth=0,
        )
        ax.plot(curve[along], curve["estimate"], color=shade, linestyle=canvas.line(i), label=name)
    ax.axhline(measure.null or 0, color=canvas.GREY, linewidth=0.8, linestyle="--")
    if measure.percent:
        canvas.percent_axis(ax.yaxis)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    if measure.scale != "difference":
        ax.set_yscale("log")
        canvas.plain_log_axis(ax.yaxis)
    unit = analysis.kind.shift().words
    arm = "the reference arm" if along == "shift_reference" else "treatment"
    xlabel = f"Shift in non-participants' conditional {unit} under {arm}"
    return canvas.finish(ax, xlabel, f"{measure.heading}: {prose.outcome(analysis)}")
