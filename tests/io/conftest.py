import warnings

import pytest

from etafast import EtafastWarning
from etafast.io.formats import delimited, streams


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", EtafastWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a small text span many blocks, as a large file does."""
    monkeypatch.setattr(streams, "BLOCK_BYTES", 61)
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 100)
