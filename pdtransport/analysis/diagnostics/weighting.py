"""The final weights, and how much of the sample they use."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import WeightedArm
from pdtransport.models.weights import arm_weights, has_weights
from pdtransport.models.working import Models
from pdtransport.study.record import Study


def final_weights(models: Models) -> Array | None:
    """The weights that carry each arm to the target, (rows with outcomes,); None if there are none.

    If they cannot be fitted, that is an error, or an alarm for an estimator that does not use them.
    """
    study = models.study
    estimator = models.request.estimator
    arms = range(len(study.arms))
    if not has_weights(models):
        return None
    if estimator is not None and (implied := estimator.implied_weights):
        by_group = [[implied(WeightedArm(models, a, g)) for a in arms] for g in study.groups]
        return np.sum([np.concatenate(parts) for parts in by_group], axis=0)
    try:
        return np.concatenate([arm_weights(models, a).values.value[0] for a in arms])
    except TransportError as error:
        if models.request.uses_weights:
            raise
        models.run.notes.alarm(
            "weights_failed",
            "The data cannot support this estimate except by extrapolation. {reason}",
            reason=str(error),
        )
        return None


def source_groups(study: Study) -> list[tuple[Hashable, slice]]:
    """The labels and rows of what is compared with the target: all arms together, then each arm."""
    return [("trial", study.rows.observed), *zip(study.arms, study.rows.arms, strict=True)]


def in_subgroup(study: Study, values: Array, rows: slice, subgroup: int | None) -> Array:
    """Weights on ``rows``, set to 0 outside a subgroup."""
    members = study.members(rows, subgroup)
    return values if members is None else values * members


@dataclass(frozen=True)
class SampleSizes:
    """How much of the sample the weights use, in each of the ``source_groups``.

        ess = sum(w)^2 / sum(w^2) (Kish's),    max_weight_share = max(w) / sum(w)

    Both are over people, where a row stands for several.
    """

    n: Array
    ess: Array
    max_weight_share: Array

    @property
    def variance_inflation(self) -> float:
        """How much weighting inflates a variance: sum(1 / ESS) / sum(1 / n) over arms."""
        return float((1 / self.ess[1:]).sum() / (1 / self.n[1:]).sum())

    def columns(self) -> dict[str, Array]:
        """The tidy columns, each (source groups,)."""
        return {
            "n": self.n,
            "ess": self.ess,
            "ess_share": self.ess / self.n,
            "design_effect": self.n / self.ess,
            "max_weight_share": self.max_weight_share,
        }


def sample_sizes(study: Study, weights: Array, subgroup: int | None = None) -> SampleSizes:
    """Measure the sizes in a subgroup, or overall. ``weights`` are on the rows with outcomes."""
    observed = study.rows.observed
    members = in_subgroup(study, np.ones(len(weights), dtype=int), observed, subgroup)
    by_group = []
    for _, rows in source_groups(study):
        shares = weights[rows] * members[rows]
        shares /= shares.sum()
        people = study.people_per_row(rows)
        per_person = shares / people
        by_group.append(
            (round(float(members[rows] @ people)), 1 / (shares @ per_person), per_person.max())
        )
    return SampleSizes(*map(np.array, zip(*by_group, strict=True)))
