"""The contrasts that C() may ask for, in R's spelling or Python's."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pdtransport.arrays import Array
from pdtransport.formulas.formulaic_api import contrast_coding
from pdtransport.formulas.values import Refusal, whole

R_SCHEMES = ("treatment", "sum", "helmert", "poly", "SAS")
SCHEMES = {f"contr.{name}": name for name in (*R_SCHEMES, "diff", "custom")}
SCHEMES |= {name.title(): name for name in ("treatment", "sum", "helmert", "poly", "diff")}


@dataclass(frozen=True)
class Contrast:
    """A choice of contrasts, such as contr.sum, before the factor's levels are known."""

    scheme: str
    args: tuple[Any, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    size: int | None = None  # R's n, the number of levels
    position: int | None = None  # R's base, counted from 1
    columns: int | None = None  # R's how.many

    def coding(self, levels: Sequence[Any], exact: bool) -> tuple[Array, list[str]]:
        """The coding matrix, (levels, columns), and a suffix for each column's name.

        ``exact`` says that the choice of contrasts changes the fit, not only its names.
        """
        options = dict(self.options)
        if self.size is not None:
            # Python's contr.treatment(3) names the reference; R's counts the levels.
            names_base = self.scheme in ("treatment", "SAS") and self.position is None
            if names_base and self.size in levels and not (exact and self.size == len(levels)):
                options["base"] = self.size
            elif self.size != len(levels):
                raise Refusal(f"they are for {self.size} levels, and it has {len(levels)}")
        if self.position is not None:
            if self.scheme != "treatment" or self.position > len(levels):
                raise Refusal(f"base goes with contr.treatment, and is {len(levels)} at most")
            options["base"] = levels[self.position - 1]
        coding, names = contrast_coding(self.scheme, self.args, options, levels)
        return coding[:, : self.columns], names[: self.columns]


def contrast_of(argument: Any) -> Contrast | None:
    """The contrasts that an argument of C() names, or spells out as a matrix or dictionary."""
    if argument is None or isinstance(argument, Contrast):
        return argument
    if isinstance(argument, str) and argument in SCHEMES:
        return Contrast(SCHEMES[argument])
    if isinstance(argument, dict) or (isinstance(argument, list) and isinstance(argument[0], list)):
        return Contrast("custom", (argument,))
    raise Refusal("its contrasts are not understood. Write them like C(x, contr.sum)")


def _maker(name: str, scheme: str) -> Callable[..., Contrast]:
    """The function behind a call such as contr.treatment(3, base = 2) or Treatment("a")."""

    def make(*args: Any, **options: Any) -> Contrast:
        if "reference" in options:
            options["base"] = options.pop("reference")
        if "n" in options:
            args = (options.pop("n"), *args)
        if not (name.startswith("contr.") and args and type(args[0]) is int):
            return Contrast(scheme, args, options)
        further = args[1:]
        position = None
        if scheme == "treatment" and (further or "base" in options):
            position = whole(further[0] if further else options.pop("base"), "base", 1)
            further = further[1:]
        return Contrast(scheme, further, options, args[0], position)

    return make


CONTRASTS = {name: _maker(name, scheme) for name, scheme in SCHEMES.items()}
