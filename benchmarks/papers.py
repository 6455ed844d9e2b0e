"""Each paper's simulation through the public interface, beside its published figures.

published.csv has the papers' bias, variance and coverage for the difference in means; "^2" marks
a variance that was printed as a standard deviation. Brackets in the output hold our Monte Carlo
errors, and z is our figure minus the paper's, over the Monte Carlo and rounding errors of both.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import designs
import numpy as np
import pandas as pd
from montecarlo import Scenario, markdown, run_from_arguments

from pdtransport import Subsample, Wild

Tables = dict[str, pd.DataFrame]
FORMULAS = {
    role: f"{left} ~ X1 + X2 + X3"
    for role, left in (("participation", "S"), ("treatment", "A"), ("outcome", "Y"))
}
PUBLISHED_RUNS = {
    "continuous": 10_000,  # not stated; the scatter of the printed biases suggests it
    "binary": 100_000,
    "non-nested": 10_000,
    "sub-sampling": 10_000,
    "buchanan": 5_000,
    "matsouaka": 1_000,
}


def extending(rng: np.random.Generator, design: tuple[object, ...], both: bool) -> Tables:
    frame = designs.extending(rng, *design)
    methods = ("small_sample", "sandwich") if both else ("small_sample",)
    return {method: frame.transport.dr(**FORMULAS, variance=method).compare() for method in methods}


def extending_scenarios() -> Iterator[Scenario]:
    trials = (200, 500, 1000)
    for binary, trial, n, m, b1 in product(
        (False, True), trials, (2000, 5000, 10_000), (0, 1), (0, 1)
    ):
        design = (trial, n, m, b1, binary)
        spread = m == b1 == 1 and (trial, n) in ((200, 2000), (500, 10_000), (1000, 5000))
        truth = designs.extending_truth(*design)[2]
        analyse = partial(extending, design=design, both=spread)
        yield Scenario(
            "binary" if binary else "continuous", f"{trial} {n} {m} {b1}", truth, analyse, spread
        )
    for (i, trial), (j, n) in product(enumerate(trials), enumerate((20_000, 50_000, 100_000))):
        truth = designs.extending_truth(trial, n, 1, 1)[2]
        analyse = partial(extending, design=(trial, n, 1, 1, False, 0.1), both=False)
        yield Scenario("non-nested", f"{trial} {n}", truth, analyse, i == j)


def two_stage(rng: np.random.Generator, design: tuple[object, ...]) -> Tables:
    frame = designs.two_stage(rng, *design)
    fit = frame.transport.dr(**FORMULAS, target="all", variant=1, subsample=Subsample("D ~ X1"))
    return {"sandwich": fit.tidy()}


def two_stage_scenarios() -> Iterator[Scenario]:
    sizes = [(1000, n) for n in (2000, 5000, 10_000)] + [(2000, n) for n in (5000, 10_000, 20_000)]
    spread = [(1000, 2000, 0.1), (1000, 5000, 0.5), (2000, 5000, 0.3)]
    for x1, how, size, prob in product(
        ("normal", "binary"), ("dependent", "random"), sizes, (0.1, 0.3, 0.5, 1)
    ):
        analyse = partial(two_stage, design=(*size, prob, x1 == "binary", how == "dependent"))
        headline = (size, x1, how) == ((1000, 2000), "normal", "dependent")
        name, truth = f"{size[0]} {size[1]} {prob} {x1} {how}", -1.5 if x1 == "binary" else -1.0
        yield Scenario("sub-sampling", name, truth, analyse, headline or (*size, prob) in spread)


def buchanan(rng: np.random.Generator, design: tuple[object, ...]) -> Tables:
    accessor = designs.buchanan(rng, *design).transport
    call = {"participation": "S ~ Z", "treatment": "A", "outcome": "Y"}
    table = accessor.stratified(**call, population_size=designs.POPULATION).compare()
    return {"sandwich": table[table.estimator != "ipsw1"]}


def buchanan_scenarios() -> Iterator[Scenario]:
    for table, number in product((1, 2), range(1, 7)):
        binary = number <= 2
        design = (binary, 0.4 if number % 2 else 0.6, 2 if number >= 5 else 1, table == 2)
        truth = (2.2, 2.8)[table - 1] if binary else 2.0
        yield Scenario("buchanan", f"{table} {number}", truth, partial(buchanan, design=design))


def matsouaka(
    rng: np.random.Generator, model: str, estimand: str, right: str, effect: str
) -> Tables:
    frame = designs.matsouaka(rng, model, constant=effect == "constant")
    treatment, outcome = "A ~ X1 + X2 + X3 + X4", "Y ~ X1 + X2 + X3 + X4"
    if right in ("both", "treatment"):
        treatment += " + I(X1^2) + X1:X2 + I(X2^2)"
    if right in ("both", "outcome"):
        outcome += " + I((X1 + X2)^2)"
    if effect == "varying":
        outcome += " + X1:X3"
    methods: dict[str, object] = {"sandwich": "sandwich"}
    if right == "both":
        methods["small_sample"] = "small_sample"
    if model == "2" and effect == "varying":
        methods["wild"] = Wild(seed=int(rng.integers(2**31)), influence="efficient")
    estimate = partial(getattr(frame.transport, estimand), treatment=treatment, outcome=outcome)
    return {name: estimate(variance=variance).tidy() for name, variance in methods.items()}


def matsouaka_scenarios() -> Iterator[Scenario]:
    rights = ("both", "treatment", "outcome", "neither")
    for effect, model, estimand, right in product(
        ("varying", "constant"), designs.MATSOUAKA, ("att", "atc"), rights
    ):
        truth = 4.0 if effect == "constant" else designs.matsouaka_truth(model, estimand)
        analyse = partial(matsouaka, model=model, estimand=estimand, right=right, effect=effect)
        default = effect == "varying" or (right == "both" and model in ("1", "2", "3"))
        yield Scenario("matsouaka", f"{model} {estimand} {right} {effect}", truth, analyse, default)


def _printed(text: str) -> tuple[float, float]:
    """A published figure, and the standard deviation of its rounding."""
    if not text:
        return np.nan, np.nan
    number = text.removesuffix("^2")
    value, rounding = float(number), 10.0 ** -len(number.partition(".")[2]) / np.sqrt(12)
    return (value, rounding) if number == text else (value**2, 2 * value * rounding)


def beside_published(ours: pd.DataFrame) -> pd.DataFrame:
    published = pd.read_csv(Path(__file__).with_name("published.csv"), dtype=str)
    table = ours.merge(
        published, "left", ["part", "scenario", "estimator"], suffixes=("", "_paper")
    )
    both = np.sqrt(1 + table.fitted / table.part.map(PUBLISHED_RUNS))
    absolute = table.part == "matsouaka"  # that paper prints no sign
    for name, our_figure in (
        ("bias", table.bias.mask(absolute, table.bias.abs())),
        ("variance", table.variance),
    ):
        table[f"{name}_paper"] = table[f"{name}_paper"].fillna("")
        value, rounding = np.array([_printed(text) for text in table[f"{name}_paper"]]).T
        table[f"{name}_z"] = (our_figure - value) / np.hypot(table[f"{name}_mc"] * both, rounding)
    # Matsouaka's printed sandwich coverage comes from a fault in code, so only the wild is shown.
    table["coverage_paper"] = table.coverage_paper.mask(absolute & (table.method != "wild")).fillna(
        ""
    )
    return table


def report(part: str, table: pd.DataFrame) -> str:
    published = {
        "Paper's bias": table.bias_paper,
        "z (bias)": table.bias_z.map("{:.1f}".format, na_action="ignore").fillna(""),
        "Paper's variance": table.variance_paper,
        "z (variance)": table.variance_z.map("{:.1f}".format, na_action="ignore").fillna(""),
        "Paper's coverage": table.coverage_paper,
    }
    z = table.drop_duplicates(["scenario", "estimator"])[["bias_z", "variance_z"]].abs()
    verdict = f"{(z > 3).sum().sum()} of {z.count().sum()} figures have |z| > 3."
    return f"## {part}\n\n{markdown(table, published)}\n\n{verdict}\n"


SCENARIOS = [
    *extending_scenarios(),
    *two_stage_scenarios(),
    *buchanan_scenarios(),
    *matsouaka_scenarios(),
]

if __name__ == "__main__":
    results = beside_published(run_from_arguments(SCENARIOS, __doc__))
    for name, rows in results.groupby("part", sort=False):
        print(report(str(name), rows))
