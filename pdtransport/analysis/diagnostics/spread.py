"""The warning that weights match a covariate's mean to the target's, but not its spread."""

from __future__ import annotations

import numpy as np

from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.diagnostics.chance import analyses_checked
from pdtransport.analysis.diagnostics.positivity import (
    FALSE_ALARMS,
    independent_rows,
    rests_on_weights,
)
from pdtransport.analysis.diagnostics.weighting import in_subgroup
from pdtransport.arrays import Array
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.study.matrices.variables import Amount
from pdtransport.study.record import Study

VARIANCE_RATIO = 2  # the conventional limit, and its inverse
_NORMAL_KURTOSIS = 3  # a sample that shows lighter tails is not trusted to have them


def check(
    models: Models, balance: Balance, weights: Array, group: int | None, notes: Notes
) -> None:
    """Warn of each arm's weighted variance that is far from the target's, and beyond chance."""
    if not rests_on_weights(models):
        return
    study = models.study
    amounts = [c for c in study.plain_covariates if isinstance(c, Amount)]
    looks = len(amounts) * len(study.arms) * len(study.groups) * analyses_checked(models.request)
    for covariate in amounts:
        j = balance.names.index(covariate.name)
        if not balance.target_variance[j] > 0:  # a constant, or a table without its SD
            continue
        for arm in study.adjusted_arms:
            ratio = balance.variance_after[arm + 1, j] / balance.target_variance[j]
            if 1 / VARIANCE_RATIO <= ratio <= VARIANCE_RATIO or _is_binary(covariate.values):
                continue
            distance = abs(np.log(ratio))
            if distance > _chance_limit(models, covariate, weights, arm, group, looks):
                notes.warn(
                    "variance_ratio",
                    "After weighting, the variance of {column!r} in {about} is {ratio:.2g} times "
                    "the target's, which biases the weighted mean unless the outcome is linear in "
                    "it. {remedy}",
                    study.about(arm, group),
                    column=covariate.name,
                    ratio=float(ratio),
                    severity=float(distance),
                    remedy="Add its square or a spline to the weights' model."
                    if study.target.has_rows
                    else "Match its SD as well as its mean.",
                )


def _is_binary(x: Array) -> bool:
    """Whether a column has two values at most, so that its mean settles its variance."""
    return bool(((x == x.min()) | (x == x.max())).all())


def _chance_limit(
    models: Models, covariate: Amount, weights: Array, arm: int, group: int | None, looks: int
) -> float:
    """The |log variance ratio| that chance seldom exceeds in any of so many ``looks``.

    A log variance has the variance (kurtosis - 1) / ESS. The larger of the two samples' kurtoses
    stands for both, since a sample that has missed a long tail also hides that it has.
    """
    from scipy.special import ndtri

    study = models.study
    rows = study.rows.arms[arm]
    samples = [_tails(study, covariate, rows, in_subgroup(study, weights[rows], rows, group))]
    if study.target.has_rows:
        target = models.target(measured=True)
        t = in_subgroup(study, target.values.value[0], target.rows, group)
        samples.append(_tails(study, covariate, target.rows, t))
    elif people := getattr(models.request.population, "n", None):
        samples.append((_NORMAL_KURTOSIS, people))
    kurtosis = np.nanmax([_NORMAL_KURTOSIS, *(kurtosis for kurtosis, _ in samples)])
    error = np.sqrt((kurtosis - 1) * sum(1 / ess for _, ess in samples))
    return float(-ndtri(FALSE_ALARMS / (2 * looks)) * error)


def _tails(study: Study, covariate: Amount, rows: slice, w: Array) -> tuple[float, float]:
    """A covariate's weighted kurtosis on some rows, and their ESS, allowing for clusters."""
    x = covariate.values[rows]
    shares = w / w.sum()
    squares = np.square(x - shares @ x)
    ess = 1 / (shares @ (shares / study.people_per_row(rows)))
    independence = independent_rows(study, x, rows) / study.people(rows)
    return shares @ squares**2 / (shares @ squares) ** 2, ess * independence
