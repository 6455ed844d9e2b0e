"""The models' matrices, and the covariates whose balance is reported."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.errors import TransportError, counted
from pdtransport.formulas.expressions import UndefinedTerm
from pdtransport.formulas.formula import Terms
from pdtransport.study.matrices.filling import build_matrix
from pdtransport.study.matrices.model_rows import ModelRows
from pdtransport.study.matrices.recipes import standardize
from pdtransport.study.matrices.variables import Amount, Categories, Matrix
from pdtransport.study.matrices.with_treatment import matrix_with_treatment
from pdtransport.study.reading.absent_labels import warn_of_absent_labels
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Rows
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import MODEL_ROWS


def build_matrices(
    roles: Roles,
    frames: Frames,
    positions: Array,
    rows: Rows,
    treatment: Categories,
    *,
    counts: Array | None = None,
    roles_with_treatment: Collection[str] = ("outcome",),
) -> dict[str, Matrix]:
    """One matrix for each model. Models with the same terms and rows share theirs.

    ``counts``, beside ``positions``, says how many people each row stands for. A model among
    ``roles_with_treatment`` whose formula has the treatment gets a setting for each arm.
    """
    _warn_of_likely_slips(roles, frames)
    built: dict[tuple[Terms, int, int], Matrix] = {}
    matrices = {}
    for role, terms in {"treatment": Terms(), **roles.right}.items():
        block: slice = getattr(rows, MODEL_ROWS[role])
        model_rows = ModelRows(frames, positions[block], None if counts is None else counts[block])
        with _naming_the_source(block, rows):
            if role in roles_with_treatment and {*terms.columns} & {*roles.treatment_columns}:
                side = roles.left["treatment"]
                matrices[role] = matrix_with_treatment(
                    role, terms, side, model_rows, positions, block, treatment, built
                )
                continue
            key = (terms, block.start, block.stop)
            if key not in built:
                variables = {e: model_rows.variable(e) for e in terms.expressions}
                built[key] = build_matrix(terms, variables, block, 1, frames.notes)
            matrices[role] = built[key]
    return matrices


def _warn_of_likely_slips(roles: Roles, frames: Frames) -> None:
    """Warn where the call's calculations may not say what was meant."""
    for role, side in roles.left.items():
        if side.adds_columns:
            frames.notes.warn(
                "left_side_is_a_sum",
                "The {role} {side!r} is analysed as one sum. If that is meant, write "
                "I({side}); otherwise make one call for each column.",
                role=role,
                side=side.label,
            )
    calculations = [*filter(None, [roles.rule, roles.subgroups]), *roles.left.values()]
    calculations += [e for terms in roles.right.values() for e in terms.expressions]
    warn_of_absent_labels(calculations, frames)


@contextmanager
def _naming_the_source(block: slice, rows: Rows) -> Iterator[None]:
    """Where a term is undefined on a model's rows, say whose they are, and offer ``eligible``.

    If the trial has no such people, another term would only hide an extrapolation.
    """
    try:
        yield
    except UndefinedTerm as error:
        undefined = error.rows[: size(block)]  # a term with the treatment has them for each arm
        if block.start < rows.trial.stop <= block.start + int(undefined.argmax()):
            message = (
                f"{error.term!r} is infinite or undefined in "
                f"{counted(int(undefined.sum()), 'row')} of the target, and in none of the trial. "
                "If such people could not have entered the trial, leave them out with eligible=; "
                "otherwise correct those rows."
            )
        else:
            message = f"{error} If those people are not eligible, leave them out with eligible=."
        raise TransportError(message) from None


def balance_covariates(
    roles: Roles, matrices: Mapping[str, Matrix], frames: Frames, positions: Array, rows: Rows
) -> tuple[Amount | Categories, ...]:
    """The covariates whose balance is reported: the frame's columns, then terms made of them.

    They come from the models that cover every measured row, and leave out the treatment.
    """
    covariates: dict[str, Amount | Categories] = {}
    treatment = set(roles.treatment_columns)
    shared = [r for r in roles.right if matrices[r].rows == rows.measured and r != "observed"]
    for role in shared:
        for covariate in _covariates_in(roles.right[role], matrices[role], treatment):
            # A table describes a column as the participation model codes it.
            as_stated = role == "participation" and not roles.target.has_rows
            if as_stated or covariate.name not in covariates:
                covariates[covariate.name] = covariate
    inputs = [i for role in shared for e in roles.right[role].expressions for i in e.inputs]
    for name, reading in inputs:
        if name not in covariates and name not in treatment:
            values = frames.read(name, positions[rows.measured], reading)
            if reading == "converted" and not isinstance(values, np.ndarray):
                numbered = all(isinstance(level, Real) for level in values.categories)
                values = np.asarray(values, dtype=float) if numbered else values
            if not isinstance(values, np.ndarray):
                values = values.remove_unused_categories()
                covariates[name] = Categories(name, values.codes, tuple(values.categories))
            elif np.isfinite(values).all():  # a term such as I(x > 1) can do with infinite values
                values = values.astype(float, copy=False)
                covariates[name] = Amount(name, values, *standardize(name, values, centre=True))
    place = {name: i for i, name in enumerate(dict.fromkeys(name for name, _ in inputs))}
    return tuple(sorted(covariates.values(), key=lambda c: place.get(c.name, len(place))))


def _covariates_in(
    terms: Terms, matrix: Matrix, treatment: set[str]
) -> Iterator[Amount | Categories]:
    """Categories in full, and numeric terms other than the columns of a spline or polynomial."""
    yield from (c for c in matrix.categories if c.name not in treatment)
    labels = {e.label for e in terms.expressions}
    for j, (name, used) in enumerate(zip(matrix.names, matrix.variables, strict=True)):
        if used and not treatment & set(used) and (name in labels or len(used) > 1):
            yield Amount(name, matrix.column(j), matrix.center[j], matrix.scale[j])
