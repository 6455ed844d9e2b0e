"""What a notebook shows of errors and warnings. IPython runs in a process of its own."""

import os
import subprocess
import sys

import pytest
from common import ROOT, dr, people, warned

CELLS = """
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance(colors="nocolor")
for cell in [
    "from common import *; import warnings; d = people(300); gaps = d.assign(x=d.x.mask(d.u < .1))",
    "fit = dr(gaps, 'x', missing='drop'); print(fit._repr_html_(), fit.summary()._repr_html_())",
    "print(fit._repr_html_())",
    "warnings.simplefilter('ignore'); print(dr(gaps, 'x', missing='drop')._repr_html_())",
    "d.transport.dr(**formulas('xx'))",
    "import sys, traceback; traceback.print_last(file=sys.stdout)",
    "pdtransport.accessor.run = None; d.transport.dr(**formulas('x'))",
]:
    shell.run_cell(cell, store_history=True)
    print("END OF CELL")
"""


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    pytest.importorskip("IPython")
    settings = {"IPYTHONDIR": str(tmp_path_factory.mktemp("ipython")), "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, "-u", "-c", CELLS],
        cwd=ROOT / "tests",
        env=os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        check=True,
    )
    return done.stdout.split("END OF CELL")[1:]


def test_a_warning_is_folded_only_in_the_cell_that_showed_it(outputs):
    same_cell, later_cell, filtered, *_ = outputs
    assert "TransportWarning" in same_cell
    assert same_cell.count("as raised above") == 2
    assert "<ul class='urgent'>" not in same_cell
    for output in (later_cell, filtered):
        assert "<ul class='urgent'>" in output
        assert "<details" not in output


def test_only_a_refusal_hides_our_frames_and_they_can_be_had(outputs):
    refusal, whole, bug = outputs[3:6]
    assert "formulas('xx')" in refusal
    assert "'xx'" in refusal.strip().splitlines()[-1]
    assert "accessor.py" not in refusal
    assert "accessor.py" in whole
    assert "accessor.py" in bug


def test_a_script_gets_the_warning_and_the_whole_report():
    d = people(300)
    with warned("Dropped"):
        fit = dr(d.assign(x=d.x.mask(d.u < 0.1)), "x", missing="drop")
    assert "<ul class='urgent'>" in fit._repr_html_()
