"""Replicate weights give what the strata and PSUs behind them give, however they were made."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from common import codes, effect, refused
from scipy.linalg import hadamard

from pdtransport import Survey

STRATA = 30
RNG = np.random.default_rng(1)
PSU = np.arange(3000) % (2 * STRATA)
FRAME = pd.DataFrame({"h": PSU // 2, "psu": PSU, "w": RNG.uniform(50, 150, len(PSU))})
FRAME["x"] = RNG.normal(size=len(PSU)) + RNG.normal(0, 0.3, 2 * STRATA)[PSU]
FRAME["A"] = RNG.integers(2, size=len(PSU))
FRAME["Y"] = FRAME.x + FRAME.A * RNG.normal(1, 1, 2 * STRATA)[PSU] + RNG.normal(size=len(PSU))
CELL = RNG.integers(8, size=len(PSU))


def factors(kind):
    """The factors (replicates, PSUs) of a design with two PSUs in a stratum, and its options."""
    psus = np.arange(2 * STRATA)
    signs = 1 - 2 * (psus % 2)
    halves = hadamard(32)[:, 1 + psus // 2] * signs
    paired = np.equal.outer(psus // 2, psus // 2)
    drawn = np.random.default_rng(2).choice([-1, 1], (300, STRATA))[:, psus // 2] * signs
    columns = hadamard(64)[:, 1 + psus]
    return {
        "brr": (1 + halves, {}),
        "fay": (1 + 0.5 * halves, {"rho": 0.5}),
        "jkn": (1 + paired - 2 * np.eye(len(psus)), {"scale": 0.5}),
        "paired": (1 + paired[::2] * signs, {"method": "jkn", "scale": 1}),
        "bootstrap": (1 + drawn, {}),
        "jk1": ((1 - np.eye(len(psus))) * len(psus) / (len(psus) - 1), {}),
        "sdr": (1 + (columns - np.roll(columns, 1, axis=1)) / 8**0.5, {}),
    }[kind]


def replicated(kind, adjusted=False, **claimed):
    """The frame with replicate weights, post-stratified if ``adjusted``, and their Survey."""
    of_psus, options = factors(kind)
    weights = pd.DataFrame(of_psus[:, PSU].T).mul(FRAME.w, axis=0).add_prefix("r")
    if adjusted:
        weights /= weights.groupby(CELL).transform("sum")
        weights = weights.mul(FRAME.w.groupby(CELL).transform("sum"), axis=0)
    options = claimed or {"method": kind} | options
    return FRAME.join(weights), Survey("w", replicates=list(weights), **options)


def ate(frame, survey, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        call = {"treatment": "A", "outcome": "Y ~ x", "variance": "small_sample"} | options
        return frame.transport.ate(survey=survey, **call)


KINDS = ["brr", "fay", "jkn", "paired", "bootstrap", "jk1", "sdr"]


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_psus_are_recovered_and_nothing_is_said(kind, adjusted):
    frame, survey = replicated(kind, adjusted)
    fit = ate(frame, survey)
    assert "replicates_contradict_method" not in codes(fit)
    study = fit._analysis.study
    pairs = set(zip(study.sampling.units, PSU[study.origin.positions], strict=True))
    assert len(pairs) == study.sampling.count(study.rows.everyone) == 2 * STRATA
    # Successive differences hardly vary along the slowest trend over the PSUs.
    degrees = {"jk1": "59", "sdr": "5[78]"}.get(kind, STRATA)
    summary = str(pickle.loads(pickle.dumps(fit)).summary())
    assert re.search(f"; {degrees} degrees of freedom", summary)
    with refused("subgroup True", "single PSU"):
        ate(frame, survey, by="I(psu == 3)")


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("kind", KINDS[:5])
@pytest.mark.parametrize("domain", [{"eligible": "h < 6"}, {"by": "I(h >= 24)"}])
def test_a_domain_has_the_interval_of_its_strata(kind, adjusted, domain):
    rows = (
        effect(ate(*design, **domain))
        for design in (replicated(kind, adjusted), (FRAME, Survey("w", "h", "psu")))
    )
    width, expected = (row.conf_high - row.conf_low for row in rows)
    exact = not adjusted and kind != "bootstrap"
    assert width == pytest.approx(expected, rel=1e-8 if exact else 0.1)


@pytest.mark.parametrize(
    ("kind", "claimed"),
    [
        ("brr", {"method": "jk1"}),
        ("brr", {"method": "fay", "rho": 0.3}),
        ("fay", {"method": "brr"}),
        ("sdr", {"method": "bootstrap"}),
        ("jk1", {"method": "sdr"}),
        ("jkn", {"method": "jk1"}),
    ],
)
def test_a_method_that_the_weights_contradict(kind, claimed):
    assert "replicates_contradict_method" in codes(ate(*replicated(kind, True, **claimed)))


@pytest.mark.parametrize("kind", KINDS)
def test_factors_are_refused_when_the_weights_average_1(kind):
    frame, survey = replicated(kind, True)
    names = list(survey.replicates)
    frame[names] = frame[names].div(frame.w, axis=0)
    frame["w"] /= frame.w.mean()
    with refused("If they are factors"):
        ate(frame, survey)
    frame[names] = frame[names].mul(frame.w, axis=0)
    assert effect(ate(frame, survey)).std_error == pytest.approx(
        effect(ate(*replicated(kind, True))).std_error
    )
