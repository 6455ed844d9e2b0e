"""The report of several results together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from pdtransport.analysis.analysis import Analysis
from pdtransport.notes import Gravity, Notes
from pdtransport.report.lines import Line, effect_lines
from pdtransport.report.render.document import (
    INDENT,
    Block,
    Heading,
    Items,
    Paragraph,
    Source,
    Table,
)
from pdtransport.report.sections import effects, methods, summary

Views: TypeAlias = Mapping[str, Sequence[Analysis]]  # by name, one analysis on each scale


def joined(found: Mapping[str, Sequence[Line]]) -> list[Line]:
    """Each result under its name. An overall result that they all share stands once, at the end."""
    totals = [[line for line in own if line.strong] for own in found.values()]
    shared = len(found) > 1 and len({tuple((t.text, t.sides) for t in own) for own in totals}) == 1
    measures = {line.measure.name for own in found.values() for line in own}
    pairs = {line.pair for own in found.values() for line in own}
    lines = []
    for name, own in found.items():
        groups = {line.group for line in own}
        if len(pairs) > 1 and len({line.pair for line in own}) == 1:  # no heading can name its arms
            name += f", {own[0].pair}"
        name += f" ({own[0].measure.name})" if len(measures) > 1 and own else ""
        plain = len({line.label for line in own} - {""}) == 1 and groups == {""}
        for line in own:
            group = name + (f", {line.group}" if len(groups) > 1 else "")
            if plain:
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


def _notes(views: Views) -> Notes:
    notes = Notes()
    notes.merge(
        {name: analysis.notes for name, (analysis, *_) in views.items()},
        lambda finding, name, _: replace(finding, source=f"{name}: {finding.source}"),
    )
    return notes


def _estimates(views: Views) -> Table:
    first = [own[0] for own in views.values()]
    by_scale = [
        joined(dict(zip(views, map(effect_lines, each), strict=True)))
        for each in zip(*views.values(), strict=True)
    ]
    return effects.journal_table(by_scale, effects.table_caption(first), effects.table_note(first))


def _opening(views: Views, estimates: Table) -> Iterator[Block]:
    yield from summary.opening("Combined results", f"{estimates.caption}.", _notes(views))
    yield from summary.section(estimates, "Estimates")


def brief_blocks(views: Views) -> Iterator[Block]:
    return _opening(views, _estimates(views))


def _stacked(tables: Mapping[str, Table | None]) -> Table | None:
    """One table if they are all alike; otherwise each one's rows under its name."""
    found = {name: table for name, table in tables.items() if table}
    if not found:
        return None
    first = next(iter(found.values()))
    if all(table.rows == first.rows for table in found.values()):
        return first
    width, rows = max(len(table.headers) for table in found.values()), []
    alike = all(table.headers == first.headers for table in found.values())
    for name, table in found.items():
        headers = (
            [""] * len(table.headers) if alike else [h.replace("\n", " ") for h in table.headers]
        )
        for row in ([name, *headers[1:]], *([INDENT + row[0], *row[1:]] for row in table.rows)):
            rows.append([*row, *[""] * (width - len(row))])
    notes = {table.note for table in found.values()}
    return Table(
        first.headers if alike else [""] * width,
        rows,
        first.labels,
        first.caption,
        (first.note if len(notes) == 1 else ""),
    )


def report(views: Views) -> summary.Report:
    first = {name: own[0] for name, own in views.items()}
    each = {name: summary.diagnostic_tables(analysis) for name, analysis in first.items()}
    estimates = _estimates(views)

    def stacked(kind: str) -> Table | None:
        return _stacked({name: own[kind]() for name, own in each.items()})

    def comparison() -> Table | None:
        found = _stacked({k: effects.comparison_table(a, a.comparison) for k, a in first.items()})
        return found and replace(found, caption="Comparison of estimators")

    tables: dict[str, Source] = {"estimates": lambda: estimates, "comparison": comparison}
    tables |= {kind: partial(stacked, kind) for kind in ("table1", "balance", "ess")}
    paragraphs = {name: methods.paragraph(analysis) for name, analysis in first.items()}
    blocks = [
        *_opening(views, estimates),
        *summary.section(stacked("balance")),
        *summary.section(stacked("ess")),
        *summary.note_blocks(_notes(views), Gravity.CHANGE, Gravity.NOTE),
        Heading("Methods"),
        *(Paragraph(f"{name}. {text}") for name, (text, _) in paragraphs.items()),
        Items(list(dict.fromkeys(s for _, sources in paragraphs.values() for s in sources))),
    ]
    return summary.Report(blocks, tables)
