"""The summary's sections, as blocks that every format shares."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from pdtransport.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.diagnostics.positivity import LARGE_SAMPLE_ESS
from pdtransport.errors import Gravity, TransportError
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.equality import equal_effects
from pdtransport.inference.estimates import Estimates
from pdtransport.report import methods, numbers, prose
from pdtransport.report.document import Block, Heading, Items, Paragraph, Table
from pdtransport.report.events import follow_up_blocks
from pdtransport.report.flow import flow_blocks
from pdtransport.scales import SCALES

_BALANCE_ROWS = 20


def summary_blocks(analysis: Analysis) -> list[Block]:
    estimated = analysis.request.estimator is not None
    # Made first, because a comparison that fails adds to the warnings at the top.
    comparison = list(_comparison(analysis)) if estimated else []
    blocks: list[Block] = [
        *_opening(analysis),
        *(estimate_blocks(analysis) if estimated else ()),
        Heading("Data and models"),
        Items([*prose.samples(analysis), *_model_lines(analysis)]),
        *flow_blocks(analysis.study.origin.flows),
        *(follow_up_blocks(analysis) if estimated else ()),
        *comparison,
        *_balance(analysis),
        *sample_size_blocks(analysis),
    ]
    if notes := analysis.notes.of(Gravity.CHANGE) + analysis.notes.of(Gravity.NOTE):
        blocks += [Heading("Notes"), Items(notes)]
    if estimated:
        paragraph, sources = methods.paragraph(analysis)
        blocks += [Heading("Methods"), Paragraph(paragraph), Items(sources)]
    return blocks


def brief_blocks(analysis: Analysis) -> list[Block]:
    """What a result shows of itself."""
    estimated, changes = analysis.request.estimator is not None, analysis.notes.of(Gravity.CHANGE)
    return [
        *_opening(analysis),
        *(estimate_blocks(analysis) if estimated else sample_size_blocks(analysis)),
        *([Heading("Notes"), Items(changes)] if changes else ()),
    ]


def _opening(analysis: Analysis) -> Iterator[Block]:
    """The title, the estimand, and the warnings before any number."""
    yield Heading(prose.title(analysis.request), top=True)
    yield Paragraph(prose.estimand(analysis))
    alarms, warnings = analysis.notes.of(Gravity.ALARM), analysis.notes.of(Gravity.WARNING)
    if alarms or warnings:
        yield Heading("WARNING: THE DATA CANNOT SUPPORT THIS ESTIMATE" if alarms else "WARNINGS")
        yield Items(alarms + warnings, urgent=True)


def _model_lines(analysis: Analysis) -> Iterator[str]:
    for role, (how, formula) in prose.models(analysis).items():
        yield f"{role.title()}: {how}" + f": {formula}" * bool(formula)


def row_name(contrasts: Contrasts, row: int, noun: str) -> str:
    """A contrast as "1 vs 0", after its block if there are several."""
    layout, (block, arm, reference) = contrasts.layout, (values[row] for values in contrasts.rows)
    name = f"{layout.arms[arm]} vs {layout.arms[reference]}"
    if reference < 0:
        name = f"{noun[0].upper()}{noun[1:]} under {layout.arms[arm]}"
    return f"{prose.block_name(layout.axes, layout.labels[block])}: {name}" if layout.axes else name


def _cells(columns: Mapping[str, Array], row: int, precision: float) -> list[str]:
    estimate, std_error, low, high = (
        numbers.rounded(columns[name][row], precision)
        for name in ("estimate", "std_error", "conf_low", "conf_high")
    )
    return [estimate, std_error, f"{low} to {high}"]


def _precision(columns: Mapping[str, Array], rows: Array) -> float:
    """One number of decimals for these rows, from their typical standard error."""
    return float(np.median(columns["std_error"][rows]))


def _headers(analysis: Analysis) -> list[str]:
    return ["Estimate", "SE", f"{100 * analysis.request.level:g}% CI"]


def estimate_blocks(analysis: Analysis) -> Iterator[Block]:
    estimates, request = analysis.estimates, analysis.request
    columns, contrasts = estimates.columns, estimates.contrasts
    own_unit = contrasts.is_contrast & bool(SCALES[contrasts.scale].working)
    rows = [
        [
            row_name(contrasts, row, analysis.kind.noun),
            *_cells(columns, row, _precision(columns, own_unit == own_unit[row])),
            numbers.p_value(columns["p_value"][row]) if is_contrast else "",
        ]
        for row, is_contrast in enumerate(contrasts.is_contrast)
    ]
    yield Heading(f"Estimate: {prose.measure(analysis)}")
    yield Table(["", *_headers(analysis), "p"], rows)
    yield from _equality(estimates)
    if (df := estimates.least_df) is not None:
        least = " (the least of any contrast)" * (len(contrasts.effects) > 1)
        yield Paragraph(f"Effective degrees of freedom{least}: {numbers.fixed(df, int(df < 30))}.")
    if estimates.missing_information is not None:
        most = estimates.missing_information[contrasts.is_contrast].max()
        yield Paragraph(f"Fraction of missing information: {numbers.percent(most)}.")
    if analysis.least_ess < LARGE_SAMPLE_ESS and request.variance == "sandwich":
        yield Paragraph(
            f"With an effective sample size of {numbers.count(analysis.least_ess)} in one arm, "
            "this interval may be too narrow; variance='small_sample' corrects for that."
        )


def _equality(estimates: Estimates) -> Iterator[Block]:
    layout = estimates.contrasts.layout
    axis = layout.axis("subgroup")
    if axis is None or len(axis.levels) < 2:
        return
    for labels, arm, _, df, p in equal_effects(estimates, axis):
        result = f"{numbers.p_phrase(p)} on {df} df"
        if np.isnan(p):
            result = "too few clusters to tell" if df else "none, as the model makes them equal"
        where = prose.block_name([a for a in layout.axes if a != axis], labels)
        yield Paragraph(
            f"Test of equal effects across {axis.name}, {layout.arms[arm]} vs {layout.arms[0]}"
            f"{f', {where}' * bool(where)}: {result}."
        )


def _comparison(analysis: Analysis) -> Iterator[Block]:
    fitted, request = analysis.estimates, analysis.request
    wanted = fitted.contrasts.is_contrast
    precision = _precision(fitted.columns, wanted)
    results = {label: estimates.columns for label, estimates in analysis.comparison.items()}
    remarks = {request.label: " (reported)", "trial": " only, unadjusted", "crude": ", unadjusted"}
    rows = [
        [
            row_name(fitted.contrasts, row, analysis.kind.noun) if i == 0 else "",
            label + remarks.get(label, ""),
            *_cells(columns, row, precision),
        ]
        for row in fitted.contrasts.effects
        for i, (label, columns) in enumerate(results.items())
    ]
    yield Heading("Comparison of estimators")
    yield Table(["Contrast", "Estimator", *_headers(analysis)], rows, labels=2)


def _balance(analysis: Analysis) -> Iterator[Block]:
    balance, study = analysis.balance, analysis.study
    if not balance.names:
        return
    before, after, weighted = balance.smd_before, balance.smd_after, analysis.weights is not None
    arms = np.array(study.adjusted_arms) + 1
    worst = arms[np.abs((after if weighted else before)[arms]).argmax(axis=0)]
    covariates = np.arange(len(balance.names))
    badness = np.nan_to_num(np.abs((after if weighted else before)[worst, covariates]))
    shown = np.sort(np.argsort(-badness, kind="stable")[:_BALANCE_ROWS])
    pooled = analysis.request.design.transports
    rows = []
    for j in shown:
        g = 0 if pooled else worst[j]
        spread = float(np.sqrt(balance.variance_before[0, j]))
        means = (balance.target_mean[j], balance.mean_before[g, j], balance.mean_after[g, j])
        smds = (before[g, j], after[g, j], *[after[worst[j], j]] * pooled)
        rows.append(
            [
                balance.names[j],
                *([] if pooled else [str(study.arms[g - 1])]),
                *(numbers.rounded(mean, spread) for mean in means),
                *(numbers.fixed(smd, 2) for smd in smds),
            ]
        )
    source = "Trial" if pooled else "Arm"
    headers = ["Covariate", *["Arm"] * (not pooled), "Target\nmean", f"{source}\nbefore"]
    headers += [f"{source}\nafter", "SMD\nbefore", "SMD\nafter", *["Worst arm\nSMD after"] * pooled]
    keep = [i for i, header in enumerate(headers) if weighted or "after" not in header]
    yield Heading("Balance before and after weighting" if weighted else "Balance, without weights")
    yield Table([headers[i] for i in keep], [[row[i] for i in keep] for row in rows], 2 - pooled)
    caption = "SMD: standardized mean difference from the target."
    if not pooled and len(arms) > 1:
        caption += " Each row shows the arm that is furthest from it."
    if len(shown) < len(covariates):
        caption += (
            f" These are the {len(shown)} least balanced of {len(covariates)}; see balance()."
        )
    yield Paragraph(caption)


def sample_size_blocks(analysis: Analysis) -> Iterator[Block]:
    study, weights = analysis.study, analysis.weights
    if weights is None:
        return
    rows = []
    for subgroup in study.groups:
        columns = analysis.sizes(subgroup).columns()
        prefix = (
            f"{study.subgroups.levels[subgroup]}: "
            if study.subgroups and subgroup is not None
            else ""
        )
        for i, name in enumerate(["All arms", *(f"Arm {arm}" for arm in study.arms)]):
            n, ess, share, design_effect, top = (values[i] for values in columns.values())
            if i or analysis.request.design.transports:
                cells = [
                    numbers.count(ess),
                    numbers.percent(share),
                    numbers.fixed(design_effect, 2),
                ]
                rows.append([prefix + name, f"{n:,.0f}", *cells, numbers.percent(top)])
    yield Heading("Effective sample size (ESS)")
    yield Table(["", "Rows", "ESS", "ESS / rows", "Design effect", "Largest weight"], rows)
    caption = f"Variance inflation {numbers.fixed(analysis.sizes().variance_inflation, 2)}."
    if analysis.request.design.transports:
        with contextlib.suppress(TransportError):
            overlap = analysis.overlap()[0]
            caption += (
                f" Tipton's index {overlap['tipton_index']:.2f}. Target outside the trial's range "
                f"of scores: {numbers.percent(overlap['share_outside'])}."
            )
    yield Paragraph(caption)
