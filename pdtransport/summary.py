"""The summary object."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pdtransport.report import formats
from pdtransport.report.document import Block
from pdtransport.storage import saved


class Summary:
    """A report that prints as text, shows as HTML in a notebook, and converts for a paper.

    Each ``to_`` method returns a string, and also writes it as UTF-8 if given a path.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = tuple(blocks)

    def __repr__(self) -> str:
        return formats.as_text(self._blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        return saved.reduced(self, blocks=self._blocks)

    def __setstate__(self, state: Any) -> None:
        self._blocks = saved.opened(state)["blocks"]

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """An HTML fragment with its own styles, which a browser opens as it is."""
        return _saved(formats.as_html(self._blocks), path)

    def to_markdown(self, path: str | PathLike[str] | None = None) -> str:
        """Markdown with pipe tables."""
        return _saved(formats.as_markdown(self._blocks), path)

    def to_latex(self, path: str | PathLike[str] | None = None) -> str:
        """A LaTeX fragment that needs no package."""
        return _saved(formats.as_latex(self._blocks), path)


def _saved(text: str, path: str | PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
