"""The dimensions in which studies differ, and the drawing of a design from a seed."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field

import numpy as np

Design = dict[str, str]  # a level for each dimension
Levels = dict[str, tuple[str, ...]]  # some levels of some dimensions

NOT_APPLICABLE = "-"
TIMED = ("survival", "rmst", "competing causes", "hazard ratio")
RATES = ("rate", "standardized rate")
INDIRECT = ("anchored, like modifiers", "anchored, opposite modifiers", "unanchored")
TABLES = ("table", *INDIRECT)
ONE_STUDY = ("ate", "att")
MODELLED = ("om", "dr", "dr, wrong outcome model", "dr, wrong weights")


@dataclass(frozen=True)
class Level:
    """A choice within a dimension, and the levels of earlier dimensions that it can go with.

    It needs one of ``only`` in each dimension named there, and none of ``never``. It does not
    fit a design that has one of ``not_all`` in every dimension named there. Among the levels that
    fit, it is drawn in proportion to ``weight``.
    """

    name: str
    weight: float = 1
    only: Levels = field(default_factory=dict)
    never: Levels = field(default_factory=dict)
    not_all: Levels = field(default_factory=dict)

    def fits(self, design: Design) -> bool:
        if self.not_all and all(design[name] in levels for name, levels in self.not_all.items()):
            return False
        needed = all(design[name] in levels for name, levels in self.only.items())
        return needed and not any(design[name] in levels for name, levels in self.never.items())


_TIMED: Levels = {"outcome": TIMED}
_NOT_INDIRECT: Levels = {"target": INDIRECT}
_NO_IMPUTING: Levels = {"target": (*TABLES, "counts")}

DIMENSIONS: dict[str, list[Level]] = {
    "target": [
        Level("rows", 2),
        Level("stacked"),
        Level("nested cohort"),
        Level("survey"),
        Level("survey, fpc"),
        Level("Fay replicates", 0.5),
        Level("jackknife replicates", 0.5),
        Level("counts"),
        Level("table"),
        *(Level(name, 0.7) for name in (*ONE_STUDY, *INDIRECT)),
    ],
    "outcome": [
        Level("mean"),
        Level("risk"),
        *(Level(name, 0.6, never=_NOT_INDIRECT) for name in (*RATES, "ordinal")),
        Level("survival"),
        Level("rmst"),
        Level("competing causes", never=_NOT_INDIRECT),
        Level("hazard ratio"),
    ],
    "estimator": [
        Level("weighting"),
        Level("calibration", 0.5, never={"target": TABLES}),
        Level("om"),
        Level("dr"),
        Level("dr, wrong outcome model"),
        Level("dr, wrong weights"),
        Level("tmle", only={"outcome": ("mean", "risk")}),
    ],
    "trials": [
        Level("1", 3),
        Level(
            "2",
            never={"target": (*TABLES, *ONE_STUDY, "nested cohort")},
            not_all={"outcome": ("hazard ratio",), "estimator": MODELLED},
        ),
    ],
    "arms": [
        Level("1", only={"target": ("unanchored",)}),
        Level("2", 3, never={"target": ("unanchored",)}),
        Level("3", never={"target": (*INDIRECT, "att")}),
    ],
    "allocation": [
        Level("equal", 2, never={"target": (*ONE_STUDY, "unanchored")}),
        Level("2:1", never={"target": (*ONE_STUDY, "unanchored")}),
        Level("by sex", never={"target": (*ONE_STUDY, *INDIRECT)}),
        Level("by cluster", 0.7, never={"target": (*ONE_STUDY, *INDIRECT, "nested cohort")}),
        Level("confounded", only={"target": ONE_STUDY}),
    ],
    "subgroups": [Level("none", 2), Level("by sex", never={"target": TABLES})],
    "follow-up": [
        Level("random dropout", only=_TIMED),
        Level("staggered entry", only=_TIMED),
        Level("coarse visits", only=_TIMED),
        Level("dropout by age, fixed end", 1.5, only=_TIMED),
        Level("dropout by sex", only=_TIMED),
        Level("by trial", 3, only={**_TIMED, "trials": ("2",)}),
    ],
    "marker": [Level("spike at zero"), Level("skewed"), Level("categories")],
    "gaps": [
        Level("none", 8),
        Level("marker", never=_NO_IMPUTING),
        Level("marker, target only", never={"target": (*_NO_IMPUTING["target"], *ONE_STUDY)}),
        Level("outcomes", 3, never={**_TIMED, **_NOT_INDIRECT}),
    ],
    "size": [
        Level("300", only={"subgroups": ("none",)}, never={"arms": ("3",)}),
        Level("600"),
        Level("1000"),
    ],
}


def draw_design(seed: int, fixed: Design | None = None) -> Design:
    """Draw each dimension that is not ``fixed``, or mark it if none of its levels fits.

    Each dimension has a random stream of its own, so a new one leaves the others' draws alone.
    """
    design: Design = {}
    for dimension, levels in DIMENSIONS.items():
        fitting = [level for level in levels if level.fits(design)]
        if fixed and dimension in fixed:
            design[dimension] = fixed[dimension]
        elif fitting:
            rng = np.random.default_rng([seed, zlib.crc32(dimension.encode())])
            weights = np.array([level.weight for level in fitting])
            design[dimension] = fitting[rng.choice(len(fitting), p=weights / weights.sum())].name
        else:
            design[dimension] = NOT_APPLICABLE
    return design
