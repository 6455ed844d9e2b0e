"""All contact with formulaic: its term algebra, its bases and its contrasts.

The matrix itself is filled in ``matrix.py``. formulaic's materializer drops missing rows by index
label, codes unseen levels as the reference, and holds two copies of the result.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from pdtransport.arrays import Array


def expand(algebra: str) -> list[tuple[str, ...]]:
    """The terms of a right side over plain names; the intercept is the empty term."""
    from formulaic import Formula

    terms: Any = Formula(algebra)
    return [tuple(f.expr for f in term.factors if f.expr != "1") for term in terms]


@cache
def transforms() -> dict[str, Any]:
    """The bases, which learn their knots and centres from the rows that they are given."""
    from formulaic.transforms import TRANSFORMS

    def basis(name: str) -> Callable[..., Array]:
        transform: Any = TRANSFORMS[name]
        return lambda x, *args, **kwargs: _columns(
            transform(np.asarray(x, dtype=float), *args, **kwargs)
        )

    contrasts = ("contr", "Treatment", "Sum", "Helmert", "Poly", "Diff")
    bases = ("bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize")
    return {name: TRANSFORMS[name] for name in contrasts} | {name: basis(name) for name in bases}


def _columns(result: Any) -> Array:
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, Mapping):
        return np.column_stack([v for k, v in result.items() if not str(k).startswith("__")])
    return np.asarray(result)


def contrast_coding(contrasts: Any, levels: Sequence[Any]) -> tuple[Array, list[str]]:
    """The (levels, columns) coding that the contrasts ask for, and its columns' names."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    if isinstance(contrasts, type):
        contrasts = contrasts()
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    coding = contrasts.get_coding_matrix(list(levels), reduced_rank=True)
    pattern = contrasts.get_factor_format(list(levels), reduced_rank=True)
    return coding.to_numpy(dtype=float), [pattern.format(name="", field=c) for c in coding.columns]
