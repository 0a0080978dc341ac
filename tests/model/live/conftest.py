import pytest

import etafast as ef
from tests.model.live.traffic import drives


@pytest.fixture(scope="package")
def past():
    return drives(2500, range(10), 0)


@pytest.fixture(scope="package")
def fitted(past):
    return ef.TravelTimeModel().fit(past)


@pytest.fixture(scope="package")
def today():
    return drives(900, range(10, 13), 1)


@pytest.fixture(scope="package")
def live(fitted, today):
    """It has observed `today`. Tests must not give it more."""
    return ef.LiveModel(fitted).observe(today)
