"""A ``formulaic.Formula`` as the text of a formula with the same terms."""

from __future__ import annotations

import ast
import keyword
from collections.abc import Callable

from pdtransport.errors import TransportError
from pdtransport.formulas.formulaic_api import WrittenFactor, sides_of
from pdtransport.formulas.syntax import parse
from pdtransport.formulas.tokens import spelled, tokenize


def written_out(formula: object, quoted: Callable[[str], str]) -> str:
    """The text of a formula object, term by term. ``quoted`` spells a column's name."""

    def factor_text(factor: WrittenFactor) -> str:
        if factor.kind == "literal":
            raise TransportError(
                f"The formula {str(formula)!r} multiplies a term by {factor.text}, which changes "
                "no fit. Remove the number, or put the product inside I()."
            )
        return quoted(factor.text) if factor.kind == "lookup" else _calculation(factor.text)

    left, right = sides_of(formula)
    intercept = (WrittenFactor("literal", "1"),)
    terms = [":".join(map(factor_text, term)) for term in right if term != intercept]
    if intercept not in right:
        terms.insert(0, "0")
    text = f"~ {' + '.join(terms) or '1'}"
    if not left:
        return text
    if len(left) > 1 or len(left[0]) > 1:
        raise TransportError(
            f"The left side of {str(formula)!r} must be one variable. Make one call for each "
            "outcome, or put a calculation inside I()."
        )
    return f"{factor_text(left[0][0])} {text}"


def _calculation(code: str) -> str:
    """Python code as one variable of a formula, with the meaning that it has in Python."""
    symbols = {token.text for token in tokenize(code) if token.kind == "operator"}
    if "^" in symbols:
        raise TransportError(
            f"In {code!r}, formulaic takes ^ for Python's exclusive or, and R for a power. Write "
            "** for a power, or np.logical_xor."
        )
    if symbols & {"&", "|"}:
        code = _with_pythons_precedence(code)
    return code if parse(tokenize(code), code).kind == "call" else f"I({code})"


def _with_pythons_precedence(code: str) -> str:
    """Python reads a & b == c as (a & b) == c, and R does not: put I() around such a part."""
    tokens = tokenize(code)
    names = {  # stand-ins, since Python cannot parse backticks
        f"_{i}_": token.text
        for i, token in enumerate(tokens)
        if token.kind in ("quoted", "name") and not keyword.iskeyword(token.text)
        if not token.text.startswith(".")
    }
    masked = [t._replace(text=f"_{i}_") if f"_{i}_" in names else t for i, t in enumerate(tokens)]
    tree = ast.parse(spelled(masked), mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            node.left, *node.comparators = map(_bracketed, [node.left, *node.comparators])
        elif isinstance(node, ast.BoolOp):
            node.values = list(map(_bracketed, node.values))
        elif isinstance(node, ast.UnaryOp):
            node.operand = _bracketed(node.operand)
        elif isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return ast.unparse(tree)


def _bracketed(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return ast.Call(ast.Name("I"), [node], [])
    return node
