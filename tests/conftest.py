import matplotlib
import matplotlib.pyplot as plt
import pytest
from common import COHORT, load_nsw_cps

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def cohort():
    return COHORT.copy()


@pytest.fixture(scope="session")
def nsw_cps():
    return load_nsw_cps()
