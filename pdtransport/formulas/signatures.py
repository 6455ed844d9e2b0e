"""R's matching of arguments to parameters: by name, by the start of a name, then by position."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from pdtransport.errors import listing
from pdtransport.formulas.values import Refusal

# The parameters whose underscore is no dot.
_WITH_UNDERSCORES = (
    "ordered_result",
    "include_intercept",
    "lower_bound",
    "upper_bound",
    "spans_intercept",
)


class Signature(NamedTuple):
    """Read from a Python function, in whose parameters' names an underscore stands for a dot."""

    ordinary: tuple[str, ...]
    by_name_only: tuple[str, ...]
    required: tuple[str, ...]
    more: bool  # takes any number of values
    any_name: bool
    needs_context: bool

    def match(self, function: str, names: Sequence[str]) -> list[str]:
        """Each argument's parameter, or "" for one of any number of values."""
        known = self.ordinary + self.by_name_only
        keys = ["from_" if name == "from" else name.replace(".", "_") for name in names]
        found = [key if key in known or self.any_name else "" for key in keys]
        for i, key in enumerate(keys):
            if key and not found[i]:
                open_ = [p for p in self.ordinary if p.startswith(key) and p not in found]
                if len(open_) == 1:
                    found[i] = open_[0]
                elif function not in ("c", "cbind"):  # whose names are only decoration
                    problem = "several arguments that start with" if open_ else "no argument"
                    raise Refusal(f"{function} has {problem} {names[i]!r} here. {self._takes()}")
        if twice := [p for i, p in enumerate(found) if p and p in found[:i]]:
            raise Refusal(f"{function} is given {_shown(twice[0])!r} twice. Remove one")
        free = iter([p for p in self.ordinary if p not in found])
        for i, key in enumerate(keys):
            if not key:
                found[i] = next(free, "")
                if not found[i] and not self.more:
                    raise Refusal(f"{function} is given too many arguments. {self._takes()}")
        if absent := [p for p in self.required if p not in found]:
            raise Refusal(f"{function} needs the argument {_shown(absent[0])!r}. {self._takes()}")
        return found

    def call(self, function: Callable[..., Any], context: Any, matched: Any, values: Any) -> Any:
        pairs = list(zip(matched, values, strict=True))
        named = {name: value for name, value in pairs if name}
        args = [context] if self.needs_context else []
        if self.more:
            args += [named.pop(name) for name in self.ordinary]
            args += [value for name, value in pairs if not name]
        return function(*args, **named)

    def _takes(self) -> str:
        names = [*map(_shown, self.ordinary), *["..."] * self.more, *map(_shown, self.by_name_only)]
        return f"It takes {listing(names, 12)}"


def _shown(parameter: str) -> str:
    return parameter if parameter in _WITH_UNDERSCORES else parameter.rstrip("_").replace("_", ".")


@lru_cache(maxsize=512)
def signature(function: Callable[..., Any]) -> Signature:
    every = inspect.signature(function).parameters
    own = [p for p in every.values() if p.name != "context"]
    named = [p for p in own if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return Signature(
        ordinary=tuple(p.name for p in named if p.kind == p.POSITIONAL_OR_KEYWORD),
        by_name_only=tuple(p.name for p in named if p.kind == p.KEYWORD_ONLY),
        required=tuple(p.name for p in named if p.default is p.empty),
        more=any(p.kind == p.VAR_POSITIONAL for p in own),
        any_name=any(p.kind == p.VAR_KEYWORD for p in own),
        needs_context="context" in every,
    )
