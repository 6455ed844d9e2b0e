"""An ordinal outcome's table of each level's share, by arm."""

from __future__ import annotations

from functools import partial

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.imputed import mean_counts
from pdtransport.arrays import Array
from pdtransport.inference.estimates import Estimates
from pdtransport.report import lines, numbers, prose
from pdtransport.report.render.document import INDENT, Table
from pdtransport.study.axes import Layout

_ROUNDING = 1e-6  # a share further below 0 than this is not 0


def level_shares(estimates: Estimates) -> tuple[Array, Array]:
    """Each level's share and its standard error, both (blocks of the target, levels, arms).

    With F_k = Pr(Y <= k), the share is F_k - F_(k-1), where F is 0 below the lowest level and 1 at
    the highest. That is linear in the means, so its variance follows from their covariance.
    """
    layout = estimates.layout
    shape = (-1, layout.shape[-1], len(layout.arms))
    shares = np.diff(estimates.means.reshape(shape), axis=1, prepend=0, append=1)
    places = np.eye(len(estimates.means)).reshape(len(estimates.means), *shape)
    slopes = np.diff(places, axis=2, prepend=0, append=0)  # (means, blocks, levels, arms)
    variances = (slopes * np.tensordot(estimates.vcov, slopes, 1)).sum(axis=0)
    return shares, np.sqrt(np.maximum(variances, 0))


def _people_by_level(analysis: Analysis, group: int | None) -> Array:
    """The people observed at each level in a subgroup, (levels, arms)."""
    study = analysis.study
    count = len(analysis.kind.outcome.levels)
    arms = (study.select(rows, group) for rows in study.rows.arms)
    return np.transpose(
        [np.bincount(study.y[rows].astype(int), study.people_per_row(rows), count) for rows in arms]
    )


def levels_table(analysis: Analysis) -> Table | None:
    """Each level's observed count and estimated share by arm; None unless there are levels."""
    kind = analysis.kind
    layout = analysis.estimates.layout
    if layout.axis("threshold") is None:
        return None
    shares, errors = level_shares(analysis.estimates)
    counts = [
        mean_counts(part, partial(_people_by_level, group=group))
        for _, part in analysis.parts("trial")
        for group in part.study.groups
    ]
    target = Layout(layout.axes[:-1], layout.arms)
    arms = [*range(1, len(layout.arms)), 0]  # the reference last, as in the table of estimates
    style = numbers.percent_style(float(np.median(errors)), "%")
    rows = []
    for block, label in enumerate(target.labels):
        if heading := prose.block_name(analysis, target.axes, label):
            rows.append([heading, *[""] * (2 * len(arms))])
        for k, level in enumerate(kind.outcome.levels):
            row = [(INDENT if heading else "") + analysis.names.level(kind.outcome.name, level)]
            for arm in arms:
                error = style(errors[block, k, arm]).removesuffix(style.unit)
                mark = lines.MARK if lines.is_unsupported(analysis, target, block, [arm]) else ""
                row.append(f"{counts[block][k, arm]:,.0f}/{counts[block][:, arm].sum():,.0f}")
                row.append(numbers.bracketed(style(shares[block, k, arm]), error) + mark)
            rows.append(row)
    headers = [
        f"{prose.arm_header(analysis, layout.arms[arm])},\n{what}"
        for arm in arms
        for what in ("observed", "estimate (SE)")
    ]
    note = f"Estimates are for {prose.target(analysis)}. SE: standard error, in percentage points."
    if (shares < -_ROUNDING).any():
        note += " Each threshold has its own model, so a rare level's estimate can fall below 0."
    note = lines.with_footnote(note, lines.alarms(analysis))
    title = f"Share at each level of {prose.outcome(analysis)}"
    return Table(["", *headers], rows, note=note, name="levels", title=title)
