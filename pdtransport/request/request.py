"""The frozen record of one call, and what follows from its options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdtransport.request.declarations import OPTIONS, Options
from pdtransport.request.designs import Design
from pdtransport.request.estimator import Estimator
from pdtransport.request.options import Impute


@dataclass(frozen=True, kw_only=True)
class Request(Options):
    """What was asked for. ``estimator`` is None when only the weights are wanted."""

    design: Design
    estimator: Estimator | None
    two_frames: bool = False  # the population was given as rows, which a request does not keep
    pairs: bool = False  # every pair of arms is contrasted, not only each with the reference
    one_of_trials: bool = False  # it is for one trial among several, whose results stand beside it
    # It was saved by 0.2.0 or 0.1.0, so tables made later must keep to that release's methods.
    former_methods: bool = False

    @property
    def population_apart(self) -> bool:
        """Whether the target was given as ``population``, and the calling frame is the trial."""
        return self.two_frames or self.population is not None

    @property
    def balances_arms(self) -> bool:
        """Whether the treatment model is what tells the source from the target, as in one study."""
        return self.design.setting.balancing_model == "treatment"

    @property
    def known(self) -> dict[str, Any]:
        """The probabilities that the caller gave, by the role of the model that they replace.

        Each is a number, a column's name, or a mapping of those by arm.
        """
        by_role = {
            "participation": self.participation_prob,
            "subsample": self.subsample.prob if self.subsample else None,
            "treatment": self.treatment_prob,
        }
        return {role: value for role, value in by_role.items() if value is not None}

    def known_columns(self, role: str) -> list[str]:
        """The columns that hold a model's known probabilities."""
        known = self.known.get(role)
        values = known.values() if isinstance(known, Mapping) else [known]
        return [value for value in values if isinstance(value, str)]

    @property
    def impute(self) -> Impute | None:
        """How to impute missing covariates; None if they are refused or dropped."""
        return self.missing if isinstance(self.missing, Impute) else None

    @property
    def calibrates(self) -> bool:
        """Whether the weights reproduce the target's means exactly, by arm or for all arms."""
        return self.weighting != "logistic"

    @property
    def matches(self) -> bool:
        """Whether all arms are calibrated together."""
        return self.weighting == "maic"

    @property
    def reported(self) -> Estimator:
        """The estimator of a call that has one, which is any but ``weights``."""
        assert self.estimator is not None
        return self.estimator

    @property
    def label(self) -> str:
        """The reported estimator's code in a tidy frame, such as "iow2"."""
        return self.design.label(self.estimator.name if self.estimator else "weights")

    @property
    def uses_outcome_model(self) -> bool:
        """Whether the reported estimator rests on an outcome model."""
        return self.estimator is not None and self.estimator.outcome_model

    @property
    def uses_weights(self) -> bool:
        """Whether the reported estimator rests on the weights, or they are all that is wanted."""
        return self.estimator is None or self.estimator.weights

    @property
    def uses_score(self) -> bool:
        """Whether the answer rests on the model of how the source differs from the target."""
        return self.uses_weights or self.reported.score

    def uses(self, role: str) -> bool:
        """Whether the reported answer rests on a working model, if that model is given."""
        if role == "outcome":
            return self.uses_outcome_model
        if role == "treatment":
            # Calibration to a target replaces it, except to start the weights of pooled trials.
            replaced = self.calibrates and not self.balances_arms and not self.trials
            return self.design.model_defined or (self.uses_weights and not replaced)
        if role == "participation":
            return (
                self.uses_score
                and (self.design.transports or self.calibrates)
                and "participation" not in self.known
            )
        if role in ("observed", "censoring"):
            return self.uses_score
        return True

    @property
    def columns(self) -> list[str]:
        """The columns that an option names directly, and not within a formula."""
        names = [getattr(self, name) for name, option in OPTIONS.items() if option.names_column]
        names += [name for role in self.known for name in self.known_columns(role)]
        if self.survey:
            names += [self.survey.weights, *self.survey.design_columns]
        return [name for name in names if isinstance(name, str)]
