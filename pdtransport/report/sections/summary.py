"""The summary's sections, as blocks that every format shares."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from pdtransport.analysis.analysis import Analysis
from pdtransport.notes import Gravity, Notes
from pdtransport.report import account, prose
from pdtransport.report.drivers import drivers_table
from pdtransport.report.labelled_notes import labelled_notes
from pdtransport.report.lines import effect_lines
from pdtransport.report.render.document import (
    Block,
    Heading,
    Items,
    OnRequest,
    Paragraph,
    Source,
    Table,
)
from pdtransport.report.robustness import robustness_table
from pdtransport.report.sections import effects, methods, weighting
from pdtransport.report.sections.baseline import baseline_table
from pdtransport.report.sections.events import follow_up_blocks
from pdtransport.report.sections.figures import Figure, result_figures
from pdtransport.report.sections.flow import flow_blocks

_BALANCE_ROWS = 20  # covariates that a summary prints; table("balance") has them all
# What stands before a model's account, where that is not the name of its role.
_ROLE_TITLES = {role: account.MODELLED[role] for role in ("observed", "subsample")}


class Report(NamedTuple):
    """A summary before it has a format: its blocks, and the tables that can stand alone."""

    blocks: Sequence[Block]
    tables: Mapping[str, Source]  # by name, each whole and with its caption
    figures: Sequence[Figure] = ()


@dataclass(frozen=True)
class WithOption:
    """The source of a table that ``Summary.table`` can vary by one keyword, named ``option``."""

    make: Callable[..., Table | None]
    option: str

    def __call__(self) -> Table | None:
        return self.make()


def report(views: Sequence[Analysis]) -> Report:
    """The whole report of one result. ``views`` are its analysis on each scale to be shown."""
    analysis = views[0]
    tables: dict[str, Source] = {}
    estimates: list[Block] = []
    comparison = None
    estimated = analysis.request.estimator is not None
    if estimated:  # first, because a comparison that fails adds to the warnings at the top
        by_scale = [effect_lines(view) for view in views]
        estimates += effects.estimate_blocks(views, by_scale)
        caption, note = effects.table_caption([analysis]), effects.table_note([analysis])
        if estimates:
            tables["estimates"] = partial(effects.journal_table, by_scale, caption, note)
            comparison = effects.comparison_table(analysis, analysis.comparison)
            tables["comparison"] = lambda: comparison
            tables["robustness"] = partial(robustness_table, analysis)
    tables["drivers"] = OnRequest(partial(drivers_table, analysis))
    notes = labelled_notes(analysis, analysis.notes)
    blocks: list[Block] = [
        *opening(prose.title(analysis.request), prose.estimand(analysis), notes, analysis.notes),
        *estimates,
        *data_blocks(analysis),
        *(follow_up_blocks(analysis) if estimated else ()),
        *section(comparison, "Comparison of estimators", "comparison"),
        *section(weighting.balance_table(analysis, _BALANCE_ROWS), name="balance"),
        *section(weighting.ess_table(analysis)),
        *note_blocks(notes, Gravity.CHANGE, Gravity.NOTE),
    ]
    if estimated:
        paragraph, sources = methods.paragraph(analysis)
        blocks += [Heading("Methods"), Paragraph(paragraph), Items(sources)]
    return Report(blocks, tables | diagnostic_tables(analysis), list(result_figures(views)))


def diagnostic_tables(analysis: Analysis) -> dict[str, Source]:
    """Table 1, balance and effective sizes by name, each made when it is asked for."""
    return {
        "table1": WithOption(partial(baseline_table, analysis), "medians"),
        "balance": WithOption(partial(weighting.balance_table, analysis), "between"),
        "ess": partial(weighting.ess_table, analysis),
    }


def brief_blocks(analysis: Analysis) -> list[Block]:
    """What a result shows of itself."""
    if analysis.request.estimator is None:
        body = section(weighting.ess_table(analysis))
    else:
        body = effects.estimate_blocks([analysis], [effect_lines(analysis, overall=False)])
    notes = labelled_notes(analysis, analysis.notes)
    return [
        *opening(prose.title(analysis.request), prose.estimand(analysis), notes, analysis.notes),
        *body,
        *note_blocks(notes, Gravity.CHANGE),
    ]


def opening(
    title: str, estimand: str, notes: Notes, as_raised: Notes | None = None
) -> Iterator[Block]:
    """The title, the estimand and the warnings, which stand before any number.

    ``as_raised`` has the same notes without the caller's labels.
    """
    yield Heading(title, top=True)
    yield Paragraph(estimand)
    if notes.warnings:
        is_alarmed = notes.of(Gravity.ALARM)
        yield Heading(
            "WARNING: THE DATA CANNOT SUPPORT THIS ESTIMATE" if is_alarmed else "WARNINGS"
        )
        yield Items(notes.warnings, True, as_raised.warnings if as_raised else ())


def section(table: Table | None, heading: str = "", name: str = "") -> Iterator[Block]:
    """A table, if there is one, as a section: under a heading in place of its caption."""
    if table:
        yield Heading(heading or table.caption)
        yield replace(table, caption="", title=table.caption, name=name or table.name)


def note_blocks(notes: Notes, *gravities: Gravity) -> Iterator[Block]:
    """The section of the notes of these gravities, if there are any."""
    if sentences := notes.of(*gravities):
        yield Heading("Notes")
        yield Items(sentences)


def data_blocks(analysis: Analysis) -> Iterator[Block]:
    """The section on the samples, the models and who was left out."""
    models = (
        f"{_ROLE_TITLES.get(role, role.title())}: {model.how}"
        + (f": {model.formula}" if model.formula else "")
        for role, model in account.models(analysis).items()
    )
    yield Heading("Data and models")
    yield Items([*account.samples(analysis), *models])
    yield from flow_blocks(analysis)
