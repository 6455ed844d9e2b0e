"""The matrix of a model that has the treatment among its terms."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.errors import TransportError, listing
from pdtransport.formulas.context import Context
from pdtransport.formulas.expressions import Expression, Reading
from pdtransport.formulas.formula import Terms
from pdtransport.notes import Notes
from pdtransport.study.matrices.coding import is_hierarchical
from pdtransport.study.matrices.filling import Variable, build_matrix, mixed_matrix
from pdtransport.study.matrices.model_rows import ModelRows
from pdtransport.study.matrices.variables import Categories, Matrix


def matrix_with_treatment(
    role: str,
    terms: Terms,
    side: Expression,
    model_rows: ModelRows,
    positions: Array,
    block: slice,
    treatment: Categories,
    built: Mapping[Any, Matrix],
) -> Matrix:
    """A matrix with the treatment set to each arm.

    ``side`` is the treatment's expression, ``positions`` are the study's rows in the frames, and
    ``built`` has other models' matrices, whose columns this one may share.

    An expression with the treatment is evaluated once, on a copy of the rows for each arm, so
    its levels, centres and knots are the same in every setting. Where the treatment stands only
    by itself, one row for each arm will do, and the other columns are held once.
    """
    frames = model_rows.frames
    arms = len(treatment.levels)
    trial = positions[: len(treatment.codes)]
    examples = trial[np.unique(treatment.codes, return_index=True)[1]]  # a row of each arm
    involved = [e for e in terms.expressions if set(e.columns) & set(side.columns)]
    if not side.is_column and any(e != side for e in involved):
        for name in side.columns:
            values = frames.column(name).values
            if (values[trial] != values[examples][treatment.codes]).any():
                raise TransportError(
                    f"The {role} formula uses {name!r}, which varies within the arms of "
                    f"{side.label!r}, so it cannot be set to an arm. Write {side.label!r} there, "
                    "or store the arms in a column."
                )

    def read(copies: int, name: str, reading: Reading) -> Any:
        """A column's rows once for each arm, or each arm's treatment ``copies`` times."""
        if name not in side.columns:
            return frames.read(name, np.tile(model_rows.positions, arms), reading)
        if frames.column(name).levels and isinstance(treatment.levels[0], str) and side.is_column:
            reading = "declared" if reading == "covariate" else reading
        return frames.read(name, examples, reading)[np.repeat(np.arange(arms), copies)]

    def learned_on_rows(expression: Expression) -> dict[str, Any]:
        """The statistics that must come from people's own rows, and not from the arms' copies."""
        learned: dict[str, Any] = {}
        if expression == side and not side.is_column:  # such as the breaks of cut(dose, 3)
            counts = None if model_rows.counts is None else model_rows.counts[: len(trial)]
            expression.compute(ModelRows(frames, trial, counts).read, Context(counts, learned))
        for calculation in expression.parts_without(side.columns):
            calculation.compute(model_rows.read, Context(model_rows.counts, learned))
        return learned

    def in_each_arm(expression: Expression) -> Variable:
        counts = None if model_rows.counts is None else np.tile(model_rows.counts, arms)
        return Variable(expression, partial(read, size(block)), counts, learned_on_rows(expression))

    variables = {
        e: in_each_arm(e) if e in involved else model_rows.variable(e) for e in terms.expressions
    }
    matrix = None
    numbered = [tuple(map(terms.expressions.index, term)) for term in terms.terms]
    alone = all(e == side or (side.is_column and e.declared_column) for e in involved)
    if alone and () in terms.terms and is_hierarchical(numbered):
        by_arm = variables | {
            e: Variable(e, partial(read, 1), learned=dict(variables[e].learned)) for e in involved
        }
        for base in _bases(terms, involved, variables, block, built, frames.notes):
            if matrix := mixed_matrix(terms, by_arm, involved, base, frames.notes):
                variables = by_arm
                break
    if arms > 2 and side in variables and not variables[side].labels:
        frames.notes.warn(
            "arms_as_a_number",
            "The {role} model takes {treatment!r} as a number, which forces its {arms} arms "
            "onto a line. Write C({treatment}) unless the arms are doses.",
            role=role,
            treatment=side.label,
            arms=arms,
        )
    matrix = matrix or build_matrix(terms, variables, block, arms, frames.notes)
    settings = matrix.values if matrix.mix is None else matrix.mix
    if all((column == column[0]).all() for column in settings.swapaxes(0, 1)):
        raise TransportError(
            f"The {role} terms {listing(e.label for e in involved)} are the same in every arm of "
            f"{side.label!r}, whose arms are {listing(treatment.levels)}. Check their labels."
        )
    return matrix


def _bases(
    terms: Terms,
    involved: Collection[Expression],
    variables: Mapping[Expression, Variable],
    block: slice,
    built: Mapping[Any, Matrix],
    notes: Notes,
) -> Iterator[Matrix]:
    """Matrices that may have every column without the treatment: other models', then a new one.

    One that keeps ``sources`` lacks some lower terms, and so may code the same variable otherwise.
    """
    yield from (matrix for matrix in built.values() if matrix.rows == block and not matrix.sources)
    covariates = terms.without(involved)
    yield build_matrix(
        covariates, {e: variables[e] for e in covariates.expressions}, block, 1, notes
    )
