import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from tests.counting.samples import SAMPLES, sample

# Each sample meets both widths of id, both vector paths and both thread counts.
SETTINGS = [
    (np.int32, "best", 2),
    (np.int64, "best", 1),
    (np.int32, "portable", 1),
    (np.int64, "portable", 2),
]


@pytest.fixture(params=SETTINGS, ids=lambda setting: f"{setting[0].__name__}-{setting[1]}-{setting[2]}")
def id_type(request, monkeypatch):
    dtype, vector, threads = request.param
    monkeypatch.setenv("ETAFAST_VECTOR", vector)
    with threadpool_limits(threads, "openmp"):
        yield dtype


@pytest.fixture(params=SAMPLES)
def trips(request, id_type):
    return sample(request.param, id_type)
