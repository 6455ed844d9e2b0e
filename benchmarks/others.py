"""Coverage of indirect comparisons and of several trials, and the size of their test."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import tally
from scipy import special

from pdtransport import Moments, Published

Rng = np.random.Generator
SHIFT = np.array([0.6, 0.4])  # of the other trial's covariates; it leaves 59% of the sample
NODES, MASSES = special.roots_hermitenorm(40)
EFFECTS = {"A": 0.0, "B": -0.6, "C": -0.3}


def predictor(x: np.ndarray, arm: Any, strength: float) -> np.ndarray:
    """Both active treatments' effects change with the first covariate."""
    effect = np.vectorize(EFFECTS.get)(arm)
    return strength * (x[0] + x[1] / 2) + effect + 0.2 * x[0] * (np.asarray(arm) != "A") - 0.2


def trial(rng: Rng, n: int, arms: str, shift: Any, strength: float, binary: bool) -> pd.DataFrame:
    x, arm = rng.standard_normal((2, n)) + np.reshape(shift, (-1, 1)), np.resize(list(arms), n)
    eta = predictor(x, arm, strength)
    y = (rng.random(n) < special.expit(eta)) * 1 if binary else eta + rng.standard_normal(n)
    time = rng.standard_exponential(n) / np.exp(eta)
    end = np.minimum(rng.exponential(4, n), 2)
    columns = {"X1": x[0], "X2": x[1], "arm": arm, "Y": y}
    return pd.DataFrame(columns).assign(time=np.minimum(time, end), status=(time <= end) * 1)


@cache
def target_predictor(arm: str, strength: float) -> tuple[np.ndarray, np.ndarray]:
    x = np.array(np.meshgrid(NODES + SHIFT[0], NODES + SHIFT[1])).reshape(2, -1)
    return predictor(x, arm, strength), np.outer(MASSES, MASSES).ravel() / MASSES.sum() ** 2


@cache
def truth(measure: str, strength: float) -> float:
    """B against C, in the other trial's population."""
    (b, w), (c, _) = (target_predictor(arm, strength) for arm in "BC")
    if measure == "mean":
        return (b - c) @ w
    if measure == "odds":
        return np.exp(special.logit(special.expit(b) @ w) - special.logit(special.expit(c) @ w))
    return (-np.expm1(-np.exp(b)) / np.exp(b) + np.expm1(-np.exp(c)) / np.exp(c)) @ w


def compared(
    rng: Rng, ess: int, anchored: bool, measure: str, strength: float = 0.2
) -> dict[str, Any]:
    """The table and the published outcomes come from the same 300 people, as in practice."""
    binary, arms = measure == "odds", "A" * anchored
    ours = trial(rng, round(ess / 0.59), arms + "B", 0, strength, binary)
    theirs = trial(rng, 300, arms + "C", SHIFT, strength, binary)
    covariates, y = theirs[["X1", "X2"]], theirs.groupby("arm").Y
    call: dict[str, Any] = {"outcome": "Y", "scale": "odds_ratio" if binary else "difference"}
    if measure in ("mean", "odds"):
        cells = y.agg(["sum", "size"] if binary else ["mean", "std", "size"])
        make = Published.counts if binary else Published.means
        other = make({arm: tuple(row) for arm, row in cells.iterrows()})
    else:
        call = {"outcome": "Surv(time, status)", "measure": "rmst", "times": 1}
        if measure == "hazard":  # with equal effects, the marginal ratio is 1 at all times
            theirs = trial(rng, 300, arms + "B", SHIFT, strength, binary).replace("B", "C")
            covariates, call = (
                theirs[["X1", "X2"]],
                {"outcome": call["outcome"], "scale": "hazard_ratio"},
            )
        other = Published.rows(theirs, treatment="arm", outcome=call["outcome"])
    fit = ours.transport.iow(
        population=Moments(covariates.mean(), covariates.std(), 300),
        participation="~ X1 + X2",
        weighting="maic",
        variance="small_sample" if ess < 100 else "sandwich",
        **({"treatment": "arm", "reference": "A"} if anchored else {}),
        **call,
    )
    true = 1 if measure == "hazard" else truth(measure, strength)
    row = fit.indirect(other).tidy().iloc[-1]
    return {**tally.covered(row, true), "ESS": fit.ess().ess[0]}


def two_results(rng: Rng) -> dict[str, Any]:
    """A small common target, whose error is much of each result's and cancels between them."""
    target = trial(rng, 60, "A", SHIFT, 1, False)[["X1", "X2"]]
    call = {"participation": "~ X1 + X2", "outcome": "Y ~ X1 + X2", "variance": "small_sample"}
    first, second = (
        trial(rng, 400, arm, shift, 1, False).transport.dr(population=target, **call)
        for arm, shift in (("B", 0.0), ("C", 0.8))
    )
    return tally.covered(first.indirect(second).tidy().iloc[-1], truth("mean", 1))


def three_trials(rng: Rng, binary: bool, variance: str) -> dict[str, Any]:
    """Allocations of 1:1, 2:1 and 1:3, with different baseline risks and the same difference."""
    frames = []
    for k, (n, share, base) in enumerate(
        [(300, 1 / 2, 0.3), (450, 2 / 3, 0.45), (400, 1 / 4, 0.6)]
    ):
        x, a = rng.standard_normal(n) + 0.25 * k, rng.random(n) < share
        older = rng.random(n) < 0.3 + 0.1 * k
        risk = base + 0.1 * older - a * (0.05 + 0.15 * older)
        y = rng.random(n) < risk if binary else 5 * risk + x + rng.standard_normal(n)
        frames.append(pd.DataFrame({"study": k, "X": x, "older": older, "A": a, "Y": y}))
    target = pd.DataFrame({"X": rng.standard_normal(1000) + 0.5, "older": rng.random(1000) < 0.6})
    fit = pd.concat(frames).transport.dr(
        population=target,
        participation="~ X + older",
        treatment="A",
        outcome="Y ~ X + older",
        trials="study",
        variance=variance,
    )
    rows = fit.tidy().query("term != 'mean'").set_index("study")
    found = {str(k): tally.covered(row, -0.14 * (1 if binary else 5)) for k, row in rows.iterrows()}
    covers = {name: own["covers"] for name, own in found.items()}
    rejects = bool(fit.heterogeneity().p_value.item() < 0.05)
    return {"pooled bias": found["pooled"]["bias"], **covers, "rejects": rejects}


TRIALS: dict[str, tally.Trial] = {
    **{
        f"{'Anchored' if anchored else 'Unanchored'}, {measure}, ESS {ess}": partial(
            compared, ess=ess, anchored=anchored, measure=measure
        )
        for anchored in (True, False)
        for measure in ("mean", "odds", "hazard", "rmst")
        for ess in (50, 300)
    },
    "Unanchored, strongly prognostic": partial(
        compared, ess=300, anchored=False, measure="mean", strength=1
    ),
    "Two results": two_results,
    **{
        f"Three trials, {name}, {variance}": partial(three_trials, binary=binary, variance=variance)
        for name, binary in (("risk", True), ("mean", False))
        for variance in ("sandwich", "small_sample")
    },
}

if __name__ == "__main__":
    tally.main(TRIALS, __doc__, 2000)
