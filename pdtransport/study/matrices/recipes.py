"""From a recipe's terms to the columns of a matrix. The fit, new rows and ``without`` share it.

A recipe is stored with a result, so but for ``functions`` it holds builtins and arrays only:

``version``    1
``terms``      for each term, its (variable's position, whether it has every level) pairs
``variables``  for each variable a dictionary:

    ``text``, ``is_column``, ``columns``   its label, and the frame's columns behind it
    ``kind``       "number", "logical" or "factor"
    ``width``      for a number with several columns, how many
    ``shift``      a constant that is added to a number
    ``levels``, ``category``               a factor's levels, and its name in reports
    ``coding``, ``suffixes``               its contrasts, unless they are the first level's
    ``inputs``     how each column was read: its reading, kind, levels and order
    ``learned``    knots, means, levels and the like, by the text of the call
    ``functions``  the caller's functions that it uses, by name, if there are any
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.study.matrices.coding import Coded, NumberedTerm, code_terms

Recipe: TypeAlias = dict[str, Any]
Spec: TypeAlias = dict[str, Any]  # one of a recipe's variables

_SAMPLED_ROWS = 1024  # enough to choose a power of two
_CONSTANT_SPREAD = 1e-14  # a spread under this share of the mean is only rounding
_TOLERATED_SPREAD = 4  # within this factor of 1, rescaling would not help a solver


class VariableColumn(NamedTuple):
    """One of a variable's columns."""

    variable: int
    full: bool  # coded with a column for every level, not with contrasts
    position: int


class DesignColumn(NamedTuple):
    """One column of a design matrix: the product of one column of each variable in its term."""

    name: str
    parts: tuple[VariableColumn, ...]
    used: tuple[str, ...]  # the frame's columns
    is_coded: bool  # made of factors alone, and so in no need of scaling


def of_kind(specs: Sequence[Spec], kind: str) -> set[int]:
    """The positions of the variables that are of this kind."""
    return {i for i, spec in enumerate(specs) if spec["kind"] == kind}


def coded_terms(terms: Sequence[NumberedTerm], specs: Sequence[Spec]) -> list[Coded]:
    """The terms with R's coding. It must be exact if a factor has fewer contrasts than usual."""
    factors = of_kind(specs, "factor")
    short = any(width(specs[v], False) < len(specs[v]["levels"]) - 1 for v in factors)
    return code_terms(terms, factors, of_kind(specs, "logical"), exact=short)


def width(spec: Spec, full: bool) -> int:
    """How many columns a variable has: with every level if ``full``, or else with contrasts."""
    if spec["kind"] == "factor":
        contrasts = len(spec["suffixes"]) if "coding" in spec else len(spec["levels"]) - 1
        return len(spec["levels"]) if full else contrasts
    return 2 if full else spec.get("width", 1)


def _suffixes(spec: Spec, full: bool) -> list[str]:
    """What follows a variable's label in the name of each of its columns."""
    if full:
        return [f"[{level}]" for level in spec.get("levels", (False, True))]
    if spec["kind"] == "factor":
        return spec.get("suffixes", [f"[T.{level}]" for level in spec["levels"][1:]])
    return [f"[{j + 1}]" for j in range(spec["width"])] if "width" in spec else [""]


def design_columns(recipe: Recipe) -> list[DesignColumn]:
    """The matrix's columns in order. Within a term, the last variable varies fastest."""
    specs = recipe["variables"]
    columns = []
    for term in recipe["terms"]:
        used = tuple(dict.fromkeys(name for v, _ in term for name in specs[v]["columns"]))
        is_coded = all(specs[v]["kind"] == "factor" for v, _ in term)
        choices = [
            [
                (specs[v]["text"] + s, VariableColumn(v, full, j))
                for j, s in enumerate(_suffixes(specs[v], full))
            ]
            for v, full in term
        ]
        for choice in itertools.product(*choices):
            name = ":".join(name for name, _ in choice) or "Intercept"
            columns.append(DesignColumn(name, tuple(part for _, part in choice), used, is_coded))
    return columns


def fill(
    out: Array, column: DesignColumn, specs: Sequence[Spec], source: Callable[[int], Array]
) -> None:
    """Write a column, (settings, rows), from its variables' numbers or codes."""
    out[:] = 1
    for variable, full, j in column.parts:
        spec = specs[variable]
        values = source(variable)
        if full:
            values = values == j
        elif spec["kind"] == "factor":
            values = spec["coding"][:, j].take(values) if "coding" in spec else values == j + 1
        elif "width" in spec:
            values = values[:, j]
        elif "shift" in spec:
            values = values + spec["shift"]
        out *= values.reshape(-1, out.shape[-1])


def recipe_without(recipe: Recipe, column: str) -> Recipe:
    """The recipe with each variable that uses the column taken out of every term."""
    specs = recipe["variables"]
    gone = {i for i, spec in enumerate(specs) if column in spec["columns"]}
    terms: dict[frozenset[int], NumberedTerm] = {}
    for term in recipe["terms"]:
        remaining = tuple(v for v, _ in term if v not in gone)
        if remaining or all(full for _, full in term):  # levels that spanned the constant leave it
            terms.setdefault(frozenset(remaining), remaining)
    return recipe | {"terms": coded_terms(sorted(terms.values(), key=len) or [()], specs)}


def variables_in(recipe: Mapping[str, Any]) -> list[int]:
    """The positions of the variables that some term uses."""
    return sorted({v for term in recipe["terms"] for v, _ in term})


def standardize(name: str, column: Array, centre: bool) -> tuple[float, float]:
    """Bring a column near mean 0 and SD 1, in place; return what was subtracted and divided by.

    The divisor is a power of two and the centre a multiple of it, which costs no precision, and
    most columns need neither. A sample of the rows is enough to choose them.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        for sample in (column[..., :: 1 + column.shape[-1] // _SAMPLED_ROWS], column):
            mean = float(sample.sum()) / sample.size
            deviations = (sample - mean if centre else sample).ravel()
            spread = math.sqrt(deviations @ deviations / sample.size)
            if spread > _CONSTANT_SPREAD * abs(mean):
                break
        else:
            spread = abs(mean) or 1.0
    if not math.isfinite(spread + mean):
        raise TransportError(f"The term {name!r} is too large to compute with. Rescale it.")
    scale = (
        1.0
        if 1 / _TOLERATED_SPREAD <= spread <= _TOLERATED_SPREAD
        else 2.0 ** round(math.log2(spread))
    )
    center = round(mean / scale) * scale if centre else 0.0
    if center:
        column -= center
    if scale != 1:
        column *= 1 / scale
    return center, scale
