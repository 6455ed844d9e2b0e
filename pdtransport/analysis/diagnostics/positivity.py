"""Warnings that the source does not resemble the target, judged in each subgroup and arm."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.diagnostics.balance import Balance, gap_error
from pdtransport.analysis.diagnostics.chance import analyses_checked
from pdtransport.analysis.diagnostics.overlap import scores, share_outside
from pdtransport.analysis.diagnostics.weighting import SampleSizes, in_subgroup
from pdtransport.arrays import Array, weighted_moments
from pdtransport.errors import TransportError
from pdtransport.models.working import Models
from pdtransport.notes import Finding, Gravity, Notes
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.record import Study

# An arm's weights. "Hopeless" limits raise an alarm, and the others a warning.
HOPELESS_ESS = 10
SMALL_ESS = 20  # below it, a plain interval covers under 94% even with equal weights
NOTED_ESS = 30  # below it there is a note; or a warning, if the weights keep under this share
NOTED_ESS_SHARE = 0.25  # of the arm's rows
LARGE_SAMPLE_ESS = 100  # below it the plain sandwich covers too little; a warning under this share
LARGE_SAMPLE_ESS_SHARE = 0.1

# Standardized mean differences: after weighting, or before it if there are no weights.
IMBALANCE = 0.1  # the conventional limit; a warning only if chance does not explain it
NOTED_IMBALANCE = 0.25  # a note even if chance does
HOPELESS_IMBALANCE = 1.0
EXTRAPOLATION = 1.0
HOPELESS_EXTRAPOLATION = 2.0
FALSE_ALARMS = 0.005  # with right weights: the chance of flagging any mean, and again any variance

# The target's share outside a source's range. By chance, about 2 / n of any population lies beyond
# the range of a sample of n, so the share must also exceed a multiple of 1 / n.
NOTED_OUTSIDE_SHARE = 0.05
OUTSIDE_SHARE = 0.1
_CHANCE_OF_WHOLE = 10
_CHANCE_OF_PART = 20  # an arm or a subgroup, of which there are more to look at

# A covariate seems to be in other units if its means are so many SDs apart, differ by this factor,
# and its SDs differ by the same factor to within this much on the log scale.
_UNITS_SDS = 2
_UNITS_FACTOR = 2
_UNITS_LOG_SLACK = 1

_UNSUPPORTED = "The data cannot support this estimate"  # how an alarm opens


class _Range(NamedTuple):
    """A source's range of a score or a covariate, and how much of the target lies outside it."""

    share_outside: float
    n: float  # the independent rows behind the range
    source: str  # "the trial", or an arm
    variable: str  # "scores", or a covariate's quoted name
    whole: bool  # False for a covariate's range in a single arm
    by_lot: bool = False  # an arm's range that is short of its trial's only as chance would have it

    @property
    def is_serious(self) -> bool:
        """Whether it deserves a warning. The trial's own range speaks for a randomized arm's."""
        return self.share_outside > OUTSIDE_SHARE and not self.by_lot

    @property
    def rank(self) -> tuple[bool, bool, float, str, str]:
        """The greatest is the one to report. The names only break ties."""
        return self.is_serious, self.whole, self.share_outside, self.source, self.variable


def check_weights(models: Models, sizes: SampleSizes, group: int | None, notes: Notes) -> None:
    """Warn of each arm with a small effective sample size."""
    study = models.study
    remedy = study.target.overlap_remedy(models.request)
    facts = "{about} has an effective sample size (ESS) of {ess:.3g} from {n:,} rows"
    for arm in range(len(study.arms)):
        n, ess = (x[arm + 1].item() for x in (sizes.n, sizes.ess))
        small = max(
            SMALL_ESS,
            min(NOTED_ESS, NOTED_ESS_SHARE * n),
            min(LARGE_SAMPLE_ESS, LARGE_SAMPLE_ESS_SHARE * n),
        )
        about = study.about(arm, group)
        fields = {"ess": ess, "n": n, "remedy": remedy}
        if ess < HOPELESS_ESS:
            template = _UNSUPPORTED + ": " + facts + ". Do not report it; {remedy}."
            notes.alarm("tiny_ess", template, about, **fields)
        elif ess < small:
            template = "Few rows carry the estimate: " + facts + ". If overlap is poor, {remedy}."
            notes.warn("small_ess", template, about, **fields)
        elif ess < NOTED_ESS:
            notes.add("modest_ess", "Few rows carry the estimate: " + facts + ".", about, **fields)


def check_balance(
    models: Models, balance: Balance, weights: Array | None, group: int | None, notes: Notes
) -> None:
    """Report the models' covariates in which an arm differs from the target.

    With weights, that is imbalance after weighting; without, the outcome model's extrapolation.
    """
    study = models.study
    modelled = sum(len(c.levels) if isinstance(c, Categories) else 1 for c in study.covariates)
    if weights is None:
        smd = np.abs(balance.smd_before[1:, :modelled])
        hopeless = HOPELESS_EXTRAPOLATION
        serious = flagged = smd > EXTRAPOLATION
        code, alarm_code = "extrapolation", "extreme_extrapolation"
        opening = "The outcome model extrapolates far from the trial"
        advice = "Give a participation model to see the overlap."
    else:
        smd = np.abs(balance.smd_after[1:, :modelled])
        hopeless = HOPELESS_IMBALANCE
        serious = smd > hopeless
        for arm, j in np.argwhere((smd > IMBALANCE) & ~serious).tolist():
            serious[arm, j] = _beyond_chance(models, balance, weights, group, arm, j)
        flagged = serious if serious.any() else smd > NOTED_IMBALANCE
        code, alarm_code = "imbalance", "extreme_imbalance"
        opening = "Imbalance remains after weighting"
        advice = "Add terms to the weights' model, calibrate the weights, or {remedy}."
    if not flagged.any():
        return
    worst = np.where(flagged, smd, 0).max(axis=0)
    say = notes.warn
    if worst.max() > hopeless:  # capped weights hide poor overlap from the ESS, but not from this
        say = notes.alarm
        code = alarm_code
        opening = _UNSUPPORTED + ". " + opening
    elif weights is not None and not rests_on_weights(models):
        say = notes.add
        code = "unused_imbalance"
        advice = "This estimator does not use the weights; those compared with it do."
    elif not serious.any():
        say = notes.add
        code = "chance_imbalance"
        advice = "Chance alone can do that here, and the interval allows for it."
    facts = (
        "{about.in_subgroup}: an arm differs from the target in {covariates:list 4}, by a "
        "standardized mean difference of up to {smd:.2f}. "
    )
    say(
        code,
        opening + facts + advice,
        study.about(group=group),
        covariates=tuple(balance.names[j] for j in np.argsort(-worst) if worst[j]),
        smd=float(worst.max()),
        remedy=study.target.overlap_remedy(models.request),
    )


def rests_on_weights(models: Models) -> bool:
    """Whether the result is the weights themselves, or an estimate that depends on them."""
    estimator = models.request.estimator
    return estimator is None or estimator.weights or estimator.score


def _beyond_chance(
    models: Models, balance: Balance, weights: Array, group: int | None, arm: int, j: int
) -> bool:
    """Whether an arm's gap from the target in covariate ``j`` is more than chance explains.

    It is a t test against the gap's own standard error, at the level ``FALSE_ALARMS`` divided by
    the number of gaps looked at (Bonferroni).
    """
    from scipy.special import ndtri, stdtrit

    study = models.study
    cells = len(study.arms) * len(study.groups) * analyses_checked(models.request)
    tail = FALSE_ALARMS / (2 * len(balance.names) * cells)
    rows = study.rows.arms[arm]
    w = in_subgroup(study, weights[rows], rows, group)
    # Even independent rows give an SMD a standard error of about 1 / sqrt(ESS).
    least_error = np.sqrt(w @ (w / study.people_per_row(rows))) / w.sum()
    if abs(balance.smd_after[arm + 1, j]) < -ndtri(tail) * least_error:
        return False
    error, df = gap_error(models, w, rows, group, j)
    return abs(balance.mean_after[arm + 1, j] - balance.target_mean[j]) > -stdtrit(df, tail) * error


def check_ranges(models: Models, group: int | None, notes: Notes) -> None:
    """Report the range, of scores or of a covariate, that leaves out most of the target."""
    if not models.study.target.has_rows:
        return
    beyond = []
    for span in _ranges(models, group):
        chance = (_CHANCE_OF_WHOLE if span.whole and group is None else _CHANCE_OF_PART) / span.n
        if span.share_outside > max(NOTED_OUTSIDE_SHARE, chance):
            beyond.append(span)
    if not beyond:
        return
    worst = max(beyond, key=lambda r: r.rank)
    say = notes.warn if worst.is_serious else notes.add
    say(
        "incomplete_overlap",
        "Incomplete overlap{about.in_subgroup}: {share:.0%} of the target lies outside {source}'s "
        "range of {variable}, where the estimate rests on extrapolation. If that is not credible, "
        "{remedy}.",
        models.study.about(group=group),
        share=worst.share_outside,
        source=worst.source,
        variable=worst.variable,
        remedy=models.study.target.overlap_remedy(models.request),
    )


def _ranges(models: Models, group: int | None) -> Iterator[_Range]:
    """The ranges of the scores, and those of each numeric covariate that may matter."""
    study = models.study
    transports = models.request.design.transports
    with contextlib.suppress(TransportError):  # without a score there are still the covariates
        for score in scores(models, group):
            source = "the trial" if transports else f"arm {score.group!r}"
            yield _Range(score.share_outside, score.people[0].sum(), source, "scores", True)
    target = models.target(measured=True)
    t = in_subgroup(study, target.values.value[0], target.rows, group)
    arms = {f"arm {study.arms[a]!r}": study.rows.arms[a] for a in study.adjusted_arms}
    sources = {name: study.select(rows, group) for name, rows in arms.items()}
    trial = study.select(study.rows.trial, group)
    for c in (c for c in study.covariates if isinstance(c, Amount)):
        by_arm = [c.values[rows] for rows in sources.values()]
        common = np.array([max(map(np.min, by_arm)), min(map(np.max, by_arm))])
        # Most covariates are settled by the range that all arms have in common.
        if (
            common[0] <= common[1]
            and share_outside(common, c.values[target.rows], t) <= NOTED_OUTSIDE_SHARE
        ):
            continue
        candidates = [(name, rows, False) for name, rows in sources.items()]
        for name, rows, whole in (*candidates, ("the trial", trial, True)):
            share = share_outside(c.values[rows], c.values[target.rows], t)
            n = independent_rows(study, c.values[rows], rows)
            by_lot = False
            if transports and not whole:
                of_trial = share_outside(c.values[rows], c.values[trial], study.v[trial])
                by_lot = of_trial <= _CHANCE_OF_WHOLE / n
            yield _Range(share, n, name, repr(c.name), whole, by_lot)


def independent_rows(study: Study, x: Array, rows: slice | Array) -> float:
    """The number of independent rows as informative about a covariate: var(x) / var(mean)."""
    if study.sampling.units is None or not x.std():
        return study.people(rows)
    values = np.zeros((1, study.n))
    people = study.people_per_row(rows)
    mean, variance = weighted_moments(x, people)
    values[0, rows] = (x - mean) * people / np.sqrt(variance) / people.sum()
    return min(people.sum(), 1 / study.sampling.deviations(values).covariance[0, 0])


def units_hint(study: Study) -> Finding | None:
    """The first covariate that seems to be in other units in the target, as a warning.

    The sign of that is a mean and a spread that differ from the trial's by one large factor.
    """
    rows = study.rows
    for c in (c for c in study.covariates if isinstance(c, Amount)):
        in_trial = c.values[rows.trial] * c.scale + c.center
        if study.target.stated is not None:
            mean, sd = (float(x[0]) for x in study.target.stated.described[c.name])
            sd = np.sqrt(sd)
        elif rows.sampled.stop > rows.sampled.start:
            in_target = c.values[rows.sampled] * c.scale + c.center
            mean, sd = in_target.mean(), in_target.std()
        else:
            return None
        is_positive = in_trial.min() >= 0 and in_trial.any() and mean > 0
        factor = mean / in_trial.mean() if is_positive else 1.0
        apart = abs(mean - in_trial.mean()) > _UNITS_SDS * np.fmin(sd, in_trial.std()) > 0
        rescaled = apart and not 1 / _UNITS_FACTOR < factor < _UNITS_FACTOR
        # An SD that a table does not state is NaN, and counts as agreeing.
        if rescaled and not abs(np.log(sd / in_trial.std() / factor)) > _UNITS_LOG_SLACK:
            return Finding(
                "units_differ",
                Gravity.WARNING,
                "{column!r} averages {trial:.4g} in the trial and {target:.4g} in the target. "
                "Check that it has the same units in both.",
                {"column": c.name, "trial": float(in_trial.mean()), "target": float(mean)},
            )
    return None
