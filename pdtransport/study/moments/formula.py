"""The formula on which a trial is matched to a published table."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pdtransport.errors import TransportError
from pdtransport.formulas.formula import Terms, quoted, right_side, variable_names
from pdtransport.formulas.supplied import Functions
from pdtransport.notes import Notes
from pdtransport.request.options import Moments
from pdtransport.study.reading import text


def matching_formula(
    moments: Moments,
    formula: str | None,
    columns: tuple[str, ...],
    notes: Notes,
    functions: Functions | None = None,
) -> str:
    """The participation formula. By default it has every entry of the table.

    In the user's own ``formula``, a column whose median the table gives gains the term for that
    median. If the table has no mean of it, that term takes its place.
    """
    medians = moments.medians or {}
    if odd := [name for name in columns if "`" in name and name in {*moments.means, *medians}]:
        raise TransportError(f"Rename column {odd[0]!r}: a backtick cannot be quoted.")
    if formula is None:
        return "~ " + " + ".join(entry_terms(moments, columns))
    written = (right_side(formula, columns, columns, functions) if medians else None) or Terms()
    for name, median in medians.items():
        if name in written.labels or f"`{name}`" in written.labels:
            if spelling(above(name, median)) not in map(spelling, written.labels):
                formula += f" + {above(name, median)}"
            if name not in moments.means:
                formula += f" - {quoted(name)}"
                notes.add(
                    "median_only",
                    "The table has no mean of {column!r}, so only its median is matched.",
                    column=name,
                )
    return formula


def entry_terms(moments: Moments, columns: Sequence[str]) -> list[str]:
    """A term for each entry of the table: its means and shares, its SDs, and its medians."""
    return [
        *(_term(str(name), entry, columns) for name, entry in moments.means.items()),
        *(square(name, columns) for name in moments.sds),
        *(above(name, x) for name, x in (moments.medians or {}).items()),
    ]


def square(name: str, columns: Sequence[str]) -> str:
    """The term whose mean is mean^2 + SD^2, for a column or for a term such as log(crp)."""
    is_term = name not in columns and variable_names(name) and involves_only(name, columns)
    return f"I(({name})^2)" if is_term else f"I(`{name}`^2)"


def involves_only(key: str, columns: Collection[str]) -> bool:
    """Whether a table's key is one of these columns, or a term made of them."""
    return key in columns or {*(variable_names(str(key)) or [key])} <= {*columns}


def above(name: str, median: float) -> str:
    """The term whose mean is a half in a population with this median."""
    return f"I({quoted(name)} > {text.tidy(median)})"


def _term(name: str, entry: Any, columns: Sequence[str]) -> str:
    """The term for a table's key, which is a column or a calculation such as age > 65."""
    used = variable_names(name)
    if name in columns or not used or not set(used) <= set(columns):
        return f"C({quoted(name)})" if isinstance(entry, Mapping) else quoted(name)
    return name if re.fullmatch(r"[\w.]+\([^<>=]*\)|I\(.*\)", name) else f"I({name})"


def spelling(name: object) -> str:
    """A key that is equal for all spellings of a term, such as I(x^2) and `x` ** 2.0."""
    bare = "".join(str(name).replace("**", "^").replace("`", "").split())
    bare = re.sub(r"^I\((.*)\)$", r"\1", bare)
    return re.sub(r"(?<![\w.])\d*\.?\d+(e[+-]?\d+)?\b", lambda x: repr(float(x[0])), bare)
