import numpy as np
import pytest

from etafast.counting.prepared import runs_of
from etafast.counting.runs import index_runs
from tests.counting.samples import sample


@pytest.mark.parametrize(
    "name",
    ["grid", "shuffled grid", "mostly straight", "rings longer than a chain", "trips longer than a block"],
)
def test_chains_hold_each_segment_once_and_shorten_the_trips(name):
    trips = sample(name)
    chains = runs_of(trips).chains
    np.testing.assert_array_equal(np.sort(chains.members[: chains.starts[-1]]), np.arange(trips.n_segments))
    assert len(index_runs(runs_of(trips)).entries) < len(trips.segments) / 3


@pytest.mark.parametrize("name", ["winding", "a few"])
def test_no_chains_where_they_would_not_pay(name):
    assert runs_of(sample(name)).chains.codes is None
