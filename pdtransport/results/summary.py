"""The summary object."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pdtransport.errors import TransportError
from pdtransport.report.render import formats, standalone
from pdtransport.report.render.document import Block, Source, Table
from pdtransport.request.checks import check_choice, check_type
from pdtransport.results.storage import saved


class Shown(ABC):
    """A result that prints, and shows in a notebook, as a short report."""

    @abstractmethod
    def _brief(self) -> Summary: ...

    def __repr__(self) -> str:
        return repr(self._brief())

    def _repr_html_(self) -> str:
        return self._brief().to_html()


class Summary:
    """A report that prints as text, shows as HTML in a notebook, and converts for a paper.

    Each ``to_`` method returns a string, and also writes it as UTF-8 if given a path.
    """

    def __init__(self, blocks: Sequence[Block], tables: Mapping[str, Source] | None = None) -> None:
        self._blocks = tuple(blocks)
        self._tables = dict(tables or {})
        shown = {table.name: table for table in standalone.tables_of(blocks) if table.name}
        for name in shown:
            self._tables.setdefault(name, partial(shown.get, name))

    def table(self, name: str, caption: str | None = None) -> SummaryTable:
        """One whole table, for a paper.

        Parameters
        ----------
        name
            ``"estimates"``, ``"comparison"``, ``"table1"``, ``"balance"``, ``"ess"`` or
            ``"robustness"``; for an indirect comparison also ``"weights"``.
        caption
            In place of the table's own.

        Returns
        -------
        SummaryTable
        """
        if not self._tables:
            raise TransportError("This summary has no tables of its own. Call summary() again.")
        check_choice("The table's name", name, tuple(self._tables))
        check_type("caption", caption, str | None, "a string")
        if (table := self._tables[name]()) is None:
            raise TransportError(
                f"There is no {name} table: it needs covariates; ess needs weights, and "
                "robustness two arms."
            )
        return SummaryTable([table if caption is None else replace(table, caption=caption)])

    def __repr__(self) -> str:
        return formats.as_text(self._blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        tables = {name: make() for name, make in self._tables.items()}
        return saved.reduced(self, blocks=self._blocks, tables=tables)

    def __setstate__(self, state: Any) -> None:
        parts = saved.opened(state)
        self._blocks, tables = parts["blocks"], parts.get("tables", {})
        self._tables = {name: partial(tables.get, name) for name in tables}

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """An HTML fragment with its own styles, which a browser opens as it is.

        Returns
        -------
        str
        """
        return _saved(formats.as_html(self._blocks), path)

    def to_markdown(self, path: str | PathLike[str] | None = None) -> str:
        """Markdown with pipe tables.

        Returns
        -------
        str
        """
        return _saved(formats.as_markdown(self._blocks), path)

    def to_latex(self, path: str | PathLike[str] | None = None) -> str:
        """A LaTeX fragment that needs no package.

        Returns
        -------
        str
        """
        return _saved(formats.as_latex(self._blocks), path)


class SummaryTable(Summary):
    """One table, with its caption."""

    @property
    def _table(self) -> Table:
        assert isinstance(self._blocks[0], Table)
        return self._blocks[0]

    @property
    def caption(self) -> str:
        return self._table.caption

    def to_frame(self) -> pd.DataFrame:
        """The cells as they print, for a spreadsheet or a word processor.

        Returns
        -------
        pandas.DataFrame
            Of strings.
        """
        headers = [header.replace("\n", " ") for header in self._table.headers]
        return pd.DataFrame([list(row) for row in self._table.rows], columns=headers)


def _saved(text: str, path: str | PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
