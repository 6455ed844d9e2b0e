"""The combinations of options that have no valid meaning, each with its reason."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

from pdtransport.errors import OptionError
from pdtransport.request.options import Bootstrap, Wild
from pdtransport.request.request import Request

Conflicts: TypeAlias = Iterator[tuple[object, str]]  # whether each arises, and what to say


def refuse(conflicts: Conflicts) -> None:
    for arises, reason in conflicts:
        if arises:
            raise OptionError(reason)


def conflicts(r: Request) -> Conflicts:
    yield from _population(r)
    yield from _weighting(r)
    yield from _target(r)
    yield from _sampling(r)
    yield from _other_trials(r)
    if r.estimator is not None:
        yield from _variance(r)
    if r.learners:
        yield from _learners(r)


def _variance(r: Request) -> Conflicts:
    yield (
        r.variance == "influence" and r.reported.needs_model_terms and not r.learners,
        f"variance='influence' holds the outcome model fixed, which leaves out most of the "
        f"variance of {r.label}. Use variance='sandwich'.",
    )
    yield (
        isinstance(r.variance, Wild)
        and r.variance.influence == "efficient"
        and not r.reported.doubly_robust,
        f"The efficient influence function is not that of {r.label}. "
        "Use Wild(influence='sandwich'), or a doubly robust estimator.",
    )


def _population(r: Request) -> Conflicts:
    yield (
        r.design.transports and r.participation is None and not r.population_apart,
        "participation is required: name the column that marks the trial's rows, as in "
        "participation='S ~ age', or give the target as population=.",
    )
    for name in ("population_size", "subsample"):
        yield (
            getattr(r, name) is not None and not r.design.transports,
            f"{name} describes rows of non-participants, and this call uses none. Remove it.",
        )
    yield (
        r.two_frames
        and r.design.block == "everyone"
        and not (
            r.population_size is not None
            or r.weights
            or r.survey
            or r.counts
            or r.participation_prob
        ),
        "target='all' with a separate population needs population_size or weights, because the "
        "frames' sizes do not say what share of the population the trial is. If the frame "
        "describes the target itself, use target='nonparticipants'.",
    )


def _weighting(r: Request) -> Conflicts:
    stratifies = r.estimator is not None and r.estimator.score
    if not r.uses_weights:
        for name, given in (("truncate", r.truncate), (f"weighting={r.weighting!r}", r.calibrates)):
            yield given, f"{name} does not apply to {r.label}, which uses no such weights."
    yield (
        stratifies and not r.design.transports,
        "stratified cuts the participation score, which target='trial' does not use. Use iow.",
    )
    yield (
        r.treatment_prob is not None and (r.calibrates or stratifies),
        "treatment_prob does not apply: calibration and stratification adjust each arm to the "
        "target directly. Remove it, and put any stratifier of the randomization in the formula.",
    )
    yield (
        r.calibrates and r.truncate,
        "truncate would undo the exact balance of calibration weights. Calibrate on fewer "
        "terms instead.",
    )


def _target(r: Request) -> Conflicts:
    if r.design.model_defined:
        yield (
            r.calibrates,
            "Overlap weights already balance the treatment model's terms exactly, and define the "
            "target. Remove weighting.",
        )
        efficient = isinstance(r.variance, Wild) and r.variance.influence == "efficient"
        yield (
            r.variance == "influence" or r.learners or efficient,
            "The treatment model defines the target of ato, so its error cannot be left out, as "
            "learners and variance='influence' would. Use a formula, and the sandwich.",
        )
    yield (
        r.trim and r.subsample,
        "trim needs the covariates of each person in the target, which a "
        "sub-sample does not give. Use eligible= on columns that are known for everyone.",
    )
    yield (
        r.trim not in (None, "range")
        and not r.design.transports
        and r.calibrates
        and not r.balances_arms,
        "trim has no score to cut here: the target is the trial, and it is calibrated. Remove it.",
    )
    if r.participation_prob:
        yield (
            not r.design.transports
            or r.calibrates
            or r.population_size is not None
            or "participation" in (r.learners or ()),
            "participation_prob replaces the participation model, so it does not go with "
            "target='trial', calibration, Moments, population_size or a participation learner.",
        )


def _sampling(r: Request) -> Conflicts:
    yield (
        r.survey and r.survey.replicates and isinstance(r.variance, Bootstrap),
        "Replicate weights hide the strata and PSUs that a bootstrap would resample. Use the "
        "default variance, which uses the replicates, or variance='wild'.",
    )
    yield (
        r.counts and (r.learners or r.impute),
        "With counts, the people of one row cannot be put in different folds or given different "
        "imputed values. Repeat the rows first: df.loc[df.index.repeat(df.n)].",
    )


def _other_trials(r: Request) -> Conflicts:
    yield (
        r.matches and not r.design.transports,
        "weighting='maic' gives all arms one set of weights, which carries a trial to another "
        "population but removes no difference between arms. Use weighting='calibration'.",
    )
    for name in ("reference", "treatment_prob") if r.treatment is None else ():
        yield getattr(r, name) is not None, f"{name} needs arms. Name their column in treatment=."
    yield (
        r.treatment is None and r.scale == "superiority",
        "scale='superiority' needs two arms. Name their column in treatment=.",
    )
    if r.trials:
        yield (
            r.design.block != "outside",
            f"With target={r.design.name!r}, each trial would be part of its own target, so their "
            "effects would not be comparable. Use target='nonparticipants'.",
        )
        yield (
            r.trim,
            "trim would keep another part of the target for each trial. Narrow it for all of them, "
            "with eligible=.",
        )
        yield (
            r.participation_prob,
            "Each trial needs its own participation model, which one column cannot replace. Give "
            "participation a formula.",
        )
        yield r.by == r.trials, "trials already gives a result for each trial. Remove by."


def _learners(r: Request) -> Conflicts:
    yield (
        not r.reported.orthogonal,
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
