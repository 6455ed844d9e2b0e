"""How many analyses share a check's allowance for false alarms."""

from __future__ import annotations

from pdtransport.request.request import Request

_FEWEST_BLOCKS = 3  # of a result with trials: two of them, and the pooled block


def analyses_checked(request: Request) -> int:
    """The analyses that a call is known to have, each of which is checked without the others."""
    return _FEWEST_BLOCKS if request.trials is not None or request.one_of_trials else 1
