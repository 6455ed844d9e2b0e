"""Influence values against a numerical Jacobian of the stacked equations."""

import numpy as np
import pytest
import statsmodels.api as sm
from common import COHORT, dr, formulas
from scipy import stats
from scipy.special import expit, logit
from stacked import Stack, assert_matches, columns, design

from pdtransport import Subsample

X = design(COHORT, "X1", "X2")
S, A, Y, EVENT, V = columns(COHORT, "S", "A", "Y", "event", "wt")
TERMS = "X1 + X2"


def weight_models(v=1.0):
    """A stack with p and e, and the weight of an arm."""
    stack = Stack()
    stack.regression("p", X, lambda p: S, lambda p: v)
    stack.regression("e", X, lambda p: A, lambda p: v * S)

    def w(p, a):
        e = expit(X @ p["e"])
        return v * S * (a == A) * np.exp(-X @ p["p"]) / (e if a else 1 - e)

    return stack, w


def add_dr2(stack, name, g, w, t, y):
    stack.add(f"M{name}", 1, lambda p: t * (g(p) - p[f"M{name}"]))
    stack.add(name, 1, lambda p: w(p) * (y - g(p) + p[f"M{name}"] - p[name]))


LINKS = {  # family, outcome, mean, and the score's factor mean' / variance
    "probit": (
        sm.families.Binomial(sm.families.links.Probit()),
        EVENT,
        stats.norm.cdf,
        lambda eta: stats.norm.pdf(eta) / stats.norm.cdf(eta) / stats.norm.sf(eta),
    ),
    "gamma-log": (
        sm.families.Gamma(sm.families.links.Log()),
        np.exp(Y / 4),
        np.exp,
        lambda eta: np.exp(-eta),
    ),
    "gaussian-log": (sm.families.Gaussian(sm.families.links.Log()), np.exp(Y / 4), np.exp, np.exp),
    "negative-binomial": (
        sm.families.NegativeBinomial(alpha=0.5),
        COHORT.visits.fillna(0).to_numpy(),
        np.exp,
        lambda eta: 1 / (1 + 0.5 * np.exp(eta)),
    ),
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("variant", [2, 3])
def test_non_canonical_link(link, variant):
    family, y, mean, factor = LINKS[link]
    stack, w = weight_models()

    def add(a):
        def eta(p):
            return X @ p[f"g{a}"]

        def rows(p):
            return w(p, a) if variant == 3 else S * (a == A)

        stack.add(f"g{a}", 3, lambda p: X.T * rows(p) * factor(eta(p)) * (y - mean(eta(p))), 0.3)
        add_dr2(stack, f"{a}", lambda p: mean(eta(p)), lambda p: w(p, a), 1 - S, y)

    add(0), add(1)
    fit = dr(COHORT.assign(Y=y), TERMS, family=family, variant=variant)
    assert_matches(fit, stack, *(["M0", "M1"] if variant == 3 else ["0", "1"]))
    assert any("canonical link" in note for note in fit.notes) == (variant == 3)


@pytest.mark.parametrize("binary", [True, False])
def test_tmle(binary):
    stack, w = weight_models(V)
    y = EVENT if binary else np.where(COHORT.index == 1, -12, Y)  # a range that holds every g
    low, span = y.min(), np.ptp(y)
    mean = expit if binary else (lambda eta: eta)

    def add(a):
        def star(p):
            return low + span * expit(logit((mean(X @ p[f"g{a}"]) - low) / span) + p[f"eps{a}"])

        stack.regression(f"g{a}", X, lambda p: y, lambda p: V * S * (a == A), mean)
        stack.add(f"eps{a}", 1, lambda p: w(p, a) * (y - star(p)))
        stack.add(f"{a}", 1, lambda p: V * (1 - S) * (star(p) - p[f"{a}"]))

    add(0), add(1)
    assert_matches(
        COHORT.assign(Y=y).transport.tmle(**formulas(TERMS), weights="wt"), stack, "0", "1"
    )


@pytest.mark.parametrize("method", ["iow", "dr"])
def test_calibration(method):
    stack = Stack()
    t, z = V * (1 - S), design(COHORT, "X1", "X3")

    def add(a):
        def w(p):
            return V * S * (a == A) * np.exp(X @ p[f"lambda{a}"])

        def g(p):
            return z @ p[f"g{a}"] * (method == "dr")

        stack.add(f"lambda{a}", 3, lambda p: X.T * (w(p) - t), start=[4, 0, 0])
        stack.regression(f"g{a}", z, lambda p: Y, lambda p: V * S * (a == A), lambda eta: eta)
        add_dr2(stack, f"{a}", g, w, t, Y)

    add(0), add(1)
    fit = getattr(COHORT.transport, method)(
        participation=f"S ~ {TERMS}",
        treatment="A",
        outcome="Y ~ X1 + X3",
        weighting="calibration",
        weights="wt",
    )
    assert_matches(fit, stack, "0", "1")


def test_subgroups_share_their_models():
    stack, w = weight_models()

    def add(a):
        stack.regression(f"g{a}", X, lambda p: Y, lambda p: S * (a == A), lambda eta: eta)
        for region in ("east", "north", "south"):
            inside = (COHORT.region == region).to_numpy()
            add_dr2(
                stack,
                f"{region}{a}",
                lambda p: X @ p[f"g{a}"],
                lambda p, k=inside: w(p, a) * k,
                (1 - S) * inside,
                Y,
            )

    add(0), add(1)
    names = [f"{region}{a}" for region in ("east", "north", "south") for a in (0, 1)]
    fit = dr(COHORT, TERMS, by="region")
    assert_matches(fit, stack, *names)
    means, values = stack.influence(*names)
    gaps = np.array([[1, -1, -1, 1, 0, 0], [1, -1, 0, 0, -1, 1]])
    statistic = gaps @ means @ np.linalg.solve(gaps @ values @ values.T @ gaps.T, gaps @ means)
    test = fit.heterogeneity().iloc[0]
    assert (test.statistic, test.df, test.p_value) == pytest.approx(
        (statistic, 2, stats.chi2.sf(statistic, 2)), rel=1e-4
    )


def test_subsample_with_weights_and_lost_outcomes_for_nonparticipants():
    x, aux, z = design(COHORT, "X1", "L2"), design(COHORT, "X1"), design(COHORT, "A", "X1")
    d, y, seen = *columns(COHORT, "D", "Y_lost"), COHORT.Y_lost.notna().to_numpy(dtype=float)
    stack = Stack()
    stack.regression("c", aux, lambda p: d, lambda p: V * (1 - S))
    stack.regression("o", z, lambda p: seen, lambda p: V * S)

    def c(p):
        return np.where(S, 1, expit(aux @ p["c"]))

    stack.regression("p", x, lambda p: S, lambda p: V * d / c(p))

    def add(a):
        def g(p):
            return x @ p[f"g{a}"]

        def w(p):
            return V * seen * (a == A) * np.exp(-x @ p["p"]) / expit(z @ p["o"])

        def standing_in(p):
            b = aux @ p[f"b{a}"]
            return np.where(S, g(p), b + d * (g(p) - b) / c(p))

        stack.regression(f"g{a}", x, lambda p: y, lambda p: V * seen * (a == A), lambda eta: eta)
        stack.regression(f"b{a}", aux, g, lambda p: V * (1 - S) * d, lambda eta: eta)
        add_dr2(stack, f"{a}", standing_in, w, V * (1 - S), y)

    add(0), add(1)
    fit = COHORT.transport.dr(
        participation="S ~ X1 + L2", treatment="A", outcome="Y_lost ~ X1 + L2",
        subsample=Subsample("D ~ X1"), observed="~ A + X1", weights="wt",
    )  # fmt: skip
    assert_matches(fit, stack, "0", "1")


def test_truncation_holds_its_cap_fixed():
    stack, w = weight_models()

    def add(a):
        own = w(stack.values, a)
        cap = np.quantile(own[own > 0], 0.9)
        stack.add(f"{a}", 1, lambda p: np.minimum(w(p, a), cap) * (Y - p[f"{a}"]))

    add(0), add(1)
    fit = COHORT.transport.iow(**formulas(TERMS), truncate=0.9)
    assert_matches(fit, stack, "0", "1")
    assert any("Capped 41 weights of arm 1" in note for note in fit.notes)


def test_att_with_three_arms_and_lost_outcomes():
    trial = COHORT.query("S == 1").assign(Y=lambda f: f.Y_arm.where(f.Y_lost.notna()))
    x, (y,), seen = design(trial, "X1"), columns(trial, "Y"), trial.Y.notna().to_numpy(dtype=float)
    arms = np.array([trial.arm == arm for arm in ("placebo", "high", "low")], dtype=float)

    def e(p):
        odds = np.exp(np.vstack([np.zeros(2), p["e"].reshape(2, 2)]) @ x.T)
        return odds / odds.sum(axis=0)

    stack = Stack()
    stack.add("e", 4, lambda p: np.vstack([x.T * (arms[k] - e(p)[k]) for k in (1, 2)]))
    stack.regression("o", x, lambda p: seen, lambda p: 1)
    for a in range(3):
        stack.add(
            f"{a}",
            1,
            lambda p, a=a: arms[a] * seen * e(p)[2] / e(p)[a] / expit(x @ p["o"]) * (y - p[f"{a}"]),
        )
    fit = trial.transport.att(
        treatment="arm ~ X1", outcome="Y", observed="~ X1", focal="low", estimator="ipw2"
    )
    assert_matches(fit, stack, "0", "1", "2")


def test_sensitivity_of_a_risk():
    stack = Stack()

    def add(a, shift):
        stack.regression(f"g{a}", X, lambda p: EVENT, lambda p: S * (a == A))
        stack.add(f"{a}", 1, lambda p: expit(X @ p[f"g{a}"] + shift * (1 - S)) - p[f"{a}"])

    add(0, -0.4), add(1, 0.9)
    means, values = stack.influence("0", "1")
    fit = COHORT.transport.om(
        participation="S", treatment="A", outcome=f"event ~ {TERMS}", target="all"
    )
    table = fit.sensitivity({0: -0.4, 1: 0.9}).tidy()
    np.testing.assert_allclose(table.estimate, [*means, means[1] - means[0]], rtol=1e-6)
    np.testing.assert_allclose(
        table.std_error, np.linalg.norm([*values, values[1] - values[0]], axis=1), rtol=1e-5
    )
