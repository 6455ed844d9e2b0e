"""An indirect comparison: each of our arms against each of theirs."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.follow_up import report_trend
from pdtransport.analysis.indirect import common_target, printed, published_rows
from pdtransport.analysis.indirect.anchors import find_anchor
from pdtransport.analysis.indirect.differences import hazard_ratios, subtracted
from pdtransport.errors import TransportError
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.inference.equality import wald
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import attempt
from pdtransport.notes import About, Notes
from pdtransport.request.options import Bootstrap
from pdtransport.request.published import Published, PublishedArms, PublishedRows

Other: TypeAlias = Published | PublishedArms | PublishedRows | Analysis
# What is known of the other trial: a printed contrast, printed arms, its rows, or a fitted result.
Source: TypeAlias = Literal["contrast", "arms", "rows", "result"]
ONLY_OTHER_ARM = "other trial"  # the label of another result's single arm
_UNADJUSTED = ESTIMATORS["unadjusted"]
_ANCHORS_DIFFER = 0.001  # the p-value, times the number of blocks, below which that is noted
_NO_COINCIDENCE = 30  # more equal outcomes in a row than this are the same people


@dataclass(frozen=True)
class Comparison:
    """Each of our arms against each of another trial's, in the other trial's population.

    On the working scale, our arm A against their arm C is (A - B) - (C - B) through an anchor B
    that both trials have (Bucher's method), and A - C without one. ``ours`` is our analysis with
    every pair of arms; of several trials, it is the pooled one.
    """

    ours: Analysis
    theirs: Estimates  # with every pair of their arms
    source: Source  # of ``theirs``
    anchor: tuple[int, int] | None  # among our arms, and among theirs
    found: dict[str, Estimates]  # by label: unadjusted, and then the reported estimator
    notes: Notes
    # Behind ``theirs``, if it came from rows or a result. Release 0.2.0 did not save it.
    their_analysis: Analysis | None = None

    @property
    def is_rebuilt(self) -> bool:
        """Whether their rows were rebuilt from digitized curves."""
        return any(finding.code == "rows_rebuilt" for finding in self.notes.findings)

    def their_times_to_event(self, what: str) -> Analysis:
        """Their analysis of a time to event; or an error that says that ``what`` needs one."""
        if not isinstance(self.ours.kind, Followed):
            raise TransportError(
                f"{what} need a time to event, as in outcome='Surv(time, status)'."
            )
        if self.their_analysis is not None:
            return self.their_analysis
        if self.source in ("rows", "result"):
            raise TransportError(
                f"{what} need the other trial's rows, which were not saved with this comparison "
                "by pdtransport 0.2.0. Call indirect() again."
            )
        raise TransportError(
            f"{what} need the other trial's rows, and this comparison has only its printed "
            "result. Give Published.curves or Published.rows; for our trial alone, ask the fit."
        )

    @property
    def estimates(self) -> Estimates:
        """The comparison by the reported estimator."""
        return self.found[self.ours.request.label]


def compare(fit: Analysis, other: Other, anchor: Any) -> Comparison:
    """Compare a fit with another trial. ``anchor`` is the caller's, as for ``find_anchor``."""
    with np.errstate(all="ignore"):  # a number that is not finite is an error further on
        return _compare(fit, other, anchor)


def _compare(fit: Analysis, other: Other, anchor: Any) -> Comparison:
    # A single arm's advice to call indirect() has just been followed.
    notes = Notes(f for f in fit.notes.findings if f.code != "single_arm_hazard_ratio")
    ours = fit.pooled.restated(pairs=True)
    if ours.request.scale == "superiority":
        raise TransportError(
            "Probabilities of superiority cannot be subtracted from each other. Compare each "
            "threshold, with scale='odds_ratio'."
        )
    if fit.trial_axis:
        notes.change(
            "pooled_block_compared", "The comparison uses the block of all our trials pooled."
        )
    ours_unadjusted = ours.restated(estimator=_UNADJUSTED)
    estimates, analysis, source = _read(other, ours, notes)
    shared = find_anchor(ours.study.arms, estimates.contrasts.layout.arms, anchor)
    if shared is None and (source == "contrast" or ours.request.scale == "hazard_ratio"):
        if source != "rows" or analysis is None:
            raise _needs_anchor(ours, estimates, source)
        before, after = (
            hazard_ratios(side, analysis, estimates) for side in (ours_unadjusted, ours)
        )
        _check_trend(ours, analysis, estimates, notes)
    elif source == "result" and analysis is not None:
        between = common_target.covariance(
            ours, analysis, common_target.target_places(ours, analysis)
        )
        _check_apart(ours, analysis)
        after = subtracted(ours.estimates, estimates, shared, between)
        their_arms = estimates.contrasts.layout.arms
        unadjusted = _relabelled(analysis.restated(estimator=_UNADJUSTED).estimates, their_arms)
        before = subtracted(ours_unadjusted.estimates, unadjusted, shared)
    else:
        before, after = (
            subtracted(side.estimates, estimates, shared) for side in (ours_unadjusted, ours)
        )
    by_label = {ours_unadjusted.request.label: before, ours.request.label: after}
    comparison = Comparison(ours, estimates, source, shared, by_label, notes, analysis)
    _check_anchor_arms(comparison)
    _say_assumptions(ours, shared, source, notes)
    return comparison


def _read(other: Other, ours: Analysis, notes: Notes) -> tuple[Estimates, Analysis | None, Source]:
    """Their table with every pair of arms, its analysis if it has rows, and its source."""
    if isinstance(other, Published):
        return printed.from_contrast(other, ours, notes), None, "contrast"
    if isinstance(other, PublishedArms):
        return printed.from_arms(other, ours, notes), None, "arms"
    if isinstance(other, PublishedRows):
        theirs, arms = published_rows.analysed(other, ours, notes)
        return _relabelled(theirs.estimates, arms), theirs, "rows"
    theirs = other.pooled
    _check_same_estimand(ours, theirs)
    for note in other.notes.warnings:
        notes.record(replace(note.finding, source=f"In the other result: {note.finding.source}"))
    theirs = theirs.restated(pairs=True, level=ours.request.level)
    single = theirs.request.treatment is None
    arms = (ONLY_OTHER_ARM,) if single else theirs.study.arms
    return _relabelled(theirs.estimates, arms), theirs, "result"


def _check_same_estimand(ours: Analysis, theirs: Analysis) -> None:
    """Refuse two results with another measure, scale, cause, horizons or subgroups."""
    competes = any(isinstance(a.kind, Followed) and a.kind.competes for a in (ours, theirs))
    estimands, words = [], []
    for analysis in (ours, theirs):
        kind, request = analysis.kind, analysis.request
        axes = analysis.estimates.contrasts.layout.axes
        cause = kind.outcome.levels[:1] if competes else ()
        standardized = request.measure == "standardized_rate"
        estimands.append((kind.name, kind.noun, standardized, request.scale, cause, axes))
        words.append(
            kind.contrast(request.scale)
            + "".join(f" from cause {label!r}" for label in cause)
            + "".join(f", by {axis.name} {list(axis.levels)}" for axis in axes)
        )
    if estimands[0] != estimands[1]:
        raise TransportError(
            f"One result is the {words[0]}; the other is the {words[1]}. Give both calls the same "
            "scale, measure, cause, times and by."
        )


def _relabelled(estimates: Estimates, arms: tuple[Any, ...]) -> Estimates:
    """The same table with other labels for its arms."""
    layout = replace(estimates.contrasts.layout, arms=arms)
    return replace(estimates, contrasts=replace(estimates.contrasts, layout=layout))


def _check_trend(ours: Analysis, theirs: Analysis, labelled: Estimates, notes: Notes) -> None:
    """Test whether the unanchored hazard ratios change over time, and say so if they do."""
    trends = attempt(lambda: hazard_ratios(ours, theirs, labelled, trend=True))
    if isinstance(trends, Estimates) and isinstance(ours.kind, Followed):
        every = np.arange(len(trends.values))
        report_trend(wald(trends, every, np.eye(len(every)))[2], ours.kind, notes)


def _check_anchor_arms(comparison: Comparison) -> None:
    """Note if the common arm's outcomes clearly differ between the trials after adjustment.

    An anchor allows them to, so it is no warning. But it is also the only trace of swapped arms, of
    an outcome coded the other way, or of times in weeks beside times in months.
    """
    ours, theirs = comparison.ours, comparison.theirs
    their_analysis = comparison.their_analysis
    if comparison.anchor is None or comparison.source == "contrast":
        return
    if ours.request.scale != "hazard_ratio":
        direct = attempt(lambda: subtracted(ours.estimates, theirs, None))
    elif comparison.source == "rows" and their_analysis is not None:
        direct = attempt(lambda: hazard_ratios(ours, their_analysis, theirs))
    else:
        return
    if not isinstance(direct, Estimates):
        return
    our_anchor, their_anchor = comparison.anchor
    _, arm, reference = direct.contrasts.rows
    pairs = np.flatnonzero((arm == our_anchor) & (reference == len(ours.study.arms) + their_anchor))
    row = pairs[direct.columns["p_value"][pairs].argmin()]
    if direct.columns["p_value"][row] * len(pairs) < _ANCHORS_DIFFER:
        comparison.notes.add(
            "anchor_arms_differ",
            "After adjustment, the common arm {about.arm!r} still differs between the trials: its "
            "{contrast}, ours against theirs, is {estimate:.3g} ({low:.3g} to {high:.3g}). An "
            "anchor allows for that if the cause does not modify the effect. Check the other "
            "trial's arm labels, outcome coding and units.",
            About(arm=ours.study.arms[our_anchor]),
            contrast=ours.kind.contrast(ours.request.scale),
            estimate=float(direct.columns["estimate"][row]),
            low=float(direct.columns["conf_low"][row]),
            high=float(direct.columns["conf_high"][row]),
        )


def _needs_anchor(ours: Analysis, theirs: Estimates, source: Source) -> TransportError:
    """The error for a comparison that cannot be made without a common arm."""
    arms = f"ours are {list(ours.study.arms)}, and theirs {list(theirs.contrasts.layout.arms)}"
    need = (
        "a printed contrast says nothing about either arm by itself. Spell the shared arm alike, "
        "or give an arm's own result with Published.counts, means or rows"
        if source == "contrast"
        else "an unanchored hazard ratio needs the other trial's rows. Use Published.rows, or "
        "compare survival or RMST"
    )
    return TransportError(f"There is no anchor ({arms}), and {need}.")


def _check_apart(ours: Analysis, theirs: Analysis) -> None:
    """Refuse two results that have an arm's people in common."""
    for (_, our_rows), (about, their_rows) in itertools.product(
        ours.study.cells(), theirs.study.cells()
    ):
        y, their_y = ours.study.y[our_rows], theirs.study.y[their_rows]
        if len(np.unique(y)) > _NO_COINCIDENCE:  # so many values match in any order only by copying
            y, their_y = np.sort(y), np.sort(their_y)
        if len(y) > _NO_COINCIDENCE and np.ptp(y) and np.array_equal(y, their_y):
            raise TransportError(
                f"Both results have the same outcomes in {about}, so they are not two independent "
                "trials. For the arms of one trial, fit them together and use tidy(pairs=True)."
            )


def _say_assumptions(
    ours: Analysis, anchor: tuple[int, int] | None, source: Source, notes: Notes
) -> None:
    """Note what the comparison rests on that the data cannot show."""
    request = ours.request
    if anchor is None:
        notes.warn(
            "unanchored",
            "This comparison is unanchored: with no common arm, randomization does not protect it. "
            "It needs every prognostic factor and every effect modifier to be adjusted for, which "
            "the data cannot confirm, and the interval does not allow for any that is missing.",
        )
    if request.design.block != "outside":
        notes.warn(
            "target_includes_trial",
            "This fit's target includes its own participants, so it is not the other trial's "
            "population. Give that as population=, unless the two are alike.",
        )
    if isinstance(request.variance, Bootstrap):
        notes.add(
            "normal_interval",
            "The comparison's interval is a normal one, from the bootstrap's standard error.",
        )
    stated = ours.study.target.stated
    if source != "result" and stated and stated.n:
        notes.add(
            "table_taken_as_independent",
            "The table's sampling error is counted as independent of the published outcomes. If "
            "both come from the same people, the interval is too wide where the covariates change "
            "both trials' results in the same direction, and too narrow where in opposite ones.",
        )
