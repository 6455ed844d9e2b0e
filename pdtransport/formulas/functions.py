"""Every name that a formula may use besides its columns."""

from __future__ import annotations

import math
import string
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from pdtransport.formulas.library import operators
from pdtransport.formulas.library.arithmetic import ARITHMETIC
from pdtransport.formulas.library.bands import cut
from pdtransport.formulas.library.bases import BASES
from pdtransport.formulas.library.contrasts import CONTRASTS, SCHEMES, Contrast
from pdtransport.formulas.library.factors import FACTORS
from pdtransport.formulas.library.python import PYTHON, PYTHON_SUMMARIES, TYPES, numpy_function
from pdtransport.formulas.library.splines import SPLINES
from pdtransport.formulas.library.strings import STRINGS
from pdtransport.formulas.library.summaries import SUMMARIES
from pdtransport.formulas.library.vectors import VECTORS

__all__ = ["CONSTANTS", "FUNCTIONS", "STATISTICS", "find_function", "unqualified"]

CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "True", "T"), True),
    **dict.fromkeys(("FALSE", "False", "F"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_", "np.nan"), math.nan),
    **dict.fromkeys(("Inf", "np.inf"), math.inf),
    **dict.fromkeys(("pi", "np.pi"), math.pi),
    "np.e": math.e,
    "letters": list(string.ascii_lowercase),
    "LETTERS": list(string.ascii_uppercase),
    **{name: name for name in TYPES},
    **{name: Contrast(scheme) for name, scheme in SCHEMES.items()},
}
STATISTICS = SUMMARIES | PYTHON_SUMMARIES
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **BASES,
    **CONTRASTS,
    **FACTORS,
    **PYTHON,
    **SPLINES,
    **STATISTICS,
    **STRINGS,
    **VECTORS,
    "cut": cut,
    "ifelse": operators.ifelse,
    "if_else": lambda condition, true, false: operators.ifelse(condition, true, false),
    "is.element": lambda el, table: operators.is_in(el, table),
    "xor": operators.xor,
    "between": operators.between,
}
_PACKAGES = {
    "splines": ("bs", "ns"),
    "dplyr": ("if_else", "between"),
    "survival": ("Surv", "strata", "cluster", "frailty", "tt", "pspline", "ridge"),
}


def unqualified(name: str) -> str:
    """A name without its package, where it is that package's function which we have."""
    package, _, bare = name.replace(":::", "::").rpartition("::")
    return bare if package in ("base", "stats") or bare in _PACKAGES.get(package, ()) else name


@lru_cache(maxsize=512)
def find_function(name: str) -> Callable[..., Any] | None:
    """The built-in function of this name, or None."""
    if name not in FUNCTIONS and name.startswith("np."):
        return numpy_function(name.removeprefix("np."))
    return FUNCTIONS.get(name)
