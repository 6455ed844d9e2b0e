"""The frozen record of one call, and what follows from its options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pdtransport.request.declarations import OPTIONS, Options
from pdtransport.request.designs import Design
from pdtransport.request.estimator import Estimator
from pdtransport.request.options import Impute, Moments


@dataclass(frozen=True, kw_only=True)
class Request(Options):
    """What was asked for. ``estimator`` is None when only the weights are wanted."""

    design: Design
    estimator: Estimator | None
    two_frames: bool = False  # the population was given as rows, which a request does not keep
    pairs: bool = False  # every pair of arms is contrasted, not only each with the reference

    @property
    def moments(self) -> Moments | None:
        return self.population if isinstance(self.population, Moments) else None

    @property
    def impute(self) -> Impute | None:
        return self.missing if isinstance(self.missing, Impute) else None

    @property
    def calibrates(self) -> bool:
        return self.weighting != "logistic"

    @property
    def matches(self) -> bool:
        """Whether all arms are calibrated together."""
        return self.weighting == "maic"

    @property
    def reported(self) -> Estimator:
        assert self.estimator is not None
        return self.estimator

    @property
    def label(self) -> str:
        return self.design.label(self.estimator.name if self.estimator else "weights")

    @property
    def uses_outcome_model(self) -> bool:
        return self.estimator is not None and self.estimator.outcome_model

    @property
    def uses_weights(self) -> bool:
        return self.estimator is None or self.estimator.weights

    def uses(self, role: str) -> bool:
        """Whether the reported answer rests on a working model, if that model is given."""
        if role == "outcome":
            return self.uses_outcome_model
        if role == "treatment":
            return self.design.tilt == "overlap" or (
                self.uses_weights
                and (self.design.one_study or not self.calibrates or bool(self.trials))
            )
        if role == "participation":
            return (
                self.uses_score
                and (self.design.transports or self.calibrates)
                and not self.participation_prob
            )
        return self.uses_score or role not in ("observed", "censoring")

    @property
    def probability_columns(self) -> list[str]:
        known = self.treatment_prob
        values = known.values() if isinstance(known, Mapping) else [known]
        return [value for value in values if isinstance(value, str)]

    @property
    def columns(self) -> list[str]:
        """Those that an option names directly."""
        names = [getattr(self, name) for name, option in OPTIONS.items() if option.names_column]
        names += [*self.probability_columns, self.subsample and self.subsample.prob]
        if self.survey:
            names += [self.survey.weights, *self.survey.design_columns]
        return [name for name in names if isinstance(name, str)]

    @property
    def uses_score(self) -> bool:
        """Whether the answer rests on the model of how the source differs from the target."""
        return self.uses_weights or self.reported.score
