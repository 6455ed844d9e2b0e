"""The whole summary as text, and labels that stay text in each of its formats."""

import re
import shutil
from html.parser import HTMLParser

import pytest
from common import COHORT, compile_latex, dr, formulas

from pdtransport import Bootstrap, Subsample
from pdtransport.report.numbers import rounded

LABELS = ["<i>", "50% & a_b", "x|y", "$^$"]
ODD = COHORT.assign(
    A=(COHORT.index % 4).map(dict(enumerate(LABELS))),
    region=COHORT.region.map({"east": "[a]\\", "north": "*b*~#", "south": "{c}\n"}),
).rename(columns={"Y": "</p>&amp;"})


@pytest.fixture(scope="module")
def odd():
    return dr(ODD, "X1 + region", outcome="`</p>&amp;` ~ X1", by="region").summary()


def words(summary):
    return " ".join(str(summary).split())


def test_the_summary_says_who_which_arms_and_which_scale():
    text = words(dr(COHORT, outcome="event ~ X1", scale="ratio", target="all").summary())
    assert (
        "The risk ratio of event in the whole population" in text and "A = 1 rather than 0" in text
    )
    for part in ("805 rows", "trial only", "ipsw1", "region: south", "Design effect", "log scale"):
        assert part in text


def test_the_methods_state_what_was_fitted():
    options = {
        "subsample": Subsample("D ~ X1"),
        "observed": "~ A",
        "cluster": "site",
        "truncate": 0.99,
    }
    fit = COHORT.transport.iow(
        **formulas("X1 + L2", y="Y_lost"), variance=Bootstrap(50, seed=7), **options
    )
    methods = words(fit.summary()).partition("Methods")[2]
    for part in (
        "Sub-sampling was modelled",
        "Having an outcome",
        "0.99 quantile",
        "50 bootstrap",
        "seed 7",
        "by site",
        "Dahabreh et al. 2019",
    ):
        assert part in methods
    assert "The outcome was modelled" not in methods and "sandwich" not in methods


@pytest.mark.parametrize("factor", [1e-9, 1, 1e5, 1e13])
def test_the_text_is_at_most_100_wide(factor):
    long = "a very long label " * 9
    frame = COHORT.assign(
        A=long + COHORT.arm,
        region=COHORT.region + "_" * 150,
        Y=COHORT.Y * factor,
        X1=COHORT.X1 * factor,
    )
    for fit in (
        dr(frame, by="region"),
        frame.query("S == 1").transport.ate(treatment="A ~ X1 + region", outcome="Y ~ X1"),
    ):
        assert max(map(len, f"{fit.summary()}\n{fit!r}".splitlines())) <= 100


@pytest.mark.parametrize(
    ("value", "precision", "text"),
    [
        (1794.34, 669.3, "1,794"),
        (0.80647, 0.11537, "0.806"),
        (0.0001234, 0.00002, "0.0001234"),
        (-0.00001, 0.5, "0.000"),
        (1.234e-9, 2e-10, "1.234e-09"),
    ],
)
def test_digits_follow_the_size_of_the_numbers(value, precision, text):
    assert rounded(value, precision) == text


def test_labels_stay_text_in_html(odd, tmp_path):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(odd.to_html(tmp_path / "report.html"))
    assert "i" not in tags and "table" in tags
    assert all(label in "".join(texts) for label in [*LABELS, "</p>&amp;"])
    assert odd._repr_html_() == (tmp_path / "report.html").read_text()


def test_labels_stay_text_in_markdown(odd):
    text = odd.to_markdown()
    assert r"x\|y" in text and "<i>" not in text and r"\$^\$" in text and r"a\_b" in text
    for table in re.findall(r"(?m)(?:^\|.*\n)+", text):
        assert len({len(re.findall(r"(?<!\\)\|", line)) for line in table.splitlines()}) == 1


def test_labels_stay_text_in_latex(odd):
    for escaped in (
        r"50\% \& a\_b",
        r"\textless{}i\textgreater{}",
        r"x\textbar{}y",
        r"\$\textasciicircum{}\$",
    ):
        assert escaped in odd.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(odd, tmp_path):
    odd.to_latex(tmp_path / "body.tex")
    compile_latex(r"\input{body}", tmp_path)
    assert (tmp_path / "main.pdf").stat().st_size > 1000
