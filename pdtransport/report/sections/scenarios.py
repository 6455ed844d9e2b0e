"""The report of several indirect comparisons: the scenarios of a submission."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.notes import Gravity, Notes
from pdtransport.report import lines, numbers, prose
from pdtransport.report.labelled_notes import labelled_notes
from pdtransport.report.lines import Line
from pdtransport.report.render.document import Block, Source, Table
from pdtransport.report.sections import combined, effects, indirect, matching, summary

Scenarios: TypeAlias = Mapping[str, Comparison]


class ScenarioRow(NamedTuple):
    """One row of the table or the forest plot of scenarios."""

    line: Line
    ess: str  # without adjustment, the number of people; empty if no weights are used
    method: str = ""
    covariates: str = ""


def rows(scenarios: Scenarios) -> list[ScenarioRow]:
    """For each contrast, the scenarios under the unadjusted comparison from which they start."""
    groups: dict[str, dict[tuple[str, str], list[tuple[str, ScenarioRow]]]] = {}
    unadjusted: dict[tuple[str, str, str], ScenarioRow] = {}
    for name, comparison in scenarios.items():
        ours, before = comparison.ours, next(iter(comparison.found.values()))
        crude_lines = lines.plain_lines(ours, before, comparison.estimates)
        adjusted_lines = lines.reported_lines(comparison)
        labels = [prose.term(ours, name) for name in _adjusted_for(ours)]
        covariates = ("; " if any("," in label for label in labels) else ", ").join(labels)
        for crude, line, (n, ess) in zip(
            crude_lines, adjusted_lines, _sizes(comparison), strict=True
        ):
            group = prose.commas(line.label, line.pair, *_traits(scenarios, name, line))
            # Scenarios share an unadjusted row if it has the same figures and people.
            start = f"{crude.numbers[0]:.6g} {crude.numbers[1]:.6g}", n
            unadjusted[group, *start] = ScenarioRow(
                replace(crude, group=group, unsupported=False), n
            )
            method = indirect.method_of(comparison).short
            row = ScenarioRow(replace(line, group=group, label=name), ess, method, covariates)
            groups.setdefault(group, {}).setdefault(start, []).append((name, row))
    listed = []
    for group, by_start in groups.items():
        for start, members in by_start.items():
            first = unadjusted[group, *start]
            label = "Unadjusted" if len(by_start) == 1 else f"Unadjusted ({members[0][0]})"
            listed.append(first._replace(line=replace(first.line, label=label)))
            listed += [row for _, row in members]
    return listed


def _adjusted_for(analysis: Analysis) -> list[str]:
    """The covariates in the models that the reported estimator uses."""
    study = analysis.study
    used = [matrix for role, matrix in study.matrices.items() if analysis.request.uses(role)]
    columns = {name for matrix in used for term in matrix.variables for name in term}
    return [name for name in study.adjusted_for if name in columns]


def _traits(scenarios: Scenarios, name: str, line: Line) -> Iterator[str]:
    """What a scenario's heading must say because another scenario differs in it."""
    comparison, every = scenarios[name], scenarios.values()
    if len({prose.outcome(c.ours) for c in every}) > 1:
        yield prose.outcome(comparison.ours)
    if len({lines.measure_of(c.ours, c.estimates) for c in every}) > 1:
        yield f"{line.measure.name} ({100 * line.measure.level:g}% CI)"
    if len({c.anchor is None for c in every}) > 1:
        yield "unanchored" if comparison.anchor is None else "anchored"


def _sizes(comparison: Comparison) -> Iterator[tuple[str, str]]:
    """For each contrast, our people in the arms that it uses, and their effective sample size.

    That is Kish's for the whole trial if it uses every arm, and otherwise the sum of its arms'.
    """
    ours, contrasts = comparison.ours, comparison.estimates.contrasts
    study = ours.study
    anchor = [] if comparison.anchor is None else [comparison.anchor[0]]
    for row in contrasts.effects:
        arms = [*anchor, int(contrasts.rows.arm[row])]
        group = study.groups[
            contrasts.rows.block[row] * len(study.groups) // contrasts.layout.blocks
        ]
        n = sum(study.people(study.select(study.rows.arms[arm], group)) for arm in arms)
        ess = ""
        if ours.request.uses_weights:
            whole, *by_arm = ours.sizes(group).ess
            ess = numbers.count(whole if len(arms) == len(by_arm) else sum(by_arm[a] for a in arms))
        yield f"{n:,}", ess


def _notes(scenarios: Scenarios) -> Notes:
    return combined.notes_by_name(
        {name: labelled_notes(c.ours, c.notes) for name, c in scenarios.items()}
    )


def _estimates(scenarios: Scenarios) -> Table:
    """The table of every scenario's comparison, with its method, covariates and ESS."""
    listed = rows(scenarios)
    effect = effects.journal_table([[row.line for row in listed]])
    remaining = iter(listed)
    cells = []
    for (line, _, _), (label, *figures) in zip(
        lines.grouped([row.line for row in listed]), effect.rows, strict=True
    ):
        row = next(remaining) if line else None
        cells.append(
            [label, *((row.method, row.covariates, row.ess) if row else [""] * 3), *figures]
        )
    comparisons = scenarios.values()
    methods = dict.fromkeys(map(indirect.method_of, comparisons))
    note = [
        *(f"{method.short}: {method.name}." for method in methods),
        "ESS: effective sample size of our trial; without adjustment, its size.",
        *(
            ["An outcome model alone has no weights, and so no ESS."]
            if any(not row.ess for row in listed)
            else []
        ),
        "CI: confidence interval.",
        *dict.fromkeys(map(indirect.assumption, comparisons)),
    ]
    if effect.note:  # what the dagger means
        note.append(effect.note)
    headers = ["", "Method", "Adjusted for", "ESS", *effect.headers[1:]]
    caption = effects.table_caption([c.ours for c in comparisons])
    return Table(headers, cells, 3, f"{caption}, by indirect comparison", " ".join(note))


def brief_blocks(scenarios: Scenarios) -> Iterator[Block]:
    """What combined comparisons show of themselves."""
    estimates = _estimates(scenarios)
    yield from summary.opening("Indirect comparisons", f"{estimates.caption}.", _notes(scenarios))
    yield from summary.section(estimates, "Estimates")


def report(scenarios: Scenarios) -> summary.Report:
    """The whole report of several comparisons, with its tables by name."""
    each = {name: indirect.tables(comparison) for name, comparison in scenarios.items()}
    tables: dict[str, Source] = {
        kind: partial(combined.stacked_by_kind, each, kind) for kind in next(iter(each.values()))
    }
    tables["estimates"] = partial(_estimates, scenarios)
    if together := matching.side_by_side({name: c.ours for name, c in scenarios.items()}):
        tables["table1"] = lambda: together
    blocks: list[Block] = [
        *brief_blocks(scenarios),
        *summary.section(tables["robustness"]()),
        *summary.section(tables["table1"](), "Characteristics before and after weighting"),
        *summary.section(tables["ess"]()),
        *summary.note_blocks(_notes(scenarios), Gravity.CHANGE, Gravity.NOTE),
        *combined.methods_blocks({name: indirect.paragraph(c) for name, c in scenarios.items()}),
    ]
    return summary.Report(blocks, tables)
