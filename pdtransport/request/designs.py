"""The designs: who the target is, how the rows with outcomes are tilted to it, and its words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol


class Probabilities(Protocol):
    """The working models' probabilities on some rows. Each supports arithmetic, row by row."""

    @property
    def p(self) -> Any:
        """The probability of being in the trial."""

    @property
    def e(self) -> list[Any]:
        """The probability of each arm, the reference first."""

    @property
    def e_focal(self) -> Any:
        """The probability of the arm that is the target, in a design that has one."""


@dataclass(frozen=True, kw_only=True)
class Setting:
    """Where the outcomes come from: a randomized trial, or one observational study."""

    noun: str  # what reports call the source
    randomized: bool
    baseline_name: str  # the label of the unadjusted estimator
    balancing_model: Literal["participation", "treatment"]  # whose terms tell source from target
    source: str  # the work to cite
    overlap_remedy: str  # the advice in a warning of poor overlap
    one_arm_remedy: str = ""  # a sentence to end the error for a treatment with one level


TRIAL = Setting(
    noun="trial",
    randomized=True,
    baseline_name="trial",
    balancing_model="participation",
    source="Dahabreh et al. 2020",
    overlap_remedy="narrow the target with eligible= or trim=",
    one_arm_remedy=" For a single-arm trial, leave treatment out.",
)
ONE_STUDY = Setting(
    noun="study",
    randomized=False,
    baseline_name="crude",
    balancing_model="treatment",
    source="Matsouaka et al. 2022",
    overlap_remedy="narrow the target with eligible= or trim=, or estimate the effect where the "
    "arms overlap, with ato()",
)


@dataclass(frozen=True, kw_only=True)
class Design:
    """Who an estimate is about.

    Each row of the ``block`` counts in the target with the mass t, and arm a's rows with outcomes
    get the weight w = v h / (e_a o). Here v is the sampling weight, h the ``tilt``, e_a the
    probability of arm a, and o that of having an outcome. The mass t is v, times the indicator of
    the ``focal`` arm if there is one, and times h if ``model_defined``.
    """

    name: str  # as in ``target=``, or the method's in one study
    setting: Setting
    block: Literal["outside", "everyone", "trial"]  # of the study's ``Rows``
    tilt: Callable[[Probabilities], Any]  # a function at the top of a module, so that it pickles
    weighting_name: str = "ipw"  # the label of its weighting estimators
    focal: Literal["treated", "reference"] | None = None  # the arm whose people are the target
    model_defined: bool = False  # the treatment model defines the target; only in the trial block
    title: str  # of the summary
    people: str  # who they are, to follow "in"; {arm} stands for the focal arm

    @property
    def transports(self) -> bool:
        """Whether the target has people who were not in the trial."""
        return self.block != "trial"

    @property
    def one_study(self) -> bool:
        """Whether it has a method of its own, such as ``att``, in place of ``target=``."""
        return not self.setting.randomized

    def label(self, estimator: str) -> str:
        """The name under which an estimator is reported."""
        if estimator == "unadjusted":
            return self.setting.baseline_name
        return estimator.replace("ipw", self.weighting_name)


def _inverse_odds(scores: Probabilities) -> Any:
    return 1 / scores.p - 1


def _inverse_probability(scores: Probabilities) -> Any:
    return 1 / scores.p


def _no_tilt(scores: Probabilities) -> float:
    return 1.0


def _focal_probability(scores: Probabilities) -> Any:
    return scores.e_focal


def _overlap(scores: Probabilities) -> Any:
    """1 / sum(1 / e_a), which for two arms is e (1 - e)."""
    return 1 / sum(1 / e for e in scores.e)


DESIGNS = {
    design.name: design
    for design in (
        Design(
            name="nonparticipants",
            setting=TRIAL,
            block="outside",
            tilt=_inverse_odds,
            weighting_name="iow",
            title="Transported effect",
            people="the target population",
        ),
        Design(
            name="all",
            setting=TRIAL,
            block="everyone",
            tilt=_inverse_probability,
            weighting_name="ipsw",
            title="Transported effect",
            people="the whole population (participants and non-participants)",
        ),
        Design(
            name="trial",
            setting=TRIAL,
            block="trial",
            tilt=_no_tilt,
            title="Effect in the trial",
            people="the trial's participants",
        ),
        Design(
            name="ate",
            setting=ONE_STUDY,
            block="trial",
            tilt=_no_tilt,
            title="ATE",
            people="the whole study population",
        ),
        Design(
            name="att",
            setting=ONE_STUDY,
            block="trial",
            tilt=_focal_probability,
            focal="treated",
            title="ATT",
            people="the people who had {arm}",
        ),
        Design(
            name="atc",
            setting=ONE_STUDY,
            block="trial",
            tilt=_focal_probability,
            focal="reference",
            title="ATC",
            people="the people who had {arm}",
        ),
        Design(
            name="ato",
            setting=ONE_STUDY,
            block="trial",
            tilt=_overlap,
            model_defined=True,
            title="ATO",
            people="the overlap population (people who could well have had any of the treatments)",
        ),
    )
}
