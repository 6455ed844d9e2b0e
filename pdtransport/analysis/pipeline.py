"""From a request and its frames to an analysis: select, impute, trim, and analyse."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.analysis import steps
from pdtransport.analysis.analysis import Analysis, Part
from pdtransport.analysis.diagnostics.positivity import units_hint
from pdtransport.analysis.imputed import imputed
from pdtransport.analysis.labels import Names
from pdtransport.analysis.trials import POOLED, Trials
from pdtransport.arrays import reuse_memory
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.kinds import choose_kind
from pdtransport.models.runs import Run
from pdtransport.models.trimming import poorly_represented
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.parallel import generator, parallel_map
from pdtransport.request.conflicts import conflicts, refuse
from pdtransport.request.request import Request
from pdtransport.study.build import build_study
from pdtransport.study.imputation.plan import Plan, plan_imputation
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Study
from pdtransport.study.roles.assignment import Roles, assign_roles, names_in
from pdtransport.study.rows.selection import Selection, select_rows
from pdtransport.study.rows.trials import read_trials
from pdtransport.study.targets.choice import target_class


def run(request: Request, frame: pd.DataFrame, population: Any) -> Analysis:
    """Analyse one call: on the calling frame and, if there is one, a separate target population."""
    reuse_memory()
    population = request.population if population is None else population
    target = target_class(population)
    refuse(target.refusals(request))  # first, since a target may set an option's default
    refuse(conflicts(request))
    roles_in = partial(assign_roles, request, target, choose_kind)
    frames = target.open(request, frame, population, names_in(request, target), roles_in)
    roles = roles_in(frames)
    selection = select_rows(request, roles, frames)
    analyse = _several_trials if request.trials else _one_source
    labelled = [part for part in (frame, population) if isinstance(part, pd.DataFrame)]
    outcome = roles.left["outcome"].label if "outcome" in roles.left else None
    names = Names.of_frames(labelled, outcome)
    return replace(analyse(request, roles, frames, selection), names=names)


def _several_trials(
    request: Request, roles: Roles, frames: Frames, selection: Selection
) -> Analysis:
    """Analyse each trial as if it were alone, and then all of them pooled as one source."""
    trials, reference = read_trials(request, roles, frames, selection)
    if request.treatment is not None:
        request = replace(request, reference=reference)
    alone = replace(request, trials=None, one_of_trials=True)
    analyses = []
    for label, rows in trials.items():
        try:
            trial_frames = frames.variant(Notes())
            analyses.append(
                _one_source(
                    alone,
                    roles.in_one_trial(str(request.trials)),
                    trial_frames,
                    selection.only(rows),
                )
            )
        except TransportError as error:
            raise type(error)(f"In trial {label!r}: {error}") from None
    if request.treatment is not None and request.treatment_prob is None:
        roles = roles.across_trials(str(request.trials), frames.columns)
    analyses.append(_one_source(request, roles, frames.variant(Notes()), selection))
    return Trials.of(list(map(Part, (*trials, POOLED), analyses)), frames.notes)


def _one_source(request: Request, roles: Roles, frames: Frames, selection: Selection) -> Analysis:
    """Analyse the selected rows as one source, once for each imputation if any value is imputed."""
    impute = request.impute
    if impute is None or not selection.to_impute:
        if impute is not None:
            frames.notes.add(
                "nothing_to_impute", "No covariate is missing, so nothing was imputed."
            )
        return _complete(request, roles, frames, selection)
    analyse_imputation = partial(
        _one_imputation,
        request,
        roles,
        frames,
        selection,
        plan_imputation(request, roles, frames, selection),
    )
    return imputed(
        parallel_map(analyse_imputation, range(impute.m), impute.n_jobs, impute.m, "imputations"),
        frames.notes,
    )


def _one_imputation(
    request: Request, roles: Roles, frames: Frames, selection: Selection, plan: Plan, number: int
) -> Analysis:
    """Draw the completed data set of this number (from 0), and analyse it."""
    assert request.impute is not None
    columns = plan.completed(generator(request.impute.seed, number))
    try:
        selection = selection.decided(request, roles, frames, columns)
        return _complete(request, roles, frames.variant(Notes(), columns), selection)
    except TransportError as error:
        raise type(error)(f"In imputation {number + 1}: {error}") from None


def _analyse(request: Request, study: Study, notes: Notes) -> Analysis:
    """Estimate and check. An error also says if a covariate seems to be in other units."""
    with np.errstate(all="ignore"):  # a number that is not finite is an error further on
        try:
            models = Models(study, request, Run(notes))
            results = steps.estimate(models)
        except TransportError as error:
            if hint := units_hint(study):
                raise TransportError(f"{hint.sentence} {error}") from None
            raise
        steps.check(models, *results)
    return Analysis(models, *results)


def _complete(request: Request, roles: Roles, frames: Frames, selection: Selection) -> Analysis:
    """Analyse rows with no covariate missing. Trimming takes a first fit of the weights' model."""
    if request.trim is not None:
        untrimmed = replace(request, by=None, describe=None)  # subgroups may need the trimming
        study = build_study(
            untrimmed, replace(roles, subgroups=None), frames.variant(Notes()), selection
        )
        trimmed = np.zeros(frames.length, dtype=bool)
        with np.errstate(all="ignore"):
            models = Models(study, untrimmed, Run(Notes()))
            trimmed[study.origin.positions] = poorly_represented(models, frames.columns)
        selection = selection.without(request, roles, trimmed)
    return _analyse(request, build_study(request, roles, frames, selection), frames.notes)
