"""Warnings that the source does not resemble the target, judged in each subgroup and arm."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from pdtransport.analysis.diagnostics.balance import Balance, gap_error
from pdtransport.analysis.diagnostics.overlap import scores, share_outside
from pdtransport.analysis.diagnostics.weighting import SampleSizes, in_subgroup
from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.reading.described import moments
from pdtransport.study.record import Study

HOPELESS_ESS, HOPELESS_WEIGHT_SHARE = 10, 0.5
SMALL_ESS, SMALL_ESS_SHARE, DOMINANT_SHARE = 30, 0.1, 0.2
LARGE_SAMPLE_ESS = 100  # below it, the plain sandwich covers too little
IMBALANCE, NOTED_IMBALANCE, EXTRAPOLATION = 0.1, 0.25, 1.0
HOPELESS_IMBALANCE, HOPELESS_EXTRAPOLATION = 1.0, 2.0
FALSE_ALARMS = 0.01  # the chance of any imbalance being flagged when the weights are right
NOTED_OUTSIDE_SHARE, OUTSIDE_SHARE = 0.05, 0.1


def check_weights(models: Models, sizes: SampleSizes, group: int | None, notes: Notes) -> None:
    study, narrow = models.study, models.study.target.overlap_remedy(models.request)
    for arm in range(len(study.arms)):
        n, ess, top = (x[arm + 1] for x in (sizes.n, sizes.ess, sizes.max_weight_share))
        facts = (
            f"{study.about(arm, group)} has an effective sample size (ESS) of {ess:.3g} from "
            f"{n:,} rows, and one row carries {top:.0%} of its weight"
        )
        if ess < HOPELESS_ESS or top > HOPELESS_WEIGHT_SHARE:
            notes.alarm(
                f"The data cannot support this estimate: {facts}. Do not report it; {narrow}."
            )
        elif (
            ess < np.clip(SMALL_ESS_SHARE * n, SMALL_ESS, LARGE_SAMPLE_ESS) or top > DOMINANT_SHARE
        ):
            notes.warn(f"Few rows carry the estimate: {facts}. If overlap is poor, {narrow}.")


def check_balance(
    models: Models, balance: Balance, weights: Array | None, group: int | None, notes: Notes
) -> None:
    narrow = models.study.target.overlap_remedy(models.request)
    modelled = sum(
        len(c.levels) if isinstance(c, Categories) else 1 for c in models.study.covariates
    )
    if weights is None:
        smd, hopeless = np.abs(balance.smd_before[1:, :modelled]), HOPELESS_EXTRAPOLATION
        serious = flagged = smd > EXTRAPOLATION
        finding = "The outcome model extrapolates far from the trial"
        remedy = "Give a participation model to see the overlap."
    else:
        smd, hopeless = np.abs(balance.smd_after[1:, :modelled]), HOPELESS_IMBALANCE
        serious = smd > hopeless
        for arm, j in np.argwhere((smd > IMBALANCE) & ~serious).tolist():
            serious[arm, j] = _beyond_chance(models, balance, weights, group, arm, j)
        flagged = serious if serious.any() else smd > NOTED_IMBALANCE
        finding = "Imbalance remains after weighting"
        remedy = f"Add terms to the weights' model, calibrate the weights, or {narrow}."
    if not flagged.any():
        return
    worst = np.where(flagged, smd, 0).max(axis=0)
    names = listing((balance.names[j] for j in np.argsort(-worst) if worst[j]), 4)
    say = notes.warn
    if worst.max() > hopeless:  # capped weights hide poor overlap from the ESS, but not from this
        say, finding = notes.alarm, f"The data cannot support this estimate. {finding}"
    elif not serious.any():
        say, remedy = notes.add, "Chance alone can do that here, and the interval allows for it."
    say(
        f"{finding}{models.study.about(group=group).in_subgroup}: an arm differs from the target in {names}, by a "
        f"standardized mean difference of up to {worst.max():.2f}. {remedy}"
    )


def _beyond_chance(
    models: Models, balance: Balance, weights: Array, group: int | None, arm: int, j: int
) -> bool:
    """Against the gap's own standard error, allowing for the number of gaps looked at."""
    from scipy.special import ndtri, stdtrit

    study = models.study
    tail = FALSE_ALARMS / (2 * len(balance.names) * len(study.arms) * len(study.groups))
    rows = study.rows.arms[arm]
    w = in_subgroup(study, weights[rows], rows, group)
    # Even independent rows give an SMD a standard error of about 1 / sqrt(ESS).
    if (
        abs(balance.smd_after[arm + 1, j])
        < -ndtri(tail) * np.sqrt(w @ (w / study.people_per_row(rows))) / w.sum()
    ):
        return False
    error, df = gap_error(models, w, rows, group, j)
    return abs(balance.mean_after[arm + 1, j] - balance.target_mean[j]) > -stdtrit(df, tail) * error


def check_ranges(models: Models, group: int | None, notes: Notes) -> None:
    """Target rows beyond the source's scores, or beyond its values of a covariate."""
    if not models.study.target.has_rows:
        return
    # By chance, about 2 / n of any population lies beyond the range of a sample of n.
    beyond = [
        (share > OUTSIDE_SHARE, whole, share, what)
        for share, n, what, whole in _ranges(models, group)
        if share > max(NOTED_OUTSIDE_SHARE, (10 if whole and group is None else 20) / n)
    ]
    if beyond:
        (serious, _, share, what), narrow = (
            max(beyond),
            models.study.target.overlap_remedy(models.request),
        )
        (notes.warn if serious else notes.add)(
            f"Incomplete overlap{models.study.about(group=group).in_subgroup}: {share:.0%} of the target lies "
            f"outside {what}, where the estimate rests on extrapolation. If that is not credible, "
            f"{narrow}."
        )


def _ranges(models: Models, group: int | None) -> Iterator[tuple[float, float, str, bool]]:
    """The target's share outside a range, the rows behind it, its name, and if it is a source's."""
    study, transports = models.study, models.request.design.transports
    with contextlib.suppress(TransportError):  # without a score there are still the covariates
        for score in scores(models, group):
            source = "the trial" if transports else f"arm {score.group!r}"
            yield score.share_outside, score.people[0].sum(), f"{source}'s range of scores", True
    target = models.target(measured=True)
    t = in_subgroup(study, target.values.value[0], target.rows, group)
    arms = {f"arm {study.arms[a]!r}": study.rows.arms[a] for a in study.adjusted_arms}
    sources = {name: study.select(rows, group) for name, rows in arms.items()}
    trial = study.select(study.rows.trial, group)
    for c in (c for c in study.covariates if isinstance(c, Amount)):
        own = [c.values[rows] for rows in sources.values()]
        common = np.array([max(map(np.min, own)), min(map(np.max, own))])
        # One pass over the target settles most covariates.
        if (
            common[0] <= common[1]
            and share_outside(common, c.values[target.rows], t) <= NOTED_OUTSIDE_SHARE
        ):
            continue
        for name, rows in (sources | {"the trial": trial}).items():
            share = share_outside(c.values[rows], c.values[target.rows], t)
            n = _independent(study, c.values[rows], rows)
            yield share, n, f"{name}'s range of {c.name!r}", name == "the trial"


def _independent(study: Study, x: Array, rows: slice | Array) -> float:
    """The number of independent rows that would tell as much about a covariate."""
    if study.sampling.units is None or not x.std():
        return study.people(rows)
    values = np.zeros((1, study.n))
    people = study.people_per_row(rows)
    mean, variance = moments(x, people)
    values[0, rows] = (x - mean) * people / np.sqrt(variance) / people.sum()
    return min(people.sum(), 1 / study.sampling.deviations(values).covariance[0, 0])


def units_hint(study: Study) -> str | None:
    """A covariate whose mean and spread differ by one large factor is probably in other units."""
    rows = study.rows
    for c in (c for c in study.covariates if isinstance(c, Amount)):
        own = c.values[rows.trial] * c.scale + c.center
        if study.target.stated is not None:
            mean, sd = (float(x[0]) for x in study.target.stated.described[c.name])
            sd = np.sqrt(sd)
        elif rows.sampled.stop > rows.sampled.start:
            other = c.values[rows.sampled] * c.scale + c.center
            mean, sd = other.mean(), other.std()
        else:
            return None
        factor = mean / own.mean() if own.min() >= 0 and own.any() and mean > 0 else 1.0
        apart = abs(mean - own.mean()) > 2 * np.fmin(sd, own.std()) > 0
        if apart and not 0.5 < factor < 2 and not abs(np.log(sd / own.std() / factor)) > 1:
            return (
                f"{c.name!r} averages {own.mean():.4g} in the trial and {mean:.4g} in the target. "
                "Check that it has the same units in both."
            )
    return None
