"""A result on another scale has the warnings that the call on that scale would have."""

import warnings

import pytest
from common import assert_same, people, warned

from pdtransport import Bootstrap, TransportWarning

PEOPLE = people(400)
# Two events in the reference arm, so that many resamples have none.
RARE = PEOPLE.assign(E=PEOPLE.groupby(["S", "A"]).cumcount() < 2 + 10 * PEOPLE.A)
CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "E", "variance": Bootstrap(100, 1)}


def test_another_scale_warns_of_the_replicates_that_fail_on_it():
    fit = RARE.transport.iow(**CALL)
    with pytest.warns(TransportWarning) as direct:
        expected = RARE.transport.iow(**CALL, scale="ratio")
    with warned("bootstrap replicates of iow2 failed") as restated:
        assert_same(fit.tidy(scale="ratio"), expected)
    assert [str(w.message) for w in restated] == [str(w.message) for w in direct]
    assert "many_replicates_failed" not in [note.code for note in fit.notes]


@pytest.mark.parametrize("scales", [["difference", "ratio"], ["ratio", "difference"]])
def test_a_summary_on_two_scales_has_the_warnings_of_both(scales):
    assert "replicates of iow2 failed" in str(RARE.transport.iow(**CALL).summary(scale=scales))


def test_a_warning_is_not_repeated_with_another_scale_s_figures():
    outlier = PEOPLE.assign(Y=PEOPLE.Y.mask(PEOPLE.index == PEOPLE.S.idxmax(), 100) + 20)
    with warned("carries the estimate"):
        fit = outlier.transport.iow(participation="S ~ x", treatment="A", outcome="Y")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.tidy(scale="ratio")
