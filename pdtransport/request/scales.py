"""The scales on which two arms are contrasted, and on which a mean's interval is made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array, expit, logit


@dataclass(frozen=True)
class Scale:
    """How two arms are contrasted: inverse(link(mean) - link(reference's mean)).

    Intervals and tests are made on the difference itself, which is the working scale.
    """

    name: str
    link: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # of the link
    inverse: Callable[[Array], Array] = np.exp
    stretch: Callable[[Array], Array] = np.positive  # the inverse's slope, given its value
    working: str | None = "log"  # the name of the scale of intervals, if not the natural one
    shows_means: bool = True  # whether a table has the arms' own rows

    @property
    def null(self) -> float:
        """The value that means no effect."""
        return float(self.inverse(np.zeros(1))[0])


SCALES = {
    scale.name: scale
    for scale in (
        Scale(
            "difference",
            np.positive,
            np.ones_like,
            inverse=np.positive,
            stretch=np.ones_like,
            working=None,
        ),
        Scale("ratio", np.log, np.reciprocal),
        Scale("odds_ratio", logit, lambda p: 1 / (p * (1 - p))),
        # Its means are log hazards, relative to the reference arm's.
        Scale("hazard_ratio", np.positive, np.ones_like, shows_means=False),
        Scale(
            "superiority",
            logit,
            lambda p: 1 / (p * (1 - p)),
            inverse=expit,
            stretch=lambda p: p * (1 - p),
            working="logit",
            shows_means=False,
        ),
    )
}


@dataclass(frozen=True)
class Bounds:
    """For means that lie between 0 and ``most``: a scale on which an interval does too."""

    scale: Scale
    most: float = 1.0
    always: bool = False  # if False, it serves only where Wald's interval would leave the range

    def interval(self, means: Array, reach: Array) -> Array:
        """inverse(link(mean) + slope(mean) reach), as (2, means).

        ``reach`` (2, means) is each end of Wald's interval minus its mean.
        """
        with np.errstate(over="ignore"):
            ends = self.scale.inverse(self.scale.link(means) + self.scale.slope(means) * reach)
        return np.sort(ends, axis=0)


_LOG_LOG = Scale(
    "survival",
    lambda s: np.log(-np.log(s)),
    lambda s: 1 / (s * np.log(s)),
    inverse=lambda eta: np.exp(-np.exp(eta)),
    working="log(-log)",
)
_COMPLEMENTARY_LOG_LOG = Scale(
    "risk",
    lambda p: np.log(-np.log1p(-p)),
    lambda p: -1 / ((1 - p) * np.log1p(-p)),
    inverse=lambda eta: -np.expm1(-np.exp(eta)),
    working="log(-log)",
)
BOUNDS = {
    "logit": Bounds(SCALES["superiority"]),
    "survival": Bounds(_LOG_LOG, always=True),
    "risk": Bounds(_COMPLEMENTARY_LOG_LOG, always=True),
    "rate": Bounds(SCALES["ratio"], np.inf, always=True),
}
