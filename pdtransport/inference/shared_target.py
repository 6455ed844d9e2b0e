"""The covariance of several analyses that share a target.

Each keeps its own covariance, by whatever method. Their influence values say how they correlate.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference.estimates import NORMAL_DF, Estimates
from pdtransport.inference.infer import row_values
from pdtransport.models.calibration import table_error
from pdtransport.models.working import Models
from pdtransport.study.axes import Axis, Layout
from pdtransport.study.moments.identities import entry_errors
from pdtransport.study.record import Study

_NO_VARIANCE = 1e-13  # of the largest eigenvalue: a smaller one is only rounding


class Member(NamedTuple):
    """One of the analyses that share a target. All are laid on the rows of one host study."""

    models: Models
    estimand: Estimand
    estimates: Estimates
    places: Array  # of its rows among the host's; -1 for a row that is not there


def placed_influence(members: Sequence[Member], host: Study) -> Array:
    """Every member's influence values on the host's rows.

    The shape is (all their means, the host's rows and then the entries of a table that all have
    matched). A member's values U, with the covariance L, become V^(1/2) L^(-1/2) U, so that they
    have the covariance V that it reports, by whatever method.
    """
    errors = [_entry_errors(member.models) for member in members]
    entries = [key for key in errors[0] if all(key in by_entry for by_entry in errors)]
    by_member = []
    for (models, estimand, estimates, places), by_entry in zip(members, errors, strict=True):
        study = models.study
        corrected = models.request.variance == "small_sample"
        with np.errstate(all="ignore"):
            values = row_values(models, estimand)
        linear = study.sampling.deviations(values, corrected).covariance
        values = _power(estimates.vcov, 0.5) @ _power(linear, -0.5) @ values
        placed = np.zeros((len(values), host.n + len(entries)))
        placed[:, places[places >= 0]] = values[:, : study.n][:, places >= 0]
        if entries:
            placed[:, host.n :] = values[:, study.n :] @ _directions([by_entry[k] for k in entries])
        by_member.append(placed)
    return np.vstack(by_member)


def _power(covariance: Array, power: float) -> Array:
    """A symmetric power of a covariance, within the directions in which it is not 0."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    kept = eigenvalues > _NO_VARIANCE * eigenvalues[-1]
    return vectors[:, kept] * eigenvalues[kept] ** power @ vectors[:, kept].T


def _entry_errors(models: Models) -> Mapping[str, Array]:
    """By each entry of a table that an analysis rests on, what each of its errors adds to it."""
    target = models.study.target
    if not target.error_rows:
        return {}
    if target.stand_ins is not None and target.stand_ins.entry_errors is not None:
        return target.stand_ins.entry_errors
    return entry_errors(models.study.matrices["participation"], table_error(models))


def _directions(root: Sequence[Array]) -> Array:
    """The matrix (errors, entries) that turns a table's errors into ones that members share.

    Each member has its own square root R of the table's covariance, with arbitrary directions;
    ``root`` has its columns. In R = Q T, with T triangular, error j moves only the entries from j
    on, in every member alike. An entry that the earlier ones settle has no error of its own.
    """
    q = np.zeros((len(root[0]), len(root)))
    for j, column in enumerate(root):
        residual = column - q @ (column @ q)
        if residual @ residual > _NO_VARIANCE * (column @ column):
            q[:, j] = residual / np.linalg.norm(residual)
    return q


def joint_covariance(members: Sequence[Member], host: Study) -> Array:
    """The covariance of all the members' means. Use only its blocks between different members."""
    corrected = members[0].models.request.variance == "small_sample"
    return host.sampling.deviations(placed_influence(members, host), corrected).covariance


def row_covariance(tables: Sequence[Estimates], of_means: Array) -> Array:
    """The covariance of all the rows of several tables.

    Between tables it comes by the delta method from ``of_means``, which ``joint_covariance`` gives.
    Within a table it is that table's own.
    """
    from scipy.linalg import block_diag

    gradient = block_diag(*(table.contrasts.gradient(table.means) for table in tables))
    covariance = gradient @ of_means @ gradient.T
    start = 0
    for table in tables:
        rows = slice(start, start := start + len(table.values))
        covariance[rows, rows] = table.covariance
    return np.asarray(covariance)


def stacked(tables: Sequence[Estimates], axis: Axis, of_means: Array) -> Estimates:
    """Several tables as one, with ``axis`` before their axes.

    ``of_means`` is their ``joint_covariance``.
    """
    last = tables[-1]
    layout = Layout((axis, *last.contrasts.layout.axes), last.contrasts.layout.arms)

    def joined(name: str, fill: Callable[[Estimates], Any]) -> Any:
        """A field of all the tables, filled in where some lack it, as when only some imputed."""
        by_table = [getattr(table, name) for table in tables]
        if all(values is None for values in by_table):
            return None
        filled = (
            fill(table) if x is None else x for table, x in zip(tables, by_table, strict=True)
        )
        return np.concatenate(list(filled), axis=-1)

    rows = len(last.values)
    means = [table.of_means for table in tables if table.of_means]
    return replace(
        last,
        contrasts=replace(last.contrasts, layout=layout),
        covariance=row_covariance(tables, of_means),
        failed=max(table.failed for table in tables),
        unit_df_by_trial=tuple(table.unit_df for table in tables),
        of_means=stacked(means, axis, of_means) if means else None,
        values=np.concatenate([table.values for table in tables]),
        df=joined("df", lambda _: np.full(rows, NORMAL_DF)),
        bounds=joined("bounds", lambda table: table.interval),
        effective_df=joined("effective_df", lambda _: np.full(rows, np.nan)),
        missing_information=joined("missing_information", lambda _: np.zeros(rows)),
    )
