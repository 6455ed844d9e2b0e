"""Reading the outcome."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.request import Request
from pdtransport.study.frames import Frames
from pdtransport.study.record import Outcome
from pdtransport.study.roles import Roles


def read_outcome(
    request: Request, roles: Roles, frames: Frames, positions: Array
) -> Outcome | None:
    if "outcome" not in roles.left:
        return None
    name = roles.left["outcome"].label
    y = frames.response(roles.left["outcome"], positions).read("numbers", frames.notes)
    if not np.isfinite(y).all():
        raise TransportError(f"The outcome {name!r} has infinite values. Correct those rows.")
    low, high = y.min(), y.max()
    if low == high:
        raise TransportError(
            f"The outcome {name!r} is {low:g} in every row, so there is no effect to estimate. "
            "Check the column."
        )
    two_values = bool(((y == low) | (y == high)).all())
    binary = two_values and (low, high) == (0, 1)
    if two_values and not binary:
        frames.notes.add(
            f"The outcome {name!r} takes only the values {low:g} and {high:g} and is treated as "
            "an amount. For a risk, recode it to 0/1."
        )
    if request.scale == "odds_ratio" and not binary:
        raise TransportError(
            f"An odds ratio needs a binary outcome, but {name!r} is not 0/1, boolean or yes/no. "
            "Use scale='difference' or scale='ratio'."
        )
    return Outcome(name, y, binary)
