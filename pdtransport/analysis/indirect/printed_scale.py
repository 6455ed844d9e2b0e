"""Whether a printed contrast can be on the fit's scale, and whether it could be on another."""

from __future__ import annotations

import math

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.notes import Notes
from pdtransport.request.checks import check_choice
from pdtransport.request.published import Published
from pdtransport.request.scales import SCALES
from pdtransport.request.vocabulary import ScaleName

# The ratio of an interval's longer side to its shorter, beyond what rounding explains.
_LOPSIDED = 1.4  # above this, the interval is not on the scale on which it was measured
_SUSPECT = 1.05  # above this it is not either, if it is symmetric on the other scale, log or plain
_SYMMETRIC = 1 + 1e-6
_TINY = 1e-300  # keeps 0 / 0 out of a ratio
# A difference of two risks in n people has a standard error of at most 1 / sqrt(n) with equal arms.
_WIDEST = 2.5  # times that, for unequal arms, censoring and clusters
_FEWEST_PEOPLE = 100  # the n to assume where no table gives one


def scale_of_comparison(other: object, asked: ScaleName | None) -> ScaleName | None:
    """The scale on which to compare: that of a printed contrast, or else the one asked for."""
    if asked is not None:
        check_choice("scale", asked, tuple(SCALES))
    stated = other.scale if isinstance(other, Published) else None
    if stated and asked and stated != asked:
        raise TransportError(
            f"scale={asked!r} was asked for, but the published contrast has scale={stated!r}, and "
            "a printed number cannot be restated. Remove scale, or give the arms' own results."
        )
    return stated or asked


def check_scale(paper: Published, ours: Analysis, notes: Notes) -> None:
    """Refuse numbers that cannot be on the fit's scale, and warn if they could be on another."""
    scale = ours.request.scale
    words = ours.kind.contrast(scale)
    least = min((paper.estimate, *(paper.conf_int or ())))
    if SCALES[scale].working and least <= 0:
        raise TransportError(
            f"The fit's scale is the {words}, which is positive, but the published result has "
            f"{least:g}. Give the ratio and not its log, or its own scale in Published(scale=)."
        )
    if ours.kind.is_risk and not SCALES[scale].working:
        _check_fractions(paper, ours, notes)
    if not _has_shape_of(paper, scale):
        _report_shape(paper, f"log {words}" if SCALES[scale].working else words, notes)
    if paper.scale is None and (others := _other_scales(paper, ours)):
        notes.warn(
            "published_scale_assumed",
            "The published {estimate:g} was taken to be the {contrast}, as the fit is, but it "
            "could also be on the scale {others:list}. State the paper's own, as in "
            "Published(..., scale={scale!r}).",
            estimate=paper.estimate,
            contrast=words,
            others=tuple(others),
            scale=scale,
        )


def _check_fractions(paper: Published, ours: Analysis, notes: Notes) -> None:
    """A difference of probabilities must be in fractions, with limits and a width to match."""
    from scipy.special import ndtri

    largest = max((paper.estimate, *(paper.conf_int or ())), key=abs)
    if abs(paper.estimate) >= 1 or abs(largest) > 1:
        raise TransportError(
            f"The fit's scale is the {ours.kind.contrast('difference')}, which lies between -1 and "
            f"1, but the published result reaches {largest:g}. Divide percentages and percentage "
            "points by 100; for a ratio, state it in Published(scale=)."
        )
    stated = ours.study.target.stated
    people = (stated and stated.n) or _FEWEST_PEOPLE
    quantile = ndtri((1 + paper.level) / 2)
    width = np.ptp(paper.conf_int) if paper.conf_int else 2 * quantile * (paper.std_error or 0)
    if width / (2 * quantile) > _WIDEST / math.sqrt(people):
        notes.warn(
            "published_in_points",
            "The published interval is {width:.0f} percentage points wide, more than a trial of "
            "{people:,} people gives. If it is in percentage points already, divide it by 100.",
            width=100 * float(width),
            people=people,
        )


def _report_shape(paper: Published, words: str, notes: Notes) -> None:
    """An interval of the wrong shape is refused, unless the caller has stated its scale."""
    low, high = paper.conf_int or ()
    facts = (
        f"The published interval, {low:g} to {high:g}, is far from symmetric about "
        f"{paper.estimate:g} on the fit's scale, the {words}"
    )
    if paper.scale is None:
        raise TransportError(
            f"{facts}, so it is probably on another scale. State the paper's own in "
            "Published(scale=); or, if this one is right, give std_error."
        )
    notes.warn(
        "published_interval_lopsided",
        "{facts}, so its standard error is rough. Check the numbers and their scale.",
        facts=facts,
    )


def _other_scales(paper: Published, ours: Analysis) -> list[str]:
    """The scales, other than the fit's, that this outcome has and that the numbers fit.

    Beside a hazard ratio, a printed ratio is taken to be one too.
    """
    printed = (paper.estimate, *(paper.conf_int or ()))
    fitting = []
    for name, scale in SCALES.items():
        if scale.working:
            possible = min(printed) > 0 and ours.request.scale != "hazard_ratio"
        else:
            possible = not ours.kind.is_risk or max(map(abs, printed)) < 1
        if (
            name != ours.request.scale
            and possible
            and _has_scale(ours, name)
            and _has_shape_of(paper, name)
        ):
            fitting.append(name)
    return fitting


def _has_scale(ours: Analysis, scale: str) -> bool:
    """Whether a paper could give the fit's outcome on a scale."""
    if scale == "superiority":
        return False
    if scale == "odds_ratio":
        return ours.kind.is_risk
    return scale != "hazard_ratio" or isinstance(ours.kind, Followed)


def _has_shape_of(paper: Published, scale: str) -> bool:
    """Whether the interval is near enough symmetric on a scale; without one, any scale will do."""
    if paper.conf_int is None:
        return True
    printed, logged = (paper.estimate, *paper.conf_int), bool(SCALES[scale].working)
    here, on_other_scale = _lopsidedness(printed, logged), _lopsidedness(printed, not logged)
    return here <= _SUSPECT or (here <= _LOPSIDED and on_other_scale >= _SYMMETRIC)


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
