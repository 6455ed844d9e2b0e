"""Coverage of the intervals for median survival times, and for their difference.

Usage: python benchmarks/medians.py [--runs N] [--jobs N] [WORD ...]
A limit that is not reached is taken as infinite.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np
import pandas as pd
import tally
from scipy.optimize import brentq

SHIFT = 0.5  # of x in the target, in standard deviations


def rate(x: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
    """The hazard of the event. The treatment's effect depends on x."""
    return 0.06 * np.exp(0.6 * x - arm * (0.4 + 0.2 * x))


@cache
def true_median(arm: int) -> float:
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    return brentq(
        lambda time: np.average(np.exp(-time * rate(x + SHIFT, arm)), weights=weights) - 0.5, 0, 100
    )


def medians(method: str, trial: int, target: int, rng: np.random.Generator) -> dict[str, object]:
    """One study, of which about a third is censored, at a rate that depends on x."""
    n = trial + target
    in_trial, arm = np.arange(n) < trial, rng.integers(2, size=n)
    x = rng.standard_normal(n) + SHIFT * ~in_trial
    time = rng.standard_exponential(n) / rate(x, arm)
    end = np.minimum(rng.standard_exponential(n) / (0.02 * np.exp(0.3 * x)), 48)
    frame = pd.DataFrame({"S": in_trial * 1, "A": arm, "x": x})
    frame = frame.assign(time=np.minimum(time, end), status=(time <= end) * 1)
    outcome = "Surv(time, status)" + (" ~ x" if method == "dr" else "")
    fit = getattr(frame.transport, method)(
        participation="S ~ x", treatment="A", outcome=outcome, censoring="~ x", times=12
    )
    table = fit.quantiles()
    truth = np.array([true_median(0), true_median(1), true_median(1) - true_median(0)])
    covers = ~((table.conf_low > truth) | (table.conf_high < truth))
    return {
        **dict(zip(("control covered", "treated", "difference"), covers.tolist(), strict=True)),
        "open": bool(table[["conf_low", "conf_high"]].isna().any(axis=None)),
        "difference's error": table.estimate[2] - truth[2],
        "its square": (table.estimate[2] - truth[2]) ** 2,
        "std_error squared": table.std_error[2] ** 2,
    }


TRIALS = {
    f"{method}, trial of {trial:,}, target of {target:,}": partial(medians, method, trial, target)
    for method in ("iow", "dr")
    for trial, target in ((300, 600), (1000, 200))
}

if __name__ == "__main__":
    tally.main(TRIALS, __doc__)
