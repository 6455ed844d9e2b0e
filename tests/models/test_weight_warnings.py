"""Warnings about the weights name the right rows and options."""

import numpy as np
import pytest
from common import people, warned

from pdtransport import Moments

FRAME = people(2000)
CALL = {"treatment": "A", "outcome": "Y"}


@pytest.mark.parametrize(
    ("means", "marks"),
    [
        ({"z": 1.0}, "'z' = 0 get"),
        ({"z": 0.0}, "'z' = 1 get"),
        ({"stage": 2.0}, "'stage' other than 2 get"),
    ],
)
def test_matching_names_the_rows_that_it_drops(means, marks):
    trial = FRAME.assign(stage=FRAME.index % 3)
    with warned(f"rows marked by {marks}"):
        trial.transport.iow(population=Moments({"x": 0.1} | means), weighting="maic", **CALL)


@pytest.mark.parametrize("method", ["iow", "ipsw"])
def test_own_probabilities_must_add_up_to_the_target(method):
    def codes(factor):
        frame = FRAME.assign(p=factor / (1 + np.exp(FRAME.x / 2)))
        fit = getattr(frame.transport, method)(participation="S", participation_prob="p", **CALL)
        return [note.code for note in fit.notes]

    assert "participation_prob_mismatch" not in codes(1)
    assert "participation_prob_mismatch" in codes(0.01)
    assert "participation_prob_mismatch" in codes(0.7)
