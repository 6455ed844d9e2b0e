import json

import numpy as np
import pytest
from common import COHORT, DATA

from pdtransport import Subsample

CASES = json.loads((DATA / "reference.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_estimates_and_standard_errors(case, nsw_cps):
    frame = COHORT if case["data"] == "cohort" else nsw_cps
    frame = frame.query(case["query"]) if "query" in case else frame
    options = dict(case["options"])
    if "subsample" in options:
        options["subsample"] = Subsample(**options["subsample"])
    fit = getattr(frame.transport, case["method"])(**options)
    table = getattr(fit, case["table"])().set_index(["estimator", "term", "treatment"])
    found = table.loc[[tuple(row[:3]) for row in case["expected"]], ["estimate", "std_error"]]
    np.testing.assert_allclose(found, [row[3:] for row in case["expected"]], rtol=1e-5)
