"""The report of an indirect comparison: what a submission needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.notes import Gravity
from pdtransport.report import lines, prose
from pdtransport.report.lines import Line
from pdtransport.report.render.document import Block, Heading, Items, Paragraph, Source, Table
from pdtransport.report.robustness import robustness_table
from pdtransport.report.sections import effects, methods, summary, weighting
from pdtransport.report.sections.baseline import baseline_table

_SOURCES = {
    "contrast": "its published contrast",
    "arms": "its arms' published results",
    "rows": "its rows, without adjustment",
    "result": "its own result, transported to the same target",
}
_BUCHER = (
    "Bucher HC, Guyatt GH, Griffith LE, Walter SD (1997). The results of direct and indirect "
    "treatment comparisons in meta-analysis of randomized controlled trials. Journal of Clinical "
    "Epidemiology 50(6), 683-691."
)


def _anchor(comparison: Comparison) -> str:
    assert comparison.anchor is not None
    return prose.arm(comparison.ours, comparison.ours.study.arms[comparison.anchor[0]])


def _measure(comparison: Comparison) -> str:
    return comparison.ours.kind.contrast(comparison.ours.request.scale)


def _title(comparison: Comparison) -> str:
    kind = "Unanchored" if comparison.anchor is None else "Anchored"
    return f"{kind} indirect comparison"


def _estimand(comparison: Comparison) -> str:
    ours = comparison.ours
    pairs = dict.fromkeys(line.pair for line in lines.plain_lines(ours, comparison.estimates))
    through = "" if comparison.anchor is None else f", through the common arm {_anchor(comparison)}"
    return (
        f"The {_measure(comparison)} of {prose.outcome(ours)} in {prose.target(ours)}, for "
        f"{' and '.join(pairs)}{through}"
    )


def _assumption(comparison: Comparison) -> str:
    """The sentence on what the comparison takes for granted."""
    if comparison.anchor is None:
        return (
            "This assumes that the trials differ in nothing that predicts the outcome or modifies "
            "the effect, apart from the covariates that were adjusted for."
        )
    return (
        f"This assumes that {_anchor(comparison)} is the same treatment in both trials, and that "
        f"they differ in nothing that modifies the {_measure(comparison)}, apart from the "
        "covariates that were adjusted for."
    )


def comparison_lines(comparison: Comparison) -> list[Line]:
    """The unadjusted and the adjusted comparison, for each pair of arms."""
    found = lines.estimator_lines(comparison.ours, comparison.found)
    how = "Matched" if comparison.ours.request.calibrates else "Adjusted"
    adjusted = f"{how} ({comparison.ours.request.label})"
    return [
        replace(
            line, label=adjusted if line.strong else "Unadjusted", group=line.group or line.pair
        )
        for line in found
    ]


def _estimates(comparison: Comparison) -> Table:
    note = f"CI: confidence interval. {_assumption(comparison)}"
    return effects.journal_table([comparison_lines(comparison)], _estimand(comparison), note)


def _evidence(comparison: Comparison) -> Table:
    """The table of each trial's own estimates, from which the comparison is made."""
    ours, rows = comparison.ours, []
    for source, estimates in (("Ours, adjusted", ours.estimates), ("Other", comparison.theirs)):
        styles, contrasts = lines.styles(ours, estimates), estimates.contrasts
        for row, is_contrast in enumerate(contrasts.is_contrast.tolist()):
            label = contrasts.layout.labels[contrasts.rows.block[row]]
            block = prose.block_name(ours, contrasts.layout.axes, label)
            what = _measure(comparison) if is_contrast else ours.kind.noun
            name = (
                f"{block}: " if block else ""
            ) + f"{what}, {lines.pair_name(ours, estimates, row)}"
            values = (estimates.columns[key][row] for key in ("estimate", "conf_low", "conf_high"))
            rows.append([source, prose.capital(name), styles[is_contrast].with_span(*values)])
    headers = ["Trial", "", f"Estimate ({100 * ours.request.level:g}% CI)"]
    return Table(headers, rows, 2, "The two trials' own results")


def brief_blocks(comparison: Comparison) -> Iterator[Block]:
    """What an indirect comparison shows of itself."""
    estimand = f"{_estimand(comparison)}. {_assumption(comparison)}"
    yield from summary.opening(_title(comparison), estimand, comparison.notes)
    yield from summary.section(replace(_estimates(comparison), note=""), "Estimate")
    yield from effects.small_sample_caution(comparison.ours)


def report(comparison: Comparison) -> summary.Report:
    """The whole report of an indirect comparison, with its tables by name."""
    ours = comparison.ours
    weights = None if ours.weights is None else weighting.spread_table(ours)
    tables: dict[str, Source] = {
        "estimates": partial(_estimates, comparison),
        "comparison": partial(effects.comparison_table, ours, comparison.found),
        **summary.diagnostic_tables(ours),
        "weights": lambda: weights,
        "robustness": partial(robustness_table, comparison),
    }
    paragraph, sources = methods.paragraph(ours)
    how = "directly, without a common arm"
    if comparison.anchor is not None:
        how, sources = f"through {_anchor(comparison)} (Bucher et al. 1997)", [*sources, _BUCHER]
    errors = "covaried through the target" if comparison.source == "result" else "were independent"
    paragraph += (
        f" We compared this with the other trial {how}, using {_SOURCES[comparison.source]}. The "
        f"two trials' estimates were taken to have errors that {errors}."
    )
    blocks: list[Block] = [
        *brief_blocks(comparison),
        *summary.section(_evidence(comparison)),
        *summary.section(tables["robustness"]()),
        *summary.data_blocks(ours),
        *summary.section(baseline_table(ours, False), "Characteristics before and after weighting"),
        *summary.section(tables["ess"]()),
        *summary.section(weights),
        *summary.note_blocks(comparison.notes, Gravity.CHANGE, Gravity.NOTE),
        *(Heading("Methods"), Paragraph(paragraph), Items(sources)),
    ]
    return summary.Report(blocks, tables)
