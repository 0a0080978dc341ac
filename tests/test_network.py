import numpy as np
import pytest

import etafast as ef


@pytest.mark.parametrize("p", [1, 4])
def test_a_grid_joins_each_pair_of_neighbours(p):
    def steps(net):
        return sorted(zip(net.tails.tolist(), net.heads.tolist(), strict=True))

    i, j = np.divmod(np.arange((p + 1) ** 2), p + 1)
    neighbours = [
        tuple(pair) for pair in np.argwhere(abs(i - i[:, None]) + abs(j - j[:, None]) == 1).tolist()
    ]
    assert steps(ef.grid(p)) == neighbours
    assert steps(ef.grid(p, directed=False)) == [(a, b) for a, b in neighbours if a < b]


def test_vertex_ids_may_be_huge_and_sparse():
    net = ef.Network([10**15, 5], [5, 2**62])
    assert ef.Trips.from_paths(net, [[10**15, 5, 2**62]])[0].tolist() == [0, 1]
    assert ef.DiffusionCovariance(net).block([0, 1])[0, 1] > 0


def test_only_an_undirected_segment_can_be_driven_backwards():
    assert ef.Trips.from_paths(ef.Network([0], [1], directed=False), [[1, 0]])[0].tolist() == [0]
    with pytest.raises(ef.InputError, match="path 0, step 0: no segment leads from vertex 1 to vertex 0"):
        ef.Trips.from_paths(ef.Network([0], [1]), [[1, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ef.Network([0, 1], [1]), "tails has 2 entries but heads has 1"),
        (lambda: ef.Network([0, -1], [1, 2]), r"tails\[1\] is -1"),
        (lambda: ef.Network([0, 1], [1, 2.5]), r"heads\[1\] is 2.5"),
        (lambda: ef.Network(["a"], ["b"]), r"tails\[0\] is 'a'"),
        (lambda: ef.grid(0), "p must be at least 1"),
        (lambda: ef.grid(2.5), "p must be a whole number"),
        (lambda: ef.grid(10**6), "p must be at most"),
    ],
)
def test_bad_networks(make, message):
    with pytest.raises(ef.InputError, match=message):
        make()
