"""Matching a published table's entries to the terms of the participation formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import Notes, TransportError, listing, suggestion
from pdtransport.formulas.formula import Terms
from pdtransport.options import Moments
from pdtransport.study import text
from pdtransport.study.record import Table
from pdtransport.study.variables import Labels, Matrix, Measure

_ROUNDING = 0.021  # by which printed shares may miss a total of 1


def default_formula(moments: Moments) -> str:
    """Every mean and share of the table, and the square of every column with an SD."""
    if odd := [name for name in moments.means if "`" in str(name)]:
        raise TransportError(f"Rename column {odd[0]!r}: a backtick cannot be quoted.")
    terms = [f"C(`{k}`)" if isinstance(v, Mapping) else f"`{k}`" for k, v in moments.means.items()]
    return "~ " + " + ".join(terms + [f"I(`{name}`^2)" for name in moments.sds])


def read_table(
    moments: Moments,
    terms: Terms,
    matrix: Matrix,
    extra: Sequence[Measure | Labels],
    columns: Sequence[str],
    notes: Notes,
) -> Table:
    entries = {_key(name): name for name in moments.means}
    squares = {e.label: name for e in terms.expressions if (name := e.squared_column)}
    categories = {labels.name: labels for labels in matrix.categories}
    means, sds = np.ones(len(matrix.names)), np.full(len(matrix.names), np.nan)
    described: dict[str, tuple[Array, Array]] = {}
    for j, (name, used) in enumerate(zip(matrix.names, matrix.variables, strict=True)):
        x = matrix.values[0, j] * matrix.scale[j] + matrix.center[j]
        if not used:
            continue
        if len(used) == 1 and used[0] in categories and name.endswith("]"):
            labels = categories[used[0]]
            shares = _shares(moments, labels, notes)
            means[j] = shares @ x[np.unique(labels.codes, return_index=True)[1]]
            described[labels.name] = shares, shares * (1 - shares)
            continue
        if name in squares and squares[name] in moments.sds:
            means[j] = _mean(moments, squares[name], x, notes) ** 2 + _variance(
                moments, squares[name]
            )
        elif _key(name) in entries:
            entry = entries[_key(name)]
            means[j] = _mean(moments, entry, x, notes)
            if entry in moments.sds:
                sds[j] = np.sqrt(_variance(moments, entry))
            elif np.isin(x, (0, 1)).all() and 0 <= means[j] <= 1:
                sds[j] = np.sqrt(means[j] * (1 - means[j]))
        else:
            need = f"an SD for {squares[name]!r}" if name in squares else f"a mean for {name!r}"
            raise TransportError(
                f"The participation term {name!r} needs {need}, which the table does not give."
                f"{suggestion(name, moments.means)} Add it to Moments, or remove the term."
            )
        described[name] = means[j : j + 1].copy(), sds[j : j + 1] ** 2
    for covariate in extra:
        described[covariate.name] = _unmatched(moments, covariate, notes)
    _report_unused(moments, {_key(name) for name in described}, squares, columns, notes)
    return Table((means - matrix.center) / matrix.scale, sds / matrix.scale, moments.n, described)


def _unmatched(moments: Moments, covariate: Measure | Labels, notes: Notes) -> tuple[Array, Array]:
    """The table's means and variances of a column that is only described; NaN if it has none."""
    name = covariate.name
    if isinstance(covariate, Labels):
        shares = np.full(len(covariate.levels), np.nan)
        if name in moments.means:
            shares = _shares(moments, covariate, notes)
        return shares, shares * (1 - shares)
    mean: Any = moments.means.get(name, np.nan)
    return np.array([mean]), np.array([_variance(moments, name) if name in moments.sds else np.nan])


def described_only(
    covariates: Sequence[Measure | Labels], table: Table
) -> tuple[Measure | Labels, ...]:
    return tuple(c for c in covariates if c.name in table.described)


def _key(name: object) -> str:
    return "".join(str(name).replace("**", "^").replace("`", "").split())


def _variance(moments: Moments, name: str) -> float:
    """With divisor n, as the target's own rows would give it."""
    return moments.sds[name] ** 2 * (1 - 1 / moments.n if moments.n else 1)


def _mean(moments: Moments, name: str, x: Array, notes: Notes) -> float:
    entry = moments.means[name]
    if not isinstance(entry, Mapping):
        return entry
    if np.isin(x, (0, 1)).all():
        return float(_shares(moments, Labels(name, x, (0, 1)), notes)[1])
    raise TransportError(
        f"The table gives shares for {name!r}, which the formula takes as a number. "
        f"Write C(`{name}`), or give its mean."
    )


def _shares(moments: Moments, labels: Labels, notes: Notes) -> Array:
    name, entry = labels.name, moments.means.get(labels.name)
    if not isinstance(entry, Mapping):
        raise TransportError(
            f"{name!r} is categorical, so Moments needs a share for each of "
            f"{listing(labels.levels)}: means={{{name!r}: {{level: share}}}}."
        )
    given: dict[Any, float] = {text.tidy(level): share for level, share in entry.items()}
    if unseen := [k for k, share in given.items() if share and k not in labels.levels]:
        raise TransportError(
            f"The target's share of {listing(unseen)} in {name!r} cannot be reached: the trial "
            f"has only {listing(labels.levels)}. Match the labels, or merge levels."
        )
    total = sum(given.values())
    unlisted = [level for level in labels.levels if level not in given]
    if len(unlisted) == 1 and total < 1:
        given[unlisted[0]] = 1 - total
        notes.change(
            f"Level {unlisted[0]!r} of {name!r} takes the remaining share, {1 - total:.3g}."
        )
    elif abs(total - 1) > (1e-9 if unlisted else _ROUNDING):
        raise TransportError(
            f"The shares of {name!r} add up to {total:.3g}, not 1. Give one for each of "
            f"{listing(labels.levels)}."
        )
    elif abs(total - 1) > 1e-9:
        notes.change(f"The shares of {name!r} add up to {total:.4g} and were rescaled to 1.")
    shares = np.array([given.get(level, 0.0) for level in labels.levels])
    return shares / shares.sum()


def _report_unused(
    moments: Moments,
    used: set[str],
    squares: Mapping[str, str],
    columns: Sequence[str],
    notes: Notes,
) -> None:
    for name in moments.means:
        if _key(name) in used or name in squares.values():
            continue
        if name not in columns:
            raise TransportError(
                f"The table's {name!r} is neither a column of the trial nor a term of the "
                f"formula.{suggestion(str(name), columns)}"
            )
        notes.warn(f"The table's {name!r} is not in the participation formula and is not matched.")
    if unmatched := [name for name in moments.sds if name not in squares.values()]:
        notes.add(
            f"The SD of {listing(unmatched)} serves the variance and the balance table but is not "
            f"matched; add I({unmatched[0]}^2) to the formula to match it."
        )
    if moments.n is None:
        notes.warn(
            "Moments has no n, so the table is taken as exact and the interval leaves out its "
            "sampling error."
        )
