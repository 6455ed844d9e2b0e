"""The standardized rate where follow-up varies with something outside the two main formulas."""

import pickle

import numpy as np
import pytest
from common import assert_same, numbers
from every_outcome import fitted, numerical_errors, world

RATE = 2  # everyone's


def followed_by_group(n):
    """Group 'f' is followed for one year and 'm' for three. Each ``p_`` depends on the group."""
    rng = np.random.default_rng(1)
    d = world(n).assign(
        years=lambda d: np.where(d.g == "f", 1.0, 3.0),
        p_high=lambda d: np.where(d.g == "f", 0.8, 0.3),
        p_certain=lambda d: np.where(d.g == "f", 1.0, 0.3),
    )
    return d.assign(count=rng.poisson(RATE * d.years), u=rng.random(n))


def by_participation(d, column):
    options = {"participation": "S", "participation_prob": column, "target": "all"}
    return d.assign(S=d.u < d[column]), options


CASES = {
    "subgroups": lambda d: (d, {"by": "g"}),
    "lost outcomes": lambda d: (
        d.assign(count=d["count"].where(d.u < d.p_high)),
        {"observed": "~ g"},
    ),
    "treatment model": lambda d: (d.assign(A=d.u < d.p_high), {"treatment": "A ~ g"}),
    "treatment_prob": lambda d: (d.assign(A=d.u < d.p_high), {"treatment_prob": "p_high"}),
    "participation_prob": lambda d: by_participation(d, "p_high"),
    "certain participation": lambda d: by_participation(d, "p_certain"),
}


@pytest.mark.parametrize("case", CASES)
def test_weighting_finds_a_rate_that_everyone_has(case):
    frame, options = CASES[case](followed_by_group(600).assign(count=lambda d: RATE * d.years))
    means = fitted(frame, "standardized_rate", "iow", **options).tidy().query("term == 'mean'")
    np.testing.assert_allclose(means.estimate, RATE)


def test_the_errors_count_the_subgroups_in_the_model_of_person_time():
    def table(frame):
        return numbers(
            fitted(frame, "standardized_rate", "iow", by="g", weights="wt", cluster="site")
        )

    frame = followed_by_group(600)
    expected = numerical_errors(lambda d: table(d)[:, 0], frame)
    np.testing.assert_allclose(table(frame)[:, 1], expected, rtol=1e-4)


def test_asking_for_the_whole_target_first_changes_no_subgroup():
    first, second = (
        fitted(followed_by_group(600), "standardized_rate", "om", by="g") for _ in range(2)
    )
    whole = pickle.loads(pickle.dumps(first)).overall().compare()
    assert_same(first.overall().compare(), whole)
    assert_same(first.compare(), second.compare())
    assert_same(second.overall().compare(), whole)
