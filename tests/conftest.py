import matplotlib
import pandas as pd
import pytest

from tests.helpers import REFERENCE, fit

matplotlib.use("Agg")


@pytest.fixture
def survey():
    return pd.read_csv(REFERENCE / "screening.csv")


@pytest.fixture
def target():
    return pd.read_csv(REFERENCE / "target.csv")


@pytest.fixture
def external(survey, target):
    return fit(survey, target=target)


@pytest.fixture
def internal(survey):
    return fit(survey, target="enrolled")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
