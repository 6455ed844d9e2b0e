"""The combinations of options that have no valid meaning, each with its reason."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

from pdtransport.errors import OptionError
from pdtransport.request.options import Bootstrap, Wild
from pdtransport.request.request import Request

# For each conflict: a value that is true if the call has it, and the error's message.
Conflicts: TypeAlias = Iterator[tuple[object, str]]


def refuse(conflicts: Conflicts) -> None:
    """Raise the first conflict that arises."""
    for arises, reason in conflicts:
        if arises:
            raise OptionError(reason)


def conflicts(request: Request) -> Conflicts:
    """The conflicts that the options alone show.

    Each target and each kind of outcome has more, in its ``refusals``.
    """
    yield from _population(request)
    yield from _weighting(request)
    yield from _target(request)
    yield from _sampling(request)
    yield from _arms(request)
    if request.trials:
        yield from _several_trials(request)
    if request.estimator is not None:
        yield from _variance(request)
    if request.learners:
        yield from _learners(request)


def _variance(request: Request) -> Conflicts:
    """A variance method must count every large part of the reported estimator's error."""
    yield (
        request.variance == "influence"
        and request.reported.needs_model_terms
        and not request.learners,
        f"variance='influence' holds the outcome model fixed, which leaves out most of the "
        f"variance of {request.label}. Use variance='sandwich'.",
    )
    yield (
        isinstance(request.variance, Wild)
        and request.variance.influence == "efficient"
        and not request.reported.doubly_robust,
        f"The efficient influence function is not that of {request.label}. "
        "Use Wild(influence='sandwich'), or a doubly robust estimator.",
    )


def _population(request: Request) -> Conflicts:
    """The target must be given, and its size must follow from what is given."""
    yield (
        request.design.transports
        and request.participation is None
        and not request.population_apart,
        "participation is required: name the column that marks the trial's rows, as in "
        "participation='S ~ age', or give the target as population=.",
    )
    for name in ("population_size", "subsample"):
        yield (
            getattr(request, name) is not None and not request.design.transports,
            f"{name} describes rows of non-participants, and this call uses none. Remove it.",
        )
    yield (
        request.two_frames
        and request.design.block == "everyone"
        and not (
            request.population_size is not None
            or request.weights
            or request.survey
            or request.counts
            or request.participation_prob
        ),
        "target='all' with a separate population needs population_size or weights, because the "
        "frames' sizes do not say what share of the population the trial is. If the frame "
        "describes the target itself, use target='nonparticipants'.",
    )


def _weighting(request: Request) -> Conflicts:
    """Options of the weights need an estimator that uses such weights."""
    stratifies = request.estimator is not None and request.estimator.score
    if not request.uses_weights:
        unused = f"does not apply to {request.label}, which uses no such weights."
        yield request.truncate, f"truncate {unused}"
        # With a table, weights are always calibrated, if only to compare estimators.
        to_table = request.population is not None
        yield request.calibrates and not to_table, f"weighting={request.weighting!r} {unused}"
    yield (
        stratifies and not request.design.transports,
        "stratified cuts the participation score, which target='trial' does not use. Use iow.",
    )
    yield (
        request.treatment_prob is not None and (request.calibrates or stratifies),
        "treatment_prob does not apply: calibration and stratification adjust each arm to the "
        "target directly. Remove it, and put any stratifier of the randomization in the formula.",
    )
    yield (
        request.calibrates and request.truncate,
        "truncate would undo the exact balance of calibration weights. Calibrate on fewer "
        "terms instead.",
    )


def _target(request: Request) -> Conflicts:
    """Options that define or narrow the target need the scores that they rest on."""
    if request.design.model_defined:
        yield (
            request.calibrates,
            "Overlap weights already balance the treatment model's terms exactly, and define the "
            "target. Remove weighting.",
        )
        efficient = isinstance(request.variance, Wild) and request.variance.influence == "efficient"
        yield (
            request.variance == "influence" or request.learners or efficient,
            "The treatment model defines the target of ato, so its error cannot be left out, as "
            "learners and variance='influence' would. Use a formula, and the sandwich.",
        )
    yield (
        request.trim and request.subsample,
        "trim needs the covariates of each person in the target, which a "
        "sub-sample does not give. Use eligible= on columns that are known for everyone.",
    )
    yield (
        request.trim not in (None, "range")
        and not request.design.transports
        and request.calibrates
        and not request.balances_arms,
        "trim has no score to cut here: the target is the trial, and it is calibrated. Remove it.",
    )
    if request.participation_prob:
        yield (
            not request.design.transports
            or request.calibrates
            or request.population_size is not None
            or "participation" in (request.learners or ()),
            "participation_prob replaces the participation model, so it does not go with "
            "target='trial', calibration, Moments, population_size or a participation learner.",
        )


def _sampling(request: Request) -> Conflicts:
    """A sampling design must allow the resampling, folds or imputation that is asked for."""
    yield (
        request.survey and request.survey.replicates and isinstance(request.variance, Bootstrap),
        "Replicate weights hide the strata and PSUs that a bootstrap would resample. Use the "
        "default variance, which uses the replicates, or variance='wild'.",
    )
    yield (
        request.counts and (request.learners or request.impute),
        "With counts, the people of one row cannot be put in different folds or given different "
        "imputed values. Repeat the rows first: df.loc[df.index.repeat(df.n)].",
    )


def _arms(request: Request) -> Conflicts:
    """Matching cannot balance the arms, and a single arm has nothing to be compared with."""
    yield (
        request.matches and not request.design.transports,
        "weighting='maic' gives all arms one set of weights, which carries a trial to another "
        "population but removes no difference between arms. Use weighting='calibration'.",
    )
    if request.treatment is None:
        for name in ("reference", "treatment_prob"):
            yield (
                getattr(request, name) is not None,
                f"{name} needs arms. Name their column in treatment=.",
            )
        yield (
            request.scale == "superiority",
            "scale='superiority' needs two arms. Name their column in treatment=.",
        )


def _several_trials(request: Request) -> Conflicts:
    """Each of several trials has its own participation model, and all have the same target."""
    yield (
        request.design.block != "outside",
        f"With target={request.design.name!r}, each trial would be part of its own target, so "
        "their effects would not be comparable. Use target='nonparticipants'.",
    )
    yield (
        request.trim,
        "trim would keep another part of the target for each trial. Narrow it for all of them, "
        "with eligible=.",
    )
    yield (
        request.participation_prob,
        "Each trial needs its own participation model, which one column cannot replace. Give "
        "participation a formula.",
    )
    yield request.by == request.trials, "trials already gives a result for each trial. Remove by."


def _learners(request: Request) -> Conflicts:
    """A learner has no score equations, so only some estimators and variances stay valid."""
    yield (
        not request.reported.orthogonal,
        f"learners cannot be used with {request.label}: its influence-function variance is not "
        "valid for machine-learned models. Use dr with variant 1 or 2, or tmle.",
    )
    yield (
        request.variance != "influence" and not isinstance(request.variance, Wild),
        "With learners, variance must be 'influence' (the default) or 'wild': a learner has no "
        "score equations for a sandwich, and the bootstrap is not valid for it.",
    )
    yield (
        request.calibrates and {"participation", "treatment"} & set(request.learners or ()),
        "Calibration replaces the participation and treatment models, so a learner for either "
        "does not apply.",
    )
