"""What an estimator is. The estimators themselves are in ``estimators/means.py``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimator:
    """One way of estimating an arm's mean: its function, its words, and what it needs."""

    name: str
    function: Callable[[Any], Any]  # from an Arm to the Quantity that is its mean
    words: str  # in a title
    method: str  # in the methods paragraph, after "We estimated ..."
    source: str | None = None  # the work to cite, if not the design's

    # The models that it needs.
    outcome_model: bool = False
    weights: bool = False
    score: bool = False  # the participation score, without the weights made from it

    # Its properties.
    compared: bool = True  # it is in the comparison even when another is reported
    normalized: bool = False  # it is one weighted average of the arm's outcomes
    orthogonal: bool = False  # its influence values are valid without the models' own terms
    refits: bool = False  # it fits a model of its own to each row's outcome
    canonical_only: bool = False  # doubly robust only with a canonical link
    # Its own weights on an arm's rows, where they are not w.
    implied_weights: Callable[[Any], Any] | None = None

    @property
    def adjusts(self) -> bool:
        """Whether it uses any working model."""
        return self.outcome_model or self.weights or self.score

    @property
    def doubly_robust(self) -> bool:
        """Whether it is right if either the outcome model or the weights are."""
        return self.outcome_model and self.weights

    @property
    def needs_model_terms(self) -> bool:
        """Whether most of its variance comes from the outcome model, so that must not be fixed."""
        return self.outcome_model and not self.orthogonal
