"""Seeded properties over generated frames and generated calls."""

import numpy as np
import pandas as pd
import pytest
from common import assert_same, numbers
from scipy.special import expit

from pdtransport import Bootstrap, Subsample, TransportError, Wild

METHODS = ["om", "iow", "ipsw", "dr", "tmle", "stratified", "att", "atc", "ate"]


def generate(rng, n, arms=2):
    frame = pd.DataFrame(
        {"x": rng.normal(size=n), "k": rng.integers(20, 100, n), "g": rng.choice(list("abc"), n)}
    )
    frame["S"] = (rng.random(n) < expit(0.6 * frame.x)).astype(int)
    frame["A"] = rng.integers(arms, size=n)
    frame["Y"] = frame.x + frame.A * (1 + frame.x) + rng.normal(size=n)
    if rng.random() < 0.5:
        frame["Y"] = (rng.random(n) < expit(frame.Y / 2)).astype(float)
    return frame.assign(
        v=rng.uniform(0.5, 3, n),
        site=rng.integers(25, size=n),
        D=rng.random(n) < 0.7,
        kept=rng.random(n) < 0.85,
    )


def draw_call(rng, frame, resampling=False):
    """A method, the frame, and a valid combination of options."""
    method = rng.choice(METHODS)
    terms = rng.choice(["x + k + g", "x * g", "x + I(k^2)"])
    options = {
        "treatment": rng.choice(["A", f"A ~ {terms}"]),
        "outcome": f"Y ~ {rng.choice(['', 'C(A) + '])}{terms}",
    }
    extras = [{"weights": "v"}, {"cluster": "site"}, {"by": "g"}, {"observed": "~ x"}]
    if method not in ("att", "atc", "ate"):
        options |= {
            "participation": f"S ~ {terms}",
            "target": rng.choice(["all", "nonparticipants"]),
        }
        extras += [{"subsample": Subsample("D ~ x")}, {"population_size": 1e5}]
    if method not in ("om", "stratified"):
        extras.append(
            {"truncate": 0.95}
            if rng.random() < 0.5
            else {"weighting": "calibration", "treatment": f"A ~ {terms}"}
        )
    if method == "dr":
        options["variant"] = int(rng.integers(1, 4))
    if method == "stratified":
        options["strata"] = 2
    if method == "att":
        options["focal"] = 1
    for extra in extras:
        if rng.random() < 0.35:
            options |= extra
    variances = ["sandwich", "small_sample"]
    if resampling:
        variances += [Bootstrap(20, 1), Wild(50, 1), "influence"]
    options["variance"] = variances[rng.integers(len(variances))]
    if "observed" in options:
        frame = frame.assign(Y=frame.Y.where(frame.kept))
    return method, frame, options


def run(method, frame, options):
    return getattr(frame.transport, method)(**options)


def renamed(value):
    """An option with the column x under an awkward name in its formulas."""
    if isinstance(value, Subsample):
        return Subsample(renamed(value.formula))
    return value.replace("x", "`x é.1`") if isinstance(value, str) and "~" in value else value


@pytest.mark.parametrize("seed", range(60))
def test_order_index_dtype_units_and_names_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    method, frame, options = draw_call(rng, generate(rng, 1200, arms=2 + seed % 2))
    changed = frame.sample(frac=1, random_state=seed).set_axis(rng.integers(9, size=len(frame)))
    changed = changed.assign(
        x=changed.x * 10.0 ** rng.integers(-6, 7),
        k=changed.k.astype("int8"),
        g=changed.g.map({"a": "a1", "b": "b|", "c": "c c"}),
        site=-changed.site,
    )
    changed = changed.astype({"g": "string", "Y": "Float64", "S": "boolean"}).rename(
        columns={"x": "x é.1"}
    )
    again = run(method, changed, {name: renamed(value) for name, value in options.items()})
    assert_same(again, run(method, frame, options), rtol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_swapping_arms_flips_the_contrast(seed):
    rng = np.random.default_rng(seed)
    method, frame, options = draw_call(rng, generate(rng, 1200))
    options.pop("focal", None)
    other = {"att": "atc", "atc": "att"}.get(method, method)
    first, second = (
        f.tidy().query("term != 'mean'")
        for f in (run(method, frame, options), run(other, frame.assign(A=1 - frame.A), options))
    )
    np.testing.assert_allclose(numbers(first) * [-1, 1], numbers(second), rtol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_an_influence_value_is_the_derivative_with_respect_to_the_row_s_weight(seed):
    rng = np.random.default_rng(seed)
    method, frame, options = draw_call(rng, generate(rng, 900, arms=2 + seed % 2))
    for fixed in ("truncate", "population_size"):  # the sandwich holds these fixed by definition
        options.pop(fixed, None)
    if method in ("stratified", "tmle"):  # and their strata and range
        method = "dr"
        options.pop("strata", None)
    options |= {"weights": "v", "variance": "sandwich"}
    push = rng.normal(size=len(frame))
    up, down = (
        run(method, frame.assign(v=frame.v * np.exp(h * push)), options)
        .tidy()
        .query("term == 'mean'")
        .estimate
        for h in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(
        push @ run(method, frame, options).influence(), (up - down) / 2e-5, atol=1e-5
    )


def damaged(rng, frame):
    """The frame with a bad value in some or all rows of one column."""
    column = rng.choice(["x", "k", "g", "S", "A", "Y", "v", "site", "D"])
    values = [np.nan, np.inf, 0, 1, -1, 1e9, 1e200, "n/a", "", True, pd.Timestamp(0)]
    rows = rng.random(len(frame)) < rng.choice([0.02, 0.5, 1])
    return frame.assign(
        **{column: frame[column].astype(object).mask(rows, values[rng.integers(len(values))])}
    )


def finite_or_refused(seed):
    """Whether a drawn call on a small or damaged frame gave a result, which is then checked."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([3, 12, 30, 60, 150, 400]))
    method, frame, options = draw_call(rng, generate(rng, n, arms=2 + seed % 2), resampling=True)
    options |= {
        "missing": rng.choice(["raise", "drop"]),
        "scale": rng.choice(["difference"] * 4 + ["ratio", "odds_ratio"]),
    }
    try:
        fit = run(method, damaged(rng, frame) if rng.random() < 0.5 else frame, options)
    except TransportError:
        return False
    rows = fit.compare()
    unanswered = rows[~np.isfinite(rows.loc[:, "estimate":]).all(axis=1)]
    if len(unanswered):  # only a ratio may be blank, and the result must say so
        assert unanswered.term.str.contains("ratio").all() and unanswered.estimate.isna().all()
        assert "not_estimable" in [note.code for note in fit.notes]
    assert max(map(len, str(fit.summary()).splitlines())) <= 100
    assert len(fit.balance()) and len(fit.influence()) == n
    return True


def test_every_frame_gives_finite_results_or_a_transport_error():
    assert 30 < sum(map(finite_or_refused, range(400))) < 350
