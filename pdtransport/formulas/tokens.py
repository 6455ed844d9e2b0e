"""Cutting a formula into tokens, so that no rewriting ever reaches inside quotes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from pdtransport.errors import TransportError

# A name goes on over any character beyond ASCII, so that an accent may be a mark of its own.
_TOKEN = re.compile(
    r"""(?P<space>\s*)(?:
        (?P<quoted>`[^`]*`|Q\(\s*(?:"[^"]*"|'[^']*')\s*\))
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
      | (?P<name>(?:[A-Za-z][\w.]*:::?)?\.?[^\W\d](?:[\w.]|[^\x00-\x7f\s])*)
      | (?P<operator>%(?:[A-Za-z]{2,}|[/*>o])?%|\*\*|//|[=!<>]=|&&|\|\||\S)
    )""",
    re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """One name, number, text, operator or bracket of a formula."""

    kind: str  # quoted, text, number, name or operator
    text: str
    space: str  # the white space before it
    depth: int  # brackets open around it; a bracket is outside itself

    @property
    def column(self) -> str:
        """The name that a name token or a quoted one stands for."""
        if self.kind != "quoted":
            return self.text
        return self.text[1:-1] if self.text[0] == "`" else self.text[2:-1].strip()[1:-1]


def unparsable(formula: str, cause: str) -> TransportError:
    """The error for a formula that cannot be read."""
    return TransportError(
        f"The formula {formula!r} does not parse: {cause}. Write it like "
        "'Y ~ age + I(age^2) + `blood pressure`'."
    )


def tokenize(formula: str) -> list[Token]:
    """A formula's tokens. Unmatched quotes and brackets are refused."""
    tokens: list[Token] = []
    expected: list[str] = []
    for match in _TOKEN.finditer(formula):
        kind = str(match.lastgroup)
        text = match[kind]
        if text in ("`", '"', "'"):
            raise unparsable(formula, f"a {text} is not closed")
        if text in _CLOSERS.values() and (not expected or expected.pop() != text):
            raise unparsable(formula, f"a {text!r} closes nothing")
        tokens.append(Token(kind, text, match["space"], len(expected)))
        if text in _CLOSERS:
            expected.append(_CLOSERS[text])
    if expected:
        raise unparsable(formula, f"a {expected[-1]!r} is missing")
    return tokens


def spelled(tokens: Sequence[Token]) -> str:
    """Tokens as text, with one space wherever there was any."""
    return "".join((" " if token.space else "") + token.text for token in tokens).strip()
