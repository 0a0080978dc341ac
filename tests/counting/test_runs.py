import numpy as np
import pytest

from etafast.counting.prepared import legs_of, runs_of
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
    assert legs_of(sample(name))[1] is None


@pytest.mark.parametrize("name", ["shuffled grid", "merging roads", "rings longer than a chain"])
def test_a_forest_lists_each_segment_just_after_those_that_lead_to_it(name):
    trips = sample(name)
    _, forest = legs_of(trips)
    n = trips.n_segments
    np.testing.assert_array_equal(forest.ranks[forest.members], np.arange(n))
    upstream = [set() for _ in range(n)]
    for rank, segment in enumerate(forest.members):
        assert upstream[segment] == set(forest.members[rank - forest.upstream[rank] : rank])
        if (successor := forest.successors[segment]) >= 0:
            upstream[successor] |= upstream[segment] | {segment}
    roots = np.flatnonzero(forest.successors[forest.members] < 0)
    np.testing.assert_array_equal(forest.starts[: forest.count + 1], np.r_[0, roots + 1])


def test_legs_are_longer_than_runs_where_roads_merge():
    trips = sample("merging roads")
    assert legs_of(trips)[1].mean_leg > 1.2 * runs_of(trips).chains.mean_run
