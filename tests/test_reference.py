import json

import numpy as np
import pytest
from common import COHORT, DATA, FOLLOWED

from pdtransport import Subsample

CASES = json.loads((DATA / "reference.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_estimates_and_standard_errors(case, nsw_cps):
    frame = {"cohort": COHORT, "followup": FOLLOWED, "nsw_cps": nsw_cps}[case["data"]]
    frame = frame.query(case["query"]) if "query" in case else frame
    options = dict(case["options"])
    if "subsample" in options:
        options["subsample"] = Subsample(**options["subsample"])
    fit = getattr(frame.transport, case["method"])(**options)
    table = getattr(fit, case["table"])()
    table = table.set_index(["estimator", "term", "treatment", *["time"] * ("times" in options)])
    found = table.loc[[(*row[:3], *row[5:]) for row in case["expected"]], ["estimate", "std_error"]]
    np.testing.assert_allclose(found, [row[3:5] for row in case["expected"]], rtol=1e-5)


@pytest.mark.parametrize(("censoring", "printed"), [(False, 3.4), (True, 3.5)])
def test_the_weight_gain_from_quitting_smoking_in_nhefs(censoring, printed):
    """The weighted estimates that Hernan and Robins print, in chapter 12 of What If."""
    from causaldata import nhefs

    terms = "sex + race + education + exercise + active + " + " + ".join(
        f"{x} + I({x}^2)" for x in ("age", "smokeintensity", "smokeyrs", "wt71")
    )
    options = {"observed": f"~ qsmk + {terms}"} if censoring else {"missing": "drop"}
    frame = nhefs.load_pandas().data
    fit = frame.transport.ate(
        treatment=f"qsmk ~ {terms}", outcome="wt82_71", estimator="ipw2", **options
    )
    assert round(fit.tidy().estimate.iloc[-1], 1) == printed
