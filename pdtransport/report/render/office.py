"""What Word and Excel files share: their optional libraries, and text that XML can hold."""

from __future__ import annotations

import importlib
import re

from pdtransport.errors import TransportError


class MissingOfficeError(TransportError, ImportError):
    """Word and Excel files need the extra ``office``."""


def require(module: str, package: str, method: str) -> None:
    """Import ``module``, or else say that ``method`` needs ``package`` and how to install it."""
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise MissingOfficeError(
            f"{method} needs {package}, from pdtransport's extra 'office'. Install it with: "
            f"pip install {package}"
        ) from error


def xml_text(text: str) -> str:
    """On one line: a control character becomes a space, and one that XML forbids U+FFFD."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)
    return re.sub(r"[\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def header_text(header: str) -> str:
    """``xml_text`` for a column's header, which keeps its line breaks."""
    return "\n".join(map(xml_text, header.split("\n")))
