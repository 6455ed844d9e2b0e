"""Time and memory, from the frame through tidy(), beside other tools.

Usage: python benchmarks/speed.py [--default-threads] [--cpu] [PART ...], with the names in PARTS.
BLAS is held to one thread and times are by the clock, unless those options say otherwise.
The part "events" needs Rscript and the R package riskRegression.
"""

from __future__ import annotations

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import peers
from scipy.special import expit
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from pdtransport import Bootstrap, Impute, Wild

Row = tuple[str, str, str, str, str]  # the work, our figure, the other, their ratio, and our aim
TERMS = peers.FOLLOWED_TERMS
clock = time.perf_counter  # or, with --cpu, the process's own time


def seconds(*works: Callable[[], object], rounds: int) -> list[float]:
    """Median times. The works take turns, so that a busy machine slows them alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, of_work in zip(works, times, strict=True):
            start = clock()
            work()
            of_work.append(clock() - start)
    return [statistics.median(of_work) for of_work in times]


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def shown(time: float) -> str:
    return f"{1000 * time:.3g} ms" if time < 0.9995 else f"{time:.3g} s"


def against_peers() -> Iterator[Row]:
    for n, covariates, rounds, targets in (
        (2_750, 3, 40, {"zepid": 10, "delicatessen": 5}),
        (100_000, 10, 1, {"delicatessen": 100}),
        (1_000_000, 10, 5, {"zepid": 20}),
    ):
        frame = peers.simulate(n, covariates)
        for name, target in targets.items():
            peer = partial(getattr(peers, name), frame)
            answer = np.atleast_1d(peer())
            np.testing.assert_allclose(peers.ours(frame)[: len(answer)], answer, rtol=1e-5)
            our_time, their_time = seconds(partial(peers.ours, frame), peer, rounds=rounds)
            work = f"{n:,} rows, {covariates} covariates"
            yield (
                work,
                shown(our_time),
                f"{name} {shown(their_time)}",
                f"{their_time / our_time:.1f}x",
                f">= {target}x",
            )


def bootstrap() -> Iterator[Row]:
    frame, rng = peers.simulate(2_750, 3), np.random.default_rng(1)
    ours = partial(peers.ours, frame, variance=Bootstrap(1000, seed=1))
    std_error = ours()[1]
    estimates, loop, times = [], 0.0, []
    for _ in range(10):
        start = clock()
        for _ in range(100):
            resample = frame.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
            estimates.append(peers.zepid(resample))
        loop += clock() - start
        times += seconds(ours, rounds=1)
    np.testing.assert_allclose(std_error, np.std(estimates), rtol=0.15)
    middle = statistics.median(times)
    work = "1,000 bootstrap replicates, 2,750 rows"
    yield work, shown(middle), f"zepid loop {shown(loop)}", f"{loop / middle:.0f}x", ">= 350x"
    for kind in (Bootstrap, Wild):
        few, many = (
            peak_bytes(partial(peers.ours, frame, variance=kind(reps, seed=1)))
            for reps in (1000, 10_000)
        )
        work = f"{kind.__name__} memory, 10,000 replicates"
        yield (
            work,
            f"{many / 1e6:.1f} MB",
            f"1,000: {few / 1e6:.1f} MB",
            f"{many / few:.2f}x",
            "flat",
        )


def scale() -> Iterator[Row]:
    small, large = peers.simulate(1_000_000, 10), peers.simulate(10_000_000, 10)
    peers.ours(large)
    one, ten = seconds(partial(peers.ours, small), partial(peers.ours, large), rounds=5)
    yield "10,000,000 rows", shown(ten), f"1,000,000: {shown(one)}", f"{ten / one:.1f}x", "<= 12x"
    peak, used = peak_bytes(partial(peers.ours, large)), large.memory_usage().sum()
    work = "Peak memory, 10,000,000 rows"
    yield (
        work,
        f"{peak / 1e9:.2f} GB",
        f"columns {used / 1e9:.2f} GB",
        f"{peak / used:.2f}x",
        "<= 3x",
    )


def pooled_memory() -> Iterator[Row]:
    frame = peers.simulate(2_000_000, 10)
    terms = " + ".join(frame.columns[:10])
    pooled = partial(peers.ours, frame, outcome=f"Y ~ A * ({terms})")
    np.testing.assert_allclose(pooled(), peers.ours(frame), rtol=1e-8)
    peak, used = peak_bytes(pooled), frame.memory_usage().sum()
    sizes = f"{peak / 1e6:.0f} MB", f"columns {used / 1e6:.0f} MB"
    yield "Peak memory, pooled outcome model", *sizes, f"{peak / used:.2f}x", "<= 2.5x"


def events() -> Iterator[Row]:
    frame = peers.followed(5000, 0)
    ours = partial(peers.our_risks, frame)
    answer, their_time, memory = peers.risk_regression(frame)
    np.testing.assert_allclose(ours()[0], answer[0], atol=3e-4)  # R's censoring term differs
    np.testing.assert_allclose(ours()[1], answer[1], rtol=0.02)
    (our_time,) = seconds(ours, rounds=7)
    work = "Doubly robust risk, 5,000 rows"
    yield (
        work,
        shown(our_time),
        f"riskRegression {shown(their_time)}",
        f"{their_time / our_time:.0f}x",
        ">= 100x",
    )
    peak = peak_bytes(ours)
    sizes = f"{peak / 1e6:.0f} MB", f"riskRegression {memory / 1e9:.1f} GB"
    yield "Its peak memory", *sizes, f"{memory / peak:.0f}x", ""


def claims_sized() -> Iterator[Row]:
    frame = peers.followed(200_000, 0, days=True)
    timed = partial(peers.our_ate, frame, times=[365, 1095])
    binary = partial(frame.transport.ate, treatment=f"A ~ {TERMS}", outcome=f"status ~ {TERMS}")
    our_time, their_time = seconds(lambda: timed().tidy(), lambda: binary().tidy(), rounds=3)
    work = "Survival, 200,000 rows, daily times"
    yield (
        work,
        shown(our_time),
        f"binary {shown(their_time)}",
        f"{our_time / their_time:.1f}x",
        "<= 30x",
    )
    yield "Its peak memory", f"{peak_bytes(timed) / 1e6:.0f} MB", "", "", "< 1.5 GB"


def untied() -> Iterator[Row]:
    few, usual, many = (
        partial(peers.our_ate, peers.followed(n, 0), times=[3, 8]) for n in (5000, 20_000, 50_000)
    )
    one, ten = seconds(few, many, rounds=5)
    work = "Survival, 50,000 untied rows"
    yield work, shown(ten), f"5,000: {shown(one)}", f"{ten / one:.1f}x", "<= 15x"
    fit, summary, curves = seconds(
        lambda: usual().tidy(), lambda: str(usual().summary()), lambda: usual().curves(), rounds=3
    )
    for name, took, target in (("summary()", summary, 2), ("curves()", curves, 4)):
        work = f"20,000 untied rows, with {name}"
        yield work, shown(took), f"fit {shown(fit)}", f"{took / fit:.1f}x", f"<= {target}x"


def variations() -> Iterator[Row]:
    frame, rng = peers.followed(50_000, 0, days=True), np.random.default_rng(2)
    cause, group, site = (rng.integers(levels, size=len(frame)) for levels in (2, 4, 500))
    frame = frame.assign(cause=frame.status * (1 + cause), group=group, site=site)
    call = partial(peers.our_ate, frame, times=[365, 1095])
    works = {
        "RMST": partial(call, measure="rmst"),
        "two causes": partial(call, outcome=f"Surv(time, cause) ~ {TERMS}", cause=1),
        "hazard ratio": partial(
            call, outcome="Surv(time, status)", estimator="ipw2", scale="hazard_ratio"
        ),
        "four subgroups": partial(call, by="group"),
        "500 clusters": partial(call, cluster="site"),
        "20 bootstrap replicates": partial(call, variance=Bootstrap(20, seed=1)),
    }
    plain, *times = seconds(call, *works.values(), rounds=1)
    for name, took in zip(works, times, strict=True):
        work = f"50,000 rows, daily times: {name}"
        yield work, shown(took), f"survival {shown(plain)}", f"{took / plain:.1f}x", ""


def large_target() -> Iterator[Row]:
    frame = peers.followed(5000, 1_000_000, days=True)
    call = partial(frame.transport.dr, participation=f"S ~ {TERMS}", treatment="A")
    timed = partial(call, **peers.COX, times=[365, 1095])
    works = {
        "risks": lambda: timed(measure="risk").tidy(),
        "RMST": lambda: timed(measure="rmst").tidy(),
        "risks and curves()": lambda: timed(measure="risk").curves(),
    }
    curves = works["risks and curves()"]().query("time == 1095")
    np.testing.assert_allclose(curves.std_error, works["risks"]().std_error[3:], rtol=1e-6)
    binary, *times = seconds(
        lambda: call(outcome=f"status ~ {TERMS}").tidy(), *works.values(), rounds=5
    )
    for name, took in zip(works, times, strict=True):
        work = f"5,000 to a million: {name}"
        yield work, shown(took), f"binary {shown(binary)}", f"{took / binary:.1f}x", "<= 10x"


def imputation() -> Iterator[Row]:
    frame, rng = peers.simulate(5000, 10), np.random.default_rng(1)
    frame[["X6", "X7", "X8", "X9"]] = (frame[["X6", "X7", "X8", "X9"]] > 0) * 1.0
    frame["X10"] = pd.cut(frame.X10, [-np.inf, -0.5, 0.5, np.inf], labels=list("abc"))
    for names in (["X1", "X6", "X10"], frame.columns[:10]):
        gaps = frame.assign(**{n: frame[n].mask(rng.random(5000) < 0.15) for n in names})
        our_time, plain = seconds(
            partial(peers.ours, gaps, missing=Impute(seed=1)),
            lambda: [peers.ours(frame) for _ in range(20)],
            rounds=5,
        )
        work = f"20 imputations, 5,000 rows, {len(names)} of 10 columns with gaps"
        yield work, shown(our_time), f"20 fits {shown(plain)}", f"{our_time / plain:.1f}x", "<= 10x"


def overheads() -> Iterator[Row]:
    for n, covariates, rounds in ((2_750, 3, 40), (1_000_000, 10, 5)):
        frame, fits = peers.simulate(n, covariates), []
        str(peers.fit(frame).summary())
        fit, summary = seconds(
            lambda frame=frame, fits=fits: fits.append(peers.fit(frame)),
            lambda fits=fits: str(fits.pop().summary()),
            rounds=rounds,
        )
        yield (
            f"summary(), {n:,} rows",
            shown(summary),
            f"fit {shown(fit)}",
            f"{summary / fit:.1f}x",
            "<= 3x",
        )
    code = "import pandas, time; t = time.time(); import pdtransport; print(time.time() - t)"
    with tempfile.TemporaryDirectory() as cache:  # with compiled bytecode, as pip installs it
        command = [sys.executable, "-E", "-X", f"pycache_prefix={cache}", "-c", code]
        imports = [float(subprocess.check_output(command)) for _ in range(8)][1:]
    yield "import pdtransport, after pandas", shown(statistics.median(imports)), "", "", "<= 0.4 s"


def wide() -> Iterator[Row]:
    import statsmodels.formula.api as smf
    from statsmodels.genmod.families import Binomial

    rng = np.random.default_rng(1)
    x = np.hstack([rng.standard_normal((5_735, 21)), rng.random((5_735, 51)) < 0.15])
    study = pd.DataFrame(x).add_prefix("X")
    terms = " + ".join(study.columns)
    study["A"] = (rng.random(len(x)) < expit(x.sum(axis=1) / 6 - 1.8)).astype(int)
    study["Y"] = x.mean(axis=1) + study["A"] + rng.standard_normal(len(x))
    cohort = peers.simulate(100_000, 3)
    cohort["site"] = pd.Categorical(rng.integers(200, size=len(cohort)))
    for work, ours, formula, frame in (
        (
            "ATT, 5,735 rows, 72 covariates",
            lambda: study.transport.att(treatment=f"A ~ {terms}", outcome=f"Y ~ {terms}").tidy(),
            f"A ~ {terms}",
            study,
        ),
        (
            "100,000 rows, a 200-level covariate",
            partial(peers.ours, cohort),
            "S ~ X1 + X2 + X3 + site",
            cohort,
        ),
    ):
        our_time, their_time = seconds(
            ours, lambda f=formula, d=frame: smf.glm(f, d, family=Binomial()).fit(), rounds=3
        )
        yield (
            work,
            shown(our_time),
            f"one statsmodels GLM {shown(their_time)}",
            f"{their_time / our_time:.1f}x",
            "",
        )


PARTS = {
    "peers": against_peers,
    "bootstrap": bootstrap,
    "scale": scale,
    "pooled": pooled_memory,
    "events": events,
    "claims": claims_sized,
    "untied": untied,
    "variations": variations,
    "target": large_target,
    "imputation": imputation,
    "overheads": overheads,
    "wide": wide,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--default-threads", action="store_true", help="do not limit BLAS")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, over all threads")
    arguments = parser.parse_args()
    if arguments.cpu:
        clock = time.process_time
    with threadpool_limits(None if arguments.default_threads else 1):
        rows = [row for name in arguments.parts or PARTS for row in PARTS[name]()]
    print(tabulate(rows, ["Work", "pdtransport", "Beside", "Ratio", "Aim"], "github"))
