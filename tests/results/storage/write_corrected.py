"""Writes tests/data/corrected.xz: results whose methods were corrected after release 0.2.0.

Usage, with that release installed: python tests/results/storage/write_corrected.py FILE.xz

Each is pickled before any of its tables is made, and the tables stand beside it as numbers.
"""

import lzma
import pickle
import runpy
import sys
import warnings
from pathlib import Path

import pdtransport as pt

WRITER = runpy.run_path(str(Path(__file__).with_name("write.py")))
VIEWS = {
    "tidy": lambda fit: fit.tidy(),
    "compare": lambda fit: fit.compare(),
    "pairs": lambda fit: fit.tidy(pairs=True),
    "overall": lambda fit: fit.overall().tidy(),
    "vcov": lambda fit: fit.vcov(),
    "influence": lambda fit: fit.influence().head(12),
    "curves": lambda fit: fit.curves().drop(columns=["band_low", "band_high"]),
}


def results():
    d = WRITER["people"]()
    d = d.assign(time=(d.Y * 3).round().clip(upper=27), k=d.index % 2, gaps=d.x.mask(d.site < 3))
    d = d.assign(
        status=(d.site % 3 > 0) & (d.time < 27), r1=d.wt * (0.5 + d.k), r2=d.wt * (1.5 - d.k)
    )
    t, call = d.transport, {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
    timed = call | {"outcome": "Surv(time, status) ~ x", "times": 25}
    ratio = call | {"outcome": "Surv(time, status)", "scale": "hazard_ratio"}
    replicates = pt.Survey("wt", replicates=["r1", "r2"], method="brr")
    wild = pt.Wild(50, 1, "exponential", "rms", influence="efficient")
    return {
        "censoring": t.dr(**timed, censoring="~ x"),
        "subgroups": t.dr(**timed, by="sex"),
        "trials": t.dr(**call, trials="k"),
        "trials' hazard ratio": t.iow(**ratio, trials="k"),
        "trials' calibration": t.dr(**timed, trials="k", weighting="calibration"),
        "imputed": t.dr(**call | {"outcome": "Y ~ gaps"}, missing=pt.Impute(2, 1)),
        "fpc": t.ate(treatment="A ~ x", outcome="Y ~ x", survey=pt.Survey("wt", fpc=0.5)),
        "replicates": t.dr(**call, survey=replicates, variance="small_sample"),
        "round-off": d.assign(time=d.time + 1e-13).transport.iow(**timed),
        "survey of the trial": t.dr(**call, target="trial", survey=pt.Survey("wt", psu="site")),
        "wild": t.dr(**call | {"outcome": "Y ~ sex"}, weighting="calibration", variance=wild),
        "trimmed": t.dr(**call, target="all", population_size=1e4, trim=0.5, missing="drop"),
        "sub-sample": d.assign(lab=d.x.where(d.S + d.D > 0)).transport.dr(
            **call, subsample=pt.Subsample("D", prob=0.5), eligible="!is.na(lab)"
        ),
        "unaffected": t.dr(**timed | {"times": 21}, measure="rmst"),
    }


def tables(result):
    found = {}
    for name, view in VIEWS.items():
        try:
            found[name] = WRITER["numbers"](view(result))
        except pt.TransportError:
            continue  # this result has no such table
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    saved = {name: (pickle.dumps(result), tables(result)) for name, result in results().items()}
    with lzma.open(sys.argv[1], "wb") as file:
        pickle.dump(saved, file)
