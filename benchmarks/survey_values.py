"""Has R's survey package compute the values in tests/data/survey.json.

Usage: python benchmarks/survey_values.py   (needs Rscript with survey and jsonlite)
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

TESTS = Path(__file__).resolve().parent.parent / "tests"
sys.path.insert(0, str(TESTS))

from surveys import DESIGNS, sample  # noqa: E402

_TYPES = {"brr": "BRR", "fay": "Fay", "jk1": "JK1", "jkn": "JKn", "sdr": "successive-difference"}


def _design(options: dict) -> str:
    if "replicates" not in options:
        ids, strata, fpc = (
            f"~{options[k]}" if k in options else "NULL" for k in ("psu", "strata", "fpc")
        )
        ids = "~1" if ids == "NULL" else ids
        lonely = options.get("lonely", "fail")
        return (
            f"options(survey.lonely.psu = '{lonely}'); "
            f"design <- svydesign({ids}, strata = {strata}, fpc = {fpc}, weights = ~wt, "
            "data = d, nest = TRUE)"
        )
    more = f", rho = {options['rho']}" if "rho" in options else ""
    more += f", scale = 1, rscales = c{tuple(options['scale'])}" if "scale" in options else ""
    kind = _TYPES.get(options["method"], options["method"])
    if kind == "JK1":
        more = f", scale = 1 - 1 / {len(options['replicates'])}"
    return (
        f"design <- svrepdesign(data = d, weights = ~wt, repweights = '^r[0-9]', type = '{kind}', "
        f"mse = TRUE, combined.weights = TRUE{more})"
    )


def r_values(path: Path, options: dict) -> list[float]:
    """The treated arm's mean of Y among those with X > 0, and its linearized standard error."""
    script = f"""
        suppressMessages(library(survey)); d <- read.csv('{path}'); rows <- d$X > 0 & d$A == 1
        m <- weighted.mean(d$Y[rows], d$wt[rows]); d$z <- rows * (d$Y - m) / sum(d$wt[rows])
        {_design(options)}
        cat(jsonlite::toJSON(unname(c(m, SE(svytotal(~z, design)))), digits = 12))"""
    return json.loads(subprocess.check_output(["Rscript", "-e", script], text=True))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        sample().to_csv(path, index=False)
        values = {name: r_values(path, options) for name, options in DESIGNS.items()}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(pair)}" for name, pair in values.items())
    (TESTS / "data" / "survey.json").write_text(f"{{\n{lines}\n}}\n")
