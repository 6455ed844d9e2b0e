"""The report of several results together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import TypeAlias

from pdtransport.analysis.analysis import Analysis
from pdtransport.notes import Gravity, Notes
from pdtransport.report.labelled_notes import labelled_notes
from pdtransport.report.lines import Line, effect_lines
from pdtransport.report.render.document import (
    INDENT,
    Block,
    Heading,
    Items,
    Paragraph,
    Source,
    Table,
    sentences,
)
from pdtransport.report.robustness import robustness_table
from pdtransport.report.sections import effects, methods, summary

Views: TypeAlias = Mapping[str, Sequence[Analysis]]  # by name, one analysis on each scale


def joined(by_name: Mapping[str, Sequence[Line]]) -> list[Line]:
    """Each result under its name. An overall result that they all share stands once, at the end."""
    totals = [[line for line in result_lines if line.strong] for result_lines in by_name.values()]
    shared = (
        len(by_name) > 1
        and len({tuple((t.text, t.sides) for t in result_lines) for result_lines in totals}) == 1
    )
    every_line = [line for result_lines in by_name.values() for line in result_lines]
    measures = {line.measure.name for line in every_line}
    pairs = {line.pair for line in every_line}
    levels = {line.measure.level for line in every_line}
    lines = []
    for name, result_lines in by_name.items():
        groups = {line.group for line in result_lines}
        # What differs between the results cannot stand in a column's header.
        if len(pairs) > 1 and len({line.pair for line in result_lines}) == 1:
            name += f", {result_lines[0].pair}"
        if len(measures) > 1 and result_lines:
            name += f" ({result_lines[0].measure.name})"
        if len(levels) > 1 and result_lines:
            name += f" ({100 * result_lines[0].measure.level:g}% CI)"
        is_one_row = len({line.label for line in result_lines} - {""}) == 1 and groups == {""}
        for line in result_lines:
            group = name + (f", {line.group}" if len(groups) > 1 else "")
            if is_one_row:
                label = line.label and (name if line.is_overall else f"{name}: {line.label}")
                lines.append(replace(line, label=label))
            elif not (shared and line.strong):
                lines.append(replace(line, group=group))
    if shared and totals[0]:
        several = len({line.group for line in totals[0]}) > 1
        for line in totals[0]:
            label = f"{line.label}, {line.within}" if several and line.label else line.label
            lines.append(replace(line, group="", label=label, equal=""))
    return lines


def notes_by_name(by_name: Mapping[str, Notes]) -> Notes:
    """Several results' notes. One that they do not all have stands under its result's name."""
    notes = Notes()
    notes.merge(
        by_name, lambda finding, name, _: replace(finding, source=f"{name}: {finding.source}")
    )
    return notes


def _notes(views: Views) -> Notes:
    return notes_by_name({name: labelled_notes(a, a.notes) for name, (a, *_) in views.items()})


def _estimates(views: Views) -> Table:
    """The table of every result's effects, with a column for each scale."""
    first = [scales[0] for scales in views.values()]
    by_scale = [
        joined(dict(zip(views, map(effect_lines, each), strict=True)))
        for each in zip(*views.values(), strict=True)
    ]
    return effects.journal_table(by_scale, effects.table_caption(first), effects.table_note(first))


def _opening(views: Views, estimates: Table) -> Iterator[Block]:
    yield from summary.opening("Combined results", f"{estimates.caption}.", _notes(views))
    yield from summary.section(estimates, "Estimates")


def brief_blocks(views: Views) -> Iterator[Block]:
    """What combined results show of themselves."""
    return _opening(views, _estimates(views))


def _stacked(tables: Mapping[str, Table | None]) -> Table | None:
    """One table if every result has the same; otherwise each one's rows and note by its name."""
    present = {name: table for name, table in tables.items() if table}
    if not present:
        return None
    first = next(iter(present.values()))
    if all(
        table and (table.rows, table.note) == (first.rows, first.note) for table in tables.values()
    ):
        return first
    width = max(len(table.headers) for table in present.values())
    rows = []
    # A column's header stands at the top if it is everyone's, and otherwise beside each name.
    columns = list(zip_longest(*(table.headers for table in present.values())))
    is_shared = [len(set(column)) == 1 for column in columns]
    for name, table in present.items():
        headers = [
            "" if shared else header.replace("\n", " ")
            for header, shared in zip(table.headers, is_shared, strict=False)
        ]
        for row in ([name, *headers[1:]], *([INDENT + row[0], *row[1:]] for row in table.rows)):
            rows.append([*row, *[""] * (width - len(row))])
    return Table(
        [column[0] if shared else "" for column, shared in zip(columns, is_shared, strict=True)],
        rows,
        first.labels,
        first.caption,
        _joined_notes(present),
    )


def _joined_notes(tables: Mapping[str, Table]) -> str:
    """The sentences that all the tables' notes have, and then each one's others after its name."""
    by_name = {name: sentences(table.note) for name, table in tables.items()}
    first = next(iter(by_name.values()))
    shared = [sentence for sentence in first if all(sentence in s for s in by_name.values())]
    apart = {name: [s for s in note if s not in shared] for name, note in by_name.items()}
    return " ".join([*shared, *(f"{name}: {' '.join(s)}" for name, s in apart.items() if s)])


def stacked_by_kind(tables: Mapping[str, Mapping[str, Source]], kind: str) -> Table | None:
    """One kind of table, such as "ess", of each named result, as one table."""
    return _stacked({name: by_kind[kind]() for name, by_kind in tables.items()})


def methods_blocks(paragraphs: Mapping[str, tuple[str, list[str]]]) -> Iterator[Block]:
    """The section of methods, from each result's paragraph and the works that it cites."""
    yield Heading("Methods")
    yield from (Paragraph(f"{name}. {text}") for name, (text, _) in paragraphs.items())
    yield Items(list(dict.fromkeys(s for _, sources in paragraphs.values() for s in sources)))


def report(views: Views) -> summary.Report:
    """The whole report of several results, with its tables by name."""
    first = {name: scales[0] for name, scales in views.items()}
    each = {name: summary.diagnostic_tables(analysis) for name, analysis in first.items()}
    estimates = _estimates(views)
    stacked = partial(stacked_by_kind, each)

    def comparison() -> Table | None:
        table = _stacked({k: effects.comparison_table(a, a.comparison) for k, a in first.items()})
        return table and replace(table, caption="Comparison of estimators")

    tables: dict[str, Source] = {"estimates": lambda: estimates, "comparison": comparison}
    tables |= {kind: partial(stacked, kind) for kind in ("table1", "balance", "ess")}
    tables["robustness"] = lambda: _stacked({k: robustness_table(a) for k, a in first.items()})
    blocks = [
        *_opening(views, estimates),
        *summary.section(stacked("balance")),
        *summary.section(stacked("ess")),
        *summary.note_blocks(_notes(views), Gravity.CHANGE, Gravity.NOTE),
        *methods_blocks({name: methods.paragraph(analysis) for name, analysis in first.items()}),
    ]
    return summary.Report(blocks, tables)
