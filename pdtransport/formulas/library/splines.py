"""Spline bases: R's bs and ns, and formulaic's cr and cc."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.formulas.context import Context
from pdtransport.formulas.formulaic_api import cubic_spline
from pdtransport.formulas.library.bases import check_width, one_column
from pdtransport.formulas.values import Refusal, flag, items, number, scalar, whole


def _knots(
    context: Context, x: Array, inner: int, knots: Any, bounds: list[Any], all_rows: bool = False
) -> tuple[Array, float, float]:
    """The inner knots, given or at ``inner`` evenly spaced quantiles, and the two outer ones.

    The quantiles are of the values within ``bounds``, as in R, unless ``all_rows`` is true.
    """

    def place() -> dict[str, list[float]]:
        sample = context.sample(x)
        low = sample.values.min() if bounds[0] is None else scalar(bounds[0], "a boundary knot")
        high = sample.values.max() if bounds[1] is None else scalar(bounds[1], "a boundary knot")
        inside = (sample.values >= low) & (sample.values <= high)
        if not (low < high and inside.any()):
            raise Refusal("its boundary knots coincide or have no values between them. Check both")
        if knots is not None:
            inner_knots = np.sort(number(items(knots)).astype(float))
        else:
            shares = np.linspace(0, 1, inner + 2)[1:-1]
            inner_knots = (sample if all_rows else sample.where(inside)).quantiles(shares)
        if not np.isfinite([low, high, *inner_knots]).all():
            raise Refusal("its knots must be finite numbers")
        return {"knots": inner_knots.tolist(), "boundary": [float(low), float(high)]}

    check_width(len(x), inner if knots is None else len(items(knots)))
    learned = context.learn(place)
    return np.array(learned["knots"]), learned["boundary"][0], learned["boundary"][1]


def _boundary(knots: Any) -> list[Any]:
    """Boundary.knots as [low, high], or [None, None] to take them from the rows."""
    if knots is None:
        return [None, None]
    if len(items(knots)) != 2:
        raise Refusal("Boundary.knots must be two numbers, as in c(20, 80)")
    return sorted(items(knots))


def bs(
    context: Context,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    extrapolation: Any = None,
) -> Array:
    """R's bs: a B-spline basis, (rows, inner knots + degree), and one more with an intercept.

    Beyond the boundary its polynomials go on, as in R, unless formulaic's ``extrapolation`` is
    given.
    """
    from scipy.interpolate import BSpline

    x = one_column(x)
    degree = whole(degree, "degree", 0)
    full = flag(intercept, "intercept") or flag(include_intercept, "include_intercept")
    inner = 0 if df is None or knots is not None else whole(df, "df", degree + full) - degree - full
    bounds = [lower_bound, upper_bound] if Boundary_knots is None else _boundary(Boundary_knots)
    check_width(len(x), degree)
    inner_knots, low, high = _knots(context, x, inner, knots, bounds, extrapolation == "extend")
    outside = (x < low) | (x > high)
    if extrapolation not in (None, "extend", "clip", "zero", "na", "raise"):
        raise Refusal("extrapolation must be 'extend', 'clip', 'zero', 'na' or 'raise'")
    # A knot on or beyond the boundary adds a column that is 0 between the boundaries.
    before, after = np.count_nonzero(inner_knots <= low), np.count_nonzero(inner_knots >= high)
    if extrapolation in ("na", "raise") and outside.any():
        raise Refusal("it has values beyond its bounds. Widen the bounds")
    if (before and (x < low).any()) or (after and (x > high).any()):
        raise Refusal("it has both knots and values beyond a boundary. Widen Boundary.knots")
    edges = np.r_[
        [low] * (degree + 1), inner_knots[before : len(inner_knots) - after], [high] * (degree + 1)
    ]
    spline = BSpline(edges, np.eye(len(edges) - degree - 1), degree)
    basis = spline(x.clip(low, high) if extrapolation == "clip" else x)
    if extrapolation == "zero":
        basis[outside] = 0
    if before or after:
        basis = np.pad(basis, [(0, 0), (int(before), int(after))])
    return basis if full else basis[:, 1:]


def ns(
    context: Context,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Array:
    """A natural cubic spline with the span of R's ns, (rows, inner knots + 1).

    Each column is 1 at one knot and 0 at the others. An intercept adds that of the lowest knot.
    """
    x = one_column(x)
    full = flag(intercept, "intercept")
    inner = 0 if df is None or knots is not None else whole(df, "df", 1 + full) - 1 - full
    inner_knots, low, high = _knots(context, x, inner, knots, _boundary(Boundary_knots))
    if ((inner_knots < low) | (inner_knots > high)).any():
        raise Refusal(f"its knots must lie between {low:g} and {high:g}. Move them")
    if not (np.diff([low, *inner_knots, high]) > 0).all():
        raise Refusal("tied values make its knots coincide. Lower df, or give other knots")
    if not len(inner_knots):
        return np.column_stack([high - x, x - low]) if full else x - low
    basis = cubic_spline(
        x, False, {}, knots=inner_knots.tolist(), lower_bound=low, upper_bound=high
    )
    return basis if full else basis[:, 1:]


def _regression_spline(cyclic: bool) -> Callable[..., Array]:
    """formulaic's cr, or its cc if ``cyclic``, with knots and centring that honour counts."""

    def spline(
        context: Context,
        x: Any,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
        *,
        extrapolation: Any = "extend",
    ) -> Array:
        x = one_column(x)
        check_width(len(x), len(items(knots)) if df is None else whole(df, "df", 1))

        def place() -> dict[str, Any]:
            sample = context.sample(x)
            state: dict[str, Any] = {}
            options = {"lower_bound": lower_bound, "upper_bound": upper_bound}
            options |= {"df": df, "knots": None if knots is None else items(knots)}
            options |= {"constraints": constraints, "extrapolation": extrapolation}
            cubic_spline(np.unique(sample.values), cyclic, state, **options)
            if constraints == "center":  # on the rows, where the knots needed only their values
                free = state | {"constraints": None}
                way = "extend" if extrapolation == "zero" else extrapolation
                basis = cubic_spline(sample.values, cyclic, free, extrapolation=way)
                state["constraints"] = np.average(basis, axis=0, weights=sample.counts)[None]
            return state

        return cubic_spline(x, cyclic, dict(context.learn(place)), extrapolation=extrapolation)

    return spline


SPLINES: dict[str, Callable[..., Any]] = {
    "bs": bs,
    "ns": ns,
    "cr": _regression_spline(cyclic=False),
    "cs": _regression_spline(cyclic=False),
    "cc": _regression_spline(cyclic=True),
}
