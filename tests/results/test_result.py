"""A result's parts, its labels, and the arguments that its methods refuse."""

import numpy as np
import pytest
from common import assert_same, refused
from every_outcome import fitted, world

from pdtransport import Impute, combine, pool

FRAME = world(400)
GAPS = FRAME.assign(x=FRAME.x.mask(FRAME.index % 7 == 0))


def test_the_imputations_of_several_trials_are_the_pooled_block_s():
    fit = fitted(GAPS, "mean", trials="g", missing=Impute(2, seed=1))
    assert len(fit.imputations) == 2
    assert_same(pool(fit.imputations), fit.trials["pooled"])
    assert "participation" in fit.imputations[0].models


@pytest.mark.parametrize("options", [{}, {"trials": "g"}])
def test_rubin_s_rules_are_not_applied_twice(options):
    fits = [fitted(GAPS, "mean", missing=Impute(2, seed=seed), **options) for seed in (1, 2)]
    with refused("none of them pooled already"):
        pool(fits)


@pytest.mark.parametrize("options", [{}, {"trials": "g"}])
def test_pool_keeps_the_labels(options):
    frames = (GAPS.fillna({"x": value}) for value in (0, 0.5))
    fits = [fitted(frame, "mean", **options).labelled({"y": "Pain score"}) for frame in frames]
    assert "Pain score" in str(pool(fits))


def test_om_has_a_summary_when_the_observed_model_fails():
    frame = FRAME.assign(y=FRAME.y.where(FRAME.x < 1))
    fit = fitted(frame, "mean", "om", observed="~ x")
    assert "observed model cannot be fitted" in " ".join(str(fit.summary()).split())


def test_a_shift_may_be_an_array_without_axes():
    fit = fitted(FRAME, "mean")
    assert_same(fit.sensitivity(np.array(0.5)), fit.sensitivity(0.5))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.augment(population=FRAME), "True or False"),
        (lambda fit: fit.augment(population=True), "a call with a population frame"),
        (lambda fit: fit.summary().to_html(3), "a file's path"),
        (lambda fit: fit.plot("balance", estimators=np.array(["om", "dr2"])), "apply only to"),
        (lambda fit: combine({1: fit, "1": fit}), "print alike"),
    ],
)
def test_refusals(ask, message):
    with refused(message):
        ask(fitted(FRAME, "mean"))
