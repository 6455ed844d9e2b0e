"""A result that is made from others has numbers and notes of its own, not theirs."""

import numpy as np
import pandas as pd
import pytest
from common import FOLLOWED, assert_same, codes, people, refused, warned
from every_outcome import fitted, world

from pdtransport import Impute, pool

PEOPLE = people(1200)
CALL = {"participation": "S ~ x + g", "treatment": "A", "outcome": "Y ~ x"}
TIMED = {"participation": "S ~ X1", "treatment": "A", "outcome": "Surv(time, status > 0)"}


def test_two_pools_that_share_their_first_result_have_their_own_curves_and_drivers():
    first, second, third = (
        FOLLOWED.assign(X1=FOLLOWED.X1 + shift * FOLLOWED.S).transport.iow(**TIMED, times=12)
        for shift in (0, 0.3, 0.6)
    )
    earlier, later, turned = pool([first, second]), pool([first, third]), pool([third, first])
    for name, column in (("curves", "estimate"), ("drivers", "change")):
        of_earlier, of_later, expected = (
            getattr(result, name)()[column] for result in (earlier, later, turned)
        )
        np.testing.assert_allclose(of_later, expected)
        assert not np.allclose(of_earlier, expected)


def test_overall_tests_proportional_hazards_without_the_subgroups():
    frame = FOLLOWED.assign(g=FOLLOWED.index % 2)
    call = TIMED | {"scale": "hazard_ratio", "censoring": "~ 1"}

    def line(result):
        return next(x for x in str(result.summary()).splitlines() if "proportional hazards:" in x)

    by_group = frame.transport.iow(**call, by="g")
    assert "on 2 df" in line(by_group)
    assert line(by_group.overall()) == line(frame.transport.iow(**call))


def test_overall_has_the_ess_of_its_own_strata():
    fit = PEOPLE.transport.stratified(**CALL, by="g")
    fit.overlap()  # measures the subgroups' weights over the whole target
    pd.testing.assert_frame_equal(fit.overall().ess(), PEOPLE.transport.stratified(**CALL).ess())


def test_overall_does_not_keep_a_subgroup_s_missing_information():
    sign = np.where(PEOPLE.g == "m", 1, -1)  # so that the imputations differ only by subgroup
    frames = (PEOPLE.assign(Y=PEOPLE.Y + shift * sign * PEOPLE.A) for shift in (-0.5, 0, 0.5))
    with warned("information on the effect is missing"):
        fit = pool(frame.transport.dr(**CALL, by="g") for frame in frames)
    assert "much_missing_information" not in codes(fit.overall())


def test_om_prints_when_the_weights_fail_in_a_later_imputation():
    separated = PEOPLE.assign(x=PEOPLE.u + 2 * (1 - PEOPLE.S))
    fit = pool(frame.transport.om(**CALL) for frame in (PEOPLE, separated))
    assert "weights_failed" in codes(fit)
    assert "CANNOT SUPPORT" in repr(fit) and "CANNOT SUPPORT" in str(fit.summary())


def test_pool_refuses_several_trials_results():
    trials = PEOPLE.transport.dr(**CALL | {"participation": "S ~ x"}, trials="g").trials
    with refused("no participant in common", "trials="):
        pool([trials["f"], trials["m"]])


@pytest.mark.parametrize("recoding", [{1: -1}, {2: 1}])
def test_pool_refuses_an_ordinal_outcome_with_other_levels(recoding):
    frame = world(300)
    frames = frame, frame.assign(grade=frame.grade.replace(recoding))
    with refused("'grade' has the values"):
        pool(fitted(each, "ordinal") for each in frames)


def test_a_trial_s_subgroups_are_tested_with_its_own_clusters():
    frame = PEOPLE.assign(site=(PEOPLE.index % np.where(PEOPLE.z, 40, 6) + 100 * PEOPLE.z))
    frame["site"] = frame.site.where(frame.S == 1)
    call = CALL | {"by": "g", "cluster": "site"}
    together = frame.transport.dr(**call, trials="z").heterogeneity("g")
    alone = frame.query("S == 0 or z == 0").transport.dr(**call).heterogeneity()
    assert together.p_value[0] == pytest.approx(alone.p_value[0])


def test_an_imputed_subgroup_without_a_hazard_ratio_leaves_the_trials_others():
    frame = world(700).assign(trial=lambda d: d.site % 2, z=lambda d: d.z.mask(d.index % 10 == 0))
    frame.loc[frame.eval("g == 'f' and A == 1 and trial == 0"), "status"] = 0
    call = {"by": "g", "missing": Impute(m=2, seed=1)}
    fit = fitted(frame, "hazard_ratio", "iow", trials="trial", **call)
    assert fit.tidy().estimate.isna().tolist() == [True] + [False] * 5
    assert_same(fit.tidy()[:2], fit.trials[0])
    assert fit.heterogeneity().p_value.isna().tolist() == [True, False]


def test_a_single_arm_has_no_hazard_ratio_for_a_row_to_carry():
    with refused("single arm has no hazard ratio"):
        fitted(world(200), "hazard_ratio", "iow", treatment=None).influential()
