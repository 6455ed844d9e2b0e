"""Word and Excel files, read back with the libraries that other people's programs use."""

import pickle
import sys

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pytest
from common import dr, people, refused

from pdtransport import Moments, Published, Summary, combine
from pdtransport.report import numbers
from pdtransport.report.render.cells import Slot, by_slot
from pdtransport.report.render.document import Heading, Paragraph, Table

LABELS = ["=1+1", "+1", "-1", "@a", "#N/A", "007", "1.5", "1/2", "<b>", "中文", "a\x00\x0bb\ud800"]
WRITTEN = [*LABELS[:-1], "a  b\ufffd"]


@pytest.fixture(scope="module")
def fit():
    return dr(people(500), "x + z + g", by="g")


def word(summary, folder):
    summary.to_docx(folder / "a.docx")
    return docx.Document(folder / "a.docx")


def excel(summary, folder):
    summary.to_excel(folder / "a.xlsx")
    return openpyxl.load_workbook(folder / "a.xlsx")


def texts(document):
    return " ".join(paragraph.text for paragraph in document.paragraphs)


def test_word_has_the_printed_cells_under_a_caption_and_a_repeating_header(fit, tmp_path):
    table = fit.summary().table("table1", caption="Who took part")
    document = word(table, tmp_path)
    (written,) = document.tables
    cells = [[c.text.replace("\N{MINUS SIGN}", "-") for c in row.cells] for row in written.rows]
    printed = table.to_frame().to_numpy().tolist()
    assert cells[1:] == [[cell.strip() for cell in row] for row in printed]
    indents = [row.cells[0].paragraphs[0].paragraph_format.left_indent for row in written.rows[1:]]
    assert list(map(bool, indents)) == [row[0].startswith(" ") for row in printed]
    assert any(indents)
    assert len(written._tbl.xpath("w:tr[1]/w:trPr/w:tblHeader")) == 1
    caption, note = document.paragraphs
    assert "".join(caption._p.xpath(".//w:t/text()")) == "Table 1. Who took part"
    assert "SMD" in note.text


def test_word_has_the_figures_and_leaves_pyplot_as_it_was(fit, tmp_path):
    mine = plt.figure()
    before = plt.get_fignums()
    document = word(fit.summary(), tmp_path)
    assert (plt.get_fignums(), plt.gcf()) == (before, mine)
    plt.close(mine)
    assert len(document.inline_shapes) == 2
    assert fit.summary().table("table1").caption in texts(document)


def test_word_says_why_there_are_no_figures(fit, tmp_path, monkeypatch):
    reopened = pickle.loads(pickle.dumps(fit.summary()))
    assert "saved summary keeps no figures" in texts(word(reopened, tmp_path))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert "matplotlib is not installed" in texts(word(fit.summary(), tmp_path))


@pytest.mark.parametrize(("columns", "landscape"), [(2, False), (7, True), (40, True)])
def test_a_wide_table_turns_the_page_and_loses_no_column(columns, landscape, tmp_path):
    cells = [f"{j}.00 (0.50 to 99.00)" for j in range(columns)]
    document = word(Summary([Table(["", *["h"] * columns], [["row", *cells]])]), tmp_path)
    (page,) = document.sections
    assert (page.page_width > page.page_height) == landscape
    written = [cell.text for table in document.tables for cell in table.rows[1].cells[1:]]
    assert [text.replace("\n", " ") for text in written] == cells


def test_a_narrow_header_keeps_its_count_whole(tmp_path):
    table = Table(["", *["GBSG, weighted\n(ESS = 158)"] * 10], [["row", *["1"] * 10]])
    written = word(Summary([table]), tmp_path).tables[0]
    assert written.cell(0, 1).text.endswith("\n(ESS = 158)")


def test_labels_stay_text(tmp_path):
    tables = [Table([label, label], [[label, "1"]], caption=label, note=label) for label in LABELS]
    assert [t.cell(1, 0).text for t in word(Summary(tables), tmp_path).tables] == WRITTEN
    for sheet, label in zip(excel(Summary(tables), tmp_path), WRITTEN, strict=True):
        cells = [sheet[place] for place in ("A1", "A2", "B2", "A3", "A4")]
        assert {(cell.value, cell.data_type) for cell in cells} == {(label, "s")}
        assert sheet["B3"].value == 1


def test_a_long_paragraph_is_whole_in_rows_that_excel_can_show(tmp_path):
    paragraph = " ".join(f"Sentence {i} is here." for i in range(200))
    table = Table(["", "n"], [["a", "1"]], name="flow")
    sheet = excel(Summary([Heading("Who"), table, Paragraph(paragraph)]), tmp_path)["report"]
    _, pointer, *passages = (cell.value for cell in sheet["A"])
    assert "flow" in pointer and " ".join(passages) == paragraph
    assert max(map(len, passages)) < 409 / 15 * sheet.column_dimensions["A"].width


def test_in_word_a_tables_remarks_are_its_note(tmp_path):
    table = Table(["", "n"], [["a", "1"]], note="First.")
    blocks = [table, Paragraph("Second."), Heading("Next"), Paragraph("Third.")]
    written = [(p.style.name, p.text) for p in word(Summary(blocks), tmp_path).paragraphs]
    assert written[1] == ("Table Note", "First. Second.") and written[-1] == ("Normal", "Third.")


def test_sheets_have_names_that_excel_allows(tmp_path):
    captions = ["'a/b:[c]?'", "x" * 40, "X" * 41, "History", ""]
    book = excel(Summary([Table(["", "n"], [[c, "1"]], caption=c) for c in captions]), tmp_path)
    assert book.sheetnames == ["a b c", "x" * 31, "X" * 27 + " 2", "History 2", "table"]


def test_excel_has_each_estimate_and_limit_unrounded_in_its_own_cell(fit, tmp_path):
    book = excel(fit.summary(), tmp_path)
    assert {"report", "estimates", "table1", "balance", "ess"} <= set(book.sheetnames)
    sheet = book["estimates"]
    lower = [cell.column for cell in sheet[3] if cell.value == "Lower"][-1]
    rows = [row[lower - 2 : lower + 1] for row in sheet.values if row[0] in ("f", "m")]
    expected = fit.tidy().query("term == 'difference'")[["estimate", "conf_low", "conf_high"]]
    np.testing.assert_allclose(rows, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (numbers.percent(0.12345), {Slot.VALUE: (12.345, '0.0"%"')}),
        (numbers.p_value(2e-5), {Slot.VALUE: (2e-5, '[<0.001]"<0.001";0.000')}),
        (
            numbers.fixed(1234.567, 1) + "†",
            {Slot.VALUE: (1234.567, "#,##0.0"), Slot.MARK: ("†", "General")},
        ),
        (
            numbers.Style(1, 1).span(-2.25, np.inf),
            {Slot.LOWER: (-2.25, "0"), Slot.UPPER: ("inf", "General")},
        ),
        ("12/1,500", {Slot.VALUE: (12, "0"), Slot.TOTAL: (1500, "#,##0")}),
        ("-1.5e-09 (2.0)", {Slot.VALUE: (-1.5e-9, "0.0E+00"), Slot.BRACKETED: (2, "0.0")}),
        ("<0.001", {Slot.VALUE: ("<0.001", "General")}),
        ("1 (n = 20)", {Slot.VALUE: ("1 (n = 20)", "General")}),
        ("9/28.5 (3)", {Slot.VALUE: (9, "0"), Slot.TOTAL: (28.5, "0.0"), Slot.BRACKETED: (3, "0")}),
        (
            numbers.fixed(4.12, 1) + " to not reached",
            {Slot.LOWER: (4.12, "0.0"), Slot.UPPER: ("not reached", "General")},
        ),
        ("", {}),
    ],
)
def test_a_cell_is_by_slot(cell, expected):
    assert by_slot(cell) == expected


@pytest.mark.parametrize(("method", "module"), [("to_docx", "docx"), ("to_excel", "openpyxl")])
def test_a_missing_library_names_the_extra(method, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with refused(method, "'office'", "pip install"):
        getattr(Summary([]), method)(tmp_path / "a")


def test_a_named_block_stands_alone_with_its_heading_and_remarks():
    table = Table(["", "n"], [["a", "1"]], name="flow")
    summary = Summary([Heading("Who"), table, Paragraph("Averages."), Heading("b"), Paragraph("c")])
    for alone in (summary.table("flow"), pickle.loads(pickle.dumps(summary)).table("flow")):
        assert alone.caption == "Who"
        assert repr(alone).endswith("Averages.")


def test_a_time_to_event_has_its_tables_by_name_and_stays_unrounded_when_saved(tmp_path):
    d = people(400)
    d = d.assign(T=-np.log(d.u), D=d.Y > 0, x=d.x.mask(d.index < 9))
    fit = dr(d, "x", outcome="Surv(T, D) ~ x", times=1, missing="drop")
    summary = pickle.loads(pickle.dumps(fit.summary()))
    assert summary.table("flow").to_frame().iloc[0, 1] == str(d.S.sum())
    assert "reverse Kaplan-Meier" in repr(summary.table("follow_up"))
    book = excel(summary, tmp_path)
    assert {"flow", "follow_up", "at_risk", "medians"} <= set(book.sheetnames)
    written = np.array([x for row in book["estimates"].values for x in row if isinstance(x, float)])
    for value in 100 * fit.tidy()[["estimate", "conf_low", "conf_high"]].to_numpy().ravel():
        assert np.isclose(written, value, rtol=1e-12).any()


def test_indirect_and_combined_results_have_figures(fit, tmp_path):
    ours = people(400).transport.iow(
        population=Moments(means={"x": 0.1}, n=300), weighting="maic", treatment="A", outcome="Y"
    )
    rival = Published("C", reference=0, estimate=0.5, conf_int=(0.1, 0.9), scale="difference")
    summary = ours.indirect(rival).summary()
    assert "0.50 (0.10 to 0.90)" in repr(summary.table("trials"))
    assert len(word(summary, tmp_path).inline_shapes) == 2
    assert len(word(combine({"one": fit}).summary(), tmp_path).inline_shapes) == 1
