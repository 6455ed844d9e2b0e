"""The report of an indirect comparison: what a submission needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.notes import Gravity
from pdtransport.report import lines, numbers, prose
from pdtransport.report.labelled_notes import labelled_notes
from pdtransport.report.lines import Line
from pdtransport.report.prose import capital
from pdtransport.report.render.document import Block, Heading, Items, Paragraph, Source, Table
from pdtransport.report.robustness import robustness_table
from pdtransport.report.sections import effects, methods, summary, weighting
from pdtransport.report.sections.baseline import baseline_table
from pdtransport.report.sections.both_trials import medians_table
from pdtransport.report.sections.figures import comparison_figures

_SOURCES = {
    "contrast": "its published contrast",
    "arms": "its arms' published results",
    "rows": "its rows, without adjustment",
    "result": "its own result, transported to the same target",
}
_WORKS = {
    "Bucher et al. 1997": "Bucher HC, Guyatt GH, Griffith LE, Walter SD (1997). The results of "
    "direct and indirect treatment comparisons in meta-analysis of randomized controlled trials. "
    "Journal of Clinical Epidemiology 50(6), 683-691.",
    "Signorovitch et al. 2010": "Signorovitch JE, Wu EQ, Yu AP, et al. (2010). Comparative "
    "effectiveness without head-to-head trials: a method for matching-adjusted indirect "
    "comparisons applied to psoriasis treatment with adalimumab or etanercept. PharmacoEconomics "
    "28(10), 935-945.",
    "Remiro-Az\u00f3car et al. 2022": "Remiro-Az\u00f3car A, Heath A, Baio G (2022). Parametric "
    "G-computation for compatible indirect treatment comparisons with limited individual patient "
    "data. Research Synthesis Methods 13(6), 716-744.",
    "Guyot et al. 2012": "Guyot P, Ades AE, Ouwens MJ, Welton NJ (2012). Enhanced secondary "
    "analysis of survival data: reconstructing the data from published Kaplan-Meier survival "
    "curves. BMC Medical Research Methodology 12, 9.",
}


class Method(NamedTuple):
    """How our trial was adjusted, as an assessor of health technologies would name it."""

    name: str
    short: str
    works: tuple[str, ...] = ()  # keys of ``_WORKS``


_MAIC = Method("matching-adjusted indirect comparison", "MAIC", ("Signorovitch et al. 2010",))
_STC = Method(
    "simulated treatment comparison by G-computation", "STC", ("Remiro-Az\u00f3car et al. 2022",)
)
_AUGMENTED = Method(
    "doubly robust matching-adjusted indirect comparison, augmented by G-computation",
    "DR-MAIC",
    _MAIC.works + _STC.works,
)
_TO_ROWS = Method("population-adjusted indirect comparison", "PAIC")
_OWN_PEOPLE = Method("indirect treatment comparison", "ITC")


def method_of(comparison: Comparison) -> Method:
    """The method's name, which follows from the target and from the models that were used."""
    request = comparison.ours.request
    if not comparison.ours.study.target.stated:
        return _TO_ROWS if request.design.block == "outside" else _OWN_PEOPLE
    if not request.uses_outcome_model:
        return _MAIC
    return _AUGMENTED if request.uses_weights else _STC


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


def assumption(comparison: Comparison) -> str:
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
    other_is_unsupported = lines.other_is_unsupported(comparison)
    request = comparison.ours.request
    how = "Matched" if request.calibrates and not request.uses_outcome_model else "Adjusted"
    return [
        replace(
            line,
            label=how if line.strong else "Unadjusted",
            group=line.group or line.pair,
            unsupported=line.unsupported or (line.strong and other_is_unsupported),
        )
        for line in lines.estimator_lines(comparison.ours, comparison.found)
    ]


def _estimates(comparison: Comparison) -> Table:
    note = f"CI: confidence interval. {assumption(comparison)}"
    return effects.journal_table([comparison_lines(comparison)], _estimand(comparison), note)


def _evidence(comparison: Comparison) -> Table:
    """The table of each trial's own estimates, from which the comparison is made."""
    ours = comparison.ours
    rows = []
    for source, estimates in (("Ours, adjusted", ours.estimates), ("Other", comparison.theirs)):
        styles, contrasts = lines.styles(ours, estimates), estimates.contrasts
        for row, is_contrast in enumerate(contrasts.is_contrast.tolist()):
            label = contrasts.layout.labels[contrasts.rows.block[row]]
            block = prose.block_name(ours, contrasts.layout.axes, label)
            what = _measure(comparison) if is_contrast else ours.kind.noun
            name = prose.within(block, f"{what}, {lines.pair_name(ours, estimates, row)}")
            if (
                lines.row_is_unsupported(ours, estimates, row)
                if estimates is ours.estimates
                else lines.other_is_unsupported(comparison)
            ):
                name += lines.MARK
            values = (estimates.columns[key][row] for key in numbers.WITH_LIMITS)
            rows.append([source, capital(name), styles[is_contrast].with_span(*values)])
    headers = ["Trial", "", f"Estimate ({100 * ours.request.level:g}% CI)"]
    return Table(
        headers,
        rows,
        2,
        "The two trials' own results",
        lines.footnote(comparison_lines(comparison)),
    )


def brief_blocks(comparison: Comparison) -> Iterator[Block]:
    """What an indirect comparison shows of itself."""
    estimand = f"{_estimand(comparison)}. {assumption(comparison)}"
    footnote = lines.footnote(comparison_lines(comparison))
    notes = labelled_notes(comparison.ours, comparison.notes)
    yield from summary.opening(_title(comparison), estimand, notes, comparison.notes)
    yield from summary.section(replace(_estimates(comparison), note=footnote), "Estimate")
    yield from effects.small_sample_caution(comparison.ours)


def paragraph(comparison: Comparison) -> tuple[str, list[str]]:
    """A paragraph on the method, our estimate and the comparison, and the works that it cites."""
    method = method_of(comparison)
    ours, sources = methods.paragraph(comparison.ours)
    cited = list(method.works)
    kind, how = "unanchored", "directly, without a common arm"
    if comparison.anchor is not None:
        kind, how = "anchored", f"through {_anchor(comparison)} (Bucher et al. 1997)"
        cited.append("Bucher et al. 1997")
    errors = "covaried through the target" if comparison.source == "result" else "were independent"
    sentences = [
        f"This is an {kind} {method.name} ({'; '.join((method.short, *method.works))}).",
        ours,
        f"We compared this with the other trial {how}, using {_SOURCES[comparison.source]}.",
    ]
    if comparison.is_rebuilt:
        cited.append("Guyot et al. 2012")
        sentences.append(
            "Those rows were reconstructed from its digitized Kaplan-Meier curves and numbers at "
            "risk (after Guyot et al. 2012)."
        )
    sentences.append(f"The two trials' estimates were taken to have errors that {errors}.")
    return " ".join(sentences), [*sources, *(_WORKS[key] for key in cited)]


def tables(comparison: Comparison) -> dict[str, Source]:
    """The comparison's tables by name, each made when it is asked for."""
    ours = comparison.ours
    return {
        "estimates": partial(_estimates, comparison),
        "comparison": partial(effects.comparison_table, ours, comparison.found),
        **summary.diagnostic_tables(ours),
        "weights": lambda: None if ours.weights is None else weighting.spread_table(ours),
        "robustness": partial(robustness_table, comparison),
        "medians": cache(partial(medians_table, comparison)),
    }


def report(comparison: Comparison) -> summary.Report:
    """The whole report of an indirect comparison, with its tables by name."""
    ours, by_name = comparison.ours, tables(comparison)
    text, sources = paragraph(comparison)
    blocks: list[Block] = [
        *brief_blocks(comparison),
        *summary.section(_evidence(comparison), name="trials"),
        *summary.section(by_name["medians"]()),
        *summary.section(by_name["robustness"]()),
        *summary.data_blocks(ours),
        *summary.section(
            baseline_table(ours, False), "Characteristics before and after weighting", "table1"
        ),
        *summary.section(by_name["ess"]()),
        *summary.section(by_name["weights"]()),
        *summary.note_blocks(labelled_notes(ours, comparison.notes), Gravity.CHANGE, Gravity.NOTE),
        *(Heading("Methods"), Paragraph(text), Items(sources)),
    ]
    figures = comparison_figures(comparison, comparison_lines(comparison), _estimand(comparison))
    return summary.Report(blocks, by_name, list(figures))
