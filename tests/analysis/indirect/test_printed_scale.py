"""A printed contrast is read on its own scale, or the doubt is said."""

import numpy as np
import pytest
from common import codes, effect, people, refused

import pdtransport as pt

TRIAL = people(500).assign(
    B=lambda d: (d.Y > 1) * 1, t=lambda d: 10 * d.u, s=lambda d: (d.Y > 0) * (1 + d.z)
)
TIMED = {"outcome": "Surv(t, s > 0)", "times": 5}


def matched(rows=TRIAL, **options):
    table = pt.Moments({"x": 0.2}, n=400)
    return rows.transport.iow(population=table, weighting="maic", treatment="A", **options)


@pytest.mark.parametrize(
    ("call", "estimate", "ends", "could_be"),
    [
        (TIMED, 0.80, (0.68, 0.94), "hazard_ratio"),
        ({"outcome": "B", "scale": "ratio"}, 0.71, (0.55, 0.92), "odds_ratio"),
        ({"outcome": "Y"}, 1.10, (1.01, 1.20), "ratio"),
        (TIMED, 0.05, (-0.02, 0.12), None),
        ({"outcome": "B"}, 0.10, (0.02, 0.18), None),
        ({"outcome": "Y"}, 4.1, (2.0, 6.2), None),
        (TIMED | {"scale": "hazard_ratio"}, 0.71, (0.55, 0.92), None),
    ],
)
def test_numbers_that_fit_another_scale_warn_unless_theirs_is_stated(
    call, estimate, ends, could_be
):
    fit = matched(**call)
    notes = fit.indirect(pt.Published("C", 0, estimate, ends)).notes
    doubts = [note.fields["others"] for note in notes if note.code == "published_scale_assumed"]
    assert could_be in doubts[0] if could_be else not doubts
    stated = pt.Published("C", 0, estimate, ends, scale=call.get("scale", "difference"))
    assert "published_scale_assumed" not in codes(fit.indirect(stated))


def test_our_result_is_restated_on_the_published_scale_or_refused():
    fit, paper = matched(outcome="B"), pt.Published("C", 0, 0.8, (0.68, 0.94), scale="odds_ratio")
    ours, compared = fit.tidy(scale="odds_ratio").iloc[-1], effect(fit.indirect(paper))
    assert compared.estimate == pytest.approx(ours.estimate / 0.8)
    log_error = np.hypot(ours.std_error / ours.estimate, np.log(0.94 / 0.68) / 3.919928)
    assert compared.std_error / compared.estimate == pytest.approx(log_error)
    with refused("scale='ratio'", "scale='odds_ratio'"):
        fit.indirect(paper, scale="ratio")
    with refused("hazard ratio", "Make a call with scale='hazard_ratio'"):
        matched(**TIMED).indirect(pt.Published("C", 0, 0.8, (0.68, 0.94), scale="hazard_ratio"))


def test_percentage_points_show_in_the_limits_or_in_the_width():
    fit = matched(outcome="B")
    with refused("percentage points by 100"):
        fit.indirect(pt.Published("C", 0, 0.8, (-2.3, 3.9)))
    assert "published_in_points" in codes(fit.indirect(pt.Published("C", 0, 0.8, std_error=1.6)))
    assert "published_in_points" in codes(fit.indirect(pt.Published("C", 0, 0.3, (-0.2, 0.8))))
