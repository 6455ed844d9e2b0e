"""Sums over time by interpolation, against the sums row by row and the literal formulas."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from literal_survival import Study, Terms, with_influence

from pdtransport.engine.quantity import Quantity, RowTerm
from pdtransport.engine.sums import Weights
from pdtransport.engine.survival import cells, censoring, follow_up
from pdtransport.engine.survival.censoring import Censoring
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, Payoff
from pdtransport.engine.survival.paths import Losses
from pdtransport.engine.survival.payoff import expected_payoff


@pytest.fixture
def made(monkeypatch):
    """Interpolate however few the rows are, in small blocks and pieces; lists the cells made."""
    made, cell = [], cells.Cell
    monkeypatch.setattr(cells, "Cell", lambda *args: made.append(cell(*args)) or made[-1])
    monkeypatch.setattr(cells, "_pays", lambda nodes, rows, times: rows > 5 and nodes < 3000)
    monkeypatch.setattr(cells, "_LATE_ROWS", 2)
    monkeypatch.setattr(cells, "_BASIS_SIZE", 1000)
    monkeypatch.setattr(censoring, "_EXITS", 16)
    monkeypatch.setattr(follow_up, "_CELLS", 1)
    return made


def free(values):
    """An input to which derivatives are passed."""
    return Quantity(values, term=RowTerm(slice(0), lambda d, _: d))


def pulled(result, d):
    """The derivative ``d`` of a result, passed back to each of its ``free`` inputs."""
    if not result.inputs:
        return [d]
    return [leaf for source, pull in result.inputs for leaf in pulled(source, pull(d))]


class World:
    """Seeded rows, with baselines by Breslow's formula at the true scores."""

    def __init__(self, seed):
        rng, n = np.random.default_rng(seed), 150
        causes = 1 + (seed % 3 == 2)
        spread = rng.choice([0.1, 0.5] if causes > 1 else [0.1, 0.5, 2], (causes + 1, 1))
        scores = np.exp(spread * rng.normal(size=(causes + 1, n)))
        ends = rng.standard_exponential(scores.shape) / scores
        ends[-1] /= rng.choice([0.3, 1, 4])  # up to four in five are censored
        tick = rng.choice([1e-9, 0.02, 0.1])
        time, ending = np.ceil(ends.min(axis=0) / tick) * tick, ends.argmin(axis=0)
        event = ending < causes
        end = np.quantile(time, rng.choice([0.6, 0.9, 1]))
        self.grid = np.unique(time[event & (time <= end)])
        lost = np.unique(time[~event & (time < self.grid[-1])])
        self.causes = []
        for j, score in enumerate(scores[:-1]):
            follow = FollowUp.on(self.grid, time, ending == j)
            baseline = follow.events(np.ones(n)) / follow.at_risk(score)
            self.causes.append(Hazard(free(score), free(baseline)))
        counts = ((time == lost[:, None]) & ~event).sum(axis=1)
        baseline = np.append(counts / ((time >= lost[:, None]) @ scores[-1]), 0)
        follow = FollowUp(np.searchsorted(lost, time) + 1, event, len(lost) + 1)
        self.censoring = Censoring(follow, Hazard(free(scores[-1]), free(baseline)))
        self.losses = Losses(self.censoring, lost)
        horizons = np.quantile(self.grid, np.linspace(1, 0, rng.choice([2, 25]), endpoint=False))
        self.payoff = Payoff(horizons, bool(seed % 2))
        self.weights = Weights(slice(0, n), free(rng.uniform(0.5, 2, n)))

    def sums(self):
        """Each sum over time, and its derivatives for a ``d`` that is and is not common."""
        rng, arrays = np.random.default_rng(0), []
        for result in (
            expected_payoff(self.causes, self.grid, self.payoff, self.losses),
            self.censoring.at_exit(),
            self.censoring.at_risk(self.weights),
        ):
            d = rng.uniform(0.5, 2, (len(self.payoff.horizons), result.value.shape[1]))
            arrays += [result.value, *pulled(result, d[[0] * len(d)])]
            if len(d) == 2:
                arrays += pulled(result, d)
        return arrays


@pytest.mark.parametrize("seed", range(30))
def test_every_sum_and_derivative_equals_that_row_by_row(seed, made, monkeypatch):
    interpolated = World(seed).sums()
    assert any(len(cell.counts) > 1 for cell in made)
    assert any(len(cell.counts) == 1 for cell in made)
    monkeypatch.setattr(cells, "_pays", lambda *_: False)
    for array, exact in zip(interpolated, World(seed).sums(), strict=True):
        np.testing.assert_allclose(
            array, exact, rtol=1e-8, atol=1e-9 * np.abs(exact).max(initial=1)
        )


@pytest.mark.parametrize(
    ("competing", "tick", "strength", "lost_by"),
    [(False, 1e-9, 0.5, ["z"]), (False, 0.25, 1.2, []), (True, 0.125, 0.3, ["z"])],
)
def test_estimates_and_errors_equal_the_literal_ones(competing, tick, strength, lost_by, made):
    rng, n, horizons = np.random.default_rng(3), 70, [0.5, 0.8]
    x, z = rng.normal(size=(2, n))
    rates = [0.6 * np.exp(0.3 * z), 0.6 * np.exp(strength * x), 0.4 * np.exp(-0.3 * z)]
    times = (rng.standard_exponential((3, n)) / rates)[: 2 + competing]
    frame = pd.DataFrame({"S": (np.arange(n) < 56) * 1, "x": x, "z": z, "A": np.arange(n) % 2})
    frame = frame.assign(time=np.ceil(times.min(axis=0) / tick) * tick, status=times.argmin(axis=0))
    study = Study(frame, Terms(["x"], [], ["x"], lost_by))
    literal = with_influence(partial(study.means, horizons=horizons), np.ones(n))
    for measure in ("risk", "time_lost"):
        fit = frame.transport.dr(
            participation="S ~ x",
            treatment="A ~ 1",
            outcome="Surv(time, status) ~ x",
            censoring="~ z" if lost_by else None,
            cause=1 if competing else None,
            times=horizons,
            measure=measure,
        )
        for row in fit.compare().query("term == 'mean'").itertuples():
            value, influence = literal[measure, row.estimator, row.time, row.treatment]
            assert row.estimate == pytest.approx(value, abs=1e-9), row
            assert row.std_error == pytest.approx(np.linalg.norm(influence), rel=1e-7), row
    assert any(len(cell.counts) == 2 + competing for cell in made)


def test_ten_times_the_rows_need_few_more_nodes():
    def columns(n):
        scores = np.exp(0.5 * np.random.default_rng(1).normal(size=(2, n)))
        baseline = np.full(n // 2, 2 / n)
        exits = cells.Exits(baseline, 1 + np.arange(n) // 2)
        boxes, single = cells.partition(scores, [True, True], baseline[None], exits)
        assert len(np.unique(np.concatenate([single, *(cell.rows for cell in boxes)]))) == n
        return len(single) + sum(cell.nodes.shape[1] for cell in boxes)

    assert columns(50_000) < 2 * columns(5000) < 2000
