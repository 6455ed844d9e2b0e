"""The findings that become warnings, and the thresholds at which they do."""

from __future__ import annotations

import contextlib

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.diagnostics.balance import Balance
from pdtransport.diagnostics.overlap import scores, share_outside
from pdtransport.diagnostics.weighting import sample_sizes
from pdtransport.errors import Notes, TransportError, listing
from pdtransport.estimator import Estimator
from pdtransport.inference.estimates import Estimates
from pdtransport.models.working import Models
from pdtransport.outcomes.kinds import kind_of
from pdtransport.study.record import Study
from pdtransport.study.variables import Measure

HOPELESS_ESS, HOPELESS_WEIGHT_SHARE = 10, 0.5
SMALL_ESS, SMALL_ESS_SHARE, DOMINANT_SHARE = 30, 0.1, 0.2
LARGE_SAMPLE_ESS = 100  # below it, the plain sandwich covers too little
FEW_UNITS = 30
IMBALANCE, NOTED_IMBALANCE, LARGE_IMBALANCE, EXTRAPOLATION = 0.1, 0.25, 0.5, 1.0
HOPELESS_IMBALANCE, HOPELESS_EXTRAPOLATION = 1.0, 2.0
NOTED_OUTSIDE_SHARE, OUTSIDE_SHARE = 0.05, 0.1
FAILED_SHARE = 0.01


def check_weights(study: Study, weights: Array, notes: Notes) -> None:
    for subgroup in study.groups:
        sizes = sample_sizes(study, weights, subgroup)
        for arm in range(len(study.arms)):
            n, ess, top = (x[arm + 1] for x in (sizes.n, sizes.ess, sizes.max_weight_share))
            facts = (
                f"{study.place(arm, subgroup)} has an effective sample size (ESS) of {ess:.3g} "
                f"from {n:,} rows, and one row carries {top:.0%} of its weight"
            )
            if ess < HOPELESS_ESS or top > HOPELESS_WEIGHT_SHARE:
                notes.alarm(
                    f"The data cannot support this estimate: {facts}. Do not report it; restrict "
                    "the target to people whom the arm resembles."
                )
            elif (
                ess < np.clip(SMALL_ESS_SHARE * n, SMALL_ESS, LARGE_SAMPLE_ESS)
                or top > DOMINANT_SHARE
            ):
                notes.warn(
                    f"Few rows carry the estimate: {facts}. If overlap is poor, consider a "
                    "narrower target."
                )


def check_balance(study: Study, balance: Balance, weights: Array | None, notes: Notes) -> None:
    if weights is None:
        smd, limit = np.abs(balance.smd_before[1:]), np.array(EXTRAPOLATION)
        finding = "The outcome model extrapolates far from the trial"
        remedy = "Give a participation model to see the overlap."
    else:
        # Chance alone gives an SMD with a standard error of about 1 / sqrt(ESS).
        chance = 3 / np.sqrt(sample_sizes(study, weights).ess[1:, None])
        smd, limit = np.abs(balance.smd_after[1:]), np.clip(chance, IMBALANCE, LARGE_IMBALANCE)
        finding = "Imbalance remains after weighting"
        remedy = "Add terms to the weights' model, calibrate the weights, or narrow the target."
    serious = smd > limit
    flagged = serious if serious.any() or weights is None else smd > NOTED_IMBALANCE
    if flagged.any():
        worst = np.where(flagged, smd, 0).max(axis=0)
        names = listing((balance.names[j] for j in np.argsort(-worst) if worst[j]), 4)
        say = notes.warn if serious.any() else notes.add
        # Capping the weights hides a lack of overlap from the ESS, but not from the balance.
        if worst.max() > (HOPELESS_EXTRAPOLATION if weights is None else HOPELESS_IMBALANCE):
            say, finding = notes.alarm, f"The data cannot support this estimate. {finding}"
        say(
            f"{finding}: an arm differs from the target in {names}, by a standardized mean "
            f"difference of up to {worst.max():.2f}. {remedy}"
        )


def check_ranges(models: Models, notes: Notes) -> None:
    """Target rows beyond the source's scores, or beyond its values of a covariate."""
    study, rows = models.study, models.rows
    if study.table is not None:
        return
    found = []
    with contextlib.suppress(TransportError):  # without a score there are still the covariates
        for score in scores(models):
            source = "the trial" if models.request.design.transports else f"arm {score.group!r}"
            found.append((score.share_outside, len(score.source), f"{source}'s range of scores"))
    if models.request.design.transports:
        t = models.target(measured=True)
        for c in (c for c in study.covariates if isinstance(c, Measure)):
            share = share_outside(c.values[rows.trial], c.values[t.rows], t.values.value[0])
            found.append((share, size(rows.trial), f"the trial's range of {c.name!r}"))
    # By chance, about 2 / n of any population lies beyond the range of a sample of n.
    beyond = [(share, what) for share, n, what in found if share > max(NOTED_OUTSIDE_SHARE, 10 / n)]
    if beyond:
        share, what = max(beyond)
        (notes.warn if share > OUTSIDE_SHARE else notes.add)(
            f"Incomplete overlap: {share:.0%} of the target lies outside {what}, where the "
            "estimate rests on extrapolation. Consider one eligibility rule for both."
        )


def check_estimates(
    models: Models, estimates: Estimates, estimator: Estimator, notes: Notes
) -> None:
    request, kind = models.request, kind_of(models)
    means, label = estimates.means, request.design.label(estimator.name)
    if kind.is_risk and ((means < -1e-9) | (means > 1 + 1e-9)).any():
        notes.warn(
            f"{label} gives a risk outside [0, 1] ({means[np.abs(means - 0.5).argmax()]:.3g}). "
            "With a binomial outcome model, dr with variant=3 and tmle stay inside."
        )
    if estimates.failed:
        reps = getattr(request.variance, "reps", 0)
        sentence = f"{estimates.failed:,} of {reps:,} bootstrap replicates of {label} failed"
        sentence += " and were left out"
        if estimates.failed > FAILED_SHARE * reps:
            notes.warn(
                f"{sentence}, so the interval may be too narrow. Merge rare levels, or use "
                "variance='small_sample'."
            )
        else:
            notes.add(f"{sentence}.")
    if doubt := kind.doubt(estimator):
        notes.warn(doubt)


def check_design(models: Models, notes: Notes) -> None:
    study, request, sampling = models.study, models.request, models.study.sampling
    if study.outcome is not None:
        kind_of(models).check(models, notes)
    if sampling.units is not None and request.variance != "small_sample" and study.outcome:
        fewest, place = min((sampling.count(rows), name) for name, rows in study.cells())
        if fewest < FEW_UNITS:
            notes.warn(
                f"There are only {fewest} {sampling.noun}s in {place}, so the interval may be too "
                "narrow. Use variance='small_sample'."
            )
    if request.design.one_study and "treatment" not in study.formulas and request.uses_score:
        notes.add("The treatment is a bare name, so the weights adjust for no covariate.")
    if request.by is not None:
        roles = ["outcome"] * request.uses_outcome_model
        roles += [request.design.balancing_model] * request.uses_score
        matrices = (study.matrices[role] for role in roles if role in study.matrices)
        if not any(request.by in used for matrix in matrices for used in matrix.variables):
            notes.warn(
                f"by={request.by!r} is in none of the models behind this result. Unless "
                "their covariates determine it, add it to them."
            )
