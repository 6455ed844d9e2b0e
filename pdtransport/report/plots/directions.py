"""What each side of a forest plot's line of no effect means."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, TypeAlias, get_args

from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import OptionError
from pdtransport.inference.estimates import Estimates
from pdtransport.report import prose
from pdtransport.report.plots import canvas
from pdtransport.request.checks import check_choice

Favours: TypeAlias = Literal["left", "right"]  # the side that is better for the treatment

# What is lower or higher on the scales that are no contrast of the arms' means.
_COMPARED = {"hazard_ratio": "hazard", "superiority": "levels"}


def directions(
    shown: Iterable[tuple[Analysis, Estimates]], favours: Favours | None = None
) -> tuple[str, ...]:
    """The words for the left and the right of a plot of these estimates; none for a single arm.

    Only the caller knows whether an outcome is good or bad. So without ``favours`` the words say
    what is lower or higher, as in "Lower risk with Drug".
    """
    if favours is not None:
        check_choice("favours", favours, get_args(Favours))
    treatments, references, quantities = set(), set(), set()
    for analysis, estimates in shown:
        contrasts = estimates.contrasts
        names = [_arm_name(analysis, level) for level in contrasts.layout.arms]
        treatments |= {names[arm] for arm in contrasts.rows.arm[contrasts.is_contrast]}
        references |= {names[arm] for arm in contrasts.rows.reference[contrasts.is_contrast]}
        quantities.add(_COMPARED.get(contrasts.scale) or analysis.kind.noun)
    if not treatments:
        if favours is not None:
            raise OptionError(
                "favours needs two arms to compare, but this plot has one. Remove it."
            )
        return ()
    treatment = _only(treatments, "treatment")
    if favours is None:
        quantity = _only(quantities, "value")
        return f"Lower {quantity}\nwith {treatment}", f"Higher {quantity}\nwith {treatment}"
    sides = f"Favours\n{treatment}", f"Favours\n{_only(references, 'reference')}"
    return sides if favours == "left" else sides[::-1]


def _arm_name(analysis: Analysis, level: object) -> str:
    """An arm as a column's header names it; or another trial's arm, by its own name."""
    is_ours = len(analysis.study.arms) > 1 and level in analysis.study.arms
    return canvas.short(
        prose.arm_header(analysis, level) if is_ours else prose.arm(analysis, level)
    )


def _only(names: set[str], several: str) -> str:
    """The one name, or else the word for ``several``."""
    return next(iter(names)) if len(names) == 1 else several
