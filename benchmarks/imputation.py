"""Coverage and bias after imputation, when the covariate with gaps modifies the effect.

The imputer is scored by itself: each completed data set is analysed by least squares in each arm,
standardized to the target, and the results are combined by Rubin's rules. The method was chosen on
the scenarios of --set choosing, so those of --set held-out are the fair test. With --mice, R's
predictive mean matching imputes the same data wherever a single number is incomplete.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special, stats

from pdtransport.arrays import Array
from pdtransport.study.imputation.chains import ChainColumn, impute

Rng = np.random.Generator
Group = dict[str, Array]  # an arm or the target, by column; NaN marks a gap
IMPUTATIONS, CYCLES = 5, 5
MICE = """
arguments <- commandArgs(TRUE); set.seed(1)
input <- file(arguments[1], "rb"); output <- file(arguments[2], "wb")
while (length(shape <- readBin(input, "double", 2))) {
  d <- matrix(readBin(input, "double", prod(shape)), shape[2])
  for (i in seq_len(as.integer(arguments[3])))
    writeBin(mice::mice.impute.pmm(d[, 1], !is.na(d[, 1]), d[, -1]), output)
}
close(output)
"""


@dataclass(frozen=True)
class Scenario:
    """x is drawn given a normal z and a binary g. The effect is 1 plus the sum of the ``terms``.

    About a third of x is missing in the trial and in the target: at "random", by the covariate "z",
    by the outcome "y", or not at all (None).
    """

    x: Callable[[Rng, Array, Array], Array]
    in_trial: str | None
    in_target: str | None
    terms: Callable[[Array, Array], list[Array]] = lambda x, g: [x]
    arm: int = 250
    target: int = 500
    categorical: bool = False
    z_has_gaps: bool = False


def normal(rng: Rng, z: Array, g: Array) -> Array:
    return 0.6 * z + 0.4 * g + 0.8 * rng.normal(size=len(z))


def lognormal(rng: Rng, z: Array, g: Array) -> Array:
    return np.exp(0.8 * normal(rng, z, g))


def zero_or_lognormal(rng: Rng, z: Array, g: Array) -> Array:
    return (rng.random(len(z)) < special.expit(z)) * np.exp(z / 2 + rng.normal(size=len(z)))


def zero_or_gamma(rng: Rng, z: Array, g: Array) -> Array:
    """One covariate decides who has any, and the other how much."""
    return (rng.random(len(z)) < special.expit(1 - 1.5 * z)) * rng.gamma(1.5, 0.5 + g)


def floored(rng: Rng, z: Array, g: Array) -> Array:
    return np.maximum(normal(rng, z, g), 0)


def bounded(rng: Rng, z: Array, g: Array) -> Array:
    return np.clip(normal(rng, z, g) + 0.5, 0, 2)


def unchanged_or_normal(rng: Rng, z: Array, g: Array) -> Array:
    return (rng.random(len(z)) < special.expit(0.8 * z + g - 0.5)) * normal(rng, z, g)


def levels(*cuts: float) -> Callable[[Rng, Array, Array], Array]:
    return lambda rng, z, g: np.digitize(normal(rng, z, g), cuts) * 1.0


def any_at_all(x: Array, g: Array) -> list[Array]:
    return [2.0 * (x == 0)]


def any_and_amount(x: Array, g: Array) -> list[Array]:
    return [-1.5 * (x == 0), 0.5 * x]


CHOOSING = {
    "Normal, by the outcome": Scenario(normal, "y", "z"),
    "Normal, target only": Scenario(normal, None, "z"),
    "Normal, arms of 40": Scenario(normal, "random", "random", arm=40, target=100),
    "Spike, target only": Scenario(zero_or_lognormal, None, "random", any_at_all),
    "Spike, by z": Scenario(zero_or_lognormal, "z", "z", any_at_all),
    "Spike and amount, by the outcome": Scenario(zero_or_lognormal, "y", "z", any_and_amount),
    "Spike, arms of 50": Scenario(zero_or_lognormal, "random", "random", any_at_all, 50, 100),
    "Floor, by the outcome": Scenario(floored, "y", "z"),
    "Floor as a term, by z": Scenario(floored, "z", "z", any_at_all),
    "Lognormal, by z": Scenario(lognormal, "z", "z"),
    "Lognormal, by the outcome": Scenario(lognormal, "y", "random"),
    "Logged, by the outcome": Scenario(lognormal, "y", "z", lambda x, g: [np.log(x)]),
    "Counts, by z": Scenario(lambda rng, z, g: rng.poisson(np.exp(z / 2)) * 1.0, "z", "z"),
    "Product with g, at random": Scenario(normal, "random", "z", lambda x, g: [x / 2, x * g]),
    "Binary, by the outcome": Scenario(levels(0.3), "y", "z", categorical=True),
}
HELD_OUT = {
    "Spike at 0, gaps in the target only": Scenario(zero_or_gamma, None, "z", any_at_all),
    "Spike at 0 and amount, at random": Scenario(zero_or_gamma, "random", "random", any_and_amount),
    "Spike at 0, by the outcome": Scenario(zero_or_gamma, "y", "random", any_at_all),
    "Spike at 0, arms of 40": Scenario(zero_or_gamma, "random", "z", any_at_all, 40, 150),
    "Spike in the middle": Scenario(unchanged_or_normal, "z", "z", any_and_amount),
    "Floor and ceiling": Scenario(bounded, "random", "z", lambda x, g: [x / 2, 1.0 * (x == 2)]),
    "Spike, and gaps in a second covariate": Scenario(
        zero_or_gamma, "random", "random", any_and_amount, z_has_gaps=True
    ),
    "Uniform noise, by the outcome": Scenario(
        lambda rng, z, g: z / 2 + rng.uniform(-1.5, 1.5, len(z)), "y", "random"
    ),
    "Skewed, by a covariate": Scenario(lambda rng, z, g: rng.gamma(2, np.exp(z / 3) / 2), "z", "z"),
    "Skewed, by the outcome": Scenario(
        lambda rng, z, g: np.exp(z / 4 + rng.normal(size=len(z))), "y", None
    ),
    "Score of 0 to 4, by the outcome": Scenario(
        levels(-0.8, 0, 0.6, 1.4), "y", "z", lambda x, g: [x / 2]
    ),
    "Three categories, by the outcome": Scenario(
        levels(-0.3, 0.8),
        "y",
        "z",
        lambda x, g: [1.0 * (x == 1), -1.0 * (x == 2)],
        categorical=True,
    ),
    "Interaction in the covariates": Scenario(
        lambda rng, z, g: z * g + 0.8 * rng.normal(size=len(z)), "z", "z"
    ),
    "Interaction in the effect": Scenario(normal, "z", "random", lambda x, g: [x, -1.5 * x * g]),
    "Normal, arms of 30, by the outcome": Scenario(normal, "y", "z", arm=30, target=200),
}


def draw(scenario: Scenario, rng: Rng, n: int, arm: int | None) -> Group:
    """The complete rows of an arm, or of the target if ``arm`` is None."""
    z = rng.normal(0.4 if arm is None else 0, size=n)
    g = 1.0 * (rng.random(n) < 0.5)
    x = scenario.x(rng, z, g)
    if arm is None:
        return {"x": x, "z": z, "g": g}
    modifier = sum(scenario.terms(x, g))
    y = (z + g + modifier) / 2 + arm * (1 + modifier) + rng.normal(size=n)
    return {"x": x, "z": z, "g": g, "y": y}


def with_gaps(scenario: Scenario, rng: Rng, group: Group) -> Group:
    cause = scenario.in_trial if "y" in group else scenario.in_target
    if cause is None:
        return group
    n = len(group["x"])
    score = 0 if cause == "random" else (group[cause] - group[cause].mean()) / group[cause].std()
    gaps = {"x": rng.random(n) < special.expit(score - 0.8)}
    if scenario.z_has_gaps:
        gaps["z"] = rng.random(n) < 0.2
    return group | {name: np.where(gap, np.nan, group[name]) for name, gap in gaps.items()}


def by_our_imputer(scenario: Scenario, rng: Rng, group: Group) -> Iterator[Group]:
    categorical = {"x": scenario.categorical, "g": True}
    columns = [
        ChainColumn(np.nan_to_num(values), np.isnan(values), categorical.get(name, False))
        for name, values in group.items()
    ]
    for _ in range(IMPUTATIONS):
        completed = [values.copy() for values in group.values()]
        for j, donors in impute(columns, CYCLES, rng).items():
            completed[j][columns[j].missing] = completed[j][donors]
        yield dict(zip(group, completed, strict=True))


def by_mice(studies: list[list[Group]]) -> list[list[list[Group]]]:
    """For each group of each study, its completed copies; all from one run of R."""
    tables = [np.array(list(group.values())) for study in studies for group in study]
    with tempfile.TemporaryDirectory() as folder:
        sent, received = Path(folder, "sent"), Path(folder, "received")
        np.concatenate([np.append(t.shape, t) for t in tables if np.isnan(t).any()]).tofile(sent)
        subprocess.run(["Rscript", "-e", MICE, sent, received, str(IMPUTATIONS)], check=True)
        values = iter(np.fromfile(received))

    def filled(group: Group) -> Group:
        x = group["x"].copy()
        x[np.isnan(x)] = np.fromiter(values, float, np.isnan(x).sum())
        return group | {"x": x}

    return [[[filled(g) for _ in range(IMPUTATIONS)] for g in study] for study in studies]


def standardized(scenario: Scenario, groups: tuple[Group, ...]) -> tuple[float, float]:
    """The effect in the target and its variance, from the control arm, treated arm and target."""
    *arms, target = (
        np.array([np.ones(len(d["x"])), d["z"], d["g"], *scenario.terms(d["x"], d["g"])])
        for d in groups
    )
    effects, variance = 0, 0
    for sign, x, group in zip((-1, 1), arms, groups, strict=False):
        inverse = np.linalg.inv(x @ x.T + 1e-9 * np.eye(len(x)))
        coef = inverse @ (x @ group["y"])
        influence = (target.mean(axis=1) @ inverse @ x) * (group["y"] - coef @ x)
        variance += influence @ influence * scenario.arm / (scenario.arm - len(x))
        effects += sign * coef @ target
    return effects.mean(), variance + effects.var(ddof=1) / scenario.target


def score(scenario: Scenario, truth: float, studies: list[list[list[Group]]]) -> str:
    """Coverage in percent, with the bias in standard deviations of the estimates."""
    results = np.array(
        [[standardized(scenario, groups) for groups in zip(*s, strict=True)] for s in studies]
    )
    estimates, within = results.mean(axis=1).T
    between = (1 + 1 / IMPUTATIONS) * results[..., 0].var(axis=1, ddof=1)
    share, complete = between / (within + between), 2 * scenario.arm - 8
    df = 1 / (share**2 / (IMPUTATIONS - 1) + 1 / (complete * (1 - share)))
    covered = np.abs(estimates - truth) < stats.t.ppf(0.975, df) * np.sqrt(within + between)
    return f"{100 * covered.mean():.1f} ({(estimates.mean() - truth) / estimates.std():+.2f})"


def simulate(name: str, scenario: Scenario, runs: int) -> tuple[float, list[list[Group]]]:
    """The true effect, and the incomplete studies."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    everyone = draw(scenario, rng, 1_000_000, None)
    sizes = {0: scenario.arm, 1: scenario.arm, None: scenario.target}
    studies = [
        [with_gaps(scenario, rng, draw(scenario, rng, n, arm)) for arm, n in sizes.items()]
        for _ in range(runs)
    ]
    return 1 + sum(scenario.terms(everyone["x"], everyone["g"])).mean(), studies


def row(name: str, scenario: Scenario, runs: int, mice: bool) -> list[str]:
    truth, studies = simulate(name, scenario, runs)
    rng = np.random.default_rng(1)
    ours = [[list(by_our_imputer(scenario, rng, group)) for group in study] for study in studies]
    cells = [name, score(scenario, truth, ours), ""]
    if mice and not (scenario.categorical or scenario.z_has_gaps):
        cells[-1] = score(scenario, truth, by_mice(studies))
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=["choosing", "held-out"], default="held-out")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--mice", action="store_true")
    options = parser.parse_args()
    scenarios = CHOOSING if options.set == "choosing" else HELD_OUT
    print("| Scenario | Coverage (bias / SD) | mice's pmm |\n| --- | --- | --- |")
    for item in scenarios.items():
        print("|", " | ".join(row(*item, options.runs, options.mice)), "|", flush=True)
