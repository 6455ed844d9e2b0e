"""A short formula cannot ask for a vast calculation."""

import numpy as np
import pytest
from common import refused

from pdtransport.formulas.formula import expression_of

X = np.linspace(0, 1, 50_000)


def computed(text):
    return expression_of(text, ("x",)).evaluate(lambda *_: X)


@pytest.mark.parametrize(
    "text",
    [
        "x + max(np.arange(0, stop=3e8))",
        "x + max(np.arange(stop=3e8))",
        "x + max(np.arange(start=0, stop=1, step=1e-9))",
        "x + max(np.linspace(1:100000, 0, 100000))",
        "x + max([1:100000] + np.column_stack([1:100000]))",
        "x + [1:100000]",
        "x + np.array([x])",
        "x > np.array(x, ndmin=2)",
        "pmax(x, [1:100000])",
        "ifelse(x > 0, [1:100000], 0)",
        "np.add(cbind(x), x)",
        "np.clip(cbind(x), 0, a_max=1:100000)",
        "np.select([cbind(x) > 0], [x])",
        "np.polyval(1:100000, x)",
        "np.array(x, dtype='(100000,)f8')",
        "np.array(x, 'U100000')",
        "cbind(x, x)[, rep(1, 100000)]",
        "cbind(x, x)[:, rep(0, 100000)]",
    ],
)
def test_a_vast_result_is_refused_before_it_is_made(text):
    with refused("would make|would pair|needs a"):
        computed(text)


def test_long_lists_within_the_limit_work():
    np.testing.assert_array_equal(computed("x + (1:100000)[-(1:99999)]"), X + 100_000)
    np.testing.assert_array_equal(computed("x + max(np.arange(2, stop=9, step=3))"), X + 8)
