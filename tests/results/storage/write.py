"""Writes the saved results in tests/data/saved, with the release that is installed.

Usage: python tests/results/storage/write.py FILE.xz

Beside each pickle stand its tables as lists of numbers, as that release gave them.
"""

import lzma
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
from statsmodels.genmod import families

import pdtransport as pt

VIEWS = {
    **{
        name: lambda fit, name=name: getattr(fit, name)()
        for name in ("tidy", "compare", "balance", "ess", "overlap", "heterogeneity", "vcov")
    },
    "augment": lambda fit: fit.augment().head(12),
    "influence": lambda fit: fit.influence().head(12),
    "weights": lambda fit: fit.weights.head(12).to_frame(),
    "models": lambda fit: pd.concat({k: m.params for k, m in fit.models.items()}).to_frame(),
    "sensitivity": lambda fit: fit.sensitivity([-0.5, 0.5]).tidy(),
    "tipping_point": lambda sensitivity: sensitivity.tipping_point(),
}


def people(n=300):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.normal(size=n).round(1), "sex": rng.choice(["f", "m"], n)})
    d["S"], d["A"] = (rng.random(n) < 0.6 - 0.1 * d.x) * 1, rng.integers(2, size=n)
    d["Y"] = (8 + d.A * (1 + d.x) + rng.normal(size=n)).round(1)
    d["arm"], d["B"] = rng.choice(["high", "low", "placebo"], n), (d.Y > 8.5) * 1
    d["site"], d["wt"] = rng.integers(20, size=n), rng.integers(1, 4, n)
    d["lost"], d["D"] = d.Y.mask(rng.random(n) < 0.2), rng.integers(2, size=n)
    return d


def results():
    from sklearn.linear_model import LinearRegression

    d = people()
    t, trial, target = d.transport, d[d.S == 1], d[d.S == 0].rename(index="id{}".format)
    own = {"treatment": "A ~ x", "outcome": "Y ~ x + sex"}
    call = {"participation": "S ~ x + sex", **own}
    compared = t.dr(**call, variance=pt.Bootstrap(40, seed=2))
    compared.compare()
    table = pt.Moments({"x": 0.1, "sex": {"f": 0.4, "m": 0.6}}, {"x": 1.0}, n=200)
    gamma = families.Gamma(families.links.Log())
    return later(d, call) | {
        "plain": t.dr(**call),
        "bootstrap": t.dr(**call, variance=pt.Bootstrap(40, seed=1), by="sex"),
        "compared": compared,
        "wild": t.tmle(**call | {"outcome": "B ~ x"}, scale="ratio", variance=pt.Wild(40, seed=1)),
        "field": t.dr(
            **call | {"outcome": "lost ~ x"},
            observed="~ A",
            weights="wt",
            cluster="site",
            variance="small_sample",
        ),
        "two frames": trial.transport.om(population=target, **own, family=gamma),
        "table": trial.transport.iow(population=table, treatment="A", outcome="Y"),
        "arms": t.stratified(**call | {"treatment": "arm", "outcome": "Y ~ arm * x"}, strata=2),
        "two stages": t.dr(**call, subsample=pt.Subsample("D ~ x"), target="all"),
        "att": trial.transport.att(**own, weighting="calibration"),
        "learners": t.dr(**call, learners={"outcome": LinearRegression()}, seed=1),
        "weights": t.weights(participation="S ~ x + I(2 * x)", treatment="A"),
        "sensitivity": t.dr(**call).sensitivity([-1, 0, 1]),
    }


def later(d, call):
    """What 0.1.0 did not have."""
    if pt.__version__ == "0.1.0":
        return {}
    d = d.assign(
        time=(d.Y * 3).round(), status=d.site % 3, gaps=d.x.mask(d.site == 3), k=d.index % 2
    )
    t, trial, simple = d.transport, d[d.S == 1], call | {"treatment": "A", "outcome": "Y ~ x"}
    timed = simple | {"outcome": "Surv(time, status) ~ x", "cause": 1, "times": [20, 26]}
    table = pt.Moments({"x": 0.1}, n=200, medians={"wt": 1.5})
    matched = trial.transport.iow(population=table, treatment="A", outcome="B", weighting="maic")
    replicates = d.assign(r1=d.wt * (0.5 + d.k), r2=d.wt * (1.5 - d.k)).transport
    return {
        "events": t.dr(**timed).labelled({"A": {0: "control"}, "target": "ours"}),
        "superiority": t.dr(
            **simple | {"outcome": "wt ~ x"}, family="ordinal", scale="superiority"
        ),
        "survey": t.dr(**simple, survey=pt.Survey("wt", "k", "site"), eligible="x > -1", trim=0.3),
        "replicates": replicates.dr(
            **simple, survey=pt.Survey("wt", replicates=["r1", "r2"], method="brr")
        ),
        "imputed trials": t.dr(
            **simple | {"outcome": "Y ~ gaps"}, trials="k", missing=pt.Impute(2, 1)
        ),
        "indirect": matched.indirect(pt.Published.counts({0: (5, 20), "rival": (9, 20)})),
        "combined": pt.combine({"a": matched, "b": t.dr(**simple, counts="wt")}),
    }


def numbers(frame):
    return frame.select_dtypes("number").to_numpy(dtype=float).tolist()


def tables(result):
    found = {}
    for name, view in VIEWS.items():
        try:
            found[name] = numbers(view(result))
        except (AttributeError, ValueError):
            continue  # this result has no such table
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    made = results()
    saved = {name: (pickle.dumps(result), tables(result)) for name, result in made.items()}
    summary = made["plain"].summary()
    with lzma.open(sys.argv[1], "wb") as file:
        pickle.dump({"results": saved, "summary": (pickle.dumps(summary), str(summary))}, file)
