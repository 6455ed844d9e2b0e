"""Tokens to a tree, with R's precedence. Python's own operators keep Python's."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from pdtransport.errors import TransportError
from pdtransport.formulas.tokens import Token, spelled, unparsable

# How tightly each kind of operator binds, from the loosest.
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(1, 11)
_INFIX = {
    **dict.fromkeys(("|", "||", "or"), _OR),
    **dict.fromkeys(("&", "&&", "and"), _AND),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in", "not"), _COMPARE),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "%", "//"), _PRODUCT),
    ":": _RANGE,
    **dict.fromkeys(("^", "**"), _POWER),
}
_PREFIX = {"!": _NOT, "not": _NOT, "-": _SIGN, "+": _SIGN, "~": _SIGN}
_SYNONYMS = {"**": "^", "||": "|", "or": "|", "&&": "&", "and": "&", "not": "!", "~": "!"}
EQUALITIES = frozenset(("==", "!=", "%in%", "in", "not in", ".isin", "np.isin", "is.element"))
_END = Token("end", "", "", 0)
_MAX_DEPTH = 100  # well within Python's limit on recursion
_INTEGER_DIGITS = 9  # a longer number may not fit R's 32-bit integers, and is read as a float


class Node(NamedTuple):
    """A node of a formula's tree. Its ``kind`` says what its ``value`` is.

    ``literal``: the number or text. ``name``, ``quoted``: the name. ``call``: the function, whose
    arguments' keywords are in ``names``. ``operator``: its symbol. ``group``: its bracket.
    ``chain``: nothing; ``names`` holds the signs of a sum or of a run of comparisons.
    ``column``, once names are bound: the column and how it is read.
    """

    kind: str
    value: Any
    args: tuple[Node, ...] = ()
    names: tuple[str, ...] = ()
    tokens: Sequence[Token] = ()
    supplied: Callable[..., Any] | None = None  # in a bound call of a caller's function

    @property
    def text(self) -> str:
        return spelled(self.tokens)

    @property
    def is_sum(self) -> bool:
        return self.kind == "chain" and self.names[0] in ("+", "-")

    @property
    def tests_equality(self) -> bool:
        """Whether it compares with == or !=, or looks a value up in a list."""
        if self.kind == "chain":
            return not EQUALITIES.isdisjoint(self.names)
        return self.kind in ("operator", "call") and self.value in EQUALITIES

    @property
    def ungrouped(self) -> Node:
        """The node without the brackets around it."""
        return self.args[0].ungrouped if self.kind == "group" else self

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def walk(self) -> Iterator[Node]:
        """This node and all below it, from left to right."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.args))


def parse(tokens: Sequence[Token], formula: str) -> Node:
    """The tree of one side or one rule. ``formula`` is the whole text, for errors."""
    parser = _Parser(tuple(tokens), formula)
    node = parser.expression(0)
    if parser.next is not _END:
        raise parser.unexpected()
    return node


class _Parser:
    """A Pratt parser: an operand takes every operator that binds tighter than its caller's."""

    def __init__(self, tokens: tuple[Token, ...], formula: str) -> None:
        self.tokens = tokens
        self.formula = formula
        self.at = 0  # the position of the next token
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.peek(0)

    def peek(self, ahead: int) -> Token:
        return self.tokens[self.at + ahead] if self.at + ahead < len(self.tokens) else _END

    def accept(self, text: str) -> bool:
        """Step over the next token if it has this text, and say whether it did."""
        if self.next.text != text:
            return False
        self.at += 1
        return True

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def unexpected(self) -> TransportError:
        """The error for a token that cannot stand here."""
        text, before = self.next.text, self.tokens[self.at - 1].text if self.at else ""
        if not text:
            cause = f"nothing follows {before!r}"
        elif text == "$":
            cause = "columns are named alone, without a frame and $ before them"
        elif text == "=":
            cause = "a single = only names a function's argument, and a comparison needs =="
        elif text == "~":
            cause = "a ~ may stand only between its two sides"
        else:
            cause = f"{text!r} cannot follow {before!r}" if before else f"it starts with {text!r}"
        return unparsable(self.formula, cause)

    def node(
        self, start: int, kind: str, value: Any, args: Sequence[Node], names: Sequence[str] = ()
    ) -> Node:
        """A node that covers the tokens from ``start`` to the present position."""
        names = names or [""] * len(args)
        return Node(kind, value, tuple(args), tuple(names), self.tokens[start : self.at])

    def power(self) -> int:
        """How tightly the next token binds as an infix operator; 0 if it is none."""
        text = self.next.text
        if text == "not" and self.peek(1).text != "in":
            return 0
        return _INFIX.get(text, _SPECIAL if len(text) > 1 and text[0] == "%" else 0)

    def expression(self, floor: int) -> Node:
        """An operand, with every following operator that binds tighter than ``floor``."""
        start = self.at
        depth = self.depth
        self.descend()
        left = self.operand()
        while (power := self.power()) > floor:
            self.descend()
            if power in (_SUM, _COMPARE):
                left = self.chain(start, left, power)
            elif power in (_OR, _AND):
                left = self.junction(start, left, power)
            else:
                symbol = self.symbol()
                # A power groups to the right, so its right side takes a further power.
                right = self.expression(power - 1 if power == _POWER else power)
                left = self.node(start, "operator", symbol, [left, right])
        self.depth = depth
        return left

    def descend(self) -> None:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise unparsable(self.formula, f"it is nested more than {_MAX_DEPTH} deep")

    def symbol(self) -> str:
        """Take an operator, and give it in the one spelling that trees use."""
        text = self.next.text
        self.at += 1
        return "not in" if text == "not" and self.accept("in") else _SYNONYMS.get(text, text)

    def chain(self, start: int, first: Node, power: int) -> Node:
        """One flat node, so that a sum of a thousand terms needs no deep recursion."""
        args, signs = [first], []
        while self.power() == power:
            signs.append(self.symbol())
            args.append(self.expression(power))
        return self.node(start, "chain", None, args, signs)

    def junction(self, start: int, first: Node, power: int) -> Node:
        """A run of & or of |, as a balanced tree, so that a long one needs no deep recursion."""
        operands = [first]
        spans = [(start, self.at)]  # each operand's tokens
        while self.power() == power:
            symbol = self.symbol()
            begin = self.at
            operands.append(self.expression(power))
            spans.append((begin, self.at))

        def joined(low: int, high: int) -> Node:
            if low == high:
                return operands[low]
            middle = (low + high) // 2
            halves = (joined(low, middle), joined(middle + 1, high))
            tokens = self.tokens[spans[low][0] : spans[high][1]]
            return Node("operator", symbol, halves, ("", ""), tokens)

        return joined(0, len(operands) - 1)

    def operand(self) -> Node:
        """A prefix operator with its argument, or an atom with its subscripts and methods."""
        start = self.at
        text = self.next.text
        follower = self.peek(1)
        # A "not" that nothing follows which it could negate is the name of a column.
        is_name = text == "not" and follower.kind in ("operator", "end") and follower.text != "("
        if text in _PREFIX and not is_name:
            symbol = self.symbol()
            return self.node(start, "operator", symbol, [self.expression(_PREFIX[text])])
        node = self.atom()
        while True:
            if self.accept("["):
                node = self.subscript(start, node)
            elif self.next.kind == "name" and self.next.text[0] == "." and self.peek(1).text == "(":
                method = self.next.text
                self.at += 2
                args, names = self.arguments(")")
                node = self.node(start, "call", method, [node, *args], ["", *names])
            else:
                return node
            self.descend()

    def atom(self) -> Node:
        """A literal, a name, a call, or whatever stands in brackets."""
        start = self.at
        token = self.next
        if token.kind in ("operator", "end") and token.text not in ("(", "[", "{", "."):
            raise self.unexpected()
        self.at += 1
        if token.kind in ("number", "text"):
            return self.node(start, "literal", self.literal(token), [])
        if token.kind == "name" and self.accept("("):
            return self.node(start, "call", token.text, *self.arguments(")"))
        if token.text == "[":
            return self.node(start, "call", "[]", *self.arguments("]"))
        if token.text == "(":
            inner = self.expression(0)
            if self.accept(","):
                return self.node(start, "call", "[]", [inner, *self.arguments(")")[0]])
            self.expect(")")
            return self.node(start, "group", "(", [inner])
        if token.text == "{":
            return self.braces(start)
        return self.node(start, "quoted" if token.kind == "quoted" else "name", token.column, [])

    def literal(self, token: Token) -> Any:
        if token.kind == "number":
            digits = token.text.removesuffix("L")
            return (
                int(digits)
                if digits.isdigit() and len(digits) <= _INTEGER_DIGITS
                else float(digits)
            )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.literal_eval(token.text)
        except (SyntaxError, ValueError):
            raise unparsable(self.formula, f"the text {token.text} cannot be read") from None

    def arguments(self, closer: str) -> tuple[list[Node], list[str]]:
        """The arguments up to a closing bracket, and their keywords ("" where there is none)."""
        args, names = [], []
        while not self.accept(closer):
            named = self.next.kind in ("name", "quoted") and self.peek(1).text == "="
            names.append(self.next.column if named else "")
            if named:
                self.at += 2
            args.append(self.expression(0))
            if self.next.text != closer:
                self.expect(",")
        return args, names

    def braces(self, start: int) -> Node:
        """A calculation, as in {x**2}, or else a Python dictionary or set."""
        opening = self.tokens[start]
        inside = []
        for token in self.tokens[start + 1 :]:
            if token.depth == opening.depth:
                break
            if token.depth == opening.depth + 1:
                inside.append(token.text)
        if ":" not in inside:
            args, names = self.arguments("}")
            if len(args) == 1 and not names[0]:
                return self.node(start, "group", "{", args)
            return self.node(start, "call", "[]", args, names)
        pairs = []
        while not self.accept("}"):
            pairs.append(self.expression(_RANGE))
            self.expect(":")
            pairs.append(self.expression(0))
            if self.next.text != "}":
                self.expect(",")
        return self.node(start, "call", "{}", pairs)

    def subscript(self, start: int, owner: Node) -> Node:
        """x[i], R's x[, j], or Python's x[:, j] and x[:, j:k]."""
        if self.accept(":"):
            self.expect(",")
            function, args = "[:,", [self.bound()]
            if self.accept(":"):
                function, args = "[:,:", [*args, self.bound()]
        else:
            function = "[," if self.accept(",") else "["
            args = [self.expression(0)]
        self.expect("]")
        return self.node(start, "call", function, [owner, *args])

    def bound(self) -> Node:
        """One end of a Python slice, which may be left out."""
        return Node("literal", None) if self.next.text in (":", "]") else self.expression(_RANGE)
