import pickle
import random
import warnings
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etafast import EtafastWarning, InputError
from etafast.io.buffers import texts
from etafast.io.columns.labels import in_order, union
from etafast.io.counts import fragments, spill
from etafast.io.counts.streaming import count_table
from etafast.io.formats import frames

LABELS = ["-3", "2", "10", "007", "a", "b", "é"]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", 17)
    monkeypatch.setattr(fragments, "CHUNK_ROWS", 30)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(spill, "_BUCKETS", 4)


def listed(tally, pairs=True):
    return list(zip(*(column.to_pylist() for column in tally.columns(pairs).values()), strict=True))


def expected(trips, max_lag):
    counts = Counter()
    for trip in trips:
        for i, first in enumerate(trip):
            counts.update((first, second) for second in trip[max(0, i - max_lag) : i + max_lag + 1])
    return [(a, b, counts[a, b]) for k, a in enumerate(LABELS) for b in LABELS[k:] if counts[a, b]]


def random_trips(seed):
    rng = random.Random(seed)
    return rng, [rng.choices(LABELS, k=rng.choice([1, 2, 5, 12, 70])) for _ in range(10)]


@pytest.mark.parametrize("max_lag", [0, 1, 2, 5, 10**9])
@pytest.mark.parametrize("order", ["grouped", "interleaved", "numbered", "reversed", "shuffled", "gaps"])
def test_pairs_in_any_order_of_rows(order, max_lag):
    rng, trips = random_trips(max_lag)
    step = 10**12 if order == "gaps" else 1
    rows = [
        {"trip": k, "edge": s, "seq": i * step} for k, trip in enumerate(trips) for i, s in enumerate(trip)
    ]
    if order == "interleaved":
        rows.sort(key=lambda row: row["seq"] / len(trips[row["trip"]]))
    elif order == "reversed":
        rows.reverse()
    elif order in ("shuffled", "gaps"):
        rng.shuffle(rows)
    table = pa.Table.from_pylist(rows)
    table = table.drop_columns("seq") if order in ("grouped", "interleaved") else table
    assert listed(count_table(table, max_lag)) == expected(trips, max_lag)


@pytest.mark.parametrize("n", [2**16, 2**16 + 1])
def test_keys_at_the_edge_of_32_bits(n, monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", n)
    found = listed(count_table({"trip": np.zeros(n, int), "edge": np.arange(n)[::-1]}, 1))
    assert found == [(str(a), str(b), 1) for a in range(n) for b in range(a, min(a + 2, n))]


def test_segments():
    _, trips = random_trips(0)
    edges = [segment for trip in trips for segment in trip]
    tally = count_table({"trip": [1] * len(edges), "edge": edges})
    assert listed(tally, pairs=False) == [(label, edges.count(label)) for label in LABELS]


def test_tallies_pickle_and_add():
    trips = [["b", "2", "b"], ["10", "2", "é", "-3"]]
    parts = [count_table({"trip": [1] * len(trip), "edge": trip}, 2) for trip in trips]
    first, second = pickle.loads(pickle.dumps(parts))
    assert listed(first + second) == listed(second + first) == expected(trips, 2)


SOME_LABELS = st.sets(st.text("-01.aé", max_size=4) | st.integers(2**63 - 2, 2**63).map(str), min_size=1)


@given(SOME_LABELS, SOME_LABELS)
@settings(max_examples=200)
def test_merging_sorted_labels_is_sorting_them_all(left, right):
    sides = [in_order(texts(side))[0] for side in (left, right)]
    labels, *ranks = union(*sides)
    assert labels.equals(in_order(texts(left | right))[0])
    assert [labels.take(some) for some in ranks] == sides


def test_repeat_of_a_number_in_the_middle_of_a_fragment():
    trip = ["a", "b", "2"] * 20
    table = {"trip": [1] * 61, "edge": [*trip, "é"], "seq": [*range(60), 15]}
    with pytest.raises(InputError, match=r"row 60 .*sequence number 15 twice"):
        count_table(table, 2)
    with pytest.warns(EtafastWarning, match="skipped 1 bad row"):
        assert listed(count_table(table, 2, skip_bad_rows=True)) == expected([trip], 2)


def test_rows_ordered_by_entry_time():
    table = {"trip": [1] * 3, "edge": ["a", "b", "2"], "at": ["2024-01-01 09:00", *["2024-01-01 08:00"] * 2]}
    assert listed(count_table(table, 1, sequence_column="at")) == expected([["b", "2", "a"]], 1)


def test_no_rows():
    with warnings.catch_warnings(action="ignore"):
        assert (
            listed(count_table({"trip": [], "edge": []}, 2))
            == listed(count_table({"trip": [], "edge": []}))
            == []
        )
