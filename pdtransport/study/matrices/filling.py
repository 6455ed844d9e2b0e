"""Filling a design matrix from a formula's terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array, size
from pdtransport.errors import TransportError, listing
from pdtransport.formulas.expressions import Expression, Read, Reading
from pdtransport.formulas.formula import Terms
from pdtransport.formulas.library.contrasts import Contrast
from pdtransport.formulas.limits import MAX_COLUMNS, enough_memory, excess
from pdtransport.formulas.values import Factor, plain
from pdtransport.notes import Notes
from pdtransport.study.matrices import coding, recipes
from pdtransport.study.matrices.recipes import Spec, standardize
from pdtransport.study.matrices.variables import Categories, Matrix


@dataclass(frozen=True)
class Variable:
    """An expression's values: on the model's rows, or on those rows once for each arm."""

    expression: Expression
    read: Read
    counts: Array | None = None
    learned: dict[str, Any] = field(default_factory=dict)
    # For a numeric column: writes it straight into the matrix, so that it is never held twice.
    write: Callable[[Array], object] | None = None
    boolean: bool = False  # whether that column is logical
    inputs: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def values(self) -> Array | Factor:
        return self.expression.evaluate(self._read_and_record, self.counts, self.learned)

    def _read_and_record(self, name: str, reading: Reading) -> Any:
        values = self.read(name, reading)
        if isinstance(values, pd.Categorical):
            levels = [plain(level) for level in values.categories.tolist()]
            found = {"kind": "factor", "levels": levels, "ordered": bool(values.ordered)}
        else:
            found = {"kind": "logical" if values.dtype.kind == "b" else "number"}
        self.inputs[name, reading] = found
        return values

    @cached_property
    def labels(self) -> Categories | None:
        if self.write or not isinstance(self.values, Factor):
            return None
        categorical = self.values.values
        if not np.bincount(categorical.codes, minlength=len(categorical.categories)).all():
            categorical = categorical.remove_unused_categories()
        name = self.expression.declared_column or self.expression.label
        return Categories(name, categorical.codes, tuple(categorical.categories.tolist()))

    @property
    def source(self) -> Array:
        """Its numbers, or its levels' codes."""
        return self.labels.codes if self.labels else np.asarray(self.values)

    def spec(self) -> Spec:
        """Its entry in the recipe, but for the contrasts."""
        e = self.expression
        spec: Spec = {"text": e.label, "is_column": e.is_column, "columns": e.columns}
        if e.functions:
            spec["functions"] = e.functions
        if self.write:
            spec["kind"] = "logical" if self.boolean else "number"
            self.inputs[e.inputs[0]] = {"kind": spec["kind"]}
        elif self.labels:
            levels = [plain(level) for level in self.labels.levels]
            spec |= {"kind": "factor", "levels": levels, "category": self.labels.name}
        elif self.source.ndim > 1:
            spec |= {"kind": "number", "width": self.source.shape[1]}
        else:
            spec["kind"] = "logical" if self.source.dtype.kind == "b" else "number"
        return spec | {"inputs": self.inputs, "learned": self.learned}

    def contrasts(self, exact: bool) -> Spec:
        """``exact`` says that they change the span, and so must be R's own."""
        assert self.labels and isinstance(self.values, Factor)
        label, chosen, levels = self.expression.label, self.values.contrasts, self.labels.levels
        if exact and self.values.unsettled:
            raise TransportError(
                f"{label!r} cannot be coded without its lower terms: {self.values.unsettled}."
            )
        if chosen is None and exact and self.values.values.ordered:
            chosen = Contrast("poly")
        if chosen is None or len(levels) > MAX_COLUMNS + 1:
            return {}
        try:
            values, suffixes = chosen.coding(levels, exact or chosen.columns is not None)
        except Exception as error:
            raise TransportError(
                f"The contrasts of {label!r} do not fit its levels {listing(levels)}: "
                f"{str(error).rstrip('.')}. Correct or remove them."
            ) from error
        return {"coding": values, "suffixes": suffixes}


def build_matrix(
    terms: Terms, found: Mapping[Expression, Variable], rows: slice, settings: int, notes: Notes
) -> Matrix:
    variables, n = [found[e] for e in terms.variables], size(rows)
    recipe = _recipe(terms, variables, n, settings, notes)
    specs, numbered = recipe["variables"], [tuple(v for v, _ in t) for t in recipe["terms"]]
    kept = {}
    if not coding.is_hierarchical(numbered):
        crossed = {v for term in numbered for v in term if len(term) > 1}
        needed = crossed | recipes.of_kind(specs, "factor") | recipes.of_kind(specs, "logical")
        kept = {v: variables[v].source for v in sorted(needed)}
    columns, intercept = recipes.design_columns(recipe), () in numbered
    center, scale = np.zeros(len(columns)), np.ones(len(columns))
    gigabytes = 8e-9 * settings * len(columns) * n
    with enough_memory(f"a design matrix of {n:,} rows by {len(columns):,} ({gigabytes:.1f} GB)"):
        values = np.empty((settings, len(columns), n))
        for j, column in enumerate(columns):
            only = column.parts[0] if len(column.parts) == 1 else None
            if only and not only.full and (write := variables[only.variable].write):
                write(values[:, j])
                if not np.isfinite(values[0, j]).all():
                    _ = variables[only.variable].values  # raises the error that names it
            else:
                recipes.fill(values[:, j], column, specs, lambda v: variables[v].source)
            if not column.is_coded:
                center[j], scale[j] = standardize(column.name, values[:, j], intercept)
    categories = tuple(v.labels for v in found.values() if v.labels and len(v.labels.codes) == n)
    names, used = tuple(c.name for c in columns), tuple(c.used for c in columns)
    return Matrix(values, rows, names, used, center, scale, intercept, categories, recipe, kept)


def mixed_matrix(
    terms: Terms,
    found: Mapping[Expression, Variable],
    arms: Collection[Expression],
    base: Matrix,
    notes: Notes,
) -> Matrix | None:
    """A pooled model's matrix as a mix of the columns of ``base``, if that has them all.

    The variables among ``arms`` have one value for each arm.
    """
    variables, settings = [found[e] for e in terms.variables], len(found[next(iter(arms))].source)
    recipe = _recipe(terms, variables, size(base.rows), settings, notes)
    specs, columns = recipe["variables"], recipes.design_columns(recipe)
    assert base.recipe is not None
    place = {
        frozenset((base.recipe["variables"][v]["text"], *rest) for v, *rest in column.parts): k
        for k, column in enumerate(recipes.design_columns(base.recipe))
    }
    mix, (center, scale) = (
        np.zeros((settings, len(columns), len(place))),
        np.zeros((2, len(columns))),
    )
    for j, column in enumerate(columns):
        own = tuple(part for part in column.parts if variables[part.variable].expression in arms)
        others = (part for part in column.parts if part not in own)
        k = place.get(frozenset((specs[v]["text"], *rest) for v, *rest in others))
        if k is None or not base.intercept:
            return None
        if not own:
            mix[:, j, k], center[j], scale[j] = 1, base.center[k], base.scale[k]
            continue
        factor = np.empty((settings, 1))
        recipes.fill(factor, column._replace(parts=own), specs, lambda v: variables[v].source)
        mix[:, j, k] = factor[:, 0] * base.scale[k]
        mix[:, j, 0] += factor[:, 0] * base.center[k]
        scale[j] = 2.0 ** np.round(np.log2(np.abs(mix[:, j]).max() or 1))
        mix[:, j] /= scale[j]
    categories = tuple(v.labels for e, v in found.items() if v.labels and e not in arms)
    names, used = tuple(c.name for c in columns), tuple(c.used for c in columns)
    return Matrix(
        base.values, base.rows, names, used, center, scale, True, categories, recipe, {}, mix
    )


def _recipe(
    terms: Terms, variables: Sequence[Variable], n: int, settings: int, notes: Notes
) -> recipes.Recipe:
    place = {variable.expression: i for i, variable in enumerate(variables)}
    numbered = [tuple(place[e] for e in term) for term in terms.terms]
    specs = [variable.spec() for variable in variables]
    factors = recipes.of_kind(specs, "factor")
    for v in factors:
        specs[v] |= variables[v].contrasts(exact=False)
    coded = recipes.coded_terms(numbered, specs)
    if terms.nested and all(e in place for term in terms.nested for e in term):
        nested = recipes.coded_terms([tuple(place[e] for e in t) for t in terms.nested], specs)
        coded = nested if coding.same_span(nested, coded) else coded
    _check_size(coded, specs, n, settings)
    loose: set[int] = set()
    if not coding.is_hierarchical(numbered):
        loose = coding.unanchored(coded)
        _note_logicals(coded, specs, notes)
    for v, (spec, variable) in enumerate(zip(specs, variables, strict=True)):
        if v in loose and spec["kind"] != "number":
            spec |= variable.contrasts(exact=True) if v in factors else {}
            notes.warn(
                "level_lost_in_interaction",
                "As in R, {variable!r} loses a level in an interaction although a lower term "
                "of that interaction is not in the formula, so the fit depends on how its levels "
                "are coded. Add the lower terms, by writing * for :.",
                variable=spec["text"],
            )
        elif v not in loose and variable.expression.tree.calls("ns") and "width" not in spec:
            # A spline without knots is a line; where its origin is free, it is the column itself.
            spec["shift"] = variable.learned[variable.expression.tree.text]["boundary"][0]
    return {"version": 1, "terms": coded, "variables": specs}


def _check_size(
    coded: Sequence[coding.Coded], specs: Sequence[Spec], n: int, settings: int
) -> None:
    widths = [math.prod(recipes.width(specs[v], full) for v, full in term) for term in coded]
    if too_much := excess(n, sum(widths), settings):
        advice = ". Use fewer terms, or a sample of the rows."
        if 2 * max(widths) > sum(widths):
            widest = ":".join(specs[v]["text"] for v, _ in coded[widths.index(max(widths))])
            advice = (
                f"; {widest!r} alone gives {max(widths):,} columns. Is it an identifier? Remove "
                "it, or group its levels."
            )
        raise TransportError(f"A design matrix would have {too_much}{advice}")


def _note_logicals(coded: Sequence[coding.Coded], specs: Sequence[Spec], notes: Notes) -> None:
    """Say so where the same formula with 0/1 columns would be another model."""
    full = {v for term in coded for v, every in term if every and specs[v]["kind"] == "logical"}
    for v in sorted(full):
        as_number = [tuple((w, every and w != v) for w, every in term) for term in coded]
        if coding.span(as_number) != coding.span(coded):
            notes.add(
                "logical_as_factor",
                "{variable!r} is logical, so as in R it is a factor, with columns for "
                "both FALSE and TRUE where a lower term is absent. For one 0/1 column, put "
                "as.numeric() around it.",
                variable=specs[v]["text"],
            )
