"""Printing numbers with as many digits as their size and precision deserve.

The text carries its unrounded values, for a spreadsheet. Join it with ``+``, which keeps them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from pdtransport.report.render.cells import NumberText

WITH_LIMITS = ("estimate", "conf_low", "conf_high")  # the columns that print as "1 (0 to 2)"
NOT_ESTIMABLE = "not estimable"
NO_OVERLAP = "no overlap"  # in place of an infinite SMD


def rounded(value: float, precision: float, digits: int = 3) -> str:
    """``value``, to the place at which ``precision`` shows ``digits`` significant digits."""
    if math.isnan(value):
        return ""
    return NumberText(_digits(value, precision, digits), [value])


def _digits(value: float, precision: float, digits: int) -> str:
    """The text of ``rounded``, with an exponent for a very large or very small number."""
    if math.isinf(value) or not 0 < precision < math.inf:
        return f"{value:.4g}"
    size = math.floor(math.log10(max(abs(value), precision)))
    place = max(math.floor(math.log10(precision)) - digits + 1, size - 8)
    if size >= 9 or place < -7:
        return f"{value:.{min(max(size - place, 1), 5)}e}"
    return f"{value:z,.{max(-place, 0)}f}"


def fixed(value: float, decimals: int) -> str:
    """``value`` with this many decimals, and nothing for NaN."""
    return rounded(value, 10.0**-decimals * 1.5, 1)


def count(value: float) -> str:
    """An effective number of rows."""
    return fixed(value, 2 if value < 10 else 1)


def smd(value: float) -> str:
    """A standardized mean difference. It is infinite if the groups differ and neither varies."""
    return NO_OVERLAP if math.isinf(value) else fixed(value, 2)


def percent(share: float) -> str:
    """A share as a percentage, with one decimal."""
    return NumberText(f"{share:.1%}", [100 * share])


def p_value(p: float) -> str:
    """Three decimals, or "<0.001"; nothing for NaN."""
    if math.isnan(p):
        return ""
    return NumberText("<0.001" if p < 0.001 else f"{p:.3f}", [p])


def p_phrase(p: float) -> str:
    """A p-value in a sentence: "p = 0.032" or "p <0.001"."""
    return f"p {'= ' if p >= 0.001 else ''}{p_value(p)}"


def plain(value: float) -> str:
    """A time or a threshold, with the digits that it has."""
    return NumberText(f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}", [value])


def bracketed(first: str, second: str) -> str:
    """Two printed numbers as "first (second)", or the first alone if the second is empty."""
    return first + " (" + second + ")" if second else first


@dataclass(frozen=True)
class Style:
    """How one column of estimates prints.

    A value is multiplied by ``factor``, rounded to the place at which ``precision`` shows
    ``digits`` significant digits, and followed by ``unit``.
    """

    precision: float
    digits: int = 3
    factor: float = 1
    unit: str = ""

    def __call__(self, value: float) -> str:
        text = rounded(value * self.factor, self.precision, self.digits)
        return text and text + self.unit

    def span(self, low: float, high: float) -> str:
        """An interval; nothing if there is none."""
        if math.isnan(low + high):
            return ""
        return self(low).removesuffix(self.unit) + " to " + self(high).removesuffix(self.unit)

    def with_span(self, estimate: float, low: float, high: float) -> str:
        """An estimate, with any interval in brackets."""
        if math.isnan(estimate):
            return NOT_ESTIMABLE
        return bracketed(self(estimate), self.span(low, high))


def percent_style(std_error: float, unit: str) -> Style:
    """One decimal; more only where the standard error would not show."""
    return Style(min(100 * std_error, 0.5) or 0.5, 1, 100, unit)


def ratio_style(std_error: float) -> Style:
    """Two decimals; more only where the standard error would not show."""
    return Style(min(std_error, 0.05) or 0.05, 1)
