"""Every example runs: the manual, the README and the docstrings."""

import doctest
import re
import runpy
from collections import Counter

import docx
import pytest
from common import ROOT

from pdtransport import accessor

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHANGELOG = ROOT / "CHANGELOG.md"
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_quickstart_prints_the_readme_s_result_without_a_caution(capsys):
    fit = runpy.run_path(str(ROOT / "tutorials" / "quickstart.py"))["fit"]
    shown = EXAMPLE.findall(PAGES[0].read_text("utf-8"))[0][1]
    assert capsys.readouterr().out.startswith(shown)
    assert not fit.notes


@pytest.mark.parametrize(
    "path", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_run_and_print_what_the_page_shows(path, capsys, cohort, tmp_path):
    if "import duckdb" in path.read_text("utf-8"):
        pytest.importorskip("duckdb")
    files = cohort.rename(columns={"X1": "age", "A": "treated", "event": "died"})
    files["sex"] = files.X2.gt(0).map({True: "F", False: "M"})
    files.query("S == 1").to_csv("trial.csv", index=False)
    files.query("S == 0")[["age", "sex", "region"]].to_csv("target.csv", index=False)
    names = {"__name__": "__main__"}
    for code, output in EXAMPLE.findall(path.read_text("utf-8")):
        exec(code, names)
        printed = capsys.readouterr().out
        assert not output or printed.split() == output.split()
    if path.name == "README.md":
        assert docx.Document(tmp_path / "report.docx").tables
        assert (tmp_path / "forest.png").stat().st_size > 1000


def prose(path):
    return re.sub(r"(?s)```.*?```", "", path.read_text("utf-8"))


def anchors(path):
    """What may follow # in a link to the page, as GitHub names its headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(path))
    slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return ["", *slugs, *re.findall(r'<a id="(.*?)"', prose(path))]


@pytest.mark.parametrize("path", [*PAGES, CHANGELOG], ids=lambda p: p.name)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(path)):
        page = path.parent / file if file else path
        assert page.exists(), file
        assert not anchor or anchor in anchors(page), f"{file}#{anchor}"


def test_no_long_line_stands_twice():
    pages = [*PAGES, CHANGELOG]
    lines = Counter(line for path in pages for line in prose(path).splitlines() if len(line) > 70)
    assert [line for line, count in lines.items() if count > 1 and "---" not in line] == []


def test_docstring_examples():
    result = doctest.testmod(accessor)
    assert result.attempted and not result.failed
