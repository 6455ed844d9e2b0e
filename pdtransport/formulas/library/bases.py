"""Polynomials, centring and scaling."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.formulas.context import Context, Sample
from pdtransport.formulas.library.factors import as_numeric
from pdtransport.formulas.limits import excess
from pdtransport.formulas.values import (
    Refusal,
    flag,
    is_rows,
    is_text,
    items,
    number,
    scalar,
    whole,
)

_FIRST_ROWS = 4096  # nearly always show enough distinct values, which saves sorting them all


def _amounts(x: Any) -> Array:
    """Columns as floats. Categories whose labels are numbers count as those numbers."""
    if not is_rows(x):
        raise Refusal("its first argument must be a column")
    numbered = isinstance(x, pd.Categorical) and not is_text(x)
    return number(as_numeric(x) if numbered else x).astype(float, copy=False)


def one_column(x: Any) -> Array:
    """A single column of finite floats, (rows,)."""
    values = _amounts(x)
    if values.size != len(values):
        raise Refusal("it takes one column at a time")
    if not np.isfinite(values).all():
        raise Refusal("what it is given is infinite or undefined in some rows. Correct those rows")
    return values.ravel()


def check_width(rows: int, columns: int) -> None:
    """Refuse a basis that would be too large, before it is allocated."""
    if too_much := excess(rows, columns):
        raise Refusal(f"it would have {too_much}. Ask for fewer columns")


def poly(
    context: Context, x: Any, *more: Any, degree: Any = 1, raw: Any = False, simple: Any = False
) -> Array:
    """R's poly, (rows, columns): orthonormal on the fit's rows, or plain powers if ``raw``.

    Several columns give every product of their polynomials up to the total ``degree``.
    """
    if more and not any(map(is_rows, more)) and len(more) <= 2:  # poly(x, 2) or poly(x, 2, TRUE)
        degree = more[0]
        raw = more[1] if len(more) == 2 else raw
        more = ()
    if not all(map(is_rows, more)):
        raise Refusal("with several columns, poly needs the degree by name: degree = 2")
    columns = [one_column(v) for v in (x, *more)]
    degree = whole(degree, "degree", 1)
    flag(simple, "simple")  # only checked: in R it changes no value
    check_width(len(columns[0]), math.comb(degree + len(columns), len(columns)) - 1)
    if flag(raw, "raw"):
        bases = [np.column_stack([v**k for k in range(1, degree + 1)]) for v in columns]
    else:
        learned = context.learn(lambda: [_recurrence(context.sample(v), degree) for v in columns])
        bases = [
            _orthogonal(v, **recurrence) for v, recurrence in zip(columns, learned, strict=True)
        ]
    if len(bases) == 1:
        return bases[0]
    choices = itertools.combinations_with_replacement(range(len(bases) + 1), degree)
    powers = [tuple(map(choice.count, range(len(bases)))) for choice in choices]
    return np.column_stack(
        [
            np.prod([basis[:, k - 1] for basis, k in zip(bases, power, strict=True) if k], axis=0)
            for power in sorted(filter(any, powers), key=lambda power: power[::-1])
        ]
    )


def _recurrence(sample: Sample, degree: int) -> dict[str, list[float]]:
    """The constants of the polynomials that are orthogonal on the sample.

    With P[0] = 1, norms[k] = sum(P[k]^2) and centres[k] = sum(x P[k]^2) / norms[k]::

        P[k+1] = (x - centres[k]) P[k] - (norms[k] / norms[k-1]) P[k-1]
    """
    x = sample.values
    if len(np.unique(x[:_FIRST_ROWS])) <= degree and len(np.unique(x)) <= degree:
        raise Refusal("the degree must be below the number of distinct values. Lower it")
    centres, norms = [], [sample.size]
    previous, current = np.zeros_like(x), np.ones_like(x)
    for k in range(degree):
        centres.append(sample.total(x * current**2) / norms[k])
        step = norms[k] / norms[k - 1] if k else 0
        previous, current = current, (x - centres[k]) * current - step * previous
        norms.append(sample.total(current**2))
    return {"centres": centres, "norms": norms}


def _orthogonal(x: Array, centres: list[float], norms: list[float]) -> Array:
    """P[k](x) / sqrt(norms[k]) for k from 1, by the three-term recurrence: (rows, degree)."""
    basis = np.ones((len(centres) + 1, len(x)))
    for k, centre in enumerate(centres):
        basis[k + 1] = (x - centre) * basis[k]
        if k:
            basis[k + 1] -= norms[k] / norms[k - 1] * basis[k - 1]
    return basis[1:].T / np.sqrt(norms[1:])


def scale(
    context: Context, x: Any, center: Any = True, scale: Any = True, *, ddof: Any = 1
) -> Array:
    """R's scale: (x - center) / scale for each column, with both learned on the fit's rows.

    By default they are the mean and sqrt(sum((x - center)^2) / (n - ddof)).
    """
    values = _amounts(x)
    columns = values.reshape(len(values), -1).T

    def for_each_column(choice: Any, name: str) -> list[float]:
        if len(items(choice)) not in (1, len(columns)):
            raise Refusal(f"{name} must be TRUE, FALSE or one number for each column")
        return (number(items(choice)) * np.ones(len(columns))).tolist()

    def learn() -> dict[str, list[float]]:
        samples = [context.sample(column, na_rm=True) for column in columns]
        centres = (
            [s.mean() for s in samples] if center is True else for_each_column(center, "center")
        )
        if scale is not True:
            return {
                "center": centres,
                "scale": for_each_column(1 if scale is False else scale, "scale"),
            }
        squares = [
            np.divide(s.total((s.values - centre) ** 2), s.size - scalar(ddof, "ddof"))
            for s, centre in zip(samples, centres, strict=True)
        ]
        return {"center": centres, "scale": np.sqrt(squares).tolist()}

    learned = context.learn(learn)
    return (values - np.array(learned["center"])) / np.array(learned["scale"])


def standardize(
    context: Context, x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0
) -> Array:
    """formulaic's standardize: (x - mean) / SD, where the variance divides by n."""
    return scale(context, x, center, rescale, ddof=ddof)


BASES: dict[str, Callable[..., Any]] = {
    "poly": poly,
    "scale": scale,
    "center": lambda context, x: scale(context, x, scale=False),
    "standardize": standardize,
}
