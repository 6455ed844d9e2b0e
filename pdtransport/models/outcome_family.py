"""The outcome model's family, from what the call named."""

from __future__ import annotations

from typing import Any

from pdtransport.arrays import Array
from pdtransport.engine.families import Family, FromStatsmodels, Gaussian, Logistic, Poisson
from pdtransport.errors import TransportError, Unavailable

_BY_NAME = {"gaussian": Gaussian, "binomial": Logistic, "poisson": Poisson}
_CANONICAL = {
    ("Gaussian", "identity"): Gaussian,
    ("Binomial", "logit"): Logistic,
    ("Poisson", "log"): Poisson,
}


def outcome_family(given: Any, name: str, y: Array, binary: bool) -> Family:
    if given is None:
        given = "binomial" if binary else "gaussian"
    if isinstance(given, Unavailable):
        raise given.error()
    family: Family
    if isinstance(given, str) and given.lower() in _BY_NAME:
        family = _BY_NAME[given.lower()]()  # type: ignore[abstract]
    else:
        from statsmodels.genmod import families

        if isinstance(given, type) and issubclass(given, families.Family):
            given = given()
        if not isinstance(given, families.Family):
            raise TransportError(
                "family must be 'gaussian', 'binomial', 'poisson', 'ordinal' or a statsmodels "
                f"family, not {given!r}."
            )
        usual = _CANONICAL.get((type(given).__name__, type(given.link).__name__.lower()))
        family = usual() if usual else FromStatsmodels(given)  # type: ignore[abstract]
    if y.min() < family.support[0] or y.max() > family.support[1]:
        raise TransportError(
            f"The outcome {name!r} runs from {y.min():g} to {y.max():g}, which a {family.name} "
            "model does not allow. Correct the values, or choose another family."
        )
    return family


def is_poisson(family: Any) -> bool:
    """Whether ``family=`` names the Poisson family: by its name, its class or an instance."""
    if isinstance(family, str):
        return family.lower() == "poisson"
    from statsmodels.genmod.families import Poisson as StatsmodelsPoisson

    return family is StatsmodelsPoisson or isinstance(family, StatsmodelsPoisson)
