"""The models' matrices, and the covariates whose balance is reported."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.errors import TransportError, listing
from pdtransport.formulas.expressions import Expression, Reading
from pdtransport.formulas.formula import Terms
from pdtransport.formulas.functions import Factor
from pdtransport.study.frames import Frames
from pdtransport.study.matrix import Variable, build_matrix, standardize
from pdtransport.study.record import Rows
from pdtransport.study.roles import Roles
from pdtransport.study.selection import MODEL_ROWS
from pdtransport.study.variables import Labels, Matrix, Measure


def build_matrices(
    roles: Roles, frames: Frames, positions: Array, rows: Rows, treatment: Labels
) -> dict[str, Matrix]:
    """One matrix for each model. Models with the same terms and rows share theirs."""
    built: dict[tuple[Terms, int, int], Matrix] = {}
    matrices = {}
    for role, terms in {"treatment": Terms(), **roles.right}.items():
        block: slice = getattr(rows, MODEL_ROWS[role])
        if role == "outcome" and set(terms.columns) & set(roles.left["treatment"].columns):
            matrices[role] = _pooled(terms, roles, frames, positions, block, treatment)
            continue
        key = (terms, block.start, block.stop)
        if key not in built:
            variables = {e: _variable(e, frames, positions[block]) for e in terms.expressions}
            built[key] = build_matrix(terms, variables, block, 1)
        matrices[role] = built[key]
    return matrices


def _variable(expression: Expression, frames: Frames, positions: Array) -> Variable:
    def write(column: Array) -> None:
        for rows in blocks(len(positions), 1 << 16):
            column[:, rows] = frames.column(expression.label).values[positions[rows]]
        if not np.isfinite(column).all():
            load()  # raises the error that names it

    def load() -> Array | Factor:
        values = frames.evaluate(expression, positions)
        if not (expression.is_column or isinstance(values, Factor)) and (values == values[0]).all():
            frames.notes.warn(
                f"The term {expression.label!r} is the same in every row of its model, so it "
                "adjusts for nothing. Check its labels and thresholds."
            )
        return values

    numeric = expression.is_column and frames.column(expression.label).levels is None
    return Variable(expression, load, write if numeric else None)


def _pooled(
    terms: Terms, roles: Roles, frames: Frames, positions: Array, block: slice, treatment: Labels
) -> Matrix:
    """The outcome matrix with the treatment set to each arm.

    An expression with the treatment is evaluated once, on a copy of the rows for each arm, so
    its levels, centres and knots are the same in every setting.
    """
    side, arms = roles.left["treatment"], len(treatment.levels)
    examples = positions[np.unique(treatment.codes, return_index=True)[1]]
    involved = [e for e in terms.expressions if set(e.columns) & set(side.columns)]
    if not side.is_column and any(e != side for e in involved):
        for name in side.columns:
            values = frames.column(name).values
            if (
                values[positions[: len(treatment.codes)]] != values[examples][treatment.codes]
            ).any():
                raise TransportError(
                    f"The outcome formula uses {name!r}, which varies within the arms of "
                    f"{side.label!r}, so it cannot be set to an arm. Write {side.label!r} there, "
                    "or store the arms in a column."
                )

    def read(name: str, reading: Reading) -> Any:
        if name not in side.columns:
            return frames.read(name, np.tile(positions[block], arms), reading)
        if frames.column(name).levels and isinstance(treatment.levels[0], str) and side.is_column:
            reading = "declared" if reading == "covariate" else reading
        return frames.read(name, examples, reading)[np.repeat(np.arange(arms), size(block))]

    variables = {
        e: Variable(e, partial(e.evaluate, read))
        if e in involved
        else _variable(e, frames, positions[block])
        for e in terms.expressions
    }
    if arms > 2 and side in variables and not variables[side].labels:
        frames.notes.warn(
            f"The outcome model takes {side.label!r} as a number, which forces its {arms} arms "
            f"onto a line. Write C({side.label}) unless the arms are doses."
        )
    matrix = build_matrix(terms, variables, block, arms)
    if (matrix.values == matrix.values[0]).all():
        raise TransportError(
            f"The outcome terms {listing(e.label for e in involved)} are the same in every arm of "
            f"{side.label!r}, whose arms are {listing(treatment.levels)}. Check their labels."
        )
    return matrix


def balance_covariates(
    roles: Roles, matrices: Mapping[str, Matrix], frames: Frames, positions: Array, rows: Rows
) -> tuple[Measure | Labels, ...]:
    """What the models know of both source and target: variables, then terms derived from them."""
    found: dict[str, Measure | Labels] = {}
    treatment = set(roles.left["treatment"].columns)
    shared = [r for r in roles.right if matrices[r].rows == rows.measured and r != "observed"]
    for role in shared:
        for covariate in _of_matrix(roles.right[role], matrices[role], treatment):
            found.setdefault(covariate.name, covariate)
    inputs = [i for role in shared for e in roles.right[role].expressions for i in e.inputs]
    for name, reading in inputs:
        if name not in found and name not in treatment:
            values = frames.read(name, positions[rows.measured], reading)
            if not isinstance(values, np.ndarray):
                found[name] = Labels(name, values.codes, tuple(values.categories))
            elif np.isfinite(values).all():  # a term such as I(x > 1) can do with infinite values
                found[name] = Measure(name, values, *standardize(name, values, centre=True))
    place = {name: i for i, name in enumerate(dict.fromkeys(name for name, _ in inputs))}
    return tuple(sorted(found.values(), key=lambda c: place.get(c.name, len(place))))


def _of_matrix(terms: Terms, matrix: Matrix, treatment: set[str]) -> Iterator[Measure | Labels]:
    """Categories in full, and numeric terms other than the columns of a spline or polynomial."""
    yield from (c for c in matrix.categories if c.name not in treatment)
    labels = {e.label for e in terms.expressions}
    for j, (name, used) in enumerate(zip(matrix.names, matrix.variables, strict=True)):
        if used and not treatment & set(used) and (name in labels or len(used) > 1):
            yield Measure(name, matrix.values[0, j], matrix.center[j], matrix.scale[j])
