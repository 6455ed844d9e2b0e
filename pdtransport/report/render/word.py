"""A report as a Word document, with a journal's tables and numbered captions."""

from __future__ import annotations

import io
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor

from pdtransport.report.render.document import (
    INDENT,
    Block,
    Heading,
    Items,
    Paragraph,
    Picture,
    Table,
)
from pdtransport.report.render.office import header_text, xml_text
from pdtransport.report.render.standalone import captioned
from pdtransport.report.render.widths import fitted

if TYPE_CHECKING:
    from docx.oxml.xmlchemy import BaseOxmlElement
    from docx.table import _Cell

# Lengths are in points. The page is A4.
_SHORT_SIDE, _LONG_SIDE, _MARGIN = 595, 842, 60
_CAPTION_ROOM = 90  # left beside the tallest figure, for its caption and a heading
_FONT = "Times New Roman"
_CHARACTER = 4.6  # a little over a digit's width in a table's type
_PADDING = 11  # Word's margins on both sides of a cell
_INDENT = 9
_LABEL = 18  # characters; the page turns before labels are wrapped to fewer
_RULE, _THIN_RULE = 8, 4  # eighths of a point
_KEPT_TOGETHER = 25  # rows; a longer table may break across pages
# Each style's size, and its space before and after.
_STYLES = {
    "Normal": (11, 0, 6),
    "Heading 1": (15, 0, 6),
    "Heading 2": (12, 12, 4),
    "Caption": (10, 8, 4),
    "Table Text": (9, 1.5, 1.5),
    "Table Note": (8.5, 3, 8),
}


def write_word(blocks: Sequence[Block | Picture], path: str | os.PathLike[str]) -> None:
    """Save the blocks as a .docx file. A table that is too wide has its section in landscape."""
    writer = _Writer()
    # The opening lines take the first table's orientation, or they would have a page alone.
    first = next((block for block in blocks if isinstance(block, Table)), None)
    in_opening = first is not None
    writer.turn_page(first is not None and _is_wide(first))
    for section in _sections(blocks):
        tables = [block for block in section if isinstance(block, Table)]
        in_opening = in_opening and not tables
        if not in_opening:
            writer.turn_page(any(map(_is_wide, tables)))
        for block in section:
            writer.add(block)
    writer.document.save(os.fspath(path))


def _sections(blocks: Sequence[Block | Picture]) -> list[list[Block | Picture]]:
    """The blocks in runs that share a page's orientation: each table with the text after it.

    A heading stays with its table, and is left out where it would only repeat the caption.
    """
    sections: list[list[Block | Picture]] = [[]]
    for block in captioned(blocks):
        current = sections[-1]
        only_heading = len(current) == 1 and isinstance(current[0], Heading)
        if isinstance(block, Table) and current == [Heading(block.caption)]:
            current.clear()
        elif isinstance(block, Heading | Table) and current and not only_heading:
            sections.append([])
        sections[-1].append(block)
    return sections


def _length(text: str) -> int:
    """About how wide the text is, in the widths of a digit."""
    return math.ceil(sum(map(_width, text)))


def _width(letter: str) -> float:
    """A character's rough width in Times, relative to a digit's."""
    if unicodedata.east_asian_width(letter) in "WF" or letter == "%":
        return 2
    if letter.isupper() or letter in "mw-<":
        return 1.5
    return 0.6 if letter in " .,:()/fijlt" else 1


def _pieces(table: Table, page_width: float) -> list[Table]:
    """The table with lines broken to fit the page, in several pieces if nothing else will do."""
    cleaned = replace(
        table,
        headers=list(map(header_text, table.headers)),
        rows=[list(map(xml_text, row)) for row in table.rows],
    )
    return list(fitted(cleaned, int((page_width - _PADDING) / _CHARACTER) - 2, 0, _length))


def _is_wide(table: Table) -> bool:
    """Whether an upright page would split its columns, break its numbers or crush its labels."""
    piece, *others = _pieces(table, _SHORT_SIDE - 2 * _MARGIN)
    k = table.labels
    if others or any("\n" in cell for row in piece.rows for cell in row[k:]):
        return True
    columns = list(zip(*piece.rows, strict=True))[:k]
    return any(
        any("\n" in label for label in labels) and _longest_line(labels) < _LABEL
        for labels in columns
    )


def _longest_line(cells: Sequence[str]) -> int:
    return max(_length(line) for cell in cells for line in cell.split("\n"))


def _child(parent: BaseOxmlElement, tag: str, **attributes: object) -> BaseOxmlElement:
    """Append an element that python-docx has no method for. All names are in Word's namespace."""
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    parent.append(element)
    return element


class _Writer:
    """A document in the making, which counts its tables and figures."""

    def __init__(self) -> None:
        self.document = docx.Document()
        self._counts: Counter[str] = Counter()
        self._is_landscape: bool | None = None  # None until the first page is set up
        properties = self.document.core_properties
        properties.author = properties.comments = ""
        styles = self.document.styles
        for name, (size, before, after) in _STYLES.items():
            if name not in styles:
                styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
            style = styles[name]
            style.element.get_or_add_rPr()._remove_rFonts()  # the theme's font would prevail
            style.font.name = _FONT
            style.font.size = Pt(size)
            style.font.color.rgb = RGBColor(0, 0, 0)
            style.paragraph_format.space_before = Pt(before)
            style.paragraph_format.space_after = Pt(after)
            style.paragraph_format.line_spacing = 1
        self._cell_style = styles["Table Text"].style_id
        self._is_below_table = False
        footer = self.document.sections[0].footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _child(footer._p, "fldSimple", instr="PAGE").append(footer.add_run("1")._r)

    @property
    def _text_width(self) -> int:
        return (_LONG_SIDE if self._is_landscape else _SHORT_SIDE) - 2 * _MARGIN

    def turn_page(self, landscape: bool) -> None:
        """Go on in this orientation, on a new page if it changes."""
        if landscape == self._is_landscape:
            return
        is_first = self._is_landscape is None
        page = self.document.sections[0] if is_first else self.document.add_section()
        self._is_landscape = landscape
        page.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
        page.page_width = Pt(_LONG_SIDE if landscape else _SHORT_SIDE)
        page.page_height = Pt(_SHORT_SIDE if landscape else _LONG_SIDE)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(_MARGIN)

    def add(self, block: Block | Picture) -> None:
        """Append a block. A table's columns continue below it if even landscape is too narrow."""
        is_remark = self._is_below_table and isinstance(block, Paragraph)
        self._is_below_table = is_remark or isinstance(block, Table)
        match block:
            case Paragraph(text) if is_remark:  # it joins the note, and is copied with its table
                note = self.document.paragraphs[-1]
                note.add_run((" " if note.text else "") + xml_text(text))
            case Heading(text, top):
                self.document.add_heading(xml_text(text), 1 if top else 2)
            case Paragraph(text):
                self.document.add_paragraph(xml_text(text))
            case Items(texts, urgent):
                for text in texts:
                    item = self.document.add_paragraph(style="List Bullet")
                    item.add_run(xml_text(text)).bold = urgent or None
            case Table():
                self._add_caption("Table", block.caption, above=True)
                for i, piece in enumerate(_pieces(block, self._text_width)):
                    if i:
                        title = f"Table {self._counts['Table']}, continued"
                        caption = self.document.add_paragraph(title, "Caption")
                        caption.paragraph_format.keep_with_next = True
                    self._add_table(piece, block)
                self.document.add_paragraph(xml_text(block.note), "Table Note")
            case Picture():
                self._add_picture(block)

    def _add_caption(self, kind: str, text: str, above: bool) -> None:
        """A caption whose number is a field, so that Word renumbers it in a manuscript."""
        self._counts[kind] += 1
        caption = self.document.add_paragraph(f"{kind} ", "Caption")
        caption.paragraph_format.keep_with_next = above
        field = _child(caption._p, "fldSimple", instr=rf"SEQ {kind} \* ARABIC")
        field.append(caption.add_run(str(self._counts[kind]))._r)
        caption.add_run(f". {xml_text(text)}")

    def _add_picture(self, picture: Picture) -> None:
        """A figure at its own size, or as large as the page allows, with its caption below."""
        paragraph = self.document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.png))
        tallest = _LONG_SIDE - 2 * _MARGIN - _CAPTION_ROOM
        scale = min(1, self._text_width / shape.width.pt, tallest / shape.height.pt)
        shape.width, shape.height = Pt(scale * shape.width.pt), Pt(scale * shape.height.pt)
        shape._inline.docPr.set("descr", xml_text(picture.caption))
        self._add_caption("Figure", picture.caption, above=False)

    def _add_table(self, piece: Table, whole: Table) -> None:
        """Rules above, below and under the header, which repeats on each page.

        The ``piece``'s broken lines only measure the columns. Word wraps the ``whole`` table's
        labels by itself, so that they stay whole for whoever edits them.
        """
        needed = [
            _PADDING + _CHARACTER * _longest_line(column)
            for column in zip(piece.headers, *piece.rows, strict=True)
        ]
        widths = [Pt(width * self._text_width / sum(needed)) for width in needed]
        table = self.document.add_table(0, len(widths))
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        k = piece.labels
        rows = [
            [*map(xml_text, original[:k]), *map(_typeset, row[k:])]
            for original, row in zip(whole.rows, piece.rows, strict=True)
        ]
        for i, texts in enumerate([piece.headers, *rows]):
            row = table.add_row()
            _child(row._tr.get_or_add_trPr(), "cantSplit")
            rules = {"bottom": _RULE} if i == len(rows) else {}
            if i == 0:
                _child(row._tr.get_or_add_trPr(), "tblHeader")
                rules = {"top": _RULE, "bottom": _THIN_RULE}
            # A heading within the table stays with its first row, and the last row with the note.
            stays = len(rows) <= _KEPT_TOGETHER or i in (0, len(rows)) or not any(texts[k:])
            for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                _draw_rules(cell, rules)
                self._fill(cell, text, is_header=i == 0, is_label=j < k, stays=stays)

    def _fill(self, cell: _Cell, text: str, is_header: bool, is_label: bool, stays: bool) -> None:
        """Write a cell's text. One that ``stays`` is kept on a page with the next row."""
        paragraph = cell.paragraphs[0]
        paragraph._p.style = self._cell_style  # by its id, as a look-up by name is slow
        paragraph.paragraph_format.keep_with_next = stays or None
        words = text.lstrip(" ")
        if depth := (len(text) - len(words)) // len(INDENT):
            paragraph.paragraph_format.left_indent = Pt(_INDENT * depth)
        if not is_label:
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        if is_header:
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
        paragraph.add_run(words).bold = is_header or None


def _draw_rules(cell: _Cell, thickness_by_side: dict[str, int]) -> None:
    """Draw a line on each of these sides of a cell, such as "top"."""
    if thickness_by_side:
        borders = _child(cell._tc.get_or_add_tcPr(), "tcBorders")
        for side, thickness in thickness_by_side.items():
            _child(borders, side, val="single", sz=thickness, color="000000")


def _typeset(numbers: str) -> str:
    """With true minus signs, since Word may break a line after a hyphen."""
    return re.sub(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", numbers)
