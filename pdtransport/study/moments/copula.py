"""The Gaussian copula that joins the covariates' margins, on quasi-random numbers.

Each covariate is an increasing function of a standard normal variable, its *latent* one. Latent
correlations are larger than those of the covariates themselves, above all for binary ones.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.request.options import Correlations
from pdtransport.study.moments.margins import Margin

_HERMITE_TERMS = 40  # the series' remainder is of the order of a correlation to this power
_LATENT_GRID = np.linspace(-1, 1, 401)  # between whose points the series is inverted linearly
_LEAST_EIGENVALUE = 1e-10  # of the latent correlations, so that they have a Cholesky factor
_SLACK = 0.02  # by which stated correlations may pass what is possible, through rounding


def joined_ranks(margins: Sequence[Margin], v: Array, stated: Correlations | None) -> Array:
    """Each stand-in row's place among each margin's ``values``: (margins, rows).

    Every value is used once. The correlations are those ``stated``, and otherwise the trial's,
    whose rows have the weights ``v``. Sobol's points are turned into normal values, which are made
    exactly uncorrelated and then given the latent correlations. Only their ranks are kept.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    if not margins:  # one row stands for everyone
        return np.empty((0, 1), dtype=int)
    count = len(margins[0].values)
    shares = v / v.sum()
    keys = [_ordering_keys(margin, margins, shares) for margin in margins]
    latent = _trial_correlations([in_trial for in_trial, _ in keys], shares)
    if stated is not None:
        latent = _with_stated(latent, margins, stated)
    normals = ndtri(qmc.Sobol(len(margins), scramble=False).random(count).T + 0.5 / count)
    normals = np.linalg.solve(np.linalg.cholesky(normals @ normals.T / count), normals)
    ranks = (np.linalg.cholesky(_positive_definite(latent)) @ normals).argsort().argsort()
    orders = (np.argsort(in_table, kind="stable") for _, in_table in keys)
    return np.array([order[rank] for order, rank in zip(orders, ranks, strict=True)])


def _ordering_keys(margin: Margin, margins: Sequence[Margin], shares: Array) -> tuple[Array, Array]:
    """Numbers that rise with a covariate's latent variable, in the trial and in the stand-ins.

    Labels without an order are put in the one that goes best with the other covariates: that of the
    leading singular vector of those covariates' means in each level.
    """
    others = [_normal_scores(m.in_trial, shares) for m in margins if not m.nominal]
    if not margin.nominal or not others:
        return margin.in_trial, margin.values
    distinct, codes = np.unique(margin.in_trial, return_inverse=True)
    roots = np.sqrt(np.bincount(codes, shares))
    sums = np.array([np.bincount(codes, shares * scores) for scores in others])
    left, _, right = np.linalg.svd(sums / roots, full_matrices=False)
    keys = right[0] / roots * np.copysign(1, left[np.abs(left[:, 0]).argmax(), 0])
    return keys[codes], keys[np.searchsorted(distinct, margin.values)]


def _normal_scores(x: Array, shares: Array) -> Array:
    """The normal quantile of each value's mid-rank, with mean 0 and SD 1; 0 for a constant."""
    from scipy.special import ndtri

    codes = np.unique(x, return_inverse=True)[1]
    masses = np.bincount(codes, shares)
    return _standardized(ndtri(np.cumsum(masses) - masses / 2)[codes], shares)


def _standardized(x: Array, shares: Array) -> Array:
    if x.min() == x.max():
        return np.zeros(len(x))
    deviations = x - shares @ x
    return deviations / np.sqrt(shares @ deviations**2)


def _hermite_coefficients(x: Array, shares: Array) -> Array:
    """a_k = E[f(Z) He_k(Z)] / sqrt(k!) for k from 1, where f(Z) is distributed as ``x`` is.

    Z is standard normal, and He_k is Hermite's polynomial. f rises in steps, each of some size d at
    some threshold c, so a_k = sum(d phi(c) He_(k-1)(c)) / sqrt(k!).
    """
    from scipy.special import ndtri

    distinct, codes = np.unique(x, return_inverse=True)
    below = np.cumsum(np.bincount(codes, shares))
    thresholds = ndtri(np.minimum(below[:-1] / below[-1], np.nextafter(1, 0)))
    term = np.diff(distinct) * np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
    previous = np.zeros(len(term))
    coefficients = np.empty(_HERMITE_TERMS)
    for k in range(1, _HERMITE_TERMS + 1):
        coefficients[k - 1] = term.sum() / np.sqrt(k)
        previous, term = term, (thresholds * term - np.sqrt(k - 1) * previous) / np.sqrt(k)
    return coefficients


def _observed_on_grid(first: Array, second: Array) -> Array:
    """Two standardized covariates' correlation at each latent one, r, of ``_LATENT_GRID``.

    By Mehler's formula it is the sum of a_k b_k r^k, for their Hermite coefficients a and b.
    """
    series = np.polynomial.polynomial.polyval(_LATENT_GRID, np.append(0, first * second))
    return np.maximum.accumulate(series)


def _trial_correlations(columns: Sequence[Array], shares: Array) -> Array:
    """The latent correlations under which the columns' normal scores correlate as they do."""
    scores = [_normal_scores(x, shares) for x in columns]
    coefficients = [_hermite_coefficients(x, shares) for x in scores]
    latent = np.eye(len(scores))
    for i, j in itertools.combinations([i for i, x in enumerate(scores) if x.any()], 2):
        observed = _observed_on_grid(coefficients[i], coefficients[j])
        correlation = shares @ (scores[i] * scores[j])
        latent[i, j] = latent[j, i] = np.interp(correlation, observed, _LATENT_GRID)
    return latent


def _with_stated(latent: Array, margins: Sequence[Margin], stated: Correlations) -> Array:
    """The latent correlations, with those that give the ``stated`` Pearson correlations."""
    latent = latent.copy()
    shares = np.full(len(margins[0].values), 1 / len(margins[0].values))
    coefficients = [_hermite_coefficients(_standardized(m.values, shares), shares) for m in margins]
    for (i, first), (j, second) in itertools.combinations(enumerate(margins), 2):
        pair = (first.name, second.name)
        wanted = stated.get(pair, stated.get(pair[::-1])) if isinstance(stated, Mapping) else stated
        if wanted is None:
            continue
        if wanted and (first.nominal or second.nominal):
            raise TransportError(
                f"{(first if first.nominal else second).name!r} has categories without an order, "
                "so its only meaningful correlation is 0. Leave it out of correlations, or make it "
                "an ordered categorical."
            )
        observed = _observed_on_grid(coefficients[i], coefficients[j])
        if not observed.any():  # one of them is constant in the table
            continue
        if not observed[0] - _SLACK <= wanted <= observed[-1] + _SLACK:
            raise TransportError(
                f"With the table's margins, the correlation of {pair[0]!r} and {pair[1]!r} lies "
                f"between {observed[0]:.2f} and {observed[-1]:.2f}, so it cannot be {wanted:g}. "
                "Correct it in correlations."
            )
        latent[i, j] = latent[j, i] = np.interp(wanted, observed, _LATENT_GRID)
    if np.linalg.eigvalsh(latent)[0] < -_SLACK:
        raise TransportError(
            "The stated correlations contradict each other, or the trial's for the pairs that "
            "they leave out: no population has them all. Make them weaker, or state every pair."
        )
    return latent


def _positive_definite(correlations: Array) -> Array:
    """Correlations that were found pair by pair, with any eigenvalue near or below 0 raised."""
    eigenvalues, vectors = np.linalg.eigh(correlations)
    covariance = vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE) @ vectors.T
    sds = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(sds, sds))
