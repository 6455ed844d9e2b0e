"""Rows rebuilt from digitized curves, against the true rows from which the curves were drawn."""

import numpy as np
import pandas as pd
import pytest
from common import codes

import pdtransport as pt

pytestmark = pytest.mark.filterwarnings("ignore::pdtransport.TransportWarning")
curves = pt.Published.curves


def paper(n=200, seed=0, every=6, jitter=0.0, tied=False):
    """One arm's true rows, both corners of its steps, and its numbers at risk."""
    rng = np.random.default_rng(seed)
    death, leaves = rng.exponential(15, n), np.minimum(rng.exponential(50, n), 30)
    time = np.ceil(np.minimum(death, leaves)) if tied else np.minimum(death, leaves)
    rows = pd.DataFrame({"time": time, "status": (death < leaves).astype(int)})
    times, events = np.unique(time[death < leaves], return_counts=True)
    levels = np.cumprod(1 - events / (n - np.searchsorted(np.sort(time), times)))
    x, y = np.r_[0, times.repeat(2), time.max()], np.r_[1, levels].repeat(2)
    x_noise, y_noise = rng.uniform(-jitter, jitter, (2, len(x)))
    points = pd.DataFrame({"arm": "A", "time": x + 30 * x_noise, "survival": y + y_noise})
    printed = np.arange(0, 37, every)
    at_risk = pd.DataFrame({"arm": "A", "time": printed, "at_risk": left(rows, printed)})
    return rows, points, at_risk


def left(rows, times):
    return [(rows.time >= time).sum() for time in times]


@pytest.mark.parametrize("seed", range(40))
def test_printed_counts_are_honoured_exactly(seed):
    rng = np.random.default_rng(seed)
    n, every = rng.choice([8, 40, 300]), rng.choice([3, 6, 12, 40])
    rows, points, at_risk = paper(n, seed, every, rng.choice([0, 0.003]), tied=seed % 4 == 0)
    for events in (None, {"A": rows.status.sum()}):
        frame = curves(points, at_risk, events).frame
        assert left(frame, at_risk.time) == at_risk.at_risk.tolist()
        assert (frame.time > 0).all()
    assert frame.status.sum() == rows.status.sum()


def test_the_hazard_ratio_and_its_error_are_the_true_rows():
    arms = zip(paper(300, 1, jitter=0.002), paper(200, 2, jitter=0.002), strict=True)
    rows, points, at_risk = (
        pd.concat([a.assign(arm=0), b.assign(arm=1, time=b.time * 1.3)], ignore_index=True)
        for a, b in arms
    )
    call = {"treatment": "arm", "outcome": "Surv(time, status)", "estimator": "ipw2"}
    true, rebuilt = (
        frame.transport.ate(**call, scale="hazard_ratio").tidy().iloc[-1]
        for frame in (rows, curves(points, at_risk).frame)
    )
    assert rebuilt.estimate == pytest.approx(true.estimate, rel=0.02)
    assert rebuilt.std_error == pytest.approx(true.std_error, rel=0.03)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda p: p.assign(survival=100 * p.survival), "curve_percentages"),
        (lambda p: p.assign(survival=1 - p.survival), "curve_risks"),
        (lambda p: p.sample(frac=1, random_state=0), "curve_sorted"),
        (lambda p: pd.concat([p, p]), "curve_sorted"),
        (lambda p: p.assign(time=p.time.mask(p.time == 0, -0.1)), "curve_jitter"),
        (lambda p: p.drop_duplicates("time", keep="last").iloc[1:], "rows_rebuilt"),
    ],
)
def test_untidy_points_give_the_same_rows(change, code):
    _, points, at_risk = paper()
    untidy = change(points)
    before = untidy.copy()
    published = curves(untidy, at_risk)
    pd.testing.assert_frame_equal(published.frame, curves(points, at_risk).frame)
    pd.testing.assert_frame_equal(untidy, before)
    assert code in codes(published)


def test_a_step_whose_corners_changed_places_keeps_its_time():
    _, points, at_risk = paper(20)
    upper = points.index % 2 == 1
    swapped = curves(points.assign(time=points.time + 1e-4 * upper), at_risk).frame
    pd.testing.assert_frame_equal(swapped, curves(points, at_risk).frame, atol=1e-3)


def test_a_noisy_flat_tail_has_no_events():
    time = np.linspace(0, 40, 401)
    noise = np.random.default_rng(0).normal(0, 0.002, 401)
    survival = np.maximum(1 - time / 20, 0.5) + noise
    points = pd.DataFrame({"arm": "A", "time": time, "survival": survival})
    at_risk = pd.DataFrame({"arm": "A", "time": [0, 10, 25], "at_risk": [5000, 2400, 1500]})
    frame = curves(points, at_risk).frame
    assert 9.5 < frame.time[frame.status == 1].max() < 10.5


@pytest.mark.parametrize("height", [0.001, 0.01])
def test_a_fall_to_zero_may_be_digitized_just_above_the_axis(height):
    rows, _, at_risk = paper(40, seed=1)
    times = np.sort(rows.time[rows.status == 1])
    rows = rows[rows.time <= times[-1]]  # so that the last person has the event
    levels = np.cumprod(1 - 1 / np.array(left(rows, times)))

    def rebuilt(last_level):
        survival = np.r_[levels[:-1], last_level, last_level]
        points = pd.DataFrame({"arm": "A", "time": np.r_[times, times[-1] + 0.05]})
        size = at_risk[:1].assign(at_risk=len(rows))
        return curves(points.assign(survival=survival), size, {"A": len(times)}).frame

    pd.testing.assert_frame_equal(rebuilt(height), rebuilt(0), atol=0.01)


def test_doubts_are_raised_as_warnings():
    _, points, at_risk = paper()
    with pytest.warns(pt.TransportWarning, match="only its size"):
        curves(points, at_risk[:1])
    assert "curve_coarse" in codes(curves(points.iloc[np.r_[0:200:40, -1]], at_risk[:1]))
    assert "curve_extended" in codes(curves(points[points.time < 20], at_risk))


def test_a_hundred_thousand_people():
    rows, points, at_risk = paper(100_000)
    frame = curves(points, at_risk).frame
    assert left(frame, at_risk.time) == at_risk.at_risk.tolist()
    assert frame.status.sum() == pytest.approx(rows.status.sum(), rel=0.003)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, r: (p, r.replace({"at_risk": {r.at_risk[2]: 199}})), "rises from .* time 12"),
        (lambda p, r: (p, r.replace({"at_risk": {r.at_risk[1]: 195}})), "'A' falls further"),
        (lambda p, r: (p, r, {"A": 201}), "has 200 people"),
        (lambda p, r: (p, r, {"A": 40}), "imply about"),
        (lambda p, r: (p, r, {"B": 40}), "names arm 'B'"),
        (lambda p, r: (p, r.assign(arm="B")), "the same arms"),
        (lambda p, r: (p.assign(time=p.time * 30), r), "one unit of time"),
        (lambda p, r: (p.assign(time=p.time / 12), r), "one unit of time"),
        (lambda p, r: (p, r[1:]), "at time 0"),
        (lambda p, r: (p, r.assign(at_risk=r.at_risk * 10**9)), "1,000,000"),
        (lambda p, r: (p.assign(survival=p.survival.mask(p.index == 150, 0.9)), r), "rises by"),
        (lambda p, r: (p.assign(survival=p.survival.mask(p.index == 9)), r), "has nan in arm 'A'"),
        (lambda p, r: (p.drop(columns="arm"), r), "needs one each"),
    ],
)
def test_what_no_rows_could_give_is_refused(change, message):
    with pytest.raises(pt.TransportError, match=message):
        curves(*change(*paper()[1:]))
