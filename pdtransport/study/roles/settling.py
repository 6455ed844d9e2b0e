"""Which working models a call ends up with, and what those that it ignores leave unadjusted."""

from __future__ import annotations

from collections.abc import Mapping

from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import Terms
from pdtransport.notes import Notes
from pdtransport.request.request import Request


def settle_models(request: Request, right: dict[str, Terms], notes: Notes) -> None:
    """Remove the models that the request has no use for, and add those that it implies."""
    design = request.design
    if not design.transports and not request.calibrates and "participation" in right:
        del right["participation"]
        notes.add(
            "participation_model_unused",
            "The participation model is not used: the target is the trial itself.",
        )
    if request.calibrates and not request.balances_arms and "treatment" in right:
        del right["treatment"]
        who = "all arms are calibrated together" if request.matches else "each arm is calibrated"
        notes.add(
            "treatment_model_unused",
            "The treatment model is not used: {how} to the target.",
            how=who,
        )
    if request.uses_score and not (request.uses_weights or request.trials) and "treatment" in right:
        notes.add(
            "treatment_model_compares_only",
            "The treatment model serves only the comparison; stratified does not use it.",
        )
    if "participation" in request.known:
        template = (
            "The participation probabilities in {column!r} are held fixed, as if known, so the "
            "interval leaves out any error in estimating them."
        )
        if "participation" in right:
            template += " The participation formula's terms serve only the balance table."
        notes.change("participation_fixed", template, column=request.known["participation"])
    if request.subsample:
        if request.subsample.prob is None and "subsample" not in right:
            raise TransportError(
                "Subsample needs a model or a known probability: write 'D ~ 1' for a simple "
                "random sample, or give prob=."
            )
        right.setdefault("auxiliary", right.get("subsample", Terms()))
        if request.subsample.prob is not None:
            right.pop("subsample", None)


def unadjusted_columns(
    request: Request, left: Mapping[str, Expression], right: Mapping[str, Terms]
) -> dict[str, tuple[str, ...]]:
    """By each model that the estimator ignores: its columns that are in no model that it uses."""
    roles = [
        r for r in ("participation", "treatment", "observed", "censoring", "outcome") if r in right
    ]
    adjusted = {name for role in roles if request.uses(role) for name in right[role].columns}
    adjusted |= set(left["treatment"].columns if "treatment" in left else ())
    # An unused outcome model only serves other estimators. Nor does a participation formula promise
    # any adjustment if the target is the trial, or if the caller gave the probabilities.
    exempt = {"outcome"}
    if not request.design.transports or "participation" in request.known:
        exempt.add("participation")
    ignored = {
        role: tuple(name for name in right[role].columns if name not in adjusted)
        for role in roles
        if role not in exempt
    }
    return {role: names for role, names in ignored.items() if names}
