"""The diagnostics' notes tell their cause by a code, and say whom they concern."""

import numpy as np
import pandas as pd
import pytest

from pdtransport import TransportWarning
from pdtransport.notes import About


def cohort(shift=0.0):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"S": np.repeat([1, 0], 400), "A": np.tile([0, 1], 400)})
    frame["x"] = rng.normal(size=800) + shift * (1 - frame.S)
    return frame.assign(Y=frame.x + rng.normal(size=800))


def notes_of(fit, code):
    return [note for note in fit.notes if note.code == code]


def test_a_tiny_arm_is_named_with_its_subgroup():
    frame = cohort().assign(sex="M")
    frame.loc[[*range(0, 200, 2), 1, 3, 5, 7, 9, *range(400, 600)], "sex"] = "F"
    with pytest.warns(TransportWarning):
        fit = frame.transport.iow(participation="S ~ x + sex", treatment="A", outcome="Y", by="sex")
    (note,) = notes_of(fit, "tiny_ess")
    assert note.about == About(arm=1, subgroup="F")
    assert note.fields["n"] == 5


@pytest.mark.parametrize(("shift", "code"), [(1.5, "extrapolation"), (3, "extreme_extrapolation")])
def test_the_code_of_extrapolation_tells_an_alarm_from_a_warning(shift, code):
    with pytest.warns(TransportWarning):
        fit = cohort(shift).transport.om(participation="S", treatment="A", outcome="Y ~ x")
    (note,) = notes_of(fit, code)
    assert note.fields["covariates"] == ("x",)
    assert note.fields["smd"] == pytest.approx(shift, abs=0.3)


def test_few_clusters_in_the_target_are_counted():
    frame = cohort().assign(site=np.append(np.arange(400), 400 + np.arange(400) % 3))
    with pytest.warns(TransportWarning):
        fit = frame.transport.iow(participation="S ~ x", treatment="A", outcome="Y", cluster="site")
    (note,) = notes_of(fit, "too_few_target_units")
    assert note.fields["n"] == 3
    assert "only 3 clusters for the target, too few" in note
