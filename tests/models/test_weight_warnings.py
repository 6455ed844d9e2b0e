"""Warnings and notes about the weights name the right rows and options."""

import numpy as np
import pytest
from common import assert_same, people, warned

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


@pytest.mark.parametrize(
    ("method", "words", "weight"), [("iow", "a weight of 0", 0), ("ipsw", "for themselves", 2)]
)
def test_a_level_that_only_the_trial_has_is_said_to_get_the_weight_that_it_gets(
    method, words, weight
):
    frame = FRAME.assign(rare=(FRAME.S == 1) & (FRAME.u < 0.1))
    with warned(words):
        fit = getattr(frame.transport, method)(participation="S ~ rare", treatment_prob=0.5, **CALL)
    np.testing.assert_allclose(fit.weights[frame.rare], weight, atol=1e-6)


def test_only_an_arm_that_had_weights_capped_is_noted():
    fit = FRAME.transport.att(treatment="A ~ x", outcome="Y", estimator="ipw2", truncate=0.9)
    assert [note.about.arm for note in fit.notes if note.code == "weights_capped"] == [0]


def test_trimming_a_single_arm_to_its_own_trial_leaves_nobody_out():
    call = {"participation": "S", "outcome": "Y ~ x", "target": "trial"}
    assert_same(FRAME.transport.dr(**call, trim=0.1), FRAME.transport.dr(**call))
