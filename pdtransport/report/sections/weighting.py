"""The tables of balance and of effective sample size."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.between_arms import REFERENCE, arm_smds, compares_arms
from pdtransport.arrays import Array, interpolated_quantile
from pdtransport.errors import TransportError
from pdtransport.report import numbers, prose
from pdtransport.report.render.document import Table
from pdtransport.study.axes import Layout

_WORST_BEFORE = 10  # rows of a short balance table that go to the least balanced before weighting


def balance_table(
    analysis: Analysis, most: int | None = None, between: str | None = None
) -> Table | None:
    """Means and SMDs before and after weighting, for the ``most`` least balanced or all.

    With ``between="arms"``, the SMDs are from the reference arm, and every covariate is shown.
    """
    of_arms = compares_arms(analysis.request, between)
    count = len(analysis.balance.names)
    weighted = analysis.weights is not None
    if not count:
        return None
    if of_arms:
        return _between_arms_table(analysis)
    rows = [
        [prose.within(trial, name), *cells]
        for trial, part in prose.each_part(analysis)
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
    note = "SMD: standardized mean difference from the target"
    note += "." if transports else ", not between the arms."
    if most and most < count:
        when = ", before or after weighting" if weighted else ""
        note += f" These are the {most} least balanced of {count}{when}; see balance()."
    return Table(
        [columns[i][0] for i in keep],
        [[row[i] for i in keep] for row in rows],
        1 if transports else 2,
        "Balance before and after weighting" if weighted else "Balance, without weights",
        note,
    )


def _balance_rows(analysis: Analysis, most: int | None) -> Iterator[list[str]]:
    """For each covariate, a row for the whole trial; or in one study, for each arm.

    An arm that is itself the whole target has no row.
    """
    balance, study = analysis.balance, analysis.study
    transports = analysis.request.design.transports
    before, after = balance.smd_before, balance.smd_after
    sizes = np.nan_to_num(np.abs(before if analysis.weights is None else after))
    arms = np.array(study.modelled_arms) + 1
    worst = arms[sizes[arms].argmax(axis=0)]
    groups = np.array([0]) if transports else arms
    priority = sizes[arms].max(axis=0)
    if analysis.weights is not None:
        sizes_before = np.nan_to_num(np.abs(before[groups])).max(axis=0)
        priority[np.argsort(-sizes_before, kind="stable")[:_WORST_BEFORE]] = np.inf
    for j in np.sort(np.argsort(-priority, kind="stable")[:most]):
        spread = float(np.sqrt(balance.variance_before[0, j]))
        for g in groups:
            means = (balance.target_mean[j], balance.mean_before[g, j], balance.mean_after[g, j])
            smds = (before[g, j], after[g, j], *([after[worst[j], j]] if transports else []))
            yield [
                prose.covariate(analysis, balance.names[j]),
                *([] if transports else [prose.arm(analysis, study.arms[g - 1])]),
                *(numbers.rounded(mean, spread) for mean in means),
                *(numbers.smd(smd) for smd in smds),
            ]


def _between_arms_table(analysis: Analysis) -> Table:
    """Each arm's mean, and its SMD from the reference arm, before and after any weighting."""
    balance = analysis.balance
    arms = [prose.arm_header(analysis, arm) for arm in analysis.study.arms]
    reference, *others = arms
    stages = {"before": balance.mean_before}
    if analysis.weights is not None:
        stages["after"] = balance.mean_after
    smd_names = ["SMD"] if len(others) == 1 else [f"SMD of {arm}" for arm in others]
    headers = ["Covariate"]
    rows = [[prose.covariate(analysis, name)] for name in balance.names]
    for stage, means in stages.items():
        headers += [f"{name}\n{stage}" for name in (*arms, *smd_names)]
        smds = arm_smds(balance, means)
        for j, row in enumerate(rows):
            spread = float(np.sqrt(balance.variance_before[0, j]))
            row += [numbers.rounded(mean, spread) for mean in means[REFERENCE:, j]]
            row += [numbers.smd(smd) for smd in smds[:, j]]
    note = (
        "The arms' columns are means or shares. SMD: standardized mean difference between the "
        f"arms, {others[0] if len(others) == 1 else 'each arm'} minus {reference}, over the root "
        "of the two arms' average variance before weighting."
    )
    if analysis.study.rows.observed != analysis.study.rows.trial:
        note += " Participants without an outcome are left out."
    when = "before and after weighting" if "after" in stages else "without weights"
    return Table(headers, rows, 1, f"Balance between the arms, {when}", note)


def ess_table(analysis: Analysis) -> Table | None:
    """The effective sample sizes with a note on overlap; None without weights."""
    if analysis.weights is None:
        return None
    rows = [
        [prose.within(trial, name), *cells]
        for trial, part in prose.each_part(analysis)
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
    note = prose.within("All trials pooled" if analysis.trial_axis else "", note)
    note += " The largest weight is a share of the total."
    return Table(headers, rows, 1, "Effective sample size (ESS)", note)


def _ess_rows(analysis: Analysis) -> Iterator[list[str]]:
    """For each block of the target: a row for the arms together, and one for each."""
    study = analysis.study
    together = analysis.request.design.transports and not prose.is_single_arm(analysis)
    names = ["All arms", *(prose.arm_title(analysis, arm) for arm in study.arms)]
    for group, label in zip(study.groups, Layout(study.axes, study.arms).labels, strict=True):
        block = prose.block_name(analysis, study.axes, label)
        columns = analysis.sizes(group).columns()
        for i in range(0 if together else 1, len(names)):
            n, ess, share, design_effect, top = (values[i] for values in columns.values())
            yield [
                prose.within(block, names[i]),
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
    study = analysis.study
    rows = []
    by_arm = zip(study.arms, study.rows.arms, relative_weights(analysis), strict=True)
    for arm, arm_rows, relative in by_arm:
        people = study.people_per_row(arm_rows)
        cuts = [interpolated_quantile(relative, people, q).item() for q in np.linspace(0, 1, 5)]
        rows.append([prose.arm_title(analysis, arm), *(numbers.fixed(x, 2) for x in cuts)])
    headers = ["", "Least", "Lower\nquartile", "Median", "Upper\nquartile", "Greatest"]
    return Table(headers, rows, 1, "Weights, scaled to a mean of 1 in each arm")
