"""A report's blocks as text, Markdown, HTML and LaTeX. Users' labels stay text in each."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

from pdtransport.errors import counted
from pdtransport.report.render.document import INDENT, Block, Heading, Items, Paragraph, Table
from pdtransport.report.render.latex import definitions, latex_text, printed_length
from pdtransport.report.render.widths import fitted

WIDTH = 100
_KEPT = "\ue000"  # stands for a space that tabulate must not strip
_HTML_LABEL = 32  # characters that a column of labels keeps, however many columns there are
_LATEX_WIDTH = 80  # characters of \footnotesize on a line of a standard article
_LATEX_WIDE = 104  # and of \scriptsize, for a table that would otherwise be split
_LATEX_LINES = 44  # a tabular cannot break across pages
_LATEX_FLOATS = 10  # pages are cleared this often, as LaTeX can hold few waiting floats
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
    "<style>.pdtransport{max-width:64em;line-height:1.4}"
    ".pdtransport h3,.pdtransport h4{margin:1.1em 0 .3em}.pdtransport p{margin:.4em 0}"
    ".pdtransport table{border-collapse:collapse;margin:.4em 0;border-top:2px solid;"
    "border-bottom:2px solid;font-variant-numeric:tabular-nums;table-layout:auto}"
    ".pdtransport th{border-bottom:1px solid}.pdtransport th,.pdtransport td{padding:.15em .7em}"
    ".pdtransport td+td{white-space:nowrap}"
    ".pdtransport caption{caption-side:top;text-align:left;font-weight:bold;padding:.4em 0}"
    ".pdtransport .urgent{border-left:5px solid #d55e00;background:#d55e0018;"
    "padding:.5em 1em .5em 2em;margin:.4em 0}</style>"
)


def _plain(text: str) -> str:
    """On one line, without control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def _cleaned(table: Table) -> Table:
    """The table without control characters. Only a header keeps its line breaks."""
    return replace(
        table,
        headers=["\n".join(map(_plain, text.split("\n"))) for text in table.headers],
        rows=[[_plain(cell) for cell in row] for row in table.rows],
    )


def _tabulated(
    table: Table,
    style: str,
    text: Callable[[str], str],
    indent: str,
    number: Callable[[str], str] | None = None,
    header: Callable[[str], str] | None = None,
) -> str:
    """The table in one of tabulate's styles.

    ``text`` escapes a cell, unless ``number`` or ``header`` is given for cells of that kind.
    ``indent`` stands for the spaces before a label that belongs under the one above.
    """
    from tabulate import tabulate

    def label(cell: str) -> str:
        return (indent if cell.startswith(INDENT) else "") + text(cell.removeprefix(INDENT))

    k = table.labels
    rows = [[*map(label, row[:k]), *map(number or text, row[k:])] for row in table.rows]
    align = ["left"] * k + ["right"] * (len(table.headers or rows[0]) - k)
    headers = list(map(header or text, table.headers))
    return str(
        tabulate(rows, headers, style, colalign=(align if rows else []), disable_numparse=True)
    )


def as_text(blocks: Sequence[Block]) -> str:
    """The blocks as plain text, ``WIDTH`` characters wide."""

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
    after_table = False
    for block in blocks:
        match block:
            case Heading(text, top):
                title = fill(text)
                lines += ["", title, *(["=" * min(len(title), WIDTH)] if top else [])]
            case Paragraph(text):
                lines.append(fill(text, "  "))
            case Items(texts, urgent):
                lines += [fill(text, "  ! " if urgent else "  - ") for text in texts]
            case Table():
                for piece, table in _text_tables(_cleaned(block)):
                    if after_table:
                        lines.append("")
                    if piece.caption:
                        lines.append(fill(piece.caption))
                    lines += [f"  {line}".rstrip() for line in table.splitlines()]
                    if piece.note:
                        lines.append(fill(piece.note, "  "))
                    after_table = True
        after_table = isinstance(block, Table)
    return "\n".join(lines).lstrip("\n")


def _text_tables(table: Table) -> Iterator[tuple[Table, str]]:
    """Each piece of a table that fits the page, with its text.

    tabulate pads headings. Where that would cost lines, they are set as rows instead.
    """
    roomy = list(fitted(table, WIDTH - 2, padding=2))
    if len(roomy) == 1 and roomy[0].rows == table.rows:
        yield table, _tabulated(roomy[0], "simple", str, _KEPT * 2).replace(_KEPT, " ")
        return
    for piece in fitted(table, WIDTH - 2, padding=0):
        height = max(header.count("\n") for header in piece.headers)
        headers = [f"{_KEPT}\n" * (height - text.count("\n")) + text for text in piece.headers]
        columns = zip(piece.headers, *piece.rows, strict=True)
        rule = ["-" * max(len(s) for cell in cells for s in cell.split("\n")) for cells in columns]
        rows = replace(piece, headers=(), rows=[headers, rule, *piece.rows])
        yield piece, _tabulated(rows, "plain", str, _KEPT * 2).replace(_KEPT, " ")


def as_markdown(blocks: Sequence[Block]) -> str:
    """The blocks as Markdown with pipe tables."""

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
                mark = "**" if urgent else ""
                parts.append("\n".join(f"- {mark}{line(text)}{mark}" for text in texts))
            case Table():
                if block.caption:
                    parts.append(f"**{_markdown(block.caption)}**")
                parts.append(_tabulated(_cleaned(block), "pipe", _markdown, "&emsp;"))
                if block.note:
                    parts.append(line(block.note))
    return "\n\n".join(parts) + "\n"


def _markdown(text: str) -> str:
    """Text that pandoc, CommonMark and GitHub all read as it stands."""
    text = _MARKDOWN.sub(r"\\\g<0>", html.escape(_plain(text).strip(), quote=False))
    return text.replace("^", r"\^") if text.count("^") > 1 else text  # a superscript takes two


def as_html(blocks: Sequence[Block], seen: Collection[str] = ()) -> str:
    """The blocks as one ``div`` with its own style, in ASCII.

    Warnings that the reader has just ``seen`` are folded into a line that opens on a click.
    """

    def escape(text: str) -> str:
        return html.escape(_plain(text))

    def bullets(texts: Sequence[str], urgent: bool) -> str:
        items = "".join(f"<li>{escape(text)}</li>" for text in texts)
        return ("<ul class='urgent'>" if urgent else "<ul>") + f"{items}</ul>"

    def header(text: str) -> str:
        return "<br>".join(map(escape, text.split("\n"))).replace(" = ", "&nbsp;=&nbsp;")

    parts = []
    for block in blocks:
        match block:
            case Heading(text, top):
                tag = "h3" if top else "h4"
                parts.append(f"<{tag}>{escape(text)}</{tag}>")
            case Paragraph(text):
                parts.append(f"<p>{escape(text)}</p>")
            case Items(texts, urgent, as_raised):
                pairs = zip(texts, as_raised or texts, strict=False)
                folded = [text for text, raised in pairs if urgent and raised in seen]
                if unfolded := [text for text in texts if text not in folded]:
                    parts.append(bullets(unfolded, urgent))
                if folded:
                    line = f"{counted(len(folded), 'warning')}, as raised above"
                    parts.append(
                        f"<details class='urgent'><summary>{line}</summary>"
                        f"{bullets(folded, False)}</details>"
                    )
            case Table():
                table = _tabulated(_cleaned(block), "unsafehtml", escape, "&emsp;", None, header)
                if block.caption:
                    caption = f"<table><caption>{escape(block.caption)}</caption>"
                    table = table.replace("<table>", caption, 1)
                for j in range(block.labels):  # or a browser squeezes labels to a word a line
                    longest = max((len(row[j]) for row in block.rows), default=0)
                    style = f"text-align: left; min-width: {min(longest, _HTML_LABEL)}ch;"
                    table = table.replace("<th>", f'<th style="{style}">', 1)
                # Notebooks align every cell to the right unless it says otherwise.
                table = re.sub("<(t[dh])>", r'<\1 style="text-align: left;">', table)
                parts.append(f'<div style="overflow-x: auto;">{table}</div>')
                if block.note:
                    parts.append(f"<p><small>{escape(block.note)}</small></p>")
    # The two ignore classes keep MathJax from reading dollar signs in labels as mathematics.
    page = '<div class="pdtransport tex2jax_ignore mathjax_ignore">' + _STYLE + "\n"
    page += "\n".join(parts) + "\n</div>\n"
    return page.encode("ascii", "xmlcharrefreplace").decode()  # right in any file encoding


def as_latex(blocks: Sequence[Block]) -> str:
    """The blocks as LaTeX, to be put in the body of a document."""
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
                    "\\begin{itemize}"
                    + ("\\bfseries" if urgent else "")
                    + f"\n{items}\\end{{itemize}}"
                )
            case Table():
                parts += _latex_tables(block)
    body = "\n\n".join(parts)
    opening = r"{\raggedright\renewcommand{\arraystretch}{1.15}"
    return f"{opening}{definitions(body)}\n{body}\n\\par}}\n"


def _latex(text: str) -> str:
    return latex_text(_plain(text))


def _latex_tables(table: Table) -> Iterator[str]:
    """A table with a caption is a float, and so is each of its continuations."""
    parts, size = list(fitted(_cleaned(table), _LATEX_WIDTH, 0, printed_length)), "footnotesize"
    if len(parts) > 1:
        parts, size = list(fitted(_cleaned(table), _LATEX_WIDE, 0, printed_length)), "scriptsize"
    pages = [replace(piece, rows=rows) for piece in parts for rows in _pages(piece.rows)]
    for i, page in enumerate(pages):
        body = _tabulated(
            page,
            "latex_raw",
            lambda cell: _stacked(cell, "t", "l"),
            r"\quad ",
            lambda cell: re.sub(r"(?<![\de])-(?=\d)", "$-$", _stacked(cell, "t", "r")),
            lambda text: _stacked(text, "b", "r"),
        )
        if table.caption or size == "scriptsize":  # centred, so any excess goes to both margins
            body = f"\\makebox[\\linewidth]{{%\n{body}}}"
        if table.note and i == len(pages) - 1:
            body += f"\n\\par\\smallskip {_latex(table.note)}"
        opening = rf"\begin{{flushleft}}\{size}\setlength{{\tabcolsep}}{{4pt}}"
        body = "\n".join([opening, body, r"\end{flushleft}"])
        if table.caption:
            caption = f"\\caption{{{_latex(table.caption)}}}"
            if i:
                caption = r"\noindent\tablename~\thetable, continued"
            body = f"\\begin{{table}}[!htbp]\n{caption}\n{body}\n\\end{{table}}"
        if table.caption and (i + 1) % _LATEX_FLOATS == 0:
            body += "\n\\clearpage"
        yield body


def _pages(rows: Sequence[Sequence[str]]) -> Iterator[Sequence[Sequence[str]]]:
    """The rows, in runs that each fit on a page."""
    start = used = 0
    for i, row in enumerate(rows):
        lines = 1 + max(cell.count("\n") for cell in row)
        if used and used + lines > _LATEX_LINES:
            yield rows[start:i]
            start, used = i, 0
        used += lines
    yield rows[start:]


def _stacked(cell: str, position: str, side: str) -> str:
    """A cell for LaTeX. One of several lines becomes a tabular of its own."""
    lines = [_latex(line.strip()) for line in cell.split("\n")]
    if len(lines) < 2:
        return lines[0]
    body = r"\\".join(lines)
    return f"\\begin{{tabular}}[{position}]{{@{{}}{side}@{{}}}}{body}\\end{{tabular}}"
