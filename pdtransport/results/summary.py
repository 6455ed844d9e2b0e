"""The summary and its tables: what prints, shows in a notebook, and is saved for a paper."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from pdtransport.errors import TransportError, just_raised
from pdtransport.report.render import formats, office, standalone
from pdtransport.report.render.document import (
    Block,
    Heading,
    OnRequest,
    Paragraph,
    Picture,
    Source,
    Table,
)
from pdtransport.report.sections.figures import Figure, pictures
from pdtransport.report.sections.summary import WithOption
from pdtransport.request.checks import check_choice, check_type
from pdtransport.results.storage import saved


class Shown(ABC):
    """A result that prints, and shows in a notebook, as a short report."""

    @abstractmethod
    def _brief(self) -> Summary:
        """The short report: the estimand, the warnings and the main table."""

    def __repr__(self) -> str:
        return repr(self._brief())

    def _repr_html_(self) -> str:
        return self._brief()._repr_html_()


class Summary:
    """A report that prints as text, shows as HTML in a notebook, and converts for a paper.

    ``to_html``, ``to_markdown`` and ``to_latex`` return a string, and also write it as UTF-8 if
    given a path. ``to_docx`` and ``to_excel`` write a file.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        tables: Mapping[str, Source] | None = None,
        figures: Sequence[Figure] = (),
    ) -> None:
        """``tables`` are made on demand, and take the place of blocks with the same names."""
        self._figures: Sequence[Figure] | None = figures  # None once they are lost to saving
        self._blocks = tuple(blocks)
        self._tables = dict(tables or {})
        shown = {table.name: table for table in standalone.tables_of(blocks) if table.name}
        for name in shown:
            self._tables.setdefault(name, partial(shown.get, name))

    def table(
        self,
        name: str,
        caption: str | None = None,
        *,
        medians: str | Iterable[str] | None = None,
        between: Literal["target", "arms"] | None = None,
    ) -> SummaryTable:
        """One whole table, for a paper.

        Parameters
        ----------
        name
            ``"estimates"``, ``"comparison"``, ``"table1"``, ``"balance"``, ``"ess"``,
            ``"robustness"`` or ``"drivers"``. Where the summary shows them, also ``"flow"`` (who
            was analysed), ``"left_out"``, ``"missing"``, ``"follow_up"``, ``"at_risk"``,
            ``"medians"`` and ``"levels"``. An indirect comparison has ``"weights"``, ``"trials"``
            and ``"medians"``, and no ``"drivers"``. The error for an unknown name lists this
            summary's. ``"drivers"`` fits the models again, so a saved summary, a Word file or an
            Excel file has it only if it was asked for first.
        caption
            In place of the table's own.
        medians
            For ``"table1"``: amounts to show as median and quartiles, in place of mean and SD.
        between
            For ``"balance"`` in one study: ``"arms"`` gives the SMDs from the reference arm, in
            place of those from the target.

        Returns
        -------
        SummaryTable
            It prints and converts as a summary does, and has ``to_frame()``.
        """
        if not self._tables:
            raise TransportError("This summary has no tables of its own. Call summary() again.")
        check_choice("The table's name", name, tuple(self._tables))
        check_type("caption", caption, str | None, "a string")
        if (table := self._varied(name, medians=medians, between=between)) is None:
            raise TransportError(
                f"There is no {name} table: it needs covariates; ess needs weights, and "
                "robustness two arms. A saved summary has drivers only if that was asked for first."
            )
        table = replace(table, name=name)
        return SummaryTable([table if caption is None else replace(table, caption=caption)])

    def _varied(self, name: str, **options: object) -> Table | None:
        """The named table, made with the options that are not None, unless it refuses them."""
        source = self._tables[name]
        asked = {option: value for option, value in options.items() if value is not None}
        if not asked:
            return source()
        if isinstance(source, WithOption) and asked.keys() == {source.option}:
            return source.make(**asked)
        raise TransportError(
            f"This {name} table cannot take {' and '.join(f'{option}=' for option in asked)}. "
            "medians= is for 'table1' and between= for 'balance', in the summary of one result. "
            "If this summary was saved or combines several, call summary() on the result itself."
        )

    def __repr__(self) -> str:
        return formats.as_text(self._blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        """Save the blocks and every table, but not the analysis, and so not the figures."""
        return saved.reduced(self, blocks=self._blocks, tables=self._made_tables())

    def __setstate__(self, state: Any) -> None:
        parts = saved.opened(state)
        tables = parts.get("tables", {})
        self._blocks = parts["blocks"]
        self._figures = None if tables else ()
        self._tables = {name: partial(tables.get, name) for name in tables}

    def _repr_html_(self) -> str:
        """What a notebook shows. Warnings that this cell has just raised are folded away."""
        return formats.as_html(self._blocks, just_raised())

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """An HTML fragment with its own styles, which a browser opens as it is.

        Returns
        -------
        str
            The text. With a ``path``, it is also written there as UTF-8.
        """
        return _written(formats.as_html(self._blocks), path)

    def to_markdown(self, path: str | PathLike[str] | None = None) -> str:
        """Markdown with pipe tables.

        Returns
        -------
        str
            The text. With a ``path``, it is also written there as UTF-8.
        """
        return _written(formats.as_markdown(self._blocks), path)

    def to_latex(self, path: str | PathLike[str] | None = None) -> str:
        """A LaTeX fragment that needs no package.

        Returns
        -------
        str
            The text. With a ``path``, it is also written there as UTF-8.
        """
        return _written(formats.as_latex(self._blocks), path)

    def to_docx(self, path: str | PathLike[str]) -> None:
        """Write a Word file. It needs python-docx, from the extra ``office``.

        A whole summary is followed by its tables that it does not print, such as Table 1, and by
        its figures. Those need matplotlib, and a summary that was pickled has none.
        """
        check_type("path", path, str | PathLike, "a file's path")
        office.require("docx", "python-docx", "to_docx")
        from pdtransport.report.render.word import write_word

        named = self._named_tables()
        shown = list(standalone.tables_of(self._blocks))
        names = {table.name for table in shown}
        blocks: list[Block | Picture] = [_as_for_a_paper(block, named) for block in self._blocks]
        if further := [table for table in _unlike(named, shown) if table.name not in names]:
            blocks += [Heading("Further tables"), *further]
        if self._figures is None:
            lost = "A saved summary keeps no figures. For those, call summary() on the result."
            blocks += [Heading("Figures"), Paragraph(lost)]
        elif self._figures:
            blocks += [Heading("Figures"), *pictures(self._figures)]
        write_word(blocks, path)

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write an .xlsx file. It needs openpyxl, from the extra ``office``.

        Each table has a sheet, after one with a whole summary's warnings and methods. An estimate
        and its limits are numbers in cells of their own, in the unit that prints: 12.5% is 12.5.
        Labels are always text.
        """
        check_type("path", path, str | PathLike, "a file's path")
        office.require("openpyxl", "openpyxl", "to_excel")
        from pdtransport.report.render.excel import write_excel

        named = self._named_tables()
        shown = list(standalone.tables_of(self._blocks))
        write_excel(self._blocks, [*named, *_unlike(shown, named)], path)

    def _named_tables(self) -> list[Table]:
        """The tables that a file holds, each with its name."""
        return [replace(table, name=name) for name, table in self._made_tables().items() if table]

    def _made_tables(self) -> dict[str, Table | None]:
        """Every table by name; None for one that fits models again and was not asked for."""
        return {
            name: make.made if isinstance(make, OnRequest) else make()
            for name, make in self._tables.items()
        }


class SummaryTable(Summary):
    """One table with its caption and note, as ``Summary.table`` gives it."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        super().__init__(blocks)
        self._tables = {}  # it offers no further ones

    @property
    def _table(self) -> Table:
        assert isinstance(self._blocks[0], Table)
        return self._blocks[0]

    @property
    def caption(self) -> str:
        """The words that stand above the table."""
        return self._table.caption

    def to_frame(self) -> pd.DataFrame:
        """The cells as they print. For numbers, see ``to_excel`` or the result's own frames.

        Returns
        -------
        pandas.DataFrame
            Of strings.
        """
        headers = [header.replace("\n", " ") for header in self._table.headers]
        return pd.DataFrame([list(map(str, row)) for row in self._table.rows], columns=headers)


def _as_for_a_paper(block: Block, named: Sequence[Table]) -> Block:
    """In place of a report's bare table, the same cells with their own caption and note."""
    if isinstance(block, Table) and not block.name:
        return next((table for table in named if table.rows == block.rows), block)
    return block


def _unlike(tables: Sequence[Table], others: Sequence[Table]) -> list[Table]:
    """Those of ``tables`` whose cells are not also those of one of the ``others``."""
    return [table for table in tables if all(table.rows != other.rows for other in others)]


def _written(text: str, path: str | PathLike[str] | None) -> str:
    """The text, after writing it as UTF-8 if there is a path."""
    if path is not None:
        check_type("path", path, str | PathLike, "a file's path")
        Path(path).write_text(text, encoding="utf-8")
    return text
