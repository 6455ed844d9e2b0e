"""The rows that stand for a published table: their margins, correlations and refusals."""

import numpy as np
import pandas as pd
import pytest
from common import assert_same, effect, noted, refused, warned
from scipy import special, stats

from pdtransport import Moments

pytestmark = pytest.mark.filterwarnings("ignore:om does not use the participation model")


def patients(n=3000):
    """Every pair of latent variables has the correlation 0.5. The regions' labels have no order."""
    z = np.random.default_rng(1).multivariate_normal(np.zeros(4), (np.eye(4) + 1) / 2, n).T
    region = np.array(["west", "east", "north"])[np.digitize(z[3], [-0.5, 0.5])]
    columns = {"age": 60 + 10 * z[0], "crp": np.exp(1 + 0.6 * z[1]), "male": (z[2] > 0) * 1}
    return pd.DataFrame(columns).assign(region=region, grade=np.digitize(z[3], [0, 1]))


TRIAL = patients()
MEANS = {"age": 63, "crp": 4.0, "male": 0.6, "region": {"west": 0.2, "east": 0.3, "north": 0.5}}
SDS = {"age": 9, "crp": 2.0}
LOGNORMAL = {"crp": "lognormal"}


def averaged(term, table, trial=TRIAL):
    """The stand-ins' mean of a term, which a model that fits it perfectly must give."""
    frame = trial.assign(y=trial.eval(term).astype(float))
    return frame.transport.om(population=table, outcome=f"y ~ I({term})", family="gaussian")


def mean_of(term, table, trial=TRIAL):
    return effect(averaged(term, table, trial)).estimate


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma"])
def test_the_rows_reproduce_the_table(family):
    table = Moments(MEANS, SDS, medians={"age": 62}, margins={"age": family, **LOGNORMAL})
    stated = {"age": 63, "(age - 63) ** 2": 81, "age > 62": 0.5, "(crp - 4) ** 2": 4, "male": 0.6}
    for term, value in (stated | {"region == 'north'": 0.5}).items():
        assert mean_of(term, table) == pytest.approx(value, rel=1e-6)


def test_a_margin_has_its_familys_shape():
    log_variance = np.log1p(0.25)
    expected = {"lognormal": np.log(4) - log_variance / 2, "gamma": special.digamma(4)}
    for family, value in expected.items():
        table = Moments({"crp": 4}, {"crp": 2}, margins={"crp": family})
        assert mean_of("log(crp)", table) == pytest.approx(value, abs=0.002)
    assert mean_of("age > 72", Moments({"age": 63}, {"age": 9})) == pytest.approx(
        stats.norm.sf(1), abs=0.001
    )


def test_the_error_of_a_lognormal_margin_is_that_of_its_parameters():
    """The mean of log x is 2 log(m1) - log(m2) / 2, whose variance follows by the delta method."""
    table = Moments({"crp": 4}, {"crp": 1.2}, n=1000, margins=LOGNORMAL)
    r = 1 + 0.3**2
    variance = (4 * (r - 1) + (r**4 - 1) / 4 - 2 * (r**2 - 1)) / 1000
    assert effect(averaged("log(crp)", table)).std_error == pytest.approx(variance**0.5, rel=0.01)


def test_a_median_alone_places_the_margin_and_has_a_medians_error():
    fit = averaged("age + 0", Moments(medians={"age": 63}, n=100))
    sd = TRIAL.age.std()
    assert effect(fit).estimate == pytest.approx(63, abs=0.01)
    assert effect(fit).std_error == pytest.approx(np.sqrt(np.pi / 2) * sd / 10, rel=0.01)
    assert noted(fit, "does not give the SD, or every share, of 'age'")


def test_a_condition_or_bands_place_the_margin():
    sd = TRIAL.age.std()
    condition = Moments({"age > 65": 0.4})
    assert mean_of("age + 0", condition) == pytest.approx(65 + sd * stats.norm.ppf(0.4), abs=0.02)
    shares = np.diff(stats.norm.cdf([-np.inf, 55, 65, np.inf], 62, 8))
    bands = dict(zip(["(-Inf,55]", "(55,65]", "(65,Inf]"], shares, strict=True))
    table = Moments({"cut(age, c(-Inf, 55, 65, Inf))": bands})
    assert mean_of("(age - 62) ** 2", table) == pytest.approx(64, rel=0.01)


def test_the_mean_and_sd_of_a_term():
    table = Moments({"log(crp)": 1.2}, {"log(crp)": 0.5}, margins=LOGNORMAL)
    assert mean_of("crp + 0", table) == pytest.approx(np.exp(1.2 + 0.125), rel=0.002)


def test_a_grade_keeps_its_values():
    table = Moments({"grade": 0.9})
    assert mean_of("grade * (grade - 1) * (grade - 2) + grade", table) == pytest.approx(0.9)


@pytest.mark.parametrize(
    "term", ["(age - 60) * male", "male * (crp > 3)", "(age - 60) * (region == 'north')"]
)
def test_the_trials_own_table_gives_back_its_associations(term):
    """Taking observed correlations as latent ones would lose a fifth of each, or more."""
    means = TRIAL[["age", "crp", "male"]].mean().to_dict()
    means["region"] = TRIAL.region.value_counts(normalize=True).to_dict()
    table = Moments(means, TRIAL[["age", "crp"]].std().to_dict(), margins=LOGNORMAL)
    assert mean_of(term, table) == pytest.approx(TRIAL.eval(term).mean(), rel=0.04)


def test_stated_correlations_are_those_of_the_columns():
    def correlation(correlations):
        table = Moments({"age": 63, "male": 0.6}, {"age": 9}, correlations=correlations)
        return mean_of("(age - 63) * male", table) / (9 * np.sqrt(0.24))

    frame = pd.DataFrame([[1, -0.3], [-0.3, 1]], ["male", "age"], ["male", "age"])
    for correlations in (-0.3, {("male", "age"): -0.3}, frame):
        assert correlation(correlations) == pytest.approx(-0.3, abs=0.005)
    assert correlation(0) == pytest.approx(0, abs=0.005)


def test_labels_and_the_order_of_rows_change_nothing():
    table = Moments(MEANS, SDS, n=200, margins=LOGNORMAL)
    names = {"west": "a", "east": "c", "north": "b"}
    shares = {names[level]: share for level, share in MEANS["region"].items()}
    renamed = Moments(MEANS | {"region": shares}, SDS, n=200, margins=LOGNORMAL)
    relabelled = TRIAL.assign(region=TRIAL.region.map(names)).iloc[::-1]
    assert_same(
        averaged("age * (region == 'east')", table),
        averaged("age * (region == 'c')", renamed, relabelled),
    )


def test_a_normal_margin_that_is_ruled_out():
    table = Moments({"crp": 4}, {"crp": 4})
    with refused("'I.log.crp..' has no value in 16%", "lognormal"):
        averaged("log(crp)", table)
    with warned("makes 'crp' negative in 16%"):
        averaged("crp + 0", table)
    assert noted(averaged("log(crp)", Moments({"crp": 4}, {"crp": 1.3})), "a tail of 0.10%")


def test_a_stated_condition_needs_no_credible_margin():
    frame = TRIAL.assign(y=TRIAL.age, crp=TRIAL.crp * TRIAL.male)
    fit = frame.transport.om(population=Moments({"crp > 0": 0.4}, n=99), outcome="y ~ I(crp > 0)")
    assert not fit.notes


def test_a_margin_beyond_the_trials_range():
    with warned("Incomplete overlap: with a normal margin, 2.% .* range of 'age'"):
        averaged("age + 0", Moments({"age": 63}, {"age": 9}), TRIAL.query("age < 70"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Moments({"male": 0.6}), "'age', of which the table says nothing.*mean is 59"),
        (Moments({"age": 63, "male": 60}), "values of 'male'.*percentage"),
        (Moments({"age": 63, "male": 0.6, "age > 99": 0.9}), "reproduce the table"),
        (Moments(MEANS, margins={"male": "gamma"}), "'male' is binary"),
        (Moments(MEANS, margins={"CRP": "gamma"}), "CRP"),
        (Moments(MEANS | {"age": -3}, margins={"age": "gamma"}), "positive, but 'age'"),
        (Moments(MEANS, correlations={("age", "male"): 0.95}), "between -0.79 and 0.79"),
        (Moments(MEANS, correlations=0.2), "'region' has categories without an order"),
        (Moments({"age": 63, "male": 0.6, "crp": 4}, correlations=-0.6), "contradict"),
    ],
)
def test_a_table_that_gives_no_rows(table, message):
    with refused(message):
        averaged("age * male", table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margins": {"crp": "weibull"}}, "margin of 'crp'"),
        ({"margins": "lognormal"}, "by column"),
        ({"correlations": np.eye(2)}, "by pair"),
        ({"correlations": 30}, "by pair"),
        ({"correlations": TRIAL[["age", "crp"]].cov()}, "not covariances"),
        ({"correlations": {("age", "crp"): 0.1, ("crp", "age"): 0.2}}, "two correlations"),
    ],
)
def test_bad_assumptions(options, message):
    with refused(message):
        Moments(MEANS, **options)
