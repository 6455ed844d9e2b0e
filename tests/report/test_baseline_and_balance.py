"""Table 1 and the balance table: medians, missing counts, and SMDs between the arms."""

import numpy as np
import pandas as pd
import pytest

from pdtransport import TransportError

pytestmark = pytest.mark.filterwarnings("ignore")


def simulated(n=600):
    rng = np.random.default_rng(5)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {
            "x": x,
            "lab": np.exp(x / 2 + rng.normal(size=n) / 2),
            "sex": rng.choice(["f", "m"], n),
            "A": (x + rng.logistic(size=n) > 1).astype(int),
            "dose": np.digitize(x + 2 * rng.normal(size=n), [-1, 1]),
            "S": (rng.logistic(size=n) > x / 2).astype(int),
            "Y": x + rng.normal(size=n),
            "n": rng.integers(1, 4, n),
            "u": rng.random(n),
        }
    )


DATA = simulated()
CALL = {"treatment": "A ~ x + lab + sex", "outcome": "Y ~ x"}
TRANSPORT = {"participation": "S ~ x + lab", "treatment": "A", "outcome": "Y ~ x"}


@pytest.mark.parametrize(
    ("method", "arm", "by"), [("ate", "A", None), ("att", "A", "sex"), ("ate", "dose", None)]
)
def test_smds_between_arms_are_those_computed_directly(method, arm, by):
    fit = getattr(DATA.transport, method)(treatment=f"{arm} ~ x + lab", outcome="Y ~ x", by=by)
    table = fit.balance(between="arms")
    assert list(table) == list(fit.balance())
    assert set(table.group) == set(DATA[arm]) - {0}
    for row in table.query("covariate in ['x', 'lab']").itertuples():
        people = DATA[DATA.sex == row.sex] if by else DATA
        ours, reference = (people.loc[people[arm] == a, row.covariate] for a in (row.group, 0))
        spread = np.sqrt((ours.var(ddof=0) + reference.var(ddof=0)) / 2)
        after = [np.average(x, weights=fit.weights[x.index]) for x in (ours, reference)]
        assert row.smd_before == pytest.approx((ours.mean() - reference.mean()) / spread)
        assert row.smd_after == pytest.approx((after[0] - after[1]) / spread)
        assert [row.mean_after, row.target_mean] == pytest.approx(after)


def test_between_is_refused_where_it_does_not_apply():
    with pytest.raises(TransportError, match="is for one study"):
        DATA.transport.dr(**TRANSPORT).balance(between="arms")
    with pytest.raises(TransportError, match="between"):
        DATA.transport.ate(**CALL).balance(between="arm")
