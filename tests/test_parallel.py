import threading
import time
import warnings

import joblib
import numpy as np
import pytest
from common import COHORT, dr, numbers
from statsmodels.genmod import families
from threadpoolctl import threadpool_info, threadpool_limits

from pdtransport import Bootstrap
from pdtransport.engine.families import FromStatsmodels
from pdtransport.parallel import parallel_map


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_a_backend_gives_the_serial_digits(backend, n_jobs):
    serial = dr(COHORT, "X1", variance=Bootstrap(260, seed=3))
    with joblib.parallel_config(backend=backend):
        other = dr(COHORT, "X1", variance=Bootstrap(260, seed=3, n_jobs=n_jobs))
    np.testing.assert_array_equal(numbers(other), numbers(serial))


def test_results_keep_their_order_over_several_rounds():
    with joblib.parallel_config(backend="multiprocessing"):
        assert parallel_map(abs, range(0, -21, -1), 2, 21, "tasks") == list(range(21))


def test_overlapping_calls_hold_the_blas_limit_and_then_lift_it():
    inside, left, seen = threading.Event(), threading.Event(), []

    def outlasts(_):
        inside.set()
        left.wait(5)
        seen.append(min(blas_threads()))

    other = threading.Thread(target=parallel_map, args=(outlasts, [0], 1, 1, "tasks"))
    original = threadpool_limits(2, "blas")
    try:
        before = blas_threads()
        parallel_map(lambda _: (other.start(), inside.wait(5)), [0], 1, 1, "tasks")
        left.set()
        other.join()
        assert seen == [1] and blas_threads() == before
    finally:
        with original:
            pass


def test_another_library_s_filters_do_not_outlive_the_threads():
    def careless(i):
        time.sleep(0.03 * i)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            time.sleep(0.1)

    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        parallel_map(careless, range(2), 2, 2, "tasks")
    assert warnings.filters == before


def test_a_family_is_quiet_without_touching_the_filters(monkeypatch):
    family = FromStatsmodels(families.Gamma())
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        terms = family.terms(np.array([[[-1.0, 0.0, 1.0]]]), np.ones((1, 1, 3)))
    assert terms.loss[0, 0] == np.inf and terms.loss[0, 2] == 0
