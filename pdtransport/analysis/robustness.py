"""How much bias would change a conclusion: on the result's own scale, and as an E-value.

An E-value (VanderWeele and Ding 2017) is RR + sqrt(RR (RR - 1)), where RR is the risk ratio, or its
inverse, between the estimate and the null. Every scale is first brought to a risk ratio:

    a ratio, or a rare outcome's odds or hazard ratio    as it is
    a common outcome's odds ratio                        sqrt(OR)
    a common outcome's hazard ratio                      (1 - 0.5^sqrt(HR)) / (1 - 0.5^sqrt(1 / HR))
    a difference of risks, rates or times                the ratio of the same two means
    a difference of amounts                              exp(0.91 difference / SD)
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.arrays import Array, weighted_moments
from pdtransport.engine.survival.follow_up import FollowUp
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.models.hazards import CAUSE, TimesToEvent
from pdtransport.request.checks import check_number, check_type
from pdtransport.request.scales import SCALES
from pdtransport.study.record import Study

RARE = 0.15  # risks below this make an odds ratio or a hazard ratio close to a risk ratio
_LOG_RISK_RATIO_PER_SD = 0.91  # half of Chinn's log odds ratio for a difference of one SD
_FOLLOWED = 10  # people at risk, below which a curve's end says little of the outcome's frequency


@dataclass(frozen=True)
class Robustness:
    """For each effect of a table, the bias that would bring it to the null.

    ``columns`` are arrays over ``rows``, which number the rows of ``estimates``. ``sentences`` say
    what bias is meant, and how the E-values were made.
    """

    estimates: Estimates
    rows: list[int]
    columns: dict[str, Array]
    sentences: list[str]


def robustness(result: Analysis | Comparison, null: float | None, rare: bool | None) -> Robustness:
    """The bias that would bring each effect, or its interval, to ``null``; and their E-values.

    ``null`` is on the reported scale. If ``rare`` is None, the outcome's risks decide it.
    """
    check_type("rare", rare, bool | None, "True, False or None")
    estimates = result.estimates
    contrasts = estimates.contrasts
    rows = contrasts.effects
    null = checked_null(estimates, null)
    is_ratio = SCALES[contrasts.scale].working == "log" and bool(contrasts.is_contrast.any())
    values = np.array([estimates.columns[k][rows] for k in ("estimate", "conf_low", "conf_high")])
    bias = _to_reach(values, null, is_ratio)
    columns = dict(zip(("estimate", "conf_low", "conf_high"), values, strict=True))
    columns |= {"null": np.full(len(rows), null), "p_value": _p_values(estimates, null)[rows]}
    columns |= {"bias_estimate": bias[0], "bias_interval": bias[1]}
    ratios, how = _risk_ratios(result, estimates, np.vstack([values, columns["null"]]), rare)
    e_values = _e_values(ratios, holds_null=bias[1] == (1 if is_ratio else 0))
    columns |= {"e_value": e_values[0], "e_value_interval": e_values[1]}
    return Robustness(estimates, rows, columns, [_bias_meant(result), how])


def _e_values(ratios: Array, holds_null: Array) -> Array:
    """The E-values of the estimates and of their intervals, (2, rows); NaN without a risk ratio.

    ``ratios`` are (estimate, low, high, null) as risk ratios, (4, rows).
    """
    with np.errstate(all="ignore"):
        factors = _to_reach(np.vstack([ratios[0], np.sort(ratios[1:3], axis=0)]), ratios[3], True)
        factors[1] = np.where(holds_null, 1, factors[1])
        factors = np.where(np.isnan(factors[0]), np.nan, np.maximum(factors, 1 / factors))
    return factors + np.sqrt(factors * (factors - 1))


def checked_null(estimates: Estimates, null: float | None) -> float:
    """The caller's ``null`` if it is possible on the table's scale; by default, no effect."""
    contrasts = estimates.contrasts
    scale = SCALES[contrasts.scale]
    single = not contrasts.is_contrast.any()
    if null is None:
        if single:
            raise TransportError(
                "A single arm has no value that means no effect. Give the benchmark to compare it "
                "with, as in robustness(null=0.3), or use indirect()."
            )
        return scale.null
    check_number("null", null)
    if not single and not np.isfinite(on_working_scale(contrasts.scale, null)):
        raise TransportError(
            f"null={null!r} is not a possible value of scale={scale.name!r}, on which no effect is "
            f"{scale.null:g}. Give a ratio itself, and not its log."
        )
    return float(null)


def on_working_scale(scale: str, value: float) -> float:
    """A contrast's reported value on the working scale."""
    link = {None: "difference", "log": "ratio", "logit": "odds_ratio"}[SCALES[scale].working]
    with np.errstate(all="ignore"):
        return float(SCALES[link].link(np.array(float(value))))


def _p_values(estimates: Estimates, null: float) -> Array:
    """Each row's two-sided test against the null, as ``tidy`` tests against no effect."""
    contrasts = estimates.contrasts
    shift = on_working_scale(contrasts.scale, null) if contrasts.is_contrast.any() else null
    return replace(estimates, values=estimates.values - shift).columns["p_value"]


def _to_reach(values: Array, null: float | Array, is_ratio: bool) -> Array:
    """From (estimate, low, high) to the bias in the estimate and in the nearer limit: (2, rows).

    An interval that holds the null needs no bias, which is 0, or 1 as a factor.
    """
    reached = np.stack([values[0], np.clip(null, values[1], values[2])])
    return reached / null if is_ratio else reached - null


def _risk_ratios(
    result: Analysis | Comparison, estimates: Estimates, values: Array, rare: bool | None
) -> tuple[Array, str]:
    """(estimate, low, high, null) as risk ratios, and a sentence on how."""
    scale = estimates.contrasts.scale
    analysis = result.ours if isinstance(result, Comparison) else result
    kind = analysis.kind
    if not estimates.contrasts.is_contrast.any() or scale == "superiority":
        return values * np.nan, "An E-value needs a difference or a ratio of two arms."
    if scale == "ratio":
        return values, "E-values take the ratio as a risk ratio."
    if scale != "difference":
        words = kind.contrast(scale)
        is_rare = _largest_risk(result) < RARE if rare is None else rare
        by_risks = (
            f"with risks under {RARE:.0%}" if is_rare else f"with a risk of {RARE:.0%} or more"
        )
        why = by_risks if rare is None else "as stated"
        if is_rare:
            return values, f"The outcome is rare, {why}, so the {words} stands for a risk ratio."
        root = np.sqrt(values)
        ratios = root if scale == "odds_ratio" else (1 - 0.5**root) / (1 - 0.5 ** (1 / root))
        return ratios, f"The outcome is common, {why}, so the {words} was made a risk ratio."
    if kind.is_plain_mean and not kind.is_risk:
        return (
            np.exp(_LOG_RISK_RATIO_PER_SD * values / _outcome_sds(analysis, estimates.contrasts)),
            "E-values convert the difference to a risk ratio through the outcome's SD within arms, "
            "which is a rough guide.",
        )
    return (
        _ratios_of_means(analysis, estimates, values),
        f"E-values are those of the ratio of the same two {'risks' if kind.is_risk else 'means'}.",
    )


def _is_survival(analysis: Analysis) -> bool:
    """Whether the means are chances of not having had the event."""
    kind = analysis.kind
    return isinstance(kind, Followed) and kind.is_risk and kind.curve == "survival"


def _ratios_of_means(analysis: Analysis, estimates: Estimates, values: Array) -> Array:
    """Differences (estimate, low, high, null) as ratios of the means; for survival, of the risks.

    A result's limits are the ratio's own, by the delta method. An indirect comparison has no
    second mean, so its differences are taken from our arm's mean.
    """
    ours = analysis.estimates
    contrasts, rows = estimates.contrasts, estimates.contrasts.effects
    complement = _is_survival(analysis)
    means = 1 - ours.means if complement else ours.means
    differences = -values if complement else values
    first = means[contrasts.rows.block[rows] * len(ours.layout.arms) + contrasts.rows.arm[rows]]
    second = first - differences[0]
    with np.errstate(all="ignore"):
        ratios = np.where(
            (first > 0) & (second > 0), np.maximum(1 + differences / second, 0), np.nan
        )
        if estimates is ours:
            on_ratio = replace(contrasts, scale="ratio")
            slopes = on_ratio.gradient(means)
            table = replace(
                ours,
                contrasts=on_ratio,
                values=on_ratio.values(means),
                covariance=slopes @ ours.vcov @ slopes.T,
                bounds=None,
            )
            ratios[1:3] = [table.columns[end][rows] for end in ("conf_low", "conf_high")]
    return ratios


def _largest_risk(analysis: Analysis | Comparison) -> float:
    """The largest risk of any arm in the target; for a hazard ratio, at the end of follow-up."""
    if isinstance(analysis, Comparison):  # a printed contrast does not tell the other trial's
        theirs = analysis.theirs.means.max() if analysis.source == "arms" else 0
        if analysis.their_analysis is not None:
            theirs = _largest_risk(analysis.their_analysis)
        return max(_largest_risk(analysis.ours), float(theirs))
    kind = analysis.kind
    if kind.is_risk or not isinstance(kind, Followed):
        means = analysis.estimates.means
        return float((1 - means if _is_survival(analysis) else means).max())
    return max(risk for _, trial in analysis.parts("trial") for risk in _final_risks(trial))


def _final_risks(analysis: Analysis) -> Iterator[float]:
    """Kaplan-Meier's risk at the end of follow-up in each arm of each subgroup.

    The rows are weighted to the target or, if the analysis has no weights, by their sampling ones.
    """
    study = analysis.study
    time, status, _ = TimesToEvent.of(study)
    weights = study.v if analysis.weights is None else analysis.weights
    for _, rows in study.cells():
        follow = FollowUp.on(np.unique(time[rows]), time[rows], status[rows] == CAUSE)
        people, at_risk = follow.at_risk(study.people_per_row(rows)), follow.at_risk(weights[rows])
        followed = (people >= min(_FOLLOWED, people[0])) & (at_risk > 0)
        yield float(1 - np.prod(1 - follow.events(weights[rows])[followed] / at_risk[followed]))


def _outcome_sds(analysis: Analysis, contrasts: Contrasts) -> Array:
    """For each effect, the outcome's SD within the arms of its own trial."""
    by_trial = np.array([_outcome_sd(trial.study) for _, trial in analysis.parts("trial")])
    blocks = contrasts.rows.block[contrasts.effects]
    return by_trial[blocks * len(by_trial) // contrasts.layout.blocks]


def _outcome_sd(study: Study) -> float:
    """The root of the arms' mean variance, with the sampling weights."""
    variances = [weighted_moments(study.y[rows], study.v[rows])[1] for rows in study.rows.arms]
    return float(
        np.sqrt(np.average(variances, weights=[study.v[r].sum() for r in study.rows.arms]))
    )


def _bias_meant(result: Analysis | Comparison) -> str:
    """One sentence on what could bias a result of this design."""
    if isinstance(result, Comparison):
        what = "predicts the outcome" if result.anchor is None else "modifies the effect"
        cause = f"something unmeasured that {what} and differs between the two trials"
    elif not result.request.design.setting.randomized:
        cause = "an unmeasured cause of both the treatment and the outcome"
    elif result.request.design.transports:
        what = "modifies the effect" if len(result.study.arms) > 1 else "predicts the outcome"
        cause = f"something unmeasured that {what} and differs between the trial and the target"
    else:
        cause = "whatever undoes randomization, such as outcomes that were lost selectively"
    return f"The bias meant here is from {cause}."
