"""The tables of balance and of effective sample size."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.arrays import Array, interpolated_quantile
from pdtransport.errors import TransportError
from pdtransport.report import numbers, prose
from pdtransport.report.render.document import Table
from pdtransport.study.axes import Layout


def balance_table(analysis: Analysis, most: int | None = None) -> Table | None:
    """Means and SMDs before and after weighting, for the ``most`` least balanced or all."""
    count, weighted = len(analysis.balance.names), analysis.weights is not None
    if not count:
        return None
    rows = [
        [prefix + name, *cells]
        for prefix, part in prose.each_part(analysis)
        for name, *cells in _balance_rows(part, most)
    ]
    transports = analysis.request.design.transports
    source = "Trial" if transports else "Arm"
    # Each column's header, and whether it is shown.
    columns = [("Covariate", True)] if transports else [("Covariate", True), ("Arm", True)]
    columns += [("Target\nmean", True), (f"{source}\nbefore", True), (f"{source}\nafter", weighted)]
    columns += [("SMD\nbefore", True), ("SMD\nafter", weighted)]
    if transports and not prose.is_single_arm(analysis):
        columns.append(("Worst arm\nSMD after", weighted))
    keep = [i for i, (_, shown) in enumerate(columns) if shown]
    note = "SMD: standardized mean difference from the target."
    if not transports and len(analysis.study.adjusted_arms) > 1:
        note += " Each row shows the arm that is furthest from it."
    if most and most < count:
        note += f" These are the {most} least balanced of {count}; see balance()."
    return Table(
        [columns[i][0] for i in keep],
        [[row[i] for i in keep] for row in rows],
        1 if transports else 2,
        "Balance before and after weighting" if weighted else "Balance, without weights",
        note,
    )


def _balance_rows(analysis: Analysis, most: int | None) -> Iterator[list[str]]:
    """A row for each covariate: of the whole trial, or else of the arm that is furthest."""
    balance, study, transports = (
        analysis.balance,
        analysis.study,
        analysis.request.design.transports,
    )
    before, after = balance.smd_before, balance.smd_after
    sizes = np.nan_to_num(np.abs(before if analysis.weights is None else after))
    arms = np.array(study.adjusted_arms) + 1
    worst = arms[sizes[arms].argmax(axis=0)]
    for j in np.sort(np.argsort(-sizes[arms].max(axis=0), kind="stable")[:most]):
        g = 0 if transports else worst[j]
        spread = float(np.sqrt(balance.variance_before[0, j]))
        means = (balance.target_mean[j], balance.mean_before[g, j], balance.mean_after[g, j])
        smds = (before[g, j], after[g, j], *([after[worst[j], j]] if transports else []))
        yield [
            prose.covariate(analysis, balance.names[j]),
            *([] if transports else [prose.arm(analysis, study.arms[g - 1])]),
            *(numbers.rounded(mean, spread) for mean in means),
            *(numbers.fixed(smd, 2) for smd in smds),
        ]


def ess_table(analysis: Analysis) -> Table | None:
    """The effective sample sizes with a note on overlap; None without weights."""
    if analysis.weights is None:
        return None
    rows = [
        [prefix + name, *cells]
        for prefix, part in prose.each_part(analysis)
        for name, *cells in _ess_rows(part)
    ]
    note = f"Variance inflation {numbers.fixed(analysis.sizes().variance_inflation, 2)}."
    if analysis.request.design.transports:
        with contextlib.suppress(TransportError):
            overlap = analysis.pooled.overlap()[0]
            note += (
                f" Tipton's index {overlap['tipton_index']:.2f}. Target outside the trial's range "
                f"of scores: {numbers.percent(overlap['share_outside'])}."
            )
    headers = ["", "Rows", "ESS", "ESS / rows", "Design effect", "Largest weight"]
    note = ("All trials pooled: " if analysis.trial_axis else "") + note
    return Table(headers, rows, 1, "Effective sample size (ESS)", note)


def _ess_rows(analysis: Analysis) -> Iterator[list[str]]:
    """For each block of the target: a row for the arms together, and one for each."""
    study = analysis.study
    together = analysis.request.design.transports and not prose.is_single_arm(analysis)
    names = ["All arms", *(prose.arm(analysis, arm, "Arm ") for arm in study.arms)]
    for group, label in zip(study.groups, Layout(study.axes, study.arms).labels, strict=True):
        block, columns = (
            prose.block_name(analysis, study.axes, label),
            analysis.sizes(group).columns(),
        )
        for i in range(0 if together else 1, len(names)):
            n, ess, share, design_effect, top = (values[i] for values in columns.values())
            yield [
                (f"{block}: " if block else "") + names[i],
                f"{n:,.0f}",
                numbers.count(ess),
                numbers.percent(share),
                numbers.fixed(design_effect, 2),
                numbers.percent(top),
            ]


def relative_weights(analysis: Analysis) -> list[Array]:
    """For each arm, the weight of a person in each of its rows, rescaled to a mean of 1."""
    study = analysis.study
    weights = analysis.row_weights()[study.origin.positions]
    return [
        weights[rows] / study.people_per_row(rows) / weights[rows].sum() * study.people(rows)
        for rows in study.rows.arms
    ]


def spread_table(analysis: Analysis) -> Table:
    """Quantiles of the weights, which a submission is expected to show."""
    study, rows = analysis.study, []
    by_arm = zip(study.arms, study.rows.arms, relative_weights(analysis), strict=True)
    for arm, arm_rows, relative in by_arm:
        people = study.people_per_row(arm_rows)
        cuts = [interpolated_quantile(relative, people, q).item() for q in np.linspace(0, 1, 5)]
        rows.append([prose.arm(analysis, arm, "Arm "), *(numbers.fixed(x, 2) for x in cuts)])
    headers = ["", "Least", "Lower\nquartile", "Median", "Upper\nquartile", "Greatest"]
    return Table(headers, rows, 1, "Weights, scaled to a mean of 1 in each arm")
