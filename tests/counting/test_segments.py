import numpy as np
import pytest

import etafast as ef


def test_counts_are_those_of_bincount(trips):
    counts = ef.segment_counts(trips)
    assert counts.dtype == np.int64
    np.testing.assert_array_equal(counts, np.bincount(trips.segments, minlength=trips.n_segments))


def test_runs_and_scattered_ids_mix_across_threads(id_type):
    rng = np.random.default_rng(0)
    pieces = [np.arange(150_001) % 1000, rng.integers(1000, size=170_003), np.full(70_000, 999)]
    ids = np.concatenate(pieces * 2).astype(id_type)
    np.testing.assert_array_equal(ef.segment_counts(ef.Trips([0, len(ids)], ids)), np.bincount(ids))


@pytest.mark.parametrize("extra", [0, 1, 2, 63, 64, 65, 66, 256])
def test_every_length_of_the_last_block(id_type, extra):
    ids = (np.arange(8 * 257 + extra) % 37).astype(id_type)
    np.testing.assert_array_equal(ef.segment_counts(ef.Trips([0, len(ids)], ids)), np.bincount(ids))


@pytest.mark.parametrize("function", [ef.segment_counts, ef.pair_counts, ef.TripIndex])
def test_lists_are_refused_with_the_remedy(function):
    with pytest.raises(ef.InputError, match="from_routes"):
        function([[0, 1]])
