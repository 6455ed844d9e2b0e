"""The outcome model's family, from what the call named."""

from __future__ import annotations

from collections.abc import Callable

from pdtransport.arrays import Array
from pdtransport.engine.families import Family, FromStatsmodels, Gaussian, Logistic, Poisson
from pdtransport.errors import TransportError, Unavailable

_BY_NAME: dict[str, Callable[[], Family]] = {
    "gaussian": Gaussian,
    "binomial": Logistic,
    "poisson": Poisson,
}
# By the classes of a statsmodels family and its link: our own, faster, equivalent.
_CANONICAL: dict[tuple[str, str], Callable[[], Family]] = {
    ("Gaussian", "identity"): Gaussian,
    ("Binomial", "logit"): Logistic,
    ("Poisson", "log"): Poisson,
}


def outcome_family(named: object, name: str, y: Array, binary: bool) -> Family:
    """The family for ``family=named``, which must allow the values ``y`` of the outcome.

    ``named`` is a name, a statsmodels family or its class, or None to go by whether y is binary.
    """
    if named is None:
        named = "binomial" if binary else "gaussian"
    if isinstance(named, Unavailable):
        raise named.error()
    family: Family
    if isinstance(named, str) and named.lower() in _BY_NAME:
        family = _BY_NAME[named.lower()]()
    else:
        from statsmodels.genmod import families

        if isinstance(named, type) and issubclass(named, families.Family):
            named = named()
        if not isinstance(named, families.Family):
            raise TransportError(
                "family must be 'gaussian', 'binomial', 'poisson', 'ordinal' or a statsmodels "
                f"family, not {named!r}."
            )
        usual = _CANONICAL.get((type(named).__name__, type(named.link).__name__.lower()))
        family = usual() if usual else FromStatsmodels(named)
    if y.min() < family.support[0] or y.max() > family.support[1]:
        raise TransportError(
            f"The outcome {name!r} runs from {y.min():g} to {y.max():g}, which a {family.name} "
            "model does not allow. Correct the values, or choose another family."
        )
    return family


def is_poisson(family: object) -> bool:
    """Whether ``family=`` names the Poisson family: by its name, its class or an instance."""
    if isinstance(family, str):
        return family.lower() == "poisson"
    from statsmodels.genmod.families import Poisson as StatsmodelsPoisson

    return family is StatsmodelsPoisson or isinstance(family, StatsmodelsPoisson)
