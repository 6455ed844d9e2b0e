"""Whether person-time depends on the covariates, which is when the two kinds of rate differ."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array
from pdtransport.study.record import Study

_FALSE_ALARMS = 0.001  # the chance of finding a dependence where follow-up is even


def depends_on_covariates(study: Study, time: Array, roles: tuple[str, ...]) -> bool:
    """Whether ``time``, on the rows with outcomes, goes with a term of the models in ``roles``.

    Each term has a z for its covariance with time in each arm of each subgroup. Their squares are
    summed, and judged as chi-squared with Bonferroni's bound over the terms.
    """
    from scipy.special import chdtrc

    matrices = [study.matrices[role] for role in roles if role in study.matrices]
    if not matrices or not np.ptp(time):
        return False
    by_cell = []
    for arm, block in enumerate(study.rows.arms):
        x = np.vstack([matrix.on(block, arm) for matrix in matrices])
        for group in study.groups:
            rows = np.arange(block.stop)[study.select(block, group)]
            by_cell.append([_squared_z(study, rows, time[rows], c[rows - block.start]) for c in x])
    squares = np.array(by_cell)  # (cells, terms)
    df = np.count_nonzero(squares, axis=0)  # the cells in which a term varies
    p = chdtrc(df[df > 0], squares.sum(axis=0)[df > 0])
    return bool((p * len(p) < _FALSE_ALARMS).any())


def _squared_z(study: Study, rows: Array, time: Array, x: Array) -> float:
    """sum(d)^2 over its variance, for d = v (time - its mean) (x - its mean); 0 for a constant.

    The variance is that of independent people, or that of their clusters' totals if it is larger.
    """
    if not np.ptp(x) or not np.ptp(time):
        return 0.0
    v = study.v[rows]
    terms = v * (time - np.average(time, weights=v)) * (x - np.average(x, weights=v))
    variance = terms @ (terms / study.people_per_row(rows))
    if (units := study.sampling.units) is not None:
        totals = np.bincount(units[rows], terms - terms.sum() * v / v.sum())
        variance = max(variance, totals @ totals)
    return float(terms.sum() ** 2 / variance) if variance else 0.0
