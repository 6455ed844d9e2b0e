"""The designs: who the target is, and how the rows with outcomes are tilted to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Design:
    name: str
    target: Literal["outside", "everyone", "trial"]  # the block of rows that holds the target
    tilt: Literal["odds", "inverse", "none", "focal", "overlap"]
    weighting_name: str
    one_study: bool = False

    @property
    def transports(self) -> bool:
        return self.target != "trial"

    @property
    def baseline_name(self) -> str:
        return "crude" if self.one_study else "trial"

    @property
    def balancing_model(self) -> str:
        """The formula whose terms describe how the source differs from the target."""
        return "treatment" if self.one_study else "participation"

    def label(self, estimator: str) -> str:
        """The name under which an estimator is reported."""
        if estimator == "unadjusted":
            return self.baseline_name
        return estimator.replace("ipw", self.weighting_name)


DESIGNS = {
    design.name: design
    for design in (
        Design("nonparticipants", "outside", "odds", "iow"),
        Design("all", "everyone", "inverse", "ipsw"),
        Design("trial", "trial", "none", "ipw"),
        Design("ate", "trial", "none", "ipw", one_study=True),
        Design("att", "trial", "focal", "ipw", one_study=True),
        Design("atc", "trial", "focal", "ipw", one_study=True),
        Design("ato", "trial", "overlap", "ipw", one_study=True),
    )
}
