"""The tables of estimates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.positivity import LARGE_SAMPLE_ESS
from pdtransport.analysis.imputed import counts_vary
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.inference.equality import equal_effects, tested_axes
from pdtransport.inference.estimates import Estimates
from pdtransport.report import lines, numbers, prose
from pdtransport.report.lines import Line
from pdtransport.report.numbers import Style
from pdtransport.report.prose import capital
from pdtransport.report.render.document import Block, Heading, Paragraph, Table
from pdtransport.report.sections.levels import levels_table


def journal_table(by_scale: Sequence[Sequence[Line]], caption: str = "", note: str = "") -> Table:
    """A row for each line, with the arms and each scale's contrast as columns.

    ``by_scale`` has the same lines on each scale. A column with nothing in it is left out.
    """
    first = by_scale[0]
    count = max((len(line.sides) for line in first), default=0)
    columns: list[tuple[str, list[str]]] = []
    tested = any(line.equal for line in first)
    spans = len(by_scale) == 1 and not any(line.group for line in first)  # where there is room
    of_scale = ""  # a p-value depends on the scale, and is that of the first
    if len(by_scale) > 1:
        words = {line.measure.words for line in first}
        of_scale = f"\n({words.pop() if len(words) == 1 else 'first effect'})"
    for i in range(count):
        sides = [line.sides[i] if i < len(line.sides) else lines.Side("", "", "") for line in first]
        name, size = lines.side_headers(sides, i)
        columns.append((f"{name},\n{size}", [side.size for side in sides]))
        means = [numbers.bracketed(s.mean, s.span if spans else "") for s in sides]
        columns.append((f"{name},\nestimate{' (CI)' if spans else ''}", means))
    for column in by_scale:
        measures = {line.measure.heading for line in column}
        heading = measures.pop() if len(measures) == 1 else "Effect (CI)"
        columns.append((heading, [line.text for line in column]))
    if not tested:  # of subgroups, the question is whether they differ
        columns.append((f"p{of_scale}", [line.p for line in first]))
    columns = [(header, cells) for header, cells in columns if any(cells)]
    cells = zip(*(column for _, column in columns), strict=True)
    rows = [
        [label, *(next(cells) if line else [""] * len(columns)), *([equal] if tested else [])]
        for line, label, equal in lines.grouped(first)
    ]
    headers = [
        "",
        *(header for header, _ in columns),
        *([f"p for equal\neffects{of_scale}"] if tested else []),
    ]
    return Table(headers, rows, 1, caption, lines.with_footnote(note, lines.footnote(first)))


def _common_target(analyses: Sequence[Analysis], brief: bool = False) -> str:
    """Who the estimates are about. If ``brief``, a label stands without the call's restrictions."""
    names = {
        prose.whole_target(a) if brief and "target" in a.names.columns else prose.target(a)
        for a in analyses
    }
    return names.pop() if len(names) == 1 else "each analysis's own target"


def common_outcome(analyses: Iterable[Analysis]) -> str:
    """The name of the analyses' outcome; nothing unless they all have the same one."""
    names = {prose.outcome(analysis) for analysis in analyses}
    return names.pop() if len(names) == 1 else ""


def table_caption(analyses: Sequence[Analysis]) -> str:
    """The caption of a table of these analyses: their outcome and their target."""
    outcome, single = common_outcome(analyses), prose.is_single_arm(analyses[0])
    start, word = ("Estimates", "of") if single else ("Estimated effects", "on")
    return (
        start
        + (f" {word} {outcome}" if outcome else "")
        + f" in {_common_target(analyses, brief=True)}"
    )


def table_note(analyses: Sequence[Analysis]) -> str:
    """What a table that stands alone must say."""
    words = dict.fromkeys(analysis.request.reported.words for analysis in analyses)
    levels = dict.fromkeys(f"{100 * analysis.request.level:g}%" for analysis in analyses)
    source = prose.the_source(analyses[0])
    counts = f"those observed in {source}"
    if any(map(counts_vary, analyses)):
        counts = f"from {source}, averaged over the imputations"
    if any(isinstance(a.kind, Followed) and a.kind.horizons for a in analyses):
        counts += ", with events up to the time of the estimate"
    return (
        f"Counts are {counts}; estimates are for {_common_target(analyses)}. Estimator: "
        f"{'; '.join(words)}. CI: {' or '.join(levels)} confidence interval."
    )


def _cells(estimates: Estimates, row: int, style: Style) -> list[str]:
    """A row's estimate, standard error and interval."""
    estimate, std_error, low, high, _ = (values[row] for values in estimates.columns.values())
    return [
        style(estimate) or numbers.NOT_ESTIMABLE,
        style(std_error).removesuffix(style.unit),
        style.span(low, high),
    ]


def _headers(analysis: Analysis) -> list[str]:
    return ["Estimate", "SE", f"{100 * analysis.request.level:g}% CI"]


def _measure(analysis: Analysis, estimates: Estimates) -> str:
    """What the effects are, within a heading or a caption."""
    measure = lines.measure_of(analysis, estimates)
    return measure.words + (
        ", in percentage points" if measure.percent and measure.null is not None else ""
    )


def _one_block(analysis: Analysis) -> Table:
    """The means and contrasts of a result without subgroups, trials or several times."""
    estimates, contrasts = analysis.estimates, analysis.estimates.contrasts
    counts = lines.sizes(analysis)[0]
    styles = lines.styles(analysis, estimates, 3)
    single = prose.is_single_arm(analysis)
    rows = []
    for row, is_contrast in enumerate(contrasts.is_contrast.tolist()):
        name, size = lines.pair_name(analysis, estimates, row), counts[contrasts.rows.arm[row]]
        if not is_contrast:
            name = capital(analysis.kind.noun) + (f" under {name}" if not single else "")
        elif contrasts.is_contrast.all():
            size += f" vs {counts[contrasts.rows.reference[row]]}"
        else:
            size = ""
        if lines.row_is_unsupported(analysis, estimates, row):
            name += lines.MARK
        p = numbers.p_value(estimates.columns["p_value"][row]) if is_contrast else ""
        rows.append(
            [name, size, *_cells(estimates, row, styles[is_contrast]), *([p] if not single else [])]
        )
    size = lines.size_header(analysis)
    headers = ["", size if size == "n" else capital(size), *_headers(analysis)]
    return Table([*headers, *(["p"] if not single else [])], rows, note=_footnote(analysis))


def _footnote(analysis: Analysis) -> str:
    return lines.FOOTNOTE if lines.alarms(analysis) else ""


def estimate_blocks(
    views: Sequence[Analysis], by_scale: Sequence[Sequence[Line]]
) -> Iterator[Block]:
    """The summary's section of estimates. ``views`` are one analysis on each scale."""
    analysis, estimates = views[0], views[0].estimates
    if not len(estimates.values):
        return
    yield Heading(f"Estimate: {'; '.join(_measure(view, view.estimates) for view in views)}")
    layout = estimates.contrasts.layout
    simple = layout.blocks == len(views) == 1 and not layout.axis("subgroup")
    yield _one_block(analysis) if simple else journal_table(by_scale)
    if counts_vary(analysis):
        yield Paragraph("Counts are averages over the imputations.")
    yield from _equality(analysis, len(views) > 1)
    if (df := estimates.least_df) is not None:
        least = " (the least of any estimate)" if len(estimates.contrasts.effects) > 1 else ""
        yield Paragraph(f"Effective degrees of freedom{least}: {numbers.fixed(df, int(df < 30))}.")
    if (most := estimates.most_missing) is not None:
        yield Paragraph(f"Fraction of missing information: {numbers.percent(most)}.")
    yield from small_sample_caution(analysis)
    if levels := levels_table(analysis):
        yield Heading("Share at each level")
        yield levels


def small_sample_caution(analysis: Analysis) -> Iterator[Block]:
    """A sentence, if the effective sample size is too small for the plain sandwich."""
    if analysis.least_ess < LARGE_SAMPLE_ESS and analysis.request.variance == "sandwich":
        yield Paragraph(
            f"With an effective sample size of {numbers.count(analysis.least_ess)} in one arm, "
            "this interval may be too narrow; variance='small_sample' corrects for that."
        )


def _equality(analysis: Analysis, names_scale: bool) -> Iterator[Block]:
    """A sentence for each test of equal effects across trials or subgroups."""
    layout = analysis.estimates.contrasts.layout
    scale = f" ({lines.measure_of(analysis, analysis.estimates).words})" if names_scale else ""
    for axis in tested_axes(layout):
        for labels, *arms, _, df, p in equal_effects(analysis.estimates, axis):
            result = f"{numbers.p_phrase(p)} on {df} df"
            if np.isnan(p) and df:
                result = "too few clusters to tell"
            elif np.isnan(p) and np.isnan(analysis.estimates.values).any():
                result = "none, as too few effects are estimable"
            elif np.isnan(p):
                result = "none, as the model makes them equal"
            pair = " vs ".join(prose.arm(analysis, layout.arms[a]) for a in arms if a >= 0)
            where = prose.block_name(analysis, [a for a in layout.axes if a != axis], labels)
            yield Paragraph(
                f"Test of equal effects{scale} across {prose.variable(analysis, axis.name)}, {pair}"
                f"{f', {where}' if where else ''}: {result}."
            )


def comparison_table(analysis: Analysis, results: Mapping[str, Estimates]) -> Table:
    """Each contrast by each estimator, with the reported one marked."""
    request, fitted = analysis.request, results[analysis.request.label]
    layout = fitted.contrasts.layout
    style = lines.styles(analysis, fitted, 3)[len(layout.arms) > 1]
    remarks = {request.label: " (reported)", "trial": " only"}
    rows = []
    for row in fitted.contrasts.effects:
        block = prose.block_name(
            analysis, layout.axes, layout.labels[fitted.contrasts.rows.block[row]]
        )
        name = prose.within(block, lines.pair_name(analysis, fitted, row))
        for i, (label, estimates) in enumerate(results.items()):
            words = prose.estimator_title(request, label)
            adjusted = label != request.design.setting.baseline_name
            if adjusted and lines.row_is_unsupported(analysis, fitted, row):
                words += lines.MARK
            code = label + remarks.get(label, "")
            rows.append([(name if i == 0 else ""), words, code, *_cells(estimates, row, style)])
    caption = f"The {_measure(analysis, fitted)}, by estimator: {prose.outcome(analysis)}"
    headers = ["Contrast", "Estimator", "Code", *_headers(analysis)]
    return Table(headers, rows, 3, caption, _footnote(analysis))
