"""Why a formula cannot call a function that R has, and what to write instead."""

from __future__ import annotations

import difflib

from pdtransport.errors import TransportError
from pdtransport.formulas.functions import FUNCTIONS

_ONE_SLIP = 0.82  # difflib's similarity that one wrong letter in six still reaches
_BEFOREHAND = "Compute the column beforehand."
_GROUPS = "To allow for groups in the standard errors, pass cluster='g'; to adjust, add C(g)."
RANDOM_EFFECTS = f"The working models have no random effects. {_GROUPS}"
_REASONS = {
    ("Surv",): "It belongs on the left of the outcome formula, as in 'Surv(time, status) ~ age'.",
    ("offset",): "An offset is a term of its own, as in 'events ~ age + offset(log(years))'.",
    ("strata",): "The working models have no separate baseline for each stratum. Adjust with "
    "C(g), or pass by='g' for a result in each.",
    ("cluster",): "Clusters are an option of the call, not a term: pass cluster='g'.",
    ("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t", "Error"): RANDOM_EFFECTS,
    ("tt",): "Covariates are measured at baseline, and their effects cannot vary with time. "
    "Write the covariate without tt().",
    ("s", "te", "ti", "t2", "lo", "pspline", "ridge"): "The working models have no penalized or "
    "local smooths. Use a spline with fixed degrees of freedom, such as ns(x, df = 4), or "
    "learners=.",
    ("rcs", "rcspline.eval"): "Write the restricted cubic spline with its knots: "
    "ns(x, knots = c(...), Boundary.knots = c(first, last)).",
    ("cut2", "ntile", "cut_number", "qcut"): "Write the bands with cut, as in "
    "cut(x, quantile(x, 0:4 / 4), include.lowest = TRUE).",
    ("is.na", "complete.cases", "coalesce", "addNA", "replace_na"): "A row with a missing value "
    "never reaches a model's terms. Fill the column in and make the indicator beforehand.",
    ("lag", "lead", "cumsum", "cummax", "cummin", "cumprod", "order", "seq_along"): "It "
    f"depends on the order of the rows, which has no meaning here. {_BEFOREHAND}",
    ("rank", "ave", "tapply", "table"): f"It depends on the other rows. {_BEFOREHAND}",
    ("case_when", "recode", "switch"): "Write ifelse(), one inside another if need be.",
    ("logit",): "Write qlogis(p).",
    ("expit", "inv.logit", "invlogit"): "Write plogis(x).",
    ("ln",): "Write log(x).",
}
_REASON = {name: reason for names, reason in _REASONS.items() for name in names}


def cannot_call(name: str) -> TransportError:
    """The error for a function that formulas lack, with the reason and the remedy."""
    package, _, bare = name.rpartition("::")
    if bare in _REASON:
        reason = _REASON[bare]
    elif package:
        reason = f"Only functions of base R, stats and splines are offered. {_BEFOREHAND}"
    elif name.startswith("np."):
        reason = f"Only NumPy's row-by-row functions and statistics are offered. {_BEFOREHAND}"
    else:
        reason = f"{_typo(name)}For a function that is not offered, compute the column beforehand."
        if name.isidentifier():
            reason += f" Or pass your own: functions={{{name!r}: ...}}."
    return TransportError(f"A formula cannot call {name!r}. {reason}")


def _typo(name: str) -> str:
    """Propose a name only if it differs in letter case, or by one slip after its first letters."""
    for known in FUNCTIONS:
        if known.casefold() == name.casefold().replace("_", "."):
            return f"Did you mean {known!r}? "
    near = [k for k in FUNCTIONS if k[:2] == name[:2] and abs(len(k) - len(name)) <= 1]
    near = [k for k in near if not name.startswith(k)]  # sdev or log3 is another function
    nearest = difflib.get_close_matches(name, near, n=1, cutoff=_ONE_SLIP)
    return f"Did you mean {nearest[0]!r}? " if nearest else ""
