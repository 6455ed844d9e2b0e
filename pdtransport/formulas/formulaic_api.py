"""All contact with formulaic: its cubic regression splines and its contrasts.

Its term algebra is not R's, and its materializer drops missing rows by index label, codes unseen
levels as the reference, and holds two copies of the result.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdtransport.arrays import Array


def cubic_spline(x: Array, cyclic: bool, state: dict[str, Any], **options: Any) -> Array:
    """A column for each knot. What is learned is written to ``state``, or read from it."""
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
