"""A report's blocks as text, Markdown, HTML and LaTeX. Users' labels stay text in each."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace

from pdtransport.report.document import Block, Heading, Items, Paragraph, Table
from pdtransport.report.latex import definitions, latex_text, printed_length

WIDTH = 100
_LATEX_WIDTH = 80  # characters of \footnotesize on a line of a standard article
_LATEX_ROWS = 35  # a tabular cannot break across pages
_MARKDOWN = re.compile(
    r"""[\\`*_\[\]|$~#@{}'"]"""
    r"|(?<=-)-|(?<=\.)\.|(?<=\. )\.(?= \.)"  # dashes and ellipses
    r"|:(?=[\w+-]+:)"  # emoji, as in a:b:c
)
# The punctuation with which a line would open a list, a definition, a title or a caption.
_MARKDOWN_OPENING = re.compile(
    r"^(?:\d+|[A-Za-z]|[ivxlcdm]+|[IVXLCDM]+)(?=[.)](?: |$))|^[Tt]able(?=:)|^(?=[-+:%(])"
)
_STYLE = (
    "<style>.pdtransport{max-width:58em;line-height:1.4}"
    ".pdtransport h3,.pdtransport h4{margin:1.1em 0 .3em}.pdtransport p{margin:.4em 0}"
    ".pdtransport table{border-collapse:collapse;margin:.4em 0;border-top:2px solid;"
    "border-bottom:2px solid;font-variant-numeric:tabular-nums}"
    ".pdtransport th{border-bottom:1px solid}.pdtransport th,.pdtransport td{padding:.15em .7em}"
    ".pdtransport .urgent{border-left:5px solid #d55e00;background:#d55e0018;"
    "padding:.5em 1em .5em 2em;margin:.4em 0}</style>"
)


def _plain(text: str) -> str:
    """On one line, without control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def _tabulated(
    table: Table,
    style: str,
    label: Callable[[str, int], str],
    number: Callable[[str], str] = str,
    header: Callable[[str], str] = str,
) -> str:
    from tabulate import tabulate

    rows = [
        [label(_plain(cell), j) if j < table.labels else number(cell) for j, cell in enumerate(row)]
        for row in table.rows
    ]
    headers = [header(text) for text in table.headers]
    align = ["left"] * table.labels + ["right"] * (len(headers) - table.labels)
    return tabulate(rows, headers, style, colalign=align, disable_numparse=True)


def _label_widths(table: Table, total: int, padding: int) -> list[int]:
    """Narrow the widest label columns until the table fits."""
    least = [max(map(len, text.split("\n"))) + padding for text in table.headers]
    widths = [max(low, *(len(row[j]) for row in table.rows)) for j, low in enumerate(least)]
    spare = total - 2 * (len(widths) - 1) - sum(widths[table.labels :])
    labels = widths[: table.labels]
    while sum(labels) > spare:
        j = max(range(len(labels)), key=lambda j: labels[j] - least[j])
        if labels[j] <= least[j]:
            break
        labels[j] -= 1
    return labels


def as_text(blocks: Sequence[Block]) -> str:
    def fill(text: str, first: str = "", width: int = WIDTH) -> str:
        indent = " " * len(first)
        return textwrap.fill(
            _plain(text),
            width,
            initial_indent=first,
            subsequent_indent=indent,
            break_on_hyphens=False,
        )

    lines: list[str] = []
    for block in blocks:
        match block:
            case Heading(text, top):
                title = fill(text)
                lines += ["", title, *["=" * min(len(title), WIDTH)] * top]
            case Paragraph(text):
                lines.append(fill(text, "  "))
            case Items(texts, urgent):
                lines += [fill(text, "  ! " if urgent else "  - ") for text in texts]
            case Table():
                widths = _label_widths(block, WIDTH - 2, padding=2)
                table = _tabulated(block, "simple", lambda cell, j, w=widths: fill(cell, "", w[j]))  # type: ignore[misc]
                lines += [f"  {line}".rstrip() for line in table.splitlines()]
    return "\n".join(lines).lstrip("\n")


def as_markdown(blocks: Sequence[Block]) -> str:
    def line(text: str) -> str:
        return _MARKDOWN_OPENING.sub(r"\g<0>\\", _markdown(text))

    parts = []
    for block in blocks:
        match block:
            case Heading(text, top):
                parts.append(f"{'##' if top else '###'} {_markdown(text)}")
            case Paragraph(text):
                parts.append(line(text))
            case Items(texts, urgent):
                mark = "**" * urgent
                parts.append("\n".join(f"- {mark}{line(text)}{mark}" for text in texts))
            case Table():
                parts.append(
                    _tabulated(block, "pipe", lambda cell, _: _markdown(cell), _markdown, _markdown)
                )
    return "\n\n".join(parts) + "\n"


def _markdown(text: str) -> str:
    """Text that pandoc, CommonMark and GitHub all read as it stands."""
    text = _MARKDOWN.sub(r"\\\g<0>", html.escape(_plain(text).strip(), quote=False))
    return text.replace("^", r"\^") if text.count("^") > 1 else text  # a superscript takes two


def as_html(blocks: Sequence[Block]) -> str:
    def escape(text: str) -> str:
        return html.escape(_plain(text))

    parts = []
    for block in blocks:
        match block:
            case Heading(text, top):
                tag = "h3" if top else "h4"
                parts.append(f"<{tag}>{escape(text)}</{tag}>")
            case Paragraph(text):
                parts.append(f"<p>{escape(text)}</p>")
            case Items(texts, urgent):
                items = "".join(f"<li>{escape(text)}</li>" for text in texts)
                parts.append(("<ul class='urgent'>" if urgent else "<ul>") + f"{items}</ul>")
            case Table():
                table = _tabulated(
                    block, "unsafehtml", lambda cell, _: escape(cell), escape, escape
                )
                # Notebooks align every cell to the right unless it says otherwise.
                parts.append(re.sub("<(t[dh])>", r'<\1 style="text-align: left;">', str(table)))
    # The two ignore classes keep MathJax from reading dollar signs in labels as mathematics.
    page = '<div class="pdtransport tex2jax_ignore mathjax_ignore">' + _STYLE + "\n"
    page += "\n".join(parts) + "\n</div>\n"
    return page.encode("ascii", "xmlcharrefreplace").decode()  # right in any file encoding


def as_latex(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text, top):
                parts.append(f"\\{'' if top else 'sub'}subsection*{{{_latex(text)}}}")
            case Paragraph(text):
                parts.append(f"\\noindent {_latex(text)}")
            case Items(texts, urgent):
                items = "".join(f"\\item {_latex(text)}\n" for text in texts)
                parts.append(
                    "\\begin{itemize}" + "\\bfseries" * urgent + f"\n{items}\\end{{itemize}}"
                )
            case Table():
                for start in range(0, len(block.rows), _LATEX_ROWS):
                    parts.append(
                        _latex_table(replace(block, rows=block.rows[start : start + _LATEX_ROWS]))
                    )
    body = "\n\n".join(parts)
    opening = r"{\raggedright\renewcommand{\arraystretch}{1.15}"
    return f"{opening}{definitions(body)}\n{body}\n\\par}}\n"


def _latex(text: str) -> str:
    return latex_text(_plain(text))


def _latex_table(table: Table) -> str:
    printed = [[" " * printed_length(cell) for cell in row] for row in table.rows]
    widths = _label_widths(replace(table, rows=printed), _LATEX_WIDTH, padding=0)

    def wrapped(cell: str, width: int) -> list[str]:
        return textwrap.wrap(cell, max(1, width * len(cell) // (printed_length(cell) or 1)))

    def stacked(lines: Sequence[str], position: str, side: str) -> str:
        if len(lines) < 2:
            return _latex("".join(lines))
        body = r"\\".join(map(_latex, lines))
        return f"\\begin{{tabular}}[{position}]{{@{{}}{side}@{{}}}}{body}\\end{{tabular}}"

    body = _tabulated(
        table,
        "latex_raw",
        lambda cell, j: stacked(wrapped(cell, widths[j]), "t", "l"),
        lambda cell: re.sub(r"(?<![\de])-", "$-$", _latex(cell)),
        lambda text: stacked(text.split("\n"), "b", "r"),
    )
    opening = r"\begin{flushleft}\footnotesize\setlength{\tabcolsep}{4pt}"
    return "\n".join([opening, body, r"\end{flushleft}"])
