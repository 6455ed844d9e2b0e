"""Whether the data determine what a fitted model is asked for.

A coefficient that runs to infinity does no harm where the limit of the estimate exists: that is
reported. Where some of the target has no counterpart among the rows with outcomes, the fit is
refused, and a bootstrap replicate fails.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, within
from pdtransport.engine.products import gram, linear_predictor
from pdtransport.engine.sums import Weights
from pdtransport.errors import TransportError, counted, listing
from pdtransport.models.parametric import Parametric, moves
from pdtransport.models.task import Task
from pdtransport.notes import Notes

_STILL_MOVING = 1e-3  # a mean with this slope in its linear predictor has not reached its limit
_FLAT = 1e-12  # an eigenvalue under this share of the largest is 0 but for rounding
_OFF_SPAN = 1e-5  # a row this far along a flat direction is unlike all the rows of the fit


class Consequence(NamedTuple):
    """What a separation means for the estimate: a note's code, and the end of its template."""

    code: str
    ending: str


# Where the rows that a model of probabilities separates do no harm.
UNLIKE_TARGET = Consequence(
    "unlike_target",
    "are like nobody in the target, so they get a weight of 0. The estimate is valid without "
    "them; check only that the level is spelt alike in both sources.",
)
ONLY_THEMSELVES = Consequence(  # in a target that includes the trial
    "unlike_target",
    "are like nobody outside the trial, so they stand only for themselves. The estimate is valid; "
    "check only that the level is spelt alike in both sources.",
)
UNLIKE_OTHER_ARMS = Consequence(
    "unlike_focal_arm",
    "are like nobody in the target, so they get a weight of 0. The estimate is valid without them.",
)
CERTAIN = Consequence(
    "certain_probability",
    "all have a probability of 1, so they need no extra weight. The estimate is valid.",
)
# Where they may do harm.
_UNBALANCED = Consequence(
    "no_counterpart",
    "have no counterpart {where}, so the weights cannot balance them. Merge that level with "
    "another, or give the treatment without a formula.",
)
_CERTAIN_OUTCOME = Consequence(
    "outcome_separation",
    "have no events, or only events, so the model predicts that for everyone like them and the "
    "interval takes it as certain. If such people are common in the target, the interval is too "
    "narrow: merge that level with another.",
)


def check_probabilities(
    model: Parametric, needed: Array, where: str, harmless: Consequence, tolerated: bool = False
) -> None:
    """Refuse, or warn of, rows whose probability of a level runs to 0.

    ``needed`` broadcasts to (levels, rows), and marks the probabilities that must stay positive. If
    ``tolerated``, their loss is only a warning. ``where`` follows "have no counterpart" in the
    message. ``harmless`` is what to say if only other probabilities run to 0.
    """
    task = model.task
    for replicate, direction in model.runaways():
        present = task.weights.values.value[replicate] > 0
        vanishing = model.vanishing(direction) & present
        starved = (vanishing & needed).any(axis=0)
        if starved.any() and not tolerated:
            model.refuse(replicate, partial(_no_counterpart, task, starved, direction, where))
        elif starved.any():
            model.run.inspect(_report, task, starved, direction, _UNBALANCED, where=where)
        else:
            model.run.inspect(_report, task, vanishing.any(axis=0), direction, harmless)


def _no_counterpart(task: Task, flagged: Array, direction: Array, where: str) -> TransportError:
    rows, marks = counted(int(flagged.sum()), "row"), task.describe(flagged, task.rows, direction)
    return TransportError(
        f"In the {task.title}, {rows} marked by {marks} have no counterpart {where} "
        "(separation), so no weight can stand for them. Leave those rows out, with eligible= "
        "or trim=, or merge or remove the terms."
    )


def _report(
    notes: Notes,
    task: Task,
    flagged: Array,
    direction: Array,
    consequence: Consequence,
    **fields: str,
) -> None:
    """Warn of the rows that a model separates, if there are any."""
    if flagged.any():
        notes.warn(
            consequence.code,
            "In the {model}, {n:count row} marked by {marks} " + consequence.ending,
            task.about,
            model=task.title,
            n=int(flagged.sum()),
            marks=task.describe(flagged, task.rows, direction),
            **fields,
        )


def check_predictions(
    model: Parametric, target: Weights, arm: int = 0, limits: bool = True
) -> None:
    """Refuse a model whose own rows do not determine its predictions in the target.

    With ``limits``, coefficients may run to infinity so long as every prediction has settled; that
    is a warning. Without, runaway coefficients are left for the model to judge.
    """
    task, t = model.task, target.values.value
    columns = cache(partial(task.matrix.on, target.rows, arm))  # a copy, if it spans the arms
    model.run.inspect(_check_redundant, model, columns, t)
    model.run.screen(partial(_check_resamples, model, columns, t))
    for replicate, direction in model.runaways() if limits else ():
        coef = model.basis.on_columns(model.regression.coef.value[replicate : replicate + 1])
        eta = linear_predictor(coef, columns())
        slope = np.abs(task.family.slope(eta, task.family.mean(eta, 1), 1))[0, 0]
        if (moves(direction, columns()) & (slope > _STILL_MOVING) & (t[replicate] > 0)).any():
            model.refuse(replicate, partial(_undetermined, task, direction))
        else:
            separated = moves(direction, task.x) & np.logical_not(task.in_constant_cell)
            model.run.inspect(_report, task, separated, direction, _CERTAIN_OUTCOME)


def check_support(notes: Notes, model: Parametric, target: Weights, arm: int) -> None:
    """Warn of predictions that the family does not allow, as an identity link can give."""
    task = model.task
    low, high = task.family.support
    if task.family.statsmodels is None:  # the usual links cannot
        return
    g = model.predict(target.rows, arm).value[0][target.values.value[0] > 0]
    if (outside := ~((g >= low) & (g <= high))).any():
        notes.warn(
            "predictions_outside_support",
            "The {model} predicts values that its family ({family}) does not allow, such as "
            "{example:.3g}, for {n:count target row}, and they are averaged into the estimate. Use "
            "a link that stays in range (the log for an amount, the logit for a risk), or narrow "
            "the target.",
            task.about,
            model=task.title,
            family=task.family.name,
            example=float(g[outside][0]),
            n=int(outside.sum()),
        )


def _undetermined(task: Task, direction: Array) -> TransportError:
    return TransportError(
        f"In the {task.title}, {task.leading_terms(direction)} split the rows with events "
        "perfectly from those without (separation), so it cannot predict for the target's rows "
        "that lie between them. Remove those terms, or group their values."
    )


def _check_redundant(_: Notes, model: Parametric, x: Callable[[], Array], t: Array) -> None:
    """Refuse target rows that break a relation among the columns of the fit."""
    if model.basis.redundant and (broken := model.basis.broken(x()) & (t[0] > 0)).any():
        columns = np.compress(broken.any(axis=1), model.basis.redundant)
        terms = listing(model.task.matrix.names[j] for j in columns)
        raise _never_saw(model.task, f"such values of {terms}", int(broken.any(axis=0).sum()))


def check_levels(_: Notes, task: Task, target: Weights) -> None:
    """Refuse a level of the target that a model's own rows lack, however it is fitted."""
    for labels in task.matrix.categories:
        seen = np.bincount(
            labels.codes[within(task.rows, task.matrix.rows)], minlength=len(labels.levels)
        )
        if not seen.all():
            codes = labels.codes[within(target.rows, task.matrix.rows)]
            if len(unseen := codes[(seen[codes] == 0) & (target.values.value[0] > 0)]):
                levels = listing(labels.levels[i] for i in np.unique(unseen))
                raise _never_saw(task, f"level {levels} of {labels.name!r}", len(unseen))


def _never_saw(task: Task, what: str, rows: int) -> TransportError:
    return TransportError(
        f"The {task.title} never saw {what}, found in {counted(rows, 'target row')}. Merge "
        "levels, remove the term, or leave those rows out with eligible=, or with trim='range' if "
        "no arm has their like."
    )


def _check_resamples(model: Parametric, x: Callable[[], Array], t: Array) -> None:
    """Fail each resample that lacks a level, or other direction, which its target has.

    ``x()`` is the target's columns (columns, rows), and ``t`` its mass (replicates, rows).
    """
    problem = model.regression.equations.problem
    eigenvalues, vectors = np.linalg.eigh(gram(problem.x, (problem.w > 0).astype(float)))
    flat = eigenvalues <= _FLAT * eigenvalues[:, -1:]
    for replicate in np.flatnonzero(flat.any(axis=1)).tolist():
        unknown = model.basis.on_columns(vectors[replicate][:, flat[replicate]].T)
        if (np.abs(unknown @ x())[:, t[replicate] > 0] > _OFF_SPAN).any():
            model.regression.coef.value[replicate] = np.nan
