"""The notes of the models and estimators carry their cause, their figures and whom they concern."""

import numpy as np
import pytest
from common import COHORT, FOLLOWED, dr, warned

from pdtransport.notes import About


def with_code(result, code):
    return [note for note in result.notes if note.code == code]


def test_capped_weights_are_counted_in_each_arm():
    capped, free = dr(COHORT, truncate=0.9), dr(COHORT)
    notes = with_code(capped, "weights_capped")
    assert [note.about for note in notes] == [About(arm=0), About(arm=1)]
    for note in notes:
        w = free.weights[note.about.arm == COHORT.A]
        cap = np.quantile(w, 0.9)
        assert note.fields["cap"] == pytest.approx(cap)
        assert note.fields["n"] == (w > cap * (1 + 1e-9)).sum()


def test_a_redundant_term_is_named_with_the_arm_of_its_model():
    fit = dr(COHORT.assign(twice=2 * COHORT.X1), outcome="Y ~ X1 + twice")
    assert [
        (note.about.arm, note.fields["terms"]) for note in with_code(fit, "redundant_terms")
    ] == [
        (0, ("twice",)),
        (1, ("twice",)),
    ]


def test_a_horizon_without_events_is_the_note_s_own():
    with warned("no events by time 0.5"):
        fit = FOLLOWED.transport.iow(
            participation="S ~ X1", treatment="A", outcome="Surv(time, status > 0)", times=[0.5, 12]
        )
    (warning,) = with_code(fit, "no_events_by_horizon")
    assert [note.about for note in (warning, *warning.covers)] == [
        About(arm=0, horizon=0.5),
        About(arm=1, horizon=0.5),
    ]


def test_constant_events_are_warned_of_but_not_constant_person_time():
    frame = COHORT.assign(years=2.0, visits=COHORT.visits.mask(COHORT.A == 1, 3))
    with warned("is 3 throughout arm 1"):
        fit = dr(frame, outcome="visits ~ X1 + offset(log(years))")
    (note,) = with_code(fit, "constant_outcome")
    assert (note.about, note.fields["response"]) == (About(arm=1), "outcome")


def test_a_label_with_braces_is_not_read_as_a_template():
    frame = COHORT.assign(A=COHORT.A.map({0: "{n}", 1: "b {"}))
    notes = with_code(dr(frame, truncate=0.9, reference="{n}"), "weights_capped")
    assert "of arm '{n}' at" in notes[0] and "of arm 'b {' at" in notes[1]
