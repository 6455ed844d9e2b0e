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
    # How each column was read, by its name and reading; filled in as the values are computed.
    inputs: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def values(self) -> Array | Factor:
        return self.expression.evaluate(self._read_and_record, self.counts, self.learned)

    def _read_and_record(self, name: str, reading: Reading) -> Any:
        values = self.read(name, reading)
        if isinstance(values, pd.Categorical):
            levels = [plain(level) for level in values.categories.tolist()]
            description = {"kind": "factor", "levels": levels, "ordered": bool(values.ordered)}
        else:
            description = {"kind": "logical" if values.dtype.kind == "b" else "number"}
        self.inputs[name, reading] = description
        return values

    @cached_property
    def labels(self) -> Categories | None:
        """The variable's codes and the levels in use; None if it is no factor."""
        if self.write or not isinstance(self.values, Factor):
            return None
        categorical = self.values.values
        if not np.bincount(categorical.codes, minlength=len(categorical.categories)).all():
            categorical = categorical.remove_unused_categories()
        name = self.expression.declared_column or self.expression.label
        return Categories(name, categorical.codes, tuple(categorical.categories.tolist()))

    @property
    def source(self) -> Array:
        """What design columns are filled from: the variable's numbers, or its levels' codes."""
        return self.labels.codes if self.labels else np.asarray(self.values)

    def spec(self) -> Spec:
        """The variable's entry in the recipe (see recipes.py), but for the contrasts."""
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
        """A factor's coding for its entry in the recipe; empty for first-level contrasts.

        ``exact`` says that the contrasts change the span, and so must be R's own.
        """
        assert self.labels and isinstance(self.values, Factor)
        label = self.expression.label
        chosen = self.values.contrasts
        levels = self.labels.levels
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
    terms: Terms,
    by_expression: Mapping[Expression, Variable],
    rows: slice,
    settings: int,
    notes: Notes,
) -> Matrix:
    """The matrix of these terms, (settings, columns, rows), with its columns standardized."""
    variables = [by_expression[e] for e in terms.variables]
    n = size(rows)
    recipe = _recipe(terms, variables, n, settings, notes)
    specs = recipe["variables"]
    numbered = [tuple(v for v, _ in t) for t in recipe["terms"]]
    sources = {}  # ``Matrix.without`` may need new columns where lower terms are absent
    if not coding.is_hierarchical(numbered):
        crossed = {v for term in numbered for v in term if len(term) > 1}
        needed = crossed | recipes.of_kind(specs, "factor") | recipes.of_kind(specs, "logical")
        sources = {v: variables[v].source for v in sorted(needed)}
    columns = recipes.design_columns(recipe)
    intercept = () in numbered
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
    categories = tuple(
        v.labels for v in by_expression.values() if v.labels and len(v.labels.codes) == n
    )
    names = tuple(c.name for c in columns)
    used = tuple(c.used for c in columns)
    return Matrix(values, rows, names, used, center, scale, intercept, categories, recipe, sources)


def mixed_matrix(
    terms: Terms,
    by_expression: Mapping[Expression, Variable],
    arms: Collection[Expression],
    base: Matrix,
    notes: Notes,
) -> Matrix | None:
    """The matrix of a model that spans the arms, as a mix of the columns of ``base``.

    The variables among ``arms`` have one value for each arm. A column t(arm) * x is then t(arm) *
    (scale * stored x + center), which needs only the stored x and the intercept. It is None if
    ``base`` lacks one of those.
    """
    variables = [by_expression[e] for e in terms.variables]
    settings = len(by_expression[next(iter(arms))].source)
    recipe = _recipe(terms, variables, size(base.rows), settings, notes)
    specs = recipe["variables"]
    columns = recipes.design_columns(recipe)
    assert base.recipe is not None
    place = {  # each stored column's position, by its variables' labels and columns
        frozenset(
            (base.recipe["variables"][v]["text"], *which_column)
            for v, *which_column in column.parts
        ): k
        for k, column in enumerate(recipes.design_columns(base.recipe))
    }
    mix = np.zeros((settings, len(columns), len(place)))
    center, scale = np.zeros((2, len(columns)))
    for j, column in enumerate(columns):
        of_treatment = tuple(
            part for part in column.parts if variables[part.variable].expression in arms
        )
        of_covariates = (part for part in column.parts if part not in of_treatment)
        k = place.get(
            frozenset((specs[v]["text"], *which_column) for v, *which_column in of_covariates)
        )
        if k is None or not base.intercept:
            return None
        if not of_treatment:
            mix[:, j, k], center[j], scale[j] = 1, base.center[k], base.scale[k]
            continue
        factor = np.empty((settings, 1))
        recipes.fill(
            factor, column._replace(parts=of_treatment), specs, lambda v: variables[v].source
        )
        mix[:, j, k] = factor[:, 0] * base.scale[k]
        mix[:, j, 0] += factor[:, 0] * base.center[k]
        scale[j] = 2.0 ** np.round(np.log2(np.abs(mix[:, j]).max() or 1))
        mix[:, j] /= scale[j]
    categories = tuple(v.labels for e, v in by_expression.items() if v.labels and e not in arms)
    names = tuple(c.name for c in columns)
    used = tuple(c.used for c in columns)
    return Matrix(
        base.values, base.rows, names, used, center, scale, True, categories, recipe, {}, mix
    )


def _recipe(
    terms: Terms, variables: Sequence[Variable], n: int, settings: int, notes: Notes
) -> recipes.Recipe:
    """The recipe of these terms on n rows, with notes wherever R's coding may surprise."""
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
    loose: set[int] = set()  # the variables whose coding changes the span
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
    """Refuse a matrix beyond the limits, naming the term that makes most of it if one does."""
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
