"""Printed numbers as estimates, once they are known to suit the fit's outcome and scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.printed_scale import check_scale
from pdtransport.errors import TransportError
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import requested_contrasts
from pdtransport.notes import About, Notes
from pdtransport.request.published import Published, PublishedArms
from pdtransport.request.scales import SCALES
from pdtransport.study.axes import Layout
from pdtransport.study.reading.text import tidy

_TINY = 1e-300  # keeps 0 / 0 out of a ratio


def _layout(ours: Analysis, arms: tuple[object, ...]) -> Layout:
    """Our table's layout, which must have one block, with the published arms in place of ours."""
    layout = ours.estimates.contrasts.layout
    if layout.blocks > 1:
        raise TransportError(
            "A printed result is for one population and one horizon, and this fit has "
            f"{layout.blocks} blocks ({', '.join(axis.name for axis in layout.axes)}). Fit the one "
            "that was published, or give the other trial's rows with Published.rows."
        )
    return Layout(layout.axes, tuple(map(tidy, arms)))


def from_contrast(paper: Published, ours: Analysis, notes: Notes) -> Estimates:
    """A printed contrast as a table of one row, on the working scale.

    From an interval, the standard error is its width on that scale over 2 z.
    """
    from scipy.special import ndtri

    scale = SCALES[ours.request.scale]
    printed = (paper.estimate, *(paper.conf_int or ()))
    words = ours.kind.contrast(scale.name)
    quantile = ndtri((1 + paper.level) / 2)
    check_scale(paper, ours, notes)
    value, *bounds = np.log(printed) if scale.working else printed
    error = (bounds[1] - bounds[0]) / (2 * quantile) if bounds else float(paper.std_error or 0)
    if scale.working and not bounds:
        low, high = np.exp(value + np.array([-1, 1]) * quantile * error)
        notes.change(
            "std_error_read_as_log",
            "The published std_error was read as that of the log {contrast}, which makes its "
            "interval {low:.3g} to {high:.3g}. If the paper's is another, give conf_int.",
            contrast=words,
            low=float(low),
            high=float(high),
        )
    if scale.name in ("odds_ratio", "hazard_ratio"):
        notes.add(
            "published_taken_as_marginal",
            "The published {contrast} was taken to be unadjusted, as ours is marginal. One from a "
            "model with covariates tends to be further from 1, and is not comparable.",
            contrast=words,
        )
    layout = _layout(ours, (paper.reference, paper.treatment))
    contrasts = Contrasts(layout, scale.name, None, ((1, 0),))
    return Estimates(contrasts, np.array([value]), np.array([[error**2]]), ours.request.level)


def from_arms(paper: PublishedArms, ours: Analysis, notes: Notes) -> Estimates:
    """Printed arms as a table of their means and every pair, by the delta method.

    A mean's variance is p (1 - p) / n from counts, and sd^2 / n otherwise. If our table has t
    quantiles, this one has Welch's degrees of freedom, from n - 1 in each arm.
    """
    outcome = ours.kind.outcome
    scale = ours.request.scale
    if not ours.kind.is_plain_mean or (paper.counted and not outcome.binary):
        raise TransportError(
            f"Published.{'counts gives risks' if paper.counted else 'means gives plain means'}, "
            f"and this fit estimates the {ours.kind.contrast(scale)} of {outcome.name!r}. Give the "
            "printed contrast with Published(...), or rows with Published.rows."
        )
    columns = np.array(list(paper.arms.values())).T
    n = columns[-1]
    means = columns[0] / (columns[1] if paper.counted else 1)
    variances = (means * (1 - means) if paper.counted else columns[1] ** 2) / n
    for arm, mean in zip(paper.arms, means, strict=True):
        if (outcome.binary and not 0 <= mean <= 1) or not _linked(scale, mean):
            raise TransportError(
                f"The published arm {arm!r} has a {ours.kind.noun} of {mean:g}, which gives no "
                f"{ours.kind.contrast(scale)}. Check it, or use scale='difference'."
            )
        if paper.counted and mean in (0, 1):
            notes.warn(
                "published_risk_certain",
                "The published arm {about.arm!r} has a risk of {risk:g}, and so a standard error "
                "of 0. The interval is too narrow.",
                About(arm=arm),
                risk=float(mean),
            )
    contrasts = requested_contrasts(ours.request, ours.kind, _layout(ours, tuple(paper.arms)))
    gradient = contrasts.gradient(means)
    shares = gradient**2 * variances
    estimates = Estimates(
        contrasts, contrasts.values(means), gradient * variances @ gradient.T, ours.request.level
    )
    df = shares.sum(axis=1) ** 2 / np.maximum((shares**2 / (n - 1)).sum(axis=1), _TINY)
    return estimates if ours.estimates.df is None else replace(estimates, df=np.maximum(df, 1))


def _linked(scale: str, mean: float) -> bool:
    """Whether a mean has a finite value on a scale's link."""
    return bool(np.isfinite(SCALES[scale].link(np.array(mean))))
