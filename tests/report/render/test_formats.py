"""Any label in Markdown, LaTeX and HTML, as the programs that read them see it."""

import json
import shutil
import subprocess

import pytest

from pdtransport.report.render.document import Heading, Items, Paragraph, Table
from pdtransport.report.render.formats import as_html, as_latex, as_markdown
from pdtransport.report.render.latex import latex_text

MARKUP = [
    *["I(x^2):I(z^2)", "a^2", "x~y~z", "@smith", "[@a]", "^[note]", "$x$", "a*b*c", "a:b:c"],
    *["a--b", "a---b", "---", "so...", "a . . . b", "it's", "'east'", '"west"', "end {#id .x}"],
    *["1. first", "2) second", "(a) third", "iv. fourth", "- dash", "+ plus", "> 60", "# of"],
    *[": term", "Table: one", "% lost", "(@) one", "<b>", "&amp;", "![a](b)", "`c`", "a\\b", "x|y"],
]
RANGES = [(0x20, 0x530), (0x1E00, 0x2300), (0x4E2D, 0x4E2F), (0xFB00, 0xFB07), (0x1F600, 0x1F601)]


def everywhere(label):
    table = Table(("name", "n"), [(label, "1")], 1)
    return [
        Heading(label),
        table,
        Paragraph(label),
        Items((label,)),
        Heading(label),
        Items((label,), True),
    ]


def words(node):
    """The text of pandoc's tree, with the name of any markup but the report's own."""
    if isinstance(node, list):
        return "".join(map(words, node))
    if not isinstance(node, dict):
        return ""
    kind, inner = node["t"], node.get("c")
    if kind in ("Str", "Space"):
        return inner or " "
    if kind in ("Header", "Para", "Plain"):
        return words(inner) + "\n"
    own = kind in ("Table", "BulletList", "Strong") or kind.startswith(("Align", "ColWidth"))
    return f"<{kind}>" * (not own) + words(inner)


@pytest.mark.skipif(not shutil.which("pandoc"), reason="needs pandoc")
@pytest.mark.parametrize("dialect", ["markdown", "gfm", "commonmark_x"])
def test_pandoc_reads_labels_as_text(dialect):
    text = as_markdown([block for label in MARKUP for block in everywhere(label)])
    command = ["pandoc", "-f", dialect, "-t", "json"]
    tree = json.loads(subprocess.check_output(command, input=text.encode()))
    expected = [x for label in MARKUP for x in (label, "name", "n", label, "1", *[label] * 4)]
    assert words(tree["blocks"]).splitlines() == expected


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("Wałęsa", r"Wa\l{}\UseTextAccent{T1}{\k}{e}sa"),
        ("e\u0301í", r"\'{e}\'{\i}"),
        ("ΔΣΡΤΧω", r"$\Delta$$\Sigma$PTX$\omega$"),
        ("m² ≤ 5 µg", r"m\textsuperscript{2} $\leq$ 5 $\mu$g"),
        ("1⅓", r"1\textsuperscript{1}/\textsubscript{3}"),
        ("a---b", "a-{}-{}-b"),
        ("中", r"\pdtcharwide{中}{4E2D}"),
    ],
)
def test_latex_spells_characters_out(text, written):
    assert latex_text(text) == written


def test_a_label_printed_as_numbers_leaves_room_for_the_estimates():
    lines = as_latex([Table(["name", "n"], [["ж" * 30, "1"]])]).split(r"\\")
    assert max(line.count(r"\pdtchar{ж}") for line in lines) == 9


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_character_compiles_without_a_package(tmp_path):
    characters = " ".join(chr(code) for span in RANGES for code in range(*span))
    blocks = [Paragraph(characters), *everywhere("Wałęsa Nguyễn Þórður Ωμέγα ж ≥ 5°")]
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\begin{document}" + as_latex(blocks) + r"\end{document}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "main"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    log = (tmp_path / "main.log").read_text(errors="replace")
    assert done.returncode == 0, log[-1500:]
    assert "Missing character" not in log


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex", "lualatex"])
def test_no_engine_drops_a_character_silently(engine, tmp_path):
    if not shutil.which(engine):
        pytest.skip(f"needs {engine}")
    blocks = [*everywhere("Wałęsa Þ Ω ж 中 ≥"), Table(["a", "n"], [["b", "1"]], caption="ж 中")]
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\begin{document}" + as_latex(blocks) + r"\end{document}",
        encoding="utf-8",
    )
    command = [engine, "-halt-on-error", "-interaction=nonstopmode", "main"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    log = (tmp_path / "main.log").read_text(errors="replace")
    assert done.returncode == 0, log[-1500:]
    assert "Missing character" not in log
    assert "No font for U+0436" in log
    assert "No font for U+4E2D" in log


def test_a_warning_that_was_just_raised_is_folded_although_it_has_since_taken_labels():
    warnings = Items(["Few in arm 'Drug'.", "Other."], True, ["Few in arm 1.", "Other."])
    shown, folded = as_html([warnings], {"Few in arm 1."}).split("<details")
    assert "Other" in shown and "Drug" in folded and "Drug" not in shown


def test_html_keeps_room_for_labels():
    page = as_html([Table(["", "n"], [["Age at entry, mean (SD)", "1"]])])
    assert "min-width: 23ch" in page
