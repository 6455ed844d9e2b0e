"""Which kind of plot each keyword of ``plot`` belongs to."""

from __future__ import annotations

from pdtransport.errors import OptionError

_KIND_OF = {"favours": "estimates", "band": "curves", "unadjusted": "curves", "between": "balance"}


def check_keywords(kind: str, **is_set: bool) -> None:
    """Refuse a keyword that was set for a kind of plot on which it would have no effect."""
    for keyword, owner in _KIND_OF.items():
        if is_set.get(keyword) and kind != owner:
            raise OptionError(f"{keyword} applies only to plot({owner!r}), not to plot({kind!r}).")
