import pickle
import random
import warnings
from collections import Counter
from datetime import datetime, timedelta
from itertools import chain

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etafast import EtafastWarning, InputError
from etafast.io.buffers import TEXT, joined, texts
from etafast.io.columns.labels import in_order, union
from etafast.io.counts import excerpt, fragments, spill, tally
from etafast.io.counts.streaming import count_table
from etafast.io.formats import frames
from etafast.io.rows import Rows

LABELS = ["-3", "2", "10", "007", "a", "b", "é"]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", 17)
    monkeypatch.setattr(fragments, "CHUNK_ROWS", 30)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(spill, "_BUCKETS", 4)


def listed(counts, pairs=True):
    return list(zip(*(column.to_pylist() for column in counts.columns(pairs).values()), strict=True))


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


def daily_rows(trips):
    """Three ids serve all the trips, which set off eight hours apart. Some run over midnight."""
    rows = []
    for k, trip in enumerate(trips):
        departure = datetime(2024, 3, 4, 7, 50) + timedelta(hours=8 * k)
        for i, segment in enumerate(trip):
            clock = {"entry_time": departure + timedelta(minutes=i), "service_date": departure.date()}
            rows.append({"trip": k % 3, "edge": segment, "tt": 60.0, "seq": i} | clock)
    return rows


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("signs", "order"),
    [
        (["entry_time"], "as driven"),
        (["service_date"], "as driven"),
        (["seq"], "as driven"),
        (["entry_time", "seq"], "reversed"),
        (["entry_time", "seq"], "shuffled"),
        (["service_date", "seq"], "shuffled"),
    ],
)
def test_no_pair_joins_two_trips_of_one_id(signs, order, seed):
    rng, trips = random_trips(seed)
    trips = [trip + trip[:1] for trip in trips]
    rows = daily_rows(trips)
    rows = {"as driven": rows, "reversed": rows[::-1], "shuffled": rng.sample(rows, len(rows))}[order]
    table = pa.Table.from_pylist(rows).select(["trip", "edge", "tt", *signs])
    assert listed(count_table(table, 3)) == expected(trips, 3)


def test_the_end_of_one_trip_is_not_sorted_onto_the_start_of_the_next():
    trips = [["a", "b", "2", "007"] * 10, ["10", "é"] * 15, ["-3", "a"] * 10]
    numbers = [i for trip in trips for i in range(len(trip))]
    table = {"trip": [1] * len(numbers), "edge": list(chain(*trips)), "seq": numbers}
    assert listed(count_table(table, 1)) == expected(trips, 1)


def test_an_id_that_comes_back_after_one_row_of_another():
    trips = [["a", "b"], ["2"], ["10", "é"]] * 20
    ids = [label for k in range(20) for label in (f"a{k}", f"b{k}", f"a{k}")]
    table = {"trip": np.repeat(ids, list(map(len, trips))), "edge": list(chain(*trips))}
    assert listed(count_table(table, 2, recurring_ids=True)) == expected(trips, 2)


@pytest.mark.parametrize("max_lag", [None, 1])
def test_copies_are_noticed_however_far_down_they_are(max_lag, monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", 1000)
    monkeypatch.setattr(fragments, "CHUNK_ROWS", 5000)
    monkeypatch.setattr(excerpt, "MOST_ROWS", 500)
    steps = np.arange(10_000)
    table = pa.table({"trip": steps // 5, "edge": steps % 97, "entry_time": steps.astype("datetime64[s]")})
    with warnings.catch_warnings(action="error"):
        count_table(table, max_lag)
    with pytest.warns(EtafastWarning, match="duplicate rows"):
        count_table(pa.concat_tables([table, table[9000:]]), max_lag)


def test_the_excerpt_does_not_depend_on_how_rows_are_divided(monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_ROWS", 40)
    ids = pa.array(np.arange(1000) // 3)

    def taken(start, stop, kind):
        some, found = ids[start:stop].cast(kind), excerpt.Excerpt()
        list(found.watching([Rows(np.arange(start, stop), some, some, {})]))
        return found

    at_once, in_parts = taken(0, 1000, pa.int64()), taken(0, 10, pa.int64()) + taken(10, 1000, TEXT)
    places = [joined(*found.tables)["place"].to_pylist() for found in (at_once, in_parts)]
    assert places[0] == places[1] and 10 < len(places[0]) <= 40


@pytest.mark.parametrize("n", [2**16, 2**16 + 1])
def test_keys_at_the_edge_of_32_bits(n, monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", n)
    monkeypatch.delattr(tally, "pair_counts")  # One trip shares no runs, so its pairs are sorted.
    found = listed(count_table({"trip": np.zeros(n, int), "edge": np.arange(n)[::-1]}, 1))
    assert found == [(str(a), str(b), 1) for a in range(n) for b in range(a, min(a + 2, n))]


def test_trips_that_share_runs_are_counted_by_pair_counts(monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", 10**6)
    monkeypatch.setattr(fragments, "CHUNK_ROWS", 10**6)
    monkeypatch.delattr(tally, "_by_sorting")
    trips = [LABELS[k % 3 :] * 4 for k in range(3000)]
    table = {"trip": np.repeat(range(3000), list(map(len, trips))), "edge": list(chain(*trips))}
    assert listed(count_table(table, 2)) == expected(trips, 2)


def test_segments():
    _, trips = random_trips(0)
    edges = [segment for trip in trips for segment in trip]
    counts = count_table({"trip": [1] * len(edges), "edge": edges})
    assert listed(counts, pairs=False) == [(label, edges.count(label)) for label in LABELS]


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
