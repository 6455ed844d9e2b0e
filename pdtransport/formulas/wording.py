"""Terms, calculations and rules in words, for text that is to be pasted into a paper.

The words come from the bound tree. A part that has no true words stands as its code, in quotes.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from pdtransport.errors import TransportError
from pdtransport.formulas.binding import FACTOR_MAKERS, variables
from pdtransport.formulas.formula import condition
from pdtransport.formulas.supplied import Functions
from pdtransport.formulas.syntax import Node, parse
from pdtransport.formulas.tokens import tokenize

# By function of one value: its words, with {} for that value's.
_OF_ONE_VALUE = {
    "log": "the logarithm of {}",
    "log2": "the base-2 logarithm of {}",
    "log10": "the base-10 logarithm of {}",
    "log1p": "the logarithm of (1 plus {})",
    "sqrt": "the square root of {}",
    "exp": "the exponential of {}",
    "abs": "the absolute value of {}",
    "floor": "{} rounded down",
    "ceiling": "{} rounded up",
    "scale": "standardized {}",
    "standardize": "standardized {}",
    "center": "centred {}",
    "mean": "the mean of {}",
    "median": "the median of {}",
    "sd": "the standard deviation of {}",
}
_OF_TWO_VALUES = {
    **dict.fromkeys(("pmin", "minimum"), "the smaller of {} and {}"),
    **dict.fromkeys(("pmax", "maximum"), "the larger of {} and {}"),
}
_SPLINES = {
    **dict.fromkeys(("ns", "cr", "cs"), "a natural cubic spline"),
    "cc": "a cyclic cubic spline",
    "bs": "a cubic B-spline",
}
_ARITHMETIC = {"+": "plus", "-": "minus", "*": "times", "/": "divided by", "^": "to the power"}
_POWERS = {2: "the square of {}", 3: "the cube of {}"}
_ORDERS = {"<": "below", "<=": "at most", ">": "above", ">=": "at least"}
_NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_NEGATED |= {"in": "not in", "not in": "in"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_TESTS = ("is.na", "between", ".between", ".isin", "np.isin", "is.element")
_ONE_LEVEL = re.compile(r"(.+)\[T\.(.+)\]")  # a matrix's column for one level, as region[T.north]
# A unit at the start of a name, or after "in", a comma, a bracket or an underscore. "Death within
# 5 years" has none: its times may well be days.
_UNIT_OF_TIME = re.compile(
    r"(?:^|\bin |, |[(\[_])(hour|day|week|month|year)s(?![a-z])", re.IGNORECASE
)


class Labels(Protocol):
    """The caller's names for columns and their levels."""

    def column(self, name: str, default: str | None = None) -> str: ...

    def level(self, name: str, level: Any, prefix: str = "") -> str: ...


def in_series(items: Sequence[str], conjunction: str = "and") -> str:
    """Items in a sentence: "a, b and c", or with semicolons if commas would not part them."""
    if len(items) < 2:
        return "".join(items)
    if any("," in item or f" {conjunction} " in item for item in items):
        return f"{'; '.join(items[:-1])}; {conjunction} {items[-1]}"
    comma = "," if " of " in items[-2] or " in " in items[-2] else ""  # "the log of a, and b"
    return f"{', '.join(items[:-1])}{comma} {conjunction} {items[-1]}"


def names_in(code: str) -> tuple[str, ...]:
    """The variables in a calculation or a rule, where ~ means "not"; none if it does not parse."""
    try:
        tokens = tokenize(code)
        return tuple(variables(parse(tokens, code))) if tokens else ()
    except TransportError:
        return ()


def unit_of_time(name: str) -> str | None:
    """The unit, such as "year", that a name like "Follow-up (years)" states; or else None."""
    units = {unit.lower() for unit in _UNIT_OF_TIME.findall(name)}
    return units.pop() if len(units) == 1 else None


@dataclass(frozen=True)
class Wording:
    """Puts the code of one call into words, with the caller's labels.

    Each method takes code as a study records it. A label for that very code has the last word.
    ``columns`` are the names that stand for themselves, however odd, such as "age (years)".
    """

    labels: Labels
    columns: Collection[str] = ()
    functions: Functions | None = None

    def term(self, code: str) -> str:
        """A model's term: "the interaction of Sex with the logarithm of Age" for sex:log(age)."""
        if label := self.labels.column(code, ""):
            return label
        factors = [self._factor(factor) for factor in self._factors(code) or [code]]
        if len(factors) == 1:
            return factors[0]
        listed = " with ".join(factors) if len(factors) == 2 else in_series(factors)
        return f"the interaction of {listed}"

    def variable(self, code: str) -> str:
        """An outcome, a treatment or the like: "Age", or "Age at least 65" for I(age >= 65)."""
        tree = self.tree(code)
        if tree is None:
            return self.labels.column(code, _quoted(code))
        while tree.calls(*FACTOR_MAKERS):
            tree = _subject(tree)
        words = self._condition(tree) if _is_condition(tree) else self._value(tree)
        return self.labels.column(code, words)

    def rule(self, code: str) -> str:
        """A rule, to follow "those with": "Age at least 50 and Stage equal to 2 or 3"."""
        tree = self.tree(code)
        return _quoted(code) if tree is None else self._condition(tree)

    def unit(self, code: str) -> str | None:
        """The unit of time that a column's label or name states. A calculation has none."""
        tree = self.tree(code)
        is_column = tree is not None and tree.kind == "column"
        return unit_of_time(self.labels.column(code, code if is_column else ""))

    def tree(self, code: str) -> Node | None:
        """The bound tree of some code, without any I() around it; None if it cannot be read."""
        columns = (code,) if code in self.columns else (*self.columns, *names_in(code))
        try:
            return _bare(condition(code, columns, self.functions).tree)
        except TransportError:  # as when a caller's function was not saved with the result
            return None

    def _factors(self, code: str) -> list[str] | None:
        """A term's variables, which colons join; None if no cut at its colons gives variables.

        A colon may also stand within a column's name, or in a range such as 1:3.
        """
        if code in self.columns:
            return [code]
        for colon in re.finditer(":", code):
            first, others = code[: colon.start()], code[colon.end() :]
            if self.is_variable(first) and (factors := self._factors(others)):
                return [first, *factors]
        return [code] if self.is_variable(code) else None

    def is_variable(self, code: str) -> bool:
        """Whether some code is a column, or a whole calculation on columns."""
        return code in self.columns or bool(names_in(code))

    def _factor(self, code: str) -> str:
        if coded := _ONE_LEVEL.fullmatch(code):
            variable, level = coded.groups()
            return f"{self.variable(variable)} ({self.labels.level(variable, level)})"
        tree = self.tree(code)
        return self.labels.column(code, _quoted(code) if tree is None else self._value(tree))

    # Values.

    def _value(self, node: Node) -> str:
        """A noun phrase for what a node computes."""
        node = _bare(node)
        if node.kind == "column":
            return self.labels.column(node.value[0])
        if (constant := _constant(node)) is not None:
            return _shown(constant)
        if _is_condition(node):
            return f"an indicator of {self._condition(node)}"
        words = self._call(node) if node.kind == "call" else self._arithmetic(node)
        return words or _quoted(node.text)

    def _operand(self, node: Node) -> str:
        """A value within a longer phrase, in brackets if its own end would be unclear."""
        node = _bare(node)
        is_compound = node.kind in ("operator", "chain") and _constant(node) is None
        return f"({self._value(node)})" if is_compound else self._value(node)

    def _arithmetic(self, node: Node) -> str | None:
        signs = node.names if node.is_sum else (node.value,)
        if len(node.args) < 2 or not set(signs) <= _ARITHMETIC.keys():
            return None
        if node.value == "^" and (power := _constant(node.args[1])) in _POWERS:
            return _POWERS[power].format(self._operand(node.args[0]))
        # "The logarithm of x plus 1" could be read in two ways.
        first = f"({self._value(node.args[0])})" if _bare(node.args[0]).kind == "call" else None
        words = [first or self._operand(node.args[0])]
        for sign, arg in zip(signs, node.args[1:], strict=True):
            is_open = _bare(arg).kind == "call" and arg is not node.args[-1]
            words += [_ARITHMETIC[sign], f"({self._value(arg)})" if is_open else self._operand(arg)]
        return " ".join(words)

    def _call(self, node: Node) -> str | None:
        if node.supplied is not None or not node.args:
            return None
        name = node.value.removeprefix("np.").removeprefix(".")
        options = dict(zip(node.names, node.args, strict=True))
        if name in _OF_ONE_VALUE and len(node.args) == 1:
            return _OF_ONE_VALUE[name].format(self._operand(node.args[0]))
        if name in _OF_TWO_VALUES and len(node.args) == 2:
            return _OF_TWO_VALUES[name].format(*map(self._operand, node.args))
        if name in FACTOR_MAKERS:
            inner = _subject(node)
            is_categorical = inner.calls(*FACTOR_MAKERS, "cut") or _is_condition(inner)
            return self._value(inner) if is_categorical else f"{self._operand(inner)} (categorical)"
        if name in _SPLINES:
            return _spline(name, self._operand(_subject(node)), options)
        if name == "poly":
            return self._polynomial(node)
        if name == "cut":
            return _bands(self._operand(_subject(node)), options["breaks"])
        return None

    def _polynomial(self, node: Node) -> str | None:
        """poly(x, 2) or poly(x, degree=2). One of several variables has no words."""
        named = zip(node.names, node.args, strict=True)
        degrees = [_constant(arg) for name, arg in named if name in ("", "degree")] or [1]
        if len(degrees) > 1 or degrees[0] is None:
            return None
        return f"a polynomial of degree {_shown(degrees[0])} in {self._operand(_subject(node))}"

    # Conditions.

    def _condition(self, node: Node, holds: bool = True) -> str:
        """Words to follow "with", for those in whom a condition ``holds`` or does not."""
        node = _bare(node)
        if _is_operator(node, "!"):
            return self._condition(node.args[0], not holds)
        if _is_operator(node, "&", "|"):
            conjunction, clauses = _clauses(node, holds)
            phrases = []
            for clause, its_truth in clauses:
                words = self._condition(clause, its_truth)
                phrases.append(f"({words})" if _is_operator(clause, "&", "|") else words)
            return ("either " if conjunction == "or" else "") + _joined(phrases, conjunction)
        truth = "true" if holds else "false"
        if node.kind == "column":
            return f"{self._value(node)} recorded as {truth}"
        return self._test(node, holds) or f"{_quoted(node.text)} {truth}"

    def _test(self, node: Node, holds: bool) -> str | None:
        """A comparison, or a test of membership, range or missingness."""
        if node.supplied is not None or not _is_condition(node):
            return None
        if node.calls("is.na"):
            return f"{self._value(node.args[0])} {'missing' if holds else 'recorded'}"
        if node.calls("between", ".between"):
            options = dict(zip(node.names, node.args, strict=True))
            if options.keys() != {"x", "left", "right"}:
                return None
            x, low, high = (self._value(options[name]) for name in ("x", "left", "right"))
            return f"{x} from {low} to {high}" if holds else f"{x} outside {low} to {high}"
        signs = node.names if node.kind == "chain" else ("in",)
        if len(node.args) != len(signs) + 1 or (len(signs) > 1 and not holds):
            return None
        comparisons = [
            self._comparison(left, sign if holds else _NEGATED[sign], right)
            for sign, (left, right) in zip(signs, itertools.pairwise(node.args), strict=True)
        ]
        return " and ".join(filter(None, comparisons)) if all(comparisons) else None

    def _comparison(self, left: Node, sign: str, right: Node) -> str | None:
        if _constant(left) is not None and sign in _MIRRORED:
            is_constant = right.kind == "literal" or _constant(right) is not None
            return None if is_constant else self._comparison(right, _MIRRORED[sign], left)
        subject = self._value(left)
        if sign in _ORDERS:
            return f"{subject} {_ORDERS[sign]} {self._value(right)}"
        is_among = sign in ("==", "in")
        if sign in ("in", "not in") and _is_operator(right, ":"):
            low, high = map(self._value, right.args)
            relation = "equal to" if is_among else "other than"
            return f"{subject} {relation} a whole number from {low} to {high}"
        values = _constants(right)
        if sign in ("==", "!=") and (values is None or len(values) > 1):
            return f"{subject} {'equal to' if is_among else 'other than'} {self._value(right)}"
        if values is None:
            return None
        column = left.value[0] if left.kind == "column" else ""
        shown = [self._level(column, value) for value in values]
        are_numbers = not any(character.isalpha() for character in "".join(shown))
        relation = "other than" if not is_among else "equal to" if are_numbers else "recorded as"
        return f"{subject} {relation} {in_series(shown, 'or')}"

    def _level(self, column: str, value: Any) -> str:
        label = self.labels.level(column, value)
        return _shown(value) if label == str(value) else label


def _joined(clauses: Sequence[str], conjunction: str) -> str:
    """Clauses in a sentence. Of two, each ends plainly enough without a semicolon."""
    if len(clauses) == 2:
        return f" {conjunction} ".join(clauses)
    return in_series(clauses, conjunction)


def _quoted(code: str) -> str:
    return f"\u201c{code}\u201d"


def _shown(value: Any) -> str:
    """A constant in a sentence."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _bare(node: Node) -> Node:
    """The node without any I() around it."""
    return _bare(node.args[0]) if node.calls("I") else node


def _subject(call: Node) -> Node:
    """The values that a bound call transforms, wherever they stand among its arguments."""
    named = zip(call.names, call.args, strict=True)
    return _bare(next((arg for name, arg in named if name in ("x", "object")), call.args[0]))


def _is_operator(node: Node, *symbols: str) -> bool:
    return node.kind == "operator" and node.value in symbols


def _is_condition(node: Node) -> bool:
    is_comparison = node.kind == "chain" and not node.is_sum
    return is_comparison or _is_operator(node, "&", "|", "!", "%in%") or node.calls(*_TESTS)


def _clauses(node: Node, holds: bool) -> tuple[str, list[tuple[Node, bool]]]:
    """A run of & or of | as "and" or "or", and each clause with whether it holds.

    Negations move inward by De Morgan's laws, so no clause is a negation or a like run.
    """
    conjunction = "and" if (node.value == "&") == holds else "or"
    clauses = []
    for arg in node.args:
        clause = _bare(arg)
        its_truth = holds
        while _is_operator(clause, "!"):
            clause = _bare(clause.args[0])
            its_truth = not its_truth
        inner = _clauses(clause, its_truth) if _is_operator(clause, "&", "|") else None
        clauses += inner[1] if inner and inner[0] == conjunction else [(clause, its_truth)]
    return conjunction, clauses


def _constant(node: Node) -> Any:
    """The number, text or truth value that a node spells; None if it is anything else."""
    if _is_operator(node, "-") and isinstance(size := _constant(node.args[0]), int | float):
        return -size
    is_plain = node.kind == "literal" and isinstance(node.value, int | float | str)
    return node.value if is_plain else None


def _constants(node: Node) -> list[Any] | None:
    """The values of a constant or of a list of constants; None if it is anything else."""
    values = [_constant(item) for item in (node.args if node.calls("c", "[]") else [node])]
    return None if None in values or not values else values


def _spline(function: str, variable: str, options: dict[str, Node]) -> str | None:
    """A spline, with its knots or else its degrees of freedom."""
    kind = _SPLINES[function]
    if "degree" in options and (degree := _constant(options["degree"])) != 3:
        if degree is None:
            return None
        kind = f"a B-spline of degree {_shown(degree)}"
    if "knots" in options:
        if (knots := _constants(options["knots"])) is None:
            return None
        places = in_series([_shown(knot) for knot in knots])
        return f"{kind} in {variable} ({'knots' if len(knots) > 1 else 'a knot'} at {places})"
    if "df" in options and (df := _constant(options["df"])) is not None:
        return f"{kind} in {variable} ({_shown(df)} degree{'' if df == 1 else 's'} of freedom)"
    return f"{kind} in {variable}"


def _bands(variable: str, breaks: Node) -> str | None:
    """cut(x, breaks), given the edges or the number of bands."""
    edges = _constants(breaks)
    if edges is None:
        return None
    if len(edges) == 1:
        return f"{variable} in {_shown(edges[0])} bands of equal width"
    if len(edges) == 2:
        return None
    return f"{variable} in bands (cut at {in_series([_shown(e) for e in sorted(edges)[1:-1]])})"
