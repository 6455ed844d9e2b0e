"""Writes the saved models and options in tests/data/objects, with the release that is installed.

Usage: python tests/results/storage/write_objects.py FILE.xz

Beside each pickle stand the numbers that it led to in that release.
"""

import lzma
import pickle
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pdtransport as pt

PEOPLE = runpy.run_path(str(Path(__file__).with_name("write.py")))["people"]()
PEOPLE = PEOPLE.assign(time=(PEOPLE.Y * 3).round(), status=PEOPLE.site % 2, k=PEOPLE.index % 2)
TRIAL = PEOPLE[PEOPLE.S == 1]
CALL = {"participation": "S ~ x + sex", "treatment": "A", "outcome": "Y ~ x"}
FIRST_RELEASE = pt.__version__ == "0.1.0"


def dr(**options):
    return PEOPLE.transport.dr(**CALL | options)


def numbers(result):
    return result.tidy()[["estimate", "std_error"]]


# What a user does with each kind of object.
USES = {
    "variance": lambda option: numbers(dr(variance=option)),
    "subsample": lambda option: numbers(dr(subsample=option)),
    "survey": lambda option: numbers(dr(survey=option)),
    "missing": lambda option: numbers(dr(missing=option)),
    "population": lambda option: numbers(
        TRIAL.transport.iow(population=option, treatment="A", outcome="Y")
    ),
    "published": lambda other: numbers(dr().indirect(other)),
    "coefficients": lambda model: np.append(model.params, model.bse),
    "predictions": lambda model: model.predict(PEOPLE.head(5)),
    "hazards": lambda model: model.predict(PEOPLE.head(5)).predicted_values,
    "folds": lambda fits: fits[0].predict_proba(pd.DataFrame({"x": [-1.0, 1.0]})),
}


def objects():
    """By name: the object, and its use."""
    found = {
        "bootstrap": (pt.Bootstrap(30, seed=1), "variance"),
        "wild": (pt.Wild(30, seed=1), "variance"),
        "subsample": (pt.Subsample("D ~ x"), "subsample"),
        "moments": (pt.Moments({"x": 0.1}, {"x": 1.0}, n=200), "population"),
        "regression": (dr().models["outcome[1]"], "coefficients"),
    }
    return found if FIRST_RELEASE else found | later()


def later():
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    spline = dr(participation="S ~ ns(x, df=3) + sex", cluster="site")
    timed = dr(outcome="Surv(time, status) ~ x", times=20)
    learner = {"participation": make_pipeline(StandardScaler(), LogisticRegression())}
    learned = dr(participation="S ~ x", learners=learner, population_size=1e6, seed=1)
    rows = TRIAL.assign(A=2 * TRIAL.A)[["A", "Y"]]
    return {
        "survey": (pt.Survey("wt", "k", "site"), "survey"),
        "impute": (pt.Impute(2, seed=1), "missing"),
        "contrast": (pt.Published(2, 0, 0.4, std_error=0.2), "published"),
        "arms": (pt.Published.means({0: (8, 1, 50), 2: (9, 1, 50)}), "published"),
        "rows": (pt.Published.rows(rows, treatment="A", outcome="Y"), "published"),
        "logistic": (spline.models["participation"], "predictions"),
        "multinomial": (dr(treatment="arm ~ x", weights="wt").models["treatment"], "predictions"),
        "cox": (timed.models["outcome[1]"], "hazards"),
        "learner": (learned.models["participation"], "folds"),
    }


def used(value, use):
    return np.asarray(USES[use](value), dtype=float).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    saved = {name: (pickle.dumps(v), use, used(v, use)) for name, (v, use) in objects().items()}
    with lzma.open(sys.argv[1], "wb") as file:
        pickle.dump(saved, file)
