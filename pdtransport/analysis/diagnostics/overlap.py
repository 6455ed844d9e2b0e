"""How far the source rows' scores cover the target's."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from pdtransport.analysis.diagnostics.weighting import in_subgroup
from pdtransport.arrays import Array, logit, weighted_moments
from pdtransport.engine.quantity import quantity
from pdtransport.errors import TransportError
from pdtransport.models.working import Models

_SILVERMAN = 1.06  # a bin's width is this times sd n^(-1/5)
_ONE_SCORE = 1e-8  # logits that span less than this are one score for everyone
_NEAR_CERTAIN = 1e-12  # the nearest that a probability comes to 0 or 1, so that its logit is finite
_ROUNDING = 1e-9  # a value beyond a range by this share of the range's end is still inside


@dataclass(frozen=True)
class Scores:
    """A fitted probability, with sampling weights, on one source group's rows and on the target's.

    ``name`` says what it is the probability of, such as "being in the trial".
    """

    group: Hashable
    name: str
    source: Array
    source_weights: Array
    target: Array
    target_weights: Array
    people: tuple[Array, Array]  # in each row of the two

    @property
    def share_outside(self) -> float:
        """The share of the target whose score is outside the source's range."""
        return share_outside(self.source, self.target, self.target_weights)

    def logits(self) -> tuple[Array, Array]:
        """The source's and the target's scores as logits, with 0 and 1 at the ends of the axis."""
        source, target = (
            logit(np.clip(p, _NEAR_CERTAIN, 1 - _NEAR_CERTAIN)) for p in (self.source, self.target)
        )
        return source, target

    def histograms(self) -> tuple[Array, Array, Array]:
        """Bin edges on the logit scale, with Silverman's width, and each sample's shares."""
        source, target = self.logits()
        both = np.concatenate([source, target])
        people = np.concatenate(self.people)
        spread = np.sqrt(weighted_moments(both, people)[1])
        width = _SILVERMAN * spread * people.sum() ** -0.2
        span = np.ptp(both)
        if span < _ONE_SCORE:
            edges = both[0] + np.array([-0.5, 0.5])
        else:
            edges = np.linspace(both.min(), both.max(), int(np.ceil(span / width)) + 1)
        source_shares, target_shares = (
            np.histogram(x, len(edges) - 1, (edges[0], edges[-1]), weights=w / w.sum())[0]
            for x, w in ((source, self.source_weights), (target, self.target_weights))
        )
        return edges, source_shares, target_shares

    def columns(self) -> dict[str, float]:
        """The tidy columns. Tipton's index sums sqrt(source's share * target's) over bins."""
        _, source, target = self.histograms()
        return {
            "score_min": self.source.min(),
            "score_max": self.source.max(),
            "target_score_min": self.target.min(),
            "target_score_max": self.target.max(),
            "share_outside": self.share_outside,
            "tipton_index": float(np.sqrt(source * target).sum()),
        }


def share_outside(source: Array, target: Array, weights: Array) -> float:
    """The weighted share of the target's values that lie outside the range of the source's."""
    low, high = source.min(), source.max()
    outside = (target < low - _ROUNDING * abs(low)) | (target > high + _ROUNDING * abs(high))
    return float(weights[outside].sum() / weights.sum()) if outside.any() else 0.0


def scores(models: Models, subgroup: int | None = None) -> list[Scores]:
    """The participation score for the trial; in one study, the treatment score for each arm."""
    study, rows = models.study, models.rows
    if not study.target.has_rows or (models.request.design.transports and not models.has_score):
        raise TransportError(
            "Overlap needs the target's rows and a participation model, such as "
            "participation='S ~ age + sex'."
        )
    target = models.target(measured=True)
    t = in_subgroup(study, target.values.value[0], target.rows, subgroup)
    members: Array | slice = slice(None) if t.all() else t > 0

    def compare(group: Hashable, name: str, score: Array, block: slice) -> Scores:
        selected = study.select(block, subgroup)
        return Scores(
            group,
            name,
            score[selected],
            study.v[selected],
            score[target.rows][members],
            t[members],
            (study.people_per_row(selected), study.people_per_row(target.rows)[members]),
        )

    if models.request.design.transports:
        p = models.participation_probability(rows.measured).value[0]
        return [compare("trial", "being in the trial", p, rows.trial)]
    by_arm = []
    for arm in study.adjusted_arms:
        level = 1 if len(rows.arms) == 2 else (arm if study.focal is None else study.focal)
        e = quantity(models.treatment_probability(rows.trial, level)).value[0]
        by_arm.append(compare(study.arms[arm], f"arm {study.arms[level]}", e, rows.arms[arm]))
    return by_arm
