"""R's matching of arguments to parameters: by name, by the start of a name, then by position."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from pdtransport.errors import listing
from pdtransport.formulas.context import Context
from pdtransport.formulas.values import Refusal

# The parameters that a formula spells with an underscore. In any other, it stands for R's dot.
_WITH_UNDERSCORES = (
    "ordered_result",
    "include_intercept",
    "lower_bound",
    "upper_bound",
    "spans_intercept",
)


class Signature(NamedTuple):
    """The parameters of a formula's function. An underscore in their names stands for R's dot."""

    ordinary: tuple[str, ...]
    by_name_only: tuple[str, ...]
    required: tuple[str, ...]
    more: bool  # takes any number of values
    any_name: bool  # takes any keyword
    needs_context: bool

    def match(self, function: str, names: Sequence[str]) -> list[str]:
        """Each argument's parameter, or "" for one of any number of values."""
        known = self.ordinary + self.by_name_only
        keys = ["from_" if name == "from" else name.replace(".", "_") for name in names]
        matched = [key if key in known or self.any_name else "" for key in keys]
        for i, key in enumerate(keys):
            if key and not matched[i]:
                candidates = [p for p in self.ordinary if p.startswith(key) and p not in matched]
                if len(candidates) == 1:
                    matched[i] = candidates[0]
                elif function not in ("c", "cbind"):  # whose names are only decoration
                    problem = "several arguments that start with" if candidates else "no argument"
                    raise Refusal(f"{function} has {problem} {names[i]!r} here. {self._takes()}")
        if twice := [p for i, p in enumerate(matched) if p and p in matched[:i]]:
            raise Refusal(f"{function} is given {_shown(twice[0])!r} twice. Remove one")
        free = iter([p for p in self.ordinary if p not in matched])
        for i, key in enumerate(keys):
            if not key:
                matched[i] = next(free, "")
                if not matched[i] and not self.more:
                    raise Refusal(f"{function} is given too many arguments. {self._takes()}")
        if absent := [p for p in self.required if p not in matched]:
            raise Refusal(f"{function} needs the argument {_shown(absent[0])!r}. {self._takes()}")
        return matched

    def call(
        self,
        function: Callable[..., Any],
        context: Context,
        matched: Sequence[str],
        values: Sequence[Any],
    ) -> Any:
        """Call the function with each value as the parameter that ``match`` gave it."""
        pairs = list(zip(matched, values, strict=True))
        named = {name: value for name, value in pairs if name}
        args = [context] if self.needs_context else []
        if self.more:
            args += [named.pop(name) for name in self.ordinary]
            args += [value for name, value in pairs if not name]
        return function(*args, **named)

    def _takes(self) -> str:
        dots = ["..."] if self.more else []
        names = [*map(_shown, self.ordinary), *dots, *map(_shown, self.by_name_only)]
        return f"It takes {listing(names, 12)}"


def _shown(parameter: str) -> str:
    """A parameter's name as a formula spells it."""
    return parameter if parameter in _WITH_UNDERSCORES else parameter.rstrip("_").replace("_", ".")


@lru_cache(maxsize=512)
def signature(function: Callable[..., Any]) -> Signature:
    """The parameters of a Python function, but for ``context``, which no formula gives."""
    every = inspect.signature(function).parameters
    offered = [p for p in every.values() if p.name != "context"]
    named = [p for p in offered if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return Signature(
        ordinary=tuple(p.name for p in named if p.kind == p.POSITIONAL_OR_KEYWORD),
        by_name_only=tuple(p.name for p in named if p.kind == p.KEYWORD_ONLY),
        required=tuple(p.name for p in named if p.default is p.empty),
        more=any(p.kind == p.VAR_POSITIONAL for p in offered),
        any_name=any(p.kind == p.VAR_KEYWORD for p in offered),
        needs_context="context" in every,
    )
