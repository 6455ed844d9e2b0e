"""All contact with formulaic: its formula objects, cubic splines, contrasts and hashing.

Its term algebra is not R's, and its materializer drops missing rows by index label, codes unseen
levels as the reference, and holds two copies of the result.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError


class WrittenFactor(NamedTuple):
    """What formulaic calls a factor: one of the things that a term multiplies together."""

    kind: str  # "lookup" for a column's name, "python" for code, or "literal" for a number
    text: str


Side: TypeAlias = list[tuple[WrittenFactor, ...]]  # its terms


def is_formula_object(value: object) -> bool:
    """Whether it is a ``formulaic.Formula``. It cannot be if formulaic was never imported."""
    formulaic = sys.modules.get("formulaic")
    return formulaic is not None and isinstance(value, formulaic.Formula)


def sides_of(formula: Any) -> tuple[Side, Side]:
    """The left and the right side of a ``formulaic.Formula``. The left may be empty."""
    from formulaic.formula import SimpleFormula

    parts = {"rhs": formula} if isinstance(formula, SimpleFormula) else formula._to_dict(False)
    simple = all(isinstance(part, SimpleFormula) for part in parts.values())
    if not simple or set(parts) not in ({"lhs", "rhs"}, {"rhs"}, {"root"}):
        raise TransportError(
            "A formulaic Formula with several parts, as made by | or by keywords, describes "
            "several matrices, and a model here has one. Give each model a formula of its own, "
            "like Formula('Y ~ age + sex')."
        )
    left, right = (
        [tuple(WrittenFactor(f.eval_method.value, f.expr) for f in term.factors) for term in side]
        for side in (parts.get("lhs", ()), parts["rhs" if "rhs" in parts else "root"])
    )
    return left, right


def hash_buckets(labels: Sequence[Any], buckets: int) -> list[int]:
    """The bucket, from 0, into which formulaic's ``hashed`` puts each label."""
    from formulaic.transforms import TRANSFORMS

    transform: Any = TRANSFORMS["hashed"]
    return transform([str(label) for label in labels], buckets).__wrapped__.tolist()


def cubic_spline(x: Array, cyclic: bool, state: dict[str, Any], **options: Any) -> Array:
    """A natural or cyclic cubic spline's basis, (rows, knots).

    The knots and constraints are read from ``state``, or else learned and written to it.
    """
    from formulaic.transforms import TRANSFORMS

    transform: Any = TRANSFORMS["cc" if cyclic else "cr"]
    columns = transform(x, **options, _state=state)
    columns = getattr(columns, "__wrapped__", columns)
    return np.column_stack([v for k, v in columns.items() if not str(k).startswith("__")])


def contrast_coding(
    scheme: str, args: Sequence[Any], options: Mapping[str, Any], levels: Sequence[Any]
) -> tuple[Array, list[str]]:
    """The (levels, columns) coding that a scheme asks for, and its columns' names."""
    from formulaic.transforms.contrasts import ContrastsRegistry

    contrasts = getattr(ContrastsRegistry, scheme)(*args, **options)
    coding = contrasts.get_coding_matrix(list(levels), reduced_rank=True)
    pattern = contrasts.get_factor_format(list(levels), reduced_rank=True)
    return coding.to_numpy(dtype=float), [pattern.format(name="", field=c) for c in coding.columns]
