import pytest

import etafast as ef
from tests.model.histories import TOWN


@pytest.fixture(scope="session")
def history():
    return TOWN.trips(1200)[0]


@pytest.fixture(scope="session")
def model(history):
    return ef.TravelTimeModel().fit(history)


@pytest.fixture(scope="session")
def later():
    """Trips of the week after the history, and their true mean times."""
    return TOWN.trips(4000, seed=1, days=range(14, 21))
