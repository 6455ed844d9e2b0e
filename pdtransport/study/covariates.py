"""The models' matrices, and the covariates whose balance is reported."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.errors import Notes, TransportError, listing
from pdtransport.formulas.context import Context
from pdtransport.formulas.expressions import Expression, Reading
from pdtransport.formulas.formula import Terms
from pdtransport.formulas.values import Factor, is_text
from pdtransport.study.coding import is_hierarchical
from pdtransport.study.frames import Frames
from pdtransport.study.layout import standardize
from pdtransport.study.matrix import Variable, build_matrix, mixed_matrix
from pdtransport.study.record import Rows
from pdtransport.study.roles import Roles
from pdtransport.study.selection import MODEL_ROWS
from pdtransport.study.variables import Labels, Matrix, Measure


def build_matrices(
    roles: Roles,
    frames: Frames,
    positions: Array,
    rows: Rows,
    treatment: Labels,
    *,
    counts: Array | None = None,
    pooled_roles: Collection[str] = ("outcome",),
) -> dict[str, Matrix]:
    """One matrix for each model. Models with the same terms and rows share theirs.

    ``counts``, beside ``positions``, says how many people each row stands for. A model among
    ``pooled_roles`` whose formula has the treatment gets a setting for each arm.
    """
    for role, side in roles.left.items():
        if side.adds_columns:
            frames.notes.warn(
                f"The {role} {side.label!r} is analysed as one sum. If that is meant, write "
                f"I({side.label}); otherwise make one call for each column."
            )
    built: dict[tuple[Terms, int, int], Matrix] = {}
    matrices = {}
    for role, terms in {"treatment": Terms(), **roles.right}.items():
        block: slice = getattr(rows, MODEL_ROWS[role])
        own = _ModelRows(frames, positions[block], None if counts is None else counts[block])
        if role in pooled_roles and {*terms.columns} & {*roles.treatment_columns}:
            side = roles.left["treatment"]
            matrices[role] = _pooled(role, terms, side, own, positions, block, treatment, built)
            continue
        key = (terms, block.start, block.stop)
        if key not in built:
            variables = {e: own.variable(e) for e in terms.expressions}
            built[key] = build_matrix(terms, variables, block, 1, frames.notes)
        matrices[role] = built[key]
    return matrices


@dataclass(frozen=True)
class _ModelRows:
    frames: Frames
    positions: Array
    counts: Array | None

    def read(self, name: str, reading: Reading) -> Any:
        return self.frames.read(name, self.positions, reading)

    def variable(self, expression: Expression) -> Variable:
        if not expression.is_column:
            variable = Variable(expression, self.read, self.counts)
            values = variable.values
            if not isinstance(values, Factor) and (values == values[0]).all():
                self.frames.notes.warn(
                    f"The term {expression.label!r} is the same in every row of its model, so it "
                    "adjusts for nothing. Check its labels and thresholds."
                )
            if expression.tree.calls(".map") and isinstance(values, Factor) and not is_text(values):
                self.frames.notes.warn(
                    f"The term {expression.label!r} only renames categories, so it is a factor. "
                    "For scores, put as.numeric() around it; for a factor, C()."
                )
            return variable
        column = self.frames.column(expression.label)

        def write(out: Array) -> None:
            if (
                len(out) == 1
                and column.values.dtype == out.dtype
                and column.values.flags.c_contiguous
            ):
                column.values.take(self.positions, out=out[0], mode="clip")
                return
            for rows in blocks(len(self.positions), 1 << 16):
                out[:, rows] = column.values[self.positions[rows]]

        numeric = column.levels is None
        return Variable(
            expression, self.read, write=write if numeric else None, boolean=column.boolean
        )


def _pooled(
    role: str,
    terms: Terms,
    side: Expression,
    own: _ModelRows,
    positions: Array,
    block: slice,
    treatment: Labels,
    built: Mapping[Any, Matrix],
) -> Matrix:
    """A matrix with the treatment set to each arm.

    An expression with the treatment is evaluated once, on a copy of the rows for each arm, so
    its levels, centres and knots are the same in every setting. Where the treatment stands only
    by itself, one row for each arm will do, and the other columns are held once.
    """
    frames, arms = own.frames, len(treatment.levels)
    examples = positions[np.unique(treatment.codes, return_index=True)[1]]
    involved = [e for e in terms.expressions if set(e.columns) & set(side.columns)]
    if not side.is_column and any(e != side for e in involved):
        for name in side.columns:
            values = frames.column(name).values
            if (
                values[positions[: len(treatment.codes)]] != values[examples][treatment.codes]
            ).any():
                raise TransportError(
                    f"The {role} formula uses {name!r}, which varies within the arms of "
                    f"{side.label!r}, so it cannot be set to an arm. Write {side.label!r} there, "
                    "or store the arms in a column."
                )

    def read(copies: int, name: str, reading: Reading) -> Any:
        if name not in side.columns:
            return frames.read(name, np.tile(own.positions, arms), reading)
        if frames.column(name).levels and isinstance(treatment.levels[0], str) and side.is_column:
            reading = "declared" if reading == "covariate" else reading
        return frames.read(name, examples, reading)[np.repeat(np.arange(arms), copies)]

    def in_each_arm(expression: Expression) -> Variable:
        learned: dict[str, Any] = {}
        for part in expression.parts_without(side.columns):  # learned on the rows, not the copies
            part.compute(own.read, Context(own.counts, learned))
        counts = None if own.counts is None else np.tile(own.counts, arms)
        return Variable(expression, partial(read, size(block)), counts, learned)

    variables = {e: in_each_arm(e) if e in involved else own.variable(e) for e in terms.expressions}
    matrix, numbered = None, [tuple(map(terms.expressions.index, term)) for term in terms.terms]
    alone = all(e == side or (side.is_column and e.declared_column) for e in involved)
    if alone and () in terms.terms and is_hierarchical(numbered):
        by_arm = {**variables, **{e: Variable(e, partial(read, 1)) for e in involved}}
        for base in _bases(terms, involved, variables, block, built, frames.notes):
            if matrix := mixed_matrix(terms, by_arm, involved, base, frames.notes):
                variables = by_arm
                break
    if arms > 2 and side in variables and not variables[side].labels:
        frames.notes.warn(
            f"The {role} model takes {side.label!r} as a number, which forces its {arms} arms "
            f"onto a line. Write C({side.label}) unless the arms are doses."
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
    """Matrices that may have every column without the treatment: other models', then a new one."""
    yield from (matrix for matrix in built.values() if matrix.rows == block)
    rest = terms.without(involved)
    yield build_matrix(rest, {e: variables[e] for e in rest.expressions}, block, 1, notes)


def balance_covariates(
    roles: Roles, matrices: Mapping[str, Matrix], frames: Frames, positions: Array, rows: Rows
) -> tuple[Measure | Labels, ...]:
    """What the models know of both source and target: variables, then terms derived from them."""
    found: dict[str, Measure | Labels] = {}
    treatment = set(roles.treatment_columns)
    shared = [r for r in roles.right if matrices[r].rows == rows.measured and r != "observed"]
    for role in shared:
        for covariate in _of_matrix(roles.right[role], matrices[role], treatment):
            found.setdefault(covariate.name, covariate)
    inputs = [i for role in shared for e in roles.right[role].expressions for i in e.inputs]
    for name, reading in inputs:
        if name not in found and name not in treatment:
            values = frames.read(name, positions[rows.measured], reading)
            if reading == "converted" and not isinstance(values, np.ndarray):
                numbered = all(isinstance(level, Real) for level in values.categories)
                values = np.asarray(values, dtype=float) if numbered else values
            if not isinstance(values, np.ndarray):
                values = values.remove_unused_categories()
                found[name] = Labels(name, values.codes, tuple(values.categories))
            elif np.isfinite(values).all():  # a term such as I(x > 1) can do with infinite values
                values = values.astype(float, copy=False)
                found[name] = Measure(name, values, *standardize(name, values, centre=True))
    place = {name: i for i, name in enumerate(dict.fromkeys(name for name, _ in inputs))}
    return tuple(sorted(found.values(), key=lambda c: place.get(c.name, len(place))))


def _of_matrix(terms: Terms, matrix: Matrix, treatment: set[str]) -> Iterator[Measure | Labels]:
    """Categories in full, and numeric terms other than the columns of a spline or polynomial."""
    yield from (c for c in matrix.categories if c.name not in treatment)
    labels = {e.label for e in terms.expressions}
    for j, (name, used) in enumerate(zip(matrix.names, matrix.variables, strict=True)):
        if used and not treatment & set(used) and (name in labels or len(used) > 1):
            yield Measure(name, matrix.column(j), matrix.center[j], matrix.scale[j])
