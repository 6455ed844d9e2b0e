"""The scales on which two arms are contrasted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array, logit


@dataclass(frozen=True)
class Scale:
    """A contrast is the difference of two linked means, and is reported through ``inverse``."""

    name: str
    link: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # of the link
    inverse: Callable[[Array], Array] = np.exp
    stretch: Callable[[Array], Array] = np.positive  # the inverse's slope, given its value
    working: str | None = "log"  # the name of the scale of intervals, if not the natural one

    @property
    def null(self) -> float:
        """The value that means no effect."""
        return float(self.inverse(np.zeros(1))[0])


SCALES = {
    scale.name: scale
    for scale in (
        Scale("difference", np.positive, np.ones_like, np.positive, np.ones_like, None),
        Scale("ratio", np.log, np.reciprocal),
        Scale("odds_ratio", logit, lambda p: 1 / (p * (1 - p))),
    )
}
