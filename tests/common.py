"""The test cohort, and the few comparisons that most tests make."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdtransport

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
COHORT = pd.read_csv(DATA / "cohort.csv")
FOLLOWED = pd.read_csv(DATA / "followup.csv")
TERMS = "X1 + X2 + X3 + region"
NSW_TERMS = "age + I(age**2) + educ + black + hisp + marr + nodegree + re74 + re75"


def compile_latex(body, folder):
    """Make main.pdf in the folder, with no package loaded."""
    (folder / "main.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    subprocess.run(
        ["pdflatex", "-halt-on-error", "main"],
        cwd=folder,
        check=True,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )


def load_nsw_cps():
    import causaldata

    trial = causaldata.nsw_mixtape.load_pandas().data.assign(S=1)
    return pd.concat([trial, causaldata.cps_mixtape.load_pandas().data.assign(S=0)])


def people(n, seed=0):
    """The effect is 1 + x. z predicts the outcome; g and u are noise."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(2, size=n), "u": rng.random(n)})
    d["S"], d["A"] = (rng.random(n) < 1 / (1 + np.exp(d.x / 2))) * 1, rng.integers(2, size=n)
    return d.assign(
        g=rng.choice(["f", "m"], n), Y=d.A * (1 + d.x) + d.x + 2 * d.z + rng.normal(size=n)
    )


def formulas(terms=TERMS, s="S", a="A", y="Y"):
    return {
        "participation": f"{s} ~ {terms}",
        "treatment": f"{a} ~ {terms}",
        "outcome": f"{y} ~ {terms}",
    }


def dr(frame, terms=TERMS, **options):
    return pdtransport.Transport(frame).dr(**formulas(terms) | options)


def numbers(result):
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    return table[["estimate", "std_error"]].to_numpy()


def effect(result):
    return result.tidy().iloc[-1]


def assert_same(first, second, rtol=1e-7):
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=rtol, atol=rtol / 10)


def refused(*patterns):
    """Expects a TransportError whose message has every pattern."""
    return pytest.raises(
        pdtransport.TransportError, match="(?s)" + "".join(f"(?=.*{p})" for p in patterns)
    )


def warned(pattern):
    return pytest.warns(pdtransport.TransportWarning, match=pattern)


def noted(result, text):
    return any(text in note for note in result.notes)


def codes(result):
    """The codes of a result's notes, in order."""
    return [note.code for note in result.notes]


def on_spark(frame):
    """The frame in a local Spark session."""
    builder = pytest.importorskip("pyspark.sql").SparkSession.builder.master("local[1]")
    options = {
        "spark.ui.enabled": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.sql.shuffle.partitions": "2",
    }
    return builder.config(map=options).getOrCreate().createDataFrame(frame)
