"""A report as an Excel workbook: a sheet for each table, in which numbers are numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike

from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from pdtransport.report.render.cells import SheetCell, Slot, by_slot
from pdtransport.report.render.document import INDENT, Block, Heading, Items, Table, sentences
from pdtransport.report.render.office import header_text, xml_text

_LONGEST_NAME = 31  # characters that Excel allows a sheet's name
_PAGE_WIDTH = 85  # characters, as are the next three
_PROSE_WIDTH = 65  # LibreOffice does not shrink a single column to fit a page
_LABEL_WIDTH = 50  # beyond which a label wraps
_NUMBER_WIDTH = 11
_LINE_HEIGHT = 15  # points; Excel does not fit the height of merged cells by itself
_TALLEST_ROW = 409  # points that Excel allows
_HEADER_ROW = 2  # below the caption
_BOLD = Font(name="Calibri", size=11, bold=True)
_RULE, _THIN_RULE = Side("medium"), Side("thin")


def write_excel(
    blocks: Sequence[Block], tables: Sequence[Table], path: str | PathLike[str]
) -> None:
    """Save the words among ``blocks`` on a first sheet, and each of ``tables`` on its own."""
    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = None
    has_words = not all(isinstance(block, Table) for block in blocks)
    report = _new_sheet(book, "report") if has_words else None
    sheets = [_new_sheet(book, table.name or table.caption) for table in tables]
    for sheet, table in zip(sheets, tables, strict=True):
        _write_table(sheet, table)
    if report is not None:
        _write_prose(report, blocks, {s.title: t for s, t in zip(sheets, tables, strict=True)})
    book.save(path)


def _new_sheet(book: Workbook, wanted: str) -> Worksheet:
    """A sheet that prints one page wide, under the nearest name that Excel allows."""
    stem = " ".join(re.sub(r"[\\/*?:\[\]']", " ", xml_text(wanted)).split()) or "table"
    taken = {"history", *(name.lower() for name in book.sheetnames)}  # Excel reserves the first
    name, number = stem[:_LONGEST_NAME], 1
    while name.lower() in taken:
        number += 1
        name = f"{stem[: _LONGEST_NAME - 4]} {number}"
    sheet: Worksheet = book.create_sheet(name)
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0
    sheet.page_setup.paperSize = sheet.PAPERSIZE_A4
    return sheet


def _put_text(sheet: Worksheet, row: int, column: int, text: str) -> Cell:
    """Write text that is never read as a formula, an error or a number, even after an edit."""
    cell: Cell = sheet.cell(row, column, text or None)
    if text:
        cell.data_type = "s"
        cell.quotePrefix = True
    return cell


def _put_passage(sheet: Worksheet, row: int, text: str, widths: Sequence[float]) -> Cell:
    """Write running text across the first columns, whose ``widths`` are given."""
    cell = _put_text(sheet, row, 1, xml_text(text))
    cell.alignment = Alignment(wrap_text=True, vertical="top")
    if len(widths) > 1:
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=len(widths))
    height = _LINE_HEIGHT * _line_count(text, sum(widths))
    sheet.row_dimensions[row].height = min(height, _TALLEST_ROW)
    return cell


def _line_count(text: str, width: float) -> int:
    """About how many lines the text takes, with some room for wrapping between words."""
    return sum(math.ceil(1.1 * len(line) / width) or 1 for line in text.split("\n"))


def _write_prose(sheet: Worksheet, blocks: Sequence[Block], by_sheet: Mapping[str, Table]) -> None:
    """The report's headings and words. In a table's place stands the name of its sheet."""
    sheet.column_dimensions["A"].width = _PROSE_WIDTH
    row = 1
    for block in blocks:
        if isinstance(block, Heading):
            if row > 1:
                row += 1  # an empty row before it
            texts = [block.text]
        elif isinstance(block, Table):
            texts = [
                f"See the sheet \u201c{title}\u201d."
                for title, table in by_sheet.items()
                if table.rows == block.rows or (block.name and table.name == block.name)
            ]
        else:
            texts = list(block.texts) if isinstance(block, Items) else [block.text]
        for passage in (passage for text in texts for passage in _passages(text)):
            cell = _put_passage(sheet, row, passage, [_PROSE_WIDTH])
            if isinstance(block, Heading):
                cell.font = _BOLD
            row += 1


def _passages(text: str) -> list[str]:
    """The text, cut between sentences where it would be taller than Excel allows a row."""
    passages: list[str] = []
    for sentence in sentences(text):
        longer = " ".join([*passages[-1:], sentence])
        if _LINE_HEIGHT * _line_count(longer, _PROSE_WIDTH) <= _TALLEST_ROW:
            passages[-1:] = [longer]
        else:
            passages.append(sentence)
    return passages


def _write_table(sheet: Worksheet, table: Table) -> None:
    """The caption, headers, rows and note. A printed column has a column for each of its slots."""
    parsed = [[by_slot(cell) for cell in row[table.labels :]] for row in table.rows]
    slots = [
        [slot for slot in Slot if any(slot in row[j] for row in parsed)] or [Slot.VALUE]
        for j in range(len(table.headers) - table.labels)
    ]
    first_row = _HEADER_ROW + (2 if any(len(of_column) > 1 for of_column in slots) else 1)
    widths: list[float] = []
    for j, header in enumerate(table.headers[: table.labels]):
        labels = [row[j] for row in table.rows]
        widths.append(min(max(map(len, [header, *labels])) + 3, _LABEL_WIDTH))
        _write_labels(sheet, first_row, j + 1, header, labels)
    for j, header in enumerate(table.headers[table.labels :]):
        cells = [row[j] for row in parsed]
        _write_numbers(sheet, first_row, len(widths) + 1, header, slots[j], cells)
        longest = max(len(row[table.labels + j]) for row in table.rows) if table.rows else 0
        needed = max([longest, *map(len, header.split())]) / len(slots[j]) + 3
        widths += [max(needed, _NUMBER_WIDTH)] * len(slots[j])
        lines = _line_count(header, widths[-1] * len(slots[j]))
        header_row = sheet.row_dimensions[_HEADER_ROW]
        header_row.height = max(header_row.height or 0, _LINE_HEIGHT * lines)
    last_row = first_row + len(table.rows) - 1
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.cell(_HEADER_ROW, column).border += Border(top=_RULE)
        sheet.cell(first_row - 1, column).border += Border(bottom=_THIN_RULE)
        sheet.cell(last_row, column).border += Border(bottom=_RULE)
    _put_passage(sheet, 1, table.caption, widths).font = _BOLD
    if table.note:
        _put_passage(sheet, last_row + 1, table.note, widths)
    sheet.freeze_panes = f"A{first_row}"
    sheet.print_title_rows = f"{_HEADER_ROW}:{first_row - 1}"
    if sum(widths) > _PAGE_WIDTH:
        sheet.page_setup.orientation = "landscape"


def _put_header(sheet: Worksheet, row: int, column: int, header: str, side: str) -> None:
    """Write a column's header in bold, aligned to this ``side``."""
    cell = _put_text(sheet, row, column, header_text(header))
    cell.font = _BOLD
    cell.alignment = Alignment(horizontal=side, vertical="bottom", wrap_text=True)


def _write_labels(
    sheet: Worksheet, first_row: int, column: int, header: str, labels: Sequence[str]
) -> None:
    """A column of labels, with those that belong under another indented."""
    _put_header(sheet, _HEADER_ROW, column, header, "left")
    for row, label in enumerate(labels, first_row):
        text = label.lstrip(" ")
        depth = (len(label) - len(text)) // len(INDENT)
        cell = _put_text(sheet, row, column, xml_text(text))
        cell.alignment = Alignment(horizontal="left", indent=min(depth, 15), wrap_text=True)


def _write_numbers(
    sheet: Worksheet,
    first_row: int,
    first_column: int,
    header: str,
    slots: Sequence[Slot],
    cells: Sequence[Mapping[Slot, SheetCell]],
) -> None:
    """One printed column of numbers, as a column for each slot under their common header."""
    is_split = len(slots) > 1
    _put_header(sheet, _HEADER_ROW, first_column, header, "center" if is_split else "right")
    if is_split:
        last_column = first_column + len(slots) - 1
        sheet.merge_cells(None, _HEADER_ROW, first_column, _HEADER_ROW, last_column)
    for column, slot in enumerate(slots, first_column):
        if is_split:
            _put_header(sheet, _HEADER_ROW + 1, column, slot.value, "right")
        for row, contents in enumerate(cells, first_row):
            value, number_format = contents.get(slot, SheetCell(""))
            if isinstance(value, str):
                cell = _put_text(sheet, row, column, xml_text(value))
            else:
                cell = sheet.cell(row, column, value)
                cell.number_format = number_format
            cell.alignment = Alignment(horizontal="right")
