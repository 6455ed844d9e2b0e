import matplotlib
import pytest
from common import COHORT, load_nsw_cps

matplotlib.use("Agg")


@pytest.fixture
def cohort():
    return COHORT.copy()


@pytest.fixture(scope="session")
def nsw_cps():
    return load_nsw_cps()
