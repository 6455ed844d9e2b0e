"""Covariate balance between the arms of one study, before and after weighting."""

from __future__ import annotations

from pdtransport.analysis.diagnostics.balance import Balance, smd, tidy_columns
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.request.checks import check_choice
from pdtransport.request.request import Request

# Among a Balance's source groups, all arms together come first, and then the reference arm.
REFERENCE = 1
OTHER_ARMS = slice(2, None)


def compares_arms(request: Request, between: str | None) -> bool:
    """Whether ``between`` asks for the arms to be compared; an error where they cannot be."""
    if between is None:
        return False
    check_choice("between", between, ("arms", "target"))
    if between == "arms" and request.design.transports:
        raise TransportError(
            "between='arms' is for one study, as from ate(), att() or ato(). These weights carry "
            "each arm to a target, so leave it out: balance() compares each arm with that target."
        )
    return between == "arms"


def arm_smds(balance: Balance, means: Array) -> Array:
    """Standardized mean differences from the reference arm, (other arms, covariates).

        (arm's mean - reference's mean) / sqrt((arm's variance + reference's variance) / 2)

    ``means`` are the balance's, before or after weighting. The variances are always those before
    weighting, so only the means move.
    """
    variances = balance.variance_before
    return smd(means[OTHER_ARMS], means[REFERENCE], variances[OTHER_ARMS] + variances[REFERENCE])


def arm_columns(balance: Balance, weighted: bool) -> dict[str, Array]:
    """The tidy columns of ``Balance.columns``, with the reference arm in the target's place.

    They run covariate after covariate, with the other arms within each. The reference's mean and
    variance are those after weighting if the analysis is ``weighted``.
    """
    mean = (balance.mean_after if weighted else balance.mean_before)[REFERENCE]
    variance = (balance.variance_after if weighted else balance.variance_before)[REFERENCE]
    arrays = {
        "target_mean": mean,
        "mean_before": balance.mean_before[OTHER_ARMS],
        "mean_after": balance.mean_after[OTHER_ARMS],
        "target_variance": variance,
        "variance_after": balance.variance_after[OTHER_ARMS],
        "smd_before": arm_smds(balance, balance.mean_before),
        "smd_after": arm_smds(balance, balance.mean_after),
    }
    return tidy_columns(arrays)
