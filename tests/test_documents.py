"""Every example runs: the tutorials, the manual, the README and the docstrings."""

import doctest
import re
import runpy

import docx
import numpy as np
import pytest
from common import ROOT
from scipy.optimize import brentq

from pdtransport import accessor

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = set((ROOT / "tutorials").glob("*.py"))
SUBMISSION = ROOT / "tutorials" / "submission.py"  # which has a test of its own
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("path", sorted(TUTORIALS - {SUBMISSION}), ids=lambda p: p.name)
def test_tutorial(path, capsys):
    runpy.run_path(str(path))
    assert "95% CI" in capsys.readouterr().out


def cox_ratio(rows, drug):
    """The hazard ratio of a drug against placebo, as the root of Cox's score, without ties."""
    rows = rows.sort_values("months", ascending=False)
    treated, died = (rows.arm == drug).to_numpy(), rows.died.to_numpy()
    on_drug, on_placebo = treated.cumsum()[died], (~treated).cumsum()[died]
    return brentq(
        lambda r: (treated[died] - r * on_drug / (r * on_drug + on_placebo)).sum(), 0.1, 9
    )


def test_the_submission_finds_the_simulation_s_truth(tmp_path):
    run = runpy.run_path(str(SUBMISSION))
    hidden, table, printed = run["hidden"], run["table"], run["printed"]
    assert table.means["age"] == round(hidden.age.mean(), 1)  # the paper is the hidden trial's
    assert table.medians["crp"] == round(hidden.crp.median(), 2)
    assert printed.estimate == round(cox_ratio(hidden, "rival"), 2)

    # Each drug against placebo among very many of the rival's people.
    ours, rival = (run["simulate"](200_000, 62, *drug) for drug in (("ours", 0.5), ("rival", 0.15)))
    truth = cox_ratio(ours, "ours") / cox_ratio(rival, "rival")
    found = run["scenarios"].tidy().set_index("analysis")
    covers = (found.conf_low < truth) & (truth < found.conf_high)
    assert list(found.index[~covers]) == ["Without age"]
    assert run["base_case"].compare().conf_low[0] > truth  # unadjusted
    assert found.estimate["Rebuilt curve"] == pytest.approx(found.estimate["Base case"], abs=0.01)

    for median in run["from_curves"].quantiles().query("estimator != 'trial'").itertuples():
        true_median = np.median(ours.months[ours.arm == median.treatment])  # before any censoring
        assert median.conf_low < true_median < median.conf_high
    assert "Outcome model" in (tmp_path / "submission.html").read_text("utf-8")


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


@pytest.mark.parametrize("path", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(path):
    links = re.findall(r"\]\(([^)#]+)", re.sub(r"(?s)```.*?```", "", path.read_text("utf-8")))
    assert [link for link in links if not (path.parent / link).exists()] == []


def test_docstring_examples():
    result = doctest.testmod(accessor)
    assert result.attempted and not result.failed
