"""Filling a design matrix from a formula's terms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import MAX_COLUMNS, Term, Terms
from pdtransport.formulas.formulaic_api import contrast_coding
from pdtransport.formulas.functions import Factor
from pdtransport.study.variables import Labels, Matrix


class Part(NamedTuple):
    """One of a variable's columns."""

    name: str
    values: Callable[[], Array]
    is_coded: bool = False
    write: Callable[[Array], object] | None = None


@dataclass(frozen=True)
class Variable:
    """An expression's values: on the model's rows, or on those rows once for each arm."""

    expression: Expression
    load: Callable[[], Array | Factor]
    # For a numeric column: writes it straight into the matrix, so that it is never held twice.
    write: Callable[[Array], object] | None = None

    @cached_property
    def values(self) -> Array | Factor:
        return self.load()

    @cached_property
    def labels(self) -> Labels | None:
        if self.write or not isinstance(self.values, Factor):
            return None
        categorical = self.values.values.remove_unused_categories()
        plain = len(self.expression.inputs) == 1 and self.expression.inputs[0][1] == "declared"
        name = self.expression.columns[0] if plain else self.expression.label
        return Labels(name, categorical.codes, tuple(categorical.categories.tolist()))

    def coding(self, reduced: bool) -> tuple[Array, list[str]]:
        """For categories: each level's values in each column, and the columns' suffixes."""
        assert self.labels and isinstance(self.values, Factor)
        levels = self.labels.levels
        if not reduced:
            return np.eye(len(levels)), [f"[{level}]" for level in levels]
        if self.values.contrasts is None:
            return np.eye(len(levels))[:, 1:], [f"[T.{level}]" for level in levels[1:]]
        try:
            return contrast_coding(self.values.contrasts, levels)
        except Exception as error:
            raise TransportError(
                f"The contrasts of {self.expression.label!r} do not fit its levels: {error}"
            ) from error

    def width(self, reduced: bool) -> int:
        if self.labels:
            return len(self.labels.levels) - reduced
        return len(self.parts(reduced))

    def parts(self, reduced: bool) -> list[Part]:
        label = self.expression.label
        if self.write:
            return [Part(label, lambda: np.asarray(self.values), write=self.write)]
        if self.labels:
            coding, suffixes = self.coding(reduced)
            return [
                Part(label + suffix, partial(column.take, self.labels.codes), is_coded=True)
                for column, suffix in zip(coding.T, suffixes, strict=True)
            ]
        values = np.asarray(self.values)
        if values.ndim == 1:
            return [Part(label, values.view)]
        return [Part(f"{label}[{j + 1}]", column.view) for j, column in enumerate(values.T)]


def build_matrix(
    terms: Terms, variables: Mapping[Expression, Variable], rows: slice, settings: int
) -> Matrix:
    coded = list(_codings(terms.terms, variables))
    _check_width(coded)
    columns = [
        (parts, tuple(dict.fromkeys(c for v, _ in term for c in v.expression.columns)))
        for term in coded
        for parts in itertools.product(*(v.parts(reduced) for v, reduced in term))
    ]
    n, intercept = size(rows), () in terms.terms
    values = np.empty((settings, len(columns), n))
    center, scale = np.zeros(len(columns)), np.ones(len(columns))
    names = tuple(":".join(part.name for part in parts) or "Intercept" for parts, _ in columns)
    for j, (parts, _) in enumerate(columns):
        column = values[:, j]
        if len(parts) == 1 and parts[0].write:
            parts[0].write(column)
        else:
            column[:] = 1
            for part in parts:
                column *= part.values().reshape(-1, n)
        if not all(part.is_coded for part in parts):
            center[j], scale[j] = standardize(names[j], column, intercept)
    categories = tuple(
        v.labels for v in variables.values() if v.labels and len(v.labels.codes) == n
    )
    used = tuple(used for _, used in columns)
    return Matrix(values, rows, names, used, center, scale, intercept, categories)


def _codings(
    terms: Sequence[Term], variables: Mapping[Expression, Variable]
) -> Iterator[list[tuple[Variable, bool]]]:
    """R's rule: a category loses its first level where the rest of its term is in the model."""
    present = {frozenset(term) for term in terms}
    for term in terms:
        yield [(variables[e], frozenset(term) - {e} in present) for e in term]
        if len(term) == 1 and variables[term[0]].labels:
            present.add(frozenset())  # its levels together span the intercept


def _check_width(coded: Sequence[Sequence[tuple[Variable, bool]]]) -> None:
    widths = [math.prod(v.width(reduced) for v, reduced in term) for term in coded]
    if sum(widths) > MAX_COLUMNS:
        widest = ":".join(v.expression.label for v, _ in coded[int(np.argmax(widths))])
        raise TransportError(
            f"A design matrix would have {sum(widths):,} columns, more than {MAX_COLUMNS:,}; "
            f"{widest!r} alone gives {max(widths):,}. Is it an identifier? Remove it, or group "
            "its levels."
        )


def standardize(name: str, column: Array, centre: bool) -> tuple[float, float]:
    """Bring a column near mean 0 and SD 1, in place; return what was subtracted and divided by.

    The divisor is a power of two and the centre a multiple of it, which costs no precision, and
    most columns need neither. A sample of the rows is enough to choose them.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        for sample in (column[..., :: 1 + column.shape[-1] // 1024], column):
            mean = float(sample.sum()) / sample.size
            deviations = (sample - mean * centre).ravel()
            spread = math.sqrt(deviations @ deviations / sample.size)
            if spread > 1e-14 * abs(mean):
                break
        else:
            spread = abs(mean) or 1.0
    if not math.isfinite(spread + mean):
        raise TransportError(f"The term {name!r} is too large to compute with. Rescale it.")
    scale = 1.0 if 0.25 <= spread <= 4 else 2.0 ** round(math.log2(spread))
    center = round(mean / scale) * scale if centre else 0.0
    if center:
        column -= center
    if scale != 1:
        column *= 1 / scale
    return center, scale
