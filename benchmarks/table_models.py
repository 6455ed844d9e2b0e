"""om and dr to a published table.

Usage: table_models.py coverage [WORD [RUNS]], or table_models.py assumptions

coverage     Each run draws a trial, and the people whose table is printed. Age, a marker and sex
             are correlated, and age and sex modify the effect. With poor overlap the table's people
             are 0.6 SD older, 0.6 SD higher in the marker, and 65% men against 45%.
assumptions  What wrong margins and correlations cost: the bias with a trial of 200,000 and an
             exact table, beside the standard error that a trial of 600 and a table of 300 give.
"""

from __future__ import annotations

import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pdtransport import Moments, TransportError, TransportWarning

RUNS = 600
STREAM = 4  # of seeds; dr's leverage correction was chosen on stream 2, which cannot judge it
EVERYONE = 400_000  # people from whom a truth is computed
HORIZON, END = 10, 20  # a risk's time, and that by which everyone has been censored


@dataclass(frozen=True)
class World:
    """How the trial's and the table's people differ, and what is measured in them."""

    outcome: str = "risk"
    trial: int = 200
    table: int = 100
    shift: float = 0.6  # of the table's people, in SDs of age and the marker
    correlation: float = 0.3  # latent, among the table's people; it is 0.3 in the trial
    skew: float = 0  # the SD of the log of a lognormal marker; 0 for a normal one
    variance: str = "small_sample"

    def people(self, rng: np.random.Generator, n: int, in_table: bool) -> pd.DataFrame:
        r = self.correlation if in_table else 0.3
        z = rng.multivariate_normal(np.zeros(3), r + (1 - r) * np.eye(3), n)
        z += self.shift * in_table * np.array([1, 1, 0.85])
        marker = np.exp(self.skew * z[:, 1]) if self.skew else z[:, 1]
        return pd.DataFrame({"age": 60 + 10 * z[:, 0], "marker": marker, "male": z[:, 2] > 0.125})

    def predictor(self, people: pd.DataFrame, arm: Any) -> np.ndarray:
        """The log odds, or the log of the hazard times ``HORIZON``."""
        older = (people.age.to_numpy() - 60) / 10
        male, marker = people.male.to_numpy(), people.marker.to_numpy()
        return -0.8 + 0.4 * (older + marker + male) + arm * (-0.7 + 0.5 * older + 0.4 * male)

    def observed(self, rng: np.random.Generator, people: pd.DataFrame) -> pd.DataFrame:
        arm = rng.integers(2, size=len(people))
        eta = self.predictor(people, arm)
        if self.outcome == "mean":
            return people.assign(arm=arm, y=rng.normal(eta))
        if self.outcome == "risk":
            return people.assign(arm=arm, y=rng.random(len(arm)) < special.expit(eta))
        event, lost = rng.exponential(HORIZON * np.exp(-eta)), rng.uniform(6, END, len(arm))
        return people.assign(arm=arm, time=np.minimum(event, lost), status=event < lost)

    def options(self) -> dict[str, Any]:
        left = "y" if self.outcome in ("mean", "risk") else "Surv(time, status)"
        of_outcome = {
            "mean": {},
            "risk": {"scale": "odds_ratio"},
            "survival": {"times": HORIZON, "measure": "risk"},
            "hazard ratio": {"scale": "hazard_ratio"},
        }
        call = {"treatment": "arm", "outcome": f"{left} ~ age + marker + male"}
        return call | {"variance": self.variance} | of_outcome[self.outcome]

    def truth(self, target: pd.DataFrame) -> float:
        """What a trial in the target would estimate; a ratio is on the log scale."""
        if self.outcome == "hazard ratio":
            trial = self.observed(np.random.default_rng(0), target)
            call = {"treatment": "arm", "outcome": "Surv(time, status)", "scale": "hazard_ratio"}
            return effect(trial.transport.ate(**call, estimator="ipw2").tidy())[0]
        etas = np.array([self.predictor(target, arm) for arm in (0, 1)])
        if self.outcome == "mean":
            return float(np.diff(etas.mean(axis=1))[0])
        if self.outcome == "risk":
            return float(np.diff(special.logit(special.expit(etas).mean(axis=1)))[0])
        return float(-np.diff(np.exp(-np.exp(etas)).mean(axis=1))[0])


def printed(people: pd.DataFrame, **assumed: Any) -> Moments:
    sds = people[["age", "marker"]].std()
    return Moments(people.mean().to_dict(), sds.to_dict(), n=len(people), **assumed)


def effect(table: pd.DataFrame) -> tuple[float, float, float, float]:
    """The last row's estimate, standard error and limits; a ratio's on the log scale."""
    row = table.iloc[-1]
    if row.term == "difference":
        return row.estimate, row.std_error, row.conf_low, row.conf_high
    estimate, low, high = np.log([row.estimate, row.conf_low, row.conf_high])
    return estimate, row.std_error / row.estimate, low, high


LARGE_TRIAL = World(trial=2000, shift=0.3, variance="sandwich")
COVERAGE = {
    "mean, trial 200, poor overlap": World("mean"),
    "risk, trial 200, poor overlap": World(),
    "survival, trial 200, poor overlap": World("survival"),
    "hazard ratio, trial 200, poor overlap": World("hazard ratio"),
    "risk, trial 2000, lognormal marker": replace(LARGE_TRIAL, skew=0.7),
    "survival, trial 2000": replace(LARGE_TRIAL, outcome="survival"),
}


def coverage(word: str = "", runs: str | int = RUNS) -> None:
    """Run the cases whose names have the word. A table has 100 people."""
    for name, world in COVERAGE.items():
        if word not in name:
            continue
        truth = world.truth(world.people(np.random.default_rng(1), EVERYONE, in_table=True))
        margins = {"marker": "lognormal"} if world.skew else None
        effects: dict[str, list[tuple[float, ...]]] = {"om": [], "dr": []}
        for seed in range(int(runs)):
            rng = np.random.default_rng([STREAM, seed])
            trial = world.observed(rng, world.people(rng, world.trial, in_table=False))
            table = printed(world.people(rng, world.table, in_table=True), margins=margins)
            for method, of_method in effects.items():
                try:
                    fit = getattr(trial.transport, method)(population=table, **world.options())
                except TransportError:
                    continue
                of_method.append(effect(fit.tidy()))
        for method, of_method in effects.items():
            estimate, error, low, high = np.transpose(of_method)
            print(
                f"{name}, {method}: {len(estimate)} fitted, bias {estimate.mean() - truth:.3f}, "
                f"SD {estimate.std():.3f}, SE {error.mean():.3f}, "
                f"covers {np.mean((low < truth) & (truth < high)):.1%}",
                flush=True,
            )


PLAIN = World(trial=200_000, shift=0.3, variance="sandwich")
SKEWED = replace(PLAIN, skew=1)
ASSUMPTIONS: dict[str, tuple[World, dict[str, Any]]] = {
    "all as assumed": (PLAIN, {}),
    "lognormal marker, so declared": (SKEWED, {"margins": {"marker": "lognormal"}}),
    "lognormal marker, taken as gamma": (SKEWED, {"margins": {"marker": "gamma"}}),
    "lognormal marker, taken as normal": (SKEWED, {}),
    "correlations of 0, the trial's 0.3": (replace(PLAIN, correlation=0), {}),
    "correlations of 0.6, the trial's 0.3": (replace(PLAIN, correlation=0.6), {}),
}


def assumptions() -> None:
    """The bias is against the same fit carried to the table's own rows, so no noise hides it."""
    for name, (world, assumed) in ASSUMPTIONS.items():
        rng = np.random.default_rng(3)
        trial = world.observed(rng, world.people(rng, world.trial, in_table=False))
        target = world.people(rng, EVERYONE, in_table=True)
        table, call = printed(target, **assumed), world.options()
        with_rows = trial.transport.om(population=target, **call).tidy()
        for method in ("om", "dr"):
            fit = getattr(trial.transport, method)(population=table, **call)
            small = getattr(trial.head(600).transport, method)(
                population=replace(table, n=300), **call
            )
            gaps = 100 * (fit.tidy().estimate - with_rows.estimate)
            print(
                f"{name}, {method}: log odds ratio "
                f"{effect(fit.tidy())[0] - effect(with_rows)[0]:+.3f} "
                f"(SE {effect(small.tidy())[1]:.3f}), risks {gaps[0]:+.1f} and {gaps[1]:+.1f} "
                f"points (SE {100 * small.tidy().std_error[0]:.1f})",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", TransportWarning)
    if sys.argv[1:2] not in (["coverage"], ["assumptions"]):
        sys.exit(__doc__)
    {"coverage": coverage, "assumptions": assumptions}[sys.argv[1]](*sys.argv[2:])
