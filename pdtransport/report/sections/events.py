"""What a report adds for a time to event: follow-up, those at risk, and the curves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics import follow_up
from pdtransport.arrays import Array
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.events import Followed, HazardRatio
from pdtransport.models.hazards import CAUSE, CENSORED
from pdtransport.report import frames, numbers, prose
from pdtransport.report.plots import canvas
from pdtransport.report.render.document import Block, Heading, Paragraph, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def curve_table(analysis: Analysis, measure: str | None, unadjusted: bool) -> pd.DataFrame:
    request = analysis.request
    estimators = [*[ESTIMATORS["unadjusted"]] * unadjusted, request.reported]
    found = [(request.design.label(e.name), analysis.curves(e, measure)) for e in estimators]
    contrasts = found[0][1].contrasts
    counts = _at_risk(analysis, np.array(contrasts.layout.axes[-1].levels))
    own = counts.reshape(-1, counts.shape[-1])[contrasts.rows.block, contrasts.rows.arm]
    at_risk = np.tile(np.where(contrasts.is_contrast, np.nan, own), len(found))
    return frames.estimate_table(found).assign(at_risk=at_risk)


def _at_risk(analysis: Analysis, times: Array) -> Array:
    """(blocks of the target, times, arms)"""
    study = analysis.study
    counts = [
        follow_up.at_risk(analysis.models, None, rows, times).rows for _, rows in study.cells()
    ]
    return np.reshape(counts, (-1, len(study.arms), len(times))).swapaxes(1, 2)


def _cells(analysis: Analysis) -> Iterator[tuple[str, Analysis, slice | Array]]:
    for prefix, part in prose.each_part(analysis):
        for name, (_, rows) in zip(prose.cell_names(part), part.study.cells(), strict=True):
            yield prefix + name, part, rows


def follow_up_blocks(analysis: Analysis) -> Iterator[Block]:
    kind = analysis.kind
    if not isinstance(kind, Followed):
        return
    totals, at_risk = [], []
    for name, part, rows in _cells(analysis):
        study = part.study
        assert part.kind.outcome.status is not None
        time, status = study.y[rows], part.kind.outcome.status[rows]
        ends = [status == CAUSE, *[status > CAUSE] * kind.competes, status == CENSORED]
        median = follow_up.median_follow_up(time, status, study.people_per_row(rows))
        shown = "not reached" if np.isnan(median) else numbers.plain(median)
        counts = (f"{(study.people_per_row(rows) * end).sum():,.0f}" for end in (True, *ends))
        totals.append([name, *counts, shown, numbers.plain(time.max())])
        left = follow_up.at_risk(part.models, part.weights, rows, np.array(kind.horizons))
        for horizon, count, ess in zip(kind.horizons, *left, strict=True):
            at_risk.append([name, numbers.plain(horizon), f"{count:,}", numbers.count(ess)])
    yield Heading("Events and follow-up")
    headers = ["", "People", "Events", *["Competing\nevents"] * kind.competes, "Censored"]
    yield Table([*headers, "Median\nfollow-up", "Longest\nfollow-up"], totals)
    yield Paragraph(
        "Counts are unweighted. Median follow-up is by the reverse Kaplan-Meier method."
    )
    if at_risk:
        yield Table(["", "Time", "At risk", "ESS at risk"], at_risk)
    if isinstance(kind, HazardRatio) and len(analysis.study.arms) > 1:
        df, p = follow_up.proportionality(analysis.models)
        result = numbers.p_phrase(p) + f" on {df} df" if p == p else "too few events to tell"
        yield Paragraph(f"Test of proportional hazards: {result}.")


def plot_curves(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each arm in the target, with its band, beside the same arm as the trial saw it."""
    request, study = analysis.request, analysis.study
    adjusted, own = (analysis.curves(e) for e in (request.reported, ESTIMATORS["unadjusted"]))
    kind, contrasts, names = analysis.kind, adjusted.contrasts, prose.cell_names(analysis)
    assert isinstance(kind, Followed)
    times, start = np.array([0, *contrasts.layout.axes[-1].levels]), float(kind.curve == "survival")
    ax = canvas.axes(ax, 4.4 + 0.2 * len(names))

    def series(columns: dict[str, Array], name: str, first: float) -> Array:
        means = columns[name][~contrasts.is_contrast].reshape(-1, len(times) - 1, len(study.arms))
        return np.insert(means.swapaxes(1, 2).reshape(len(names), -1), 0, first, axis=1)

    lines = series(adjusted.columns, "estimate", start), series(own.columns, "estimate", start)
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
    counts = _at_risk(analysis, ticks).swapaxes(1, 2).reshape(len(names), -1)
    canvas.numbers_below(ax, "Number at risk", names, ticks, counts)
    canvas.percent_axis(ax.yaxis)
    ylabel = f"{kind.curve.capitalize()}: {prose.outcome(analysis)}, %"
    return canvas.finish(ax, analysis.names.column("time", "Time"), ylabel, keys)
