"""The time-to-event estimators of docs/methods.md, written out slowly and literally.

It shares no code with the package, and takes none of its short cuts: every array is a dense
(rows, times) table, Q comes from its recursion, the residual is the martingale sum, and influence
values are numerical derivatives. A frame has the columns S, A (0 or 1), time, and status (0 for
censored, 1 for the cause of interest, 2 for a competing cause). Each value of an optional column
``stratum`` has its own baseline of censoring.
"""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

ARMS = (0, 1)


class Terms(NamedTuple):
    """The covariates of each model. All but the first two are fitted within each arm."""

    participation: list[str]
    treatment: list[str]
    outcome: list[str]
    censoring: list[str]


def newton(score_and_information, columns):
    """The root of a score, by plain Newton steps from 0."""
    b = np.zeros(columns)
    for _ in range(50):
        score, information = score_and_information(b)
        step = np.linalg.solve(information, score)
        b = b + step
        if np.abs(step).max(initial=0) < 1e-9:
            return b
    raise ArithmeticError("The fit did not converge.")


def logistic(x, y, v):
    """The fitted probabilities."""
    x = np.column_stack([np.ones(len(y)), x])

    def equations(b):
        p = 1 / (1 + np.exp(-x @ b))
        return x.T @ (v * (y - p)), (x.T * v * p * (1 - p)) @ x

    return 1 / (1 + np.exp(-x @ newton(equations, x.shape[1])))


def cox_coefficients(x, events, at_risk):
    """Breslow's partial likelihood. The tables of events and of rows at risk carry the weights."""
    used = events.any(axis=0)
    events, at_risk = events[:, used], at_risk[:, used]

    def equations(b):
        share = at_risk * np.exp(x @ b)[:, None]
        share = share / share.sum(axis=0)
        centred = x[:, None, :] - share.T @ x  # (rows, times, columns)
        return (
            np.einsum("is,isp->p", events, centred),
            np.einsum("is,isp,isq->pq", share * events.sum(axis=0), centred, centred),
        )

    return newton(equations, x.shape[1])


def ratio(above, below):
    """0 wherever the numerator is, as at a time when nobody is at risk."""
    return above / np.where(above == 0, 1, below)


def breslow_baseline(x, b, events, at_risk):
    """At each time, the weighted events over the sum of w exp(x'b) at risk."""
    return ratio(events.sum(axis=0), np.exp(x @ b) @ at_risk)


def expected_payoffs(k, h_1, h):
    """Q(s), the expected payoff after surviving each time; and g, which is Q before the first."""
    q, later = np.zeros(h.shape), np.zeros(len(h))
    for s in reversed(range(len(k))):
        q[:, s] = later
        later = h_1[:, s] * k[s] + (1 - h[:, s]) * later
    return q, later


def payoff_and_residual(k, dn_1, dn, h_1, h, inverse):
    """Y and the martingale residual R of equation (2), for each row. ``inverse`` is U."""
    q = expected_payoffs(k, h_1, h)[0]
    jumps = k * (dn_1 - h_1) - q * (dn - h)
    return (k * dn_1 * inverse).sum(axis=1), (jumps * inverse).sum(axis=1)


def modelled_means(t, g, w, residual):
    """By name, the estimators that use the outcome model."""
    m = t @ g / t.sum()
    return {"om": m, "dr1": m + w @ residual / t.sum(), "dr2": m + w @ residual / w.sum()}


class Arm:
    """One arm's rows over the trial's distinct times."""

    def __init__(self, frame, arm, grid):
        self.rows = ((frame.S == 1) & frame.A.eq(arm)).to_numpy()
        time, status = (frame[name].to_numpy()[self.rows, None] for name in ("time", "status"))
        self.grid = grid
        self.stratum = np.asarray(frame.get("stratum", frame.S))[self.rows]  # of the censoring
        self.at_risk = time >= grid
        self.censored, self.dn_1, self.dn_2 = ((time == grid) & (status == j) for j in (0, 1, 2))
        self.dn = self.dn_1 | self.dn_2

    def hazards(self, x, v):
        """h_1 and h for every row of the study, scaled where the causes sum to over 1."""
        v, by_cause = v[self.rows, None], []
        for dn in (self.dn_1, self.dn_2):
            if dn.any():
                b = cox_coefficients(x[self.rows], v * dn, v * self.at_risk)
                baseline = breslow_baseline(x[self.rows], b, v * dn, v * self.at_risk)
                by_cause.append(np.outer(np.exp(x @ b), baseline))
        h = sum(by_cause)
        return by_cause[0] / np.maximum(h, 1), np.minimum(h, 1)

    def censorings_for_coefficients(self, end):
        """The censorings to which the coefficients are fitted: those before ``end``.

        ``end`` is the last horizon or, for a hazard ratio, the time of the trial's last event.
        """
        return self.censored & (self.grid < end)

    def uncensored(self, x, v, end):
        """G(s): the product of 1 - c over the times before s. Events come before censoring."""
        x, v = x[self.rows], v[self.rows, None]
        exposed = v * (self.at_risk & ~self.dn)
        strata = [(self.stratum == label)[:, None] for label in np.unique(self.stratum)]
        counted = v * self.censorings_for_coefficients(end)
        b = cox_coefficients(x, *(np.hstack([m * t for m in strata]) for t in (counted, exposed)))
        baseline = sum(
            m * breslow_baseline(x, b, m * v * self.censored, m * exposed) for m in strata
        )
        c = np.exp(x @ b)[:, None] * baseline
        g = np.ones(c.shape)
        for s in range(1, len(self.grid)):
            g[:, s] = g[:, s - 1] * (1 - c[:, s - 1])
        return g

    def product_limit(self, k, weights):
        """Aalen and Johansen's mean payoff, with a weight for each row at each time."""
        total = (weights * self.at_risk).sum(axis=0)
        h_1, h = (ratio((weights * dn).sum(axis=0), total) for dn in (self.dn_1, self.dn))
        return expected_payoffs(k, h_1[None], h[None])[1][0]


class Study:
    """Transport to the non-participants. Each estimate is a function of the sampling weights v."""

    def __init__(self, frame, terms):
        self.x = Terms(*(frame[names].to_numpy(dtype=float) for names in terms))
        self.trial = (frame.S == 1).to_numpy()
        self.grid = np.unique(frame.time[self.trial])
        self.last_event = frame.time[self.trial & (frame.status == 1)].max()
        self.arms = [Arm(frame, arm, self.grid) for arm in ARMS]

    def weights(self, v):
        """w = v (1 - p) / (p e_a), for the rows of each arm."""
        p, e = logistic(self.x.participation, self.trial, v), np.full(len(v), np.nan)
        treated = self.arms[1].rows[self.trial]
        e_1 = logistic(self.x.treatment[self.trial], treated, v[self.trial])
        e[self.trial] = np.where(treated, e_1, 1 - e_1)
        return [(v * (1 - p) / p / e)[arm.rows] for arm in self.arms]

    def means(self, v, horizons):
        """By (measure, estimator, horizon, arm)."""
        t, results = v * ~self.trial, {}
        for a, (arm, w) in enumerate(zip(self.arms, self.weights(v), strict=True)):
            h_1, h = arm.hazards(self.x.outcome, v)
            inverse = ratio(arm.at_risk, arm.uncensored(self.x.censoring, v, max(horizons)))
            for tau in horizons:
                payoffs = {"risk": self.grid <= tau, "time_lost": np.maximum(tau - self.grid, 0)}
                for measure, k in payoffs.items():
                    g = expected_payoffs(k, h_1, h)[1]
                    y, residual = payoff_and_residual(
                        k, arm.dn_1, arm.dn, h_1[arm.rows], h[arm.rows], inverse
                    )
                    estimates = modelled_means(t, g, w, residual) | {
                        "trial": arm.product_limit(k, v[arm.rows, None]),
                        "iow1": w @ y / t.sum(),
                        "iow2": arm.product_limit(k, w[:, None] * inverse),
                    }
                    for name, value in estimates.items():
                        results[measure, name, tau, a] = value
        return results

    def log_hazard_ratios(self, v):
        """By estimator: Cox's model of the arms alone, with weights v or w G0 / G."""
        weights = {"trial": [v[arm.rows, None] for arm in self.arms], "iow2": []}
        for arm, w in zip(self.arms, self.weights(v), strict=True):
            g = arm.uncensored(self.x.censoring, v, self.last_event)
            g_0 = arm.uncensored(self.x.censoring[:, :0], v, self.last_event)
            weights["iow2"].append(w[:, None] * ratio(arm.at_risk * g_0, g))
        x = np.repeat(ARMS, [arm.rows.sum() for arm in self.arms])[:, None]
        results = {}
        for name, (w_0, w_1) in weights.items():
            events = np.vstack([w_0 * self.arms[0].dn_1, w_1 * self.arms[1].dn_1])
            at_risk = np.vstack([w_0 * self.arms[0].at_risk, w_1 * self.arms[1].at_risk])
            results[name] = cox_coefficients(x, events, at_risk)[0]
        return results

    def standardized_sets(self, v, arm, w):
        """By estimator, an arm's events n G0 dF_1 and its number at risk n G0 S, over the times."""
        h_1, h = arm.hazards(self.x.outcome, v)
        inverse = ratio(arm.at_risk, arm.uncensored(self.x.censoring, v, self.last_event))
        times = self.grid[self.grid <= self.last_event]
        risks = defaultdict(list)  # of cause 1 and then of any cause, at each of those times
        for dn_j, h_j in ((arm.dn_1, h_1), (arm.dn, h)):
            for k in self.grid <= times[:, None]:
                g = expected_payoffs(k, h_j, h)[1]
                _, r = payoff_and_residual(k, dn_j, arm.dn, h_j[arm.rows], h[arm.rows], inverse)
                for name, risk in modelled_means(v * ~self.trial, g, w, r).items():
                    risks[name].append(risk)
        g_0 = arm.uncensored(self.x.censoring[:, :0], v, self.last_event)[0]
        followed = (v[arm.rows].sum() * g_0 * arm.at_risk.any(axis=0))[: len(times)]
        sets = {}
        for name, values in risks.items():
            of_cause, of_any = np.reshape(values, (2, -1))
            survival = 1 - np.append(0, of_any[:-1])
            survival = survival * np.logical_and.accumulate(survival > 0)  # a curve ends at 0
            steps = np.minimum(np.diff(of_cause, prepend=0), survival) * (survival > 0)
            sets[name] = followed * steps, followed * survival
        return sets

    def standardized_log_hazard_ratios(self, v):
        """By estimator: the root of Cox's score equation on the arms' standardized risk sets."""
        control, treated = map(partial(self.standardized_sets, v), self.arms, self.weights(v))
        x = np.array(ARMS)[:, None]
        return {
            name: cox_coefficients(x, *np.stack([control[name], treated[name]], axis=1))[0]
            for name in control
        }


def with_influence(estimates, v, step=1e-5):
    """For each key of ``estimates(v)``: its value, and its derivative in each row's log weight."""
    values, slopes = estimates(v), []
    for nudge in step * np.eye(len(v)):
        up, down = estimates(v * np.exp(nudge)), estimates(v * np.exp(-nudge))
        slopes.append([(up[key] - down[key]) / (2 * step) for key in values])
    return dict(zip(values, zip(values.values(), np.transpose(slopes), strict=True), strict=True))
