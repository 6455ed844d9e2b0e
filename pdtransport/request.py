"""The frozen record of one call, and the combinations of options that have no valid meaning."""

from __future__ import annotations

import secrets
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from pdtransport.designs import Design
from pdtransport.errors import OptionError, TransportError
from pdtransport.options import (
    Bootstrap,
    Moments,
    Subsample,
    Wild,
    check_choice,
    check_fraction,
    check_seed,
    check_whole,
    is_number,
)

USES_OUTCOME_MODEL = ("om", "dr1", "dr2", "dr3", "tmle")
USES_WEIGHTS = ("ipw1", "ipw2", "dr1", "dr2", "dr3", "tmle")
# Their influence values are valid without the working models' own terms.
ORTHOGONAL = ("dr1", "dr2", "tmle")
DOUBLY_ROBUST = (*ORTHOGONAL, "dr3")
NEEDS_MODEL_TERMS = ("om", "dr3")
LEARNER_ROLES = ("participation", "treatment", "outcome", "observed", "subsample")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What was asked for. ``estimator`` is None when only the weights are wanted."""

    design: Design
    estimator: str | None
    treatment: str
    participation: str | None = None
    outcome: str | None = None
    moments: Moments | None = None
    two_frames: bool = False
    population_size: float | None = None
    subsample: Subsample | None = None
    treatment_prob: float | str | Mapping[Any, float | str] | None = None
    family: Any = None
    scale: str = "difference"
    reference: Hashable | None = None
    focal: Hashable | None = None
    variance: str | Bootstrap | Wild = "sandwich"
    level: float = 0.95
    weights: str | None = None
    cluster: str | None = None
    observed: str | None = None
    missing: str = "raise"
    truncate: float | None = None
    weighting: str = "logistic"
    by: str | None = None
    learners: Mapping[str, Any] | None = None
    folds: int = 5
    seed: int | None = None
    strata: int = 5

    @property
    def calibrates(self) -> bool:
        return self.weighting == "calibration"

    @property
    def label(self) -> str:
        return self.design.label(self.estimator or "weights")


def record(
    design: Design, estimator: str | None, options: Mapping[str, Any]
) -> tuple[Request, pd.DataFrame | None]:
    """Check a call's options; return the request and the population's frame, if there is one."""
    given = {name: value for name, value in options.items() if value is not None}
    population = given.pop("population", None)
    if isinstance(population, Moments):
        given = {"weighting": "calibration", **given, "moments": population}
        population = None
    elif population is not None and not isinstance(population, pd.DataFrame):
        raise TransportError(
            f"population must be a DataFrame or Moments, not {type(population).__name__}."
        )
    if "learners" in given:
        given.setdefault("variance", "influence")
    elif idle := [name for name in ("folds", "seed") if name in given]:
        raise OptionError(
            f"{idle[0]} applies only with learners. A bootstrap takes its own seed: "
            "variance=Bootstrap(seed=1)."
        )
    request = Request(
        design=design, estimator=estimator, two_frames=population is not None, **given
    )
    _check_values(request)
    request = _settle_seeds(request)
    for refused, reason in _conflicts(request):
        if refused:
            raise OptionError(reason)
    return request, population


def _check_values(request: Request) -> None:
    check_choice("scale", request.scale, ("difference", "ratio", "odds_ratio"))
    check_choice("missing", request.missing, ("raise", "drop"))
    check_choice("weighting", request.weighting, ("logistic", "calibration"))
    if not isinstance(request.variance, Bootstrap | Wild):
        methods = ("sandwich", "small_sample", "influence", "bootstrap", "wild")
        check_choice("variance", request.variance, methods)
    check_fraction("level", request.level)
    check_whole("strata", request.strata, 1)
    check_whole("folds", request.folds, 2)
    check_seed(request.seed)
    if request.truncate is not None:
        check_fraction("truncate", request.truncate, allow_one=True)
    if request.population_size is not None and not is_number(request.population_size):
        raise TransportError(f"population_size must be a number, not {request.population_size!r}.")
    if not isinstance(request.subsample, Subsample | None):
        raise TransportError("subsample must be a Subsample, such as Subsample('D ~ x1').")
    for name in ("weights", "cluster", "by"):
        if not isinstance(getattr(request, name), str | None):
            raise TransportError(f"{name} must be the name of one column, as a string.")
    if request.learners is not None:
        if not isinstance(request.learners, Mapping) or not request.learners:
            raise TransportError("learners must be a mapping such as {'outcome': regressor}.")
        for role in request.learners:
            check_choice("A key of learners", role, LEARNER_ROLES)


def _settle_seeds(request: Request) -> Request:
    """Draw any missing seed now, so that what is computed later uses the same replicates."""
    variance = request.variance
    if isinstance(variance, str) and variance in ("bootstrap", "wild"):
        variance = Bootstrap() if variance == "bootstrap" else Wild()
    if not isinstance(variance, str) and variance.seed is None:
        variance = replace(variance, seed=secrets.randbits(31))
    seed = secrets.randbits(31) if request.learners and request.seed is None else request.seed
    return replace(request, variance=variance, seed=seed)


def _conflicts(r: Request) -> Iterator[tuple[object, str]]:
    yield from _population_conflicts(r)
    yield from _weighting_conflicts(r)
    yield (
        r.variance == "influence" and r.estimator in NEEDS_MODEL_TERMS and not r.learners,
        f"variance='influence' holds the outcome model fixed, which leaves out most of the "
        f"variance of {r.label}. Use variance='sandwich'.",
    )
    yield (
        isinstance(r.variance, Wild)
        and r.variance.influence == "efficient"
        and r.estimator not in DOUBLY_ROBUST,
        f"The efficient influence function is not that of {r.label}. "
        "Use Wild(influence='sandwich'), or a doubly robust estimator.",
    )
    if r.learners:
        yield from _learner_conflicts(r)


def _population_conflicts(r: Request) -> Iterator[tuple[object, str]]:
    yield (
        r.design.transports and r.participation is None and not (r.two_frames or r.moments),
        "participation is required: name the column that marks the trial's rows, as in "
        "participation='S ~ age', or give the target as population=.",
    )
    for name in ("population_size", "subsample"):
        yield (
            getattr(r, name) is not None and (r.moments or not r.design.transports),
            f"{name} describes rows of non-participants, and this call uses none. Remove it.",
        )
    yield (
        r.two_frames and r.design.name == "all" and r.population_size is None and not r.weights,
        "target='all' with a separate population needs population_size or weights, because the "
        "frames' sizes do not say what share of the population the trial is. If the frame "
        "describes the target itself, use target='nonparticipants'.",
    )
    if r.moments:
        yield (
            r.estimator not in ("ipw1", "ipw2", None) or not r.calibrates or r.by,
            "A published table has no rows, and outcome models, logistic weights, strata and "
            "subgroups need the target's rows. Use iow or weights, with calibration and no by.",
        )
        yield (
            r.design.name != "nonparticipants",
            "A published table describes the target itself. Use iow with its default target.",
        )
        yield (
            r.variance == "influence",
            "variance='influence' would leave out the uncertainty of the published table. "
            "Use variance='sandwich'.",
        )


def _weighting_conflicts(r: Request) -> Iterator[tuple[object, str]]:
    if r.estimator in ("om", "stratified"):
        for name, given in (("truncate", r.truncate), ("weighting='calibration'", r.calibrates)):
            yield given, f"{name} does not apply to {r.label}, which uses no such weights."
    yield (
        r.estimator == "stratified" and not r.design.transports,
        "stratified cuts the participation score, which target='trial' does not use. Use iow.",
    )
    yield (
        r.treatment_prob is not None and (r.calibrates or r.estimator == "stratified"),
        "treatment_prob does not apply: calibration and stratification adjust each arm to the "
        "target directly. Remove it, and put any stratifier of the randomization in the formula.",
    )
    yield (
        r.calibrates and r.truncate,
        "truncate would undo the exact balance of calibration weights. Calibrate on fewer "
        "terms instead.",
    )


def _learner_conflicts(r: Request) -> Iterator[tuple[object, str]]:
    yield (
        r.estimator not in ORTHOGONAL,
        f"learners cannot be used with {r.label}: its influence-function variance is not valid "
        "for machine-learned models. Use dr with variant 1 or 2, or tmle.",
    )
    yield (
        r.variance != "influence" and not isinstance(r.variance, Wild),
        "With learners, variance must be 'influence' (the default) or 'wild': a learner has no "
        "score equations for a sandwich, and the bootstrap is not valid for it.",
    )
    yield (
        r.calibrates and {"participation", "treatment"} & set(r.learners or ()),
        "Calibration replaces the participation and treatment models, so a learner for either "
        "does not apply.",
    )
