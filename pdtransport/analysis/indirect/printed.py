"""Printed numbers as estimates, once they are known to suit the fit's outcome and scale."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import TransportError
from pdtransport.inference.contrasts import Contrasts, contrasts_of
from pdtransport.inference.estimates import Estimates
from pdtransport.notes import About, Notes
from pdtransport.request.published import Published, PublishedArms
from pdtransport.request.scales import SCALES
from pdtransport.study.axes import Layout
from pdtransport.study.reading.text import tidy

# The ratio of an interval's longer side to its shorter, beyond what rounding explains.
_LOPSIDED = 1.4  # refused
_SUSPECT = 1.05  # refused if the interval is symmetric on the other scale, log or plain
_SYMMETRIC = 1 + 1e-6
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
    if scale.working and min(printed) <= 0:
        raise TransportError(
            f"The fit's scale is the {words}, which is positive, but the published result has "
            f"{min(printed):g}. Give the ratio and not its log, or fit with the published scale."
        )
    if ours.kind.is_risk and not scale.working and abs(paper.estimate) >= 1:
        raise TransportError(
            f"The fit's scale is the {words}, which lies between -1 and 1, but the published "
            f"estimate is {paper.estimate:g}. Divide percentages by 100; for a ratio, set scale=."
        )
    value, *bounds = np.log(printed) if scale.working else printed
    quantile = ndtri((1 + paper.level) / 2)
    if bounds:
        _check_symmetry(printed, bool(scale.working), words)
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
    layout = _layout(ours, (paper.reference, paper.treatment))
    contrasts = Contrasts(layout, scale.name, None, ((1, 0),))
    return Estimates(contrasts, np.array([value]), np.array([[error**2]]), ours.request.level)


def _lopsidedness(printed: tuple[float, ...], logged: bool) -> float:
    """An interval's longer side over its shorter: the least that rounding of the numbers allows.

    ``printed`` is (estimate, low, high), and the sides are measured on the log scale if ``logged``.
    """
    decimals = max(1, *(len(np.format_float_positional(x).partition(".")[2]) for x in printed))
    estimate, low, high = printed
    half = 0.5 * 10.0**-decimals
    if logged and low <= half:
        return math.inf if low <= 0 else 1.0
    link = math.log if logged else float
    ratios = []
    for shift in (-half, half):  # the estimate one way, and both ends the other
        below, above = (abs(link(end - shift) - link(estimate + shift)) for end in (low, high))
        ratios.append((above + _TINY) / (below + _TINY))
    return max(min(ratios), 1 / max(ratios), 1)


def _check_symmetry(printed: tuple[float, ...], logged: bool, words: str) -> None:
    """Refuse an interval whose shape shows it to be on another scale than the fit's."""
    on_fit_scale, on_other_scale = (
        _lopsidedness(printed, logged),
        _lopsidedness(printed, not logged),
    )
    if on_fit_scale > _LOPSIDED or (on_fit_scale > _SUSPECT and on_other_scale < _SYMMETRIC):
        estimate, low, high = printed
        scale = f"log {words}" if logged else words
        raise TransportError(
            f"The published interval, {low:g} to {high:g}, is far from symmetric about "
            f"{estimate:g} on the fit's scale, the {scale}, so it is probably on "
            "another scale. Fit with the published scale=; or, if this one is right, give "
            "std_error."
        )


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
    contrasts = contrasts_of(_layout(ours, tuple(paper.arms)), scale, ours.kind.bounds, True)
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
