"""A misread table draws a refusal or a warning whose advice mends it, and a right table draws none."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io import read_history, read_recent
from tests.io.samples import advice_in, outcome, read
from tests.io.shapes.writers import assert_trips, random_trips, tidy, with_daily_ids

TRIPS = random_trips(np.random.default_rng(0), count=120)
RIGHT = pd.DataFrame(tidy(TRIPS)[0])
BY_TRIP = RIGHT.groupby("trip_id")
UNDATED = [replace(trip, departure=None) for trip in TRIPS]


def changed(without=(), **columns):
    return RIGHT.assign(**columns).drop(columns=list(without))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"travel_time": RIGHT.travel_time * 1000}, "wrong unit"),
        ({"travel_time": RIGHT.travel_time / 60}, "wrong unit"),
        ({"travel_time": RIGHT.travel_time * 10}, "wrong unit"),
        ({"travel_time": BY_TRIP.travel_time.cumsum()}, "running total"),
        ({"length": BY_TRIP.length.cumsum()}, "running total"),
        ({"length": BY_TRIP.length.cumsum(), "travel_time": BY_TRIP.travel_time.cumsum()}, "'both'"),
        ({"travel_time": BY_TRIP.travel_time.transform("sum")}, "whole trip's total"),
    ],
)
def test_what_the_table_proves_wrong_is_refused_with_the_cure(columns, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_history(changed(**columns))
    assert_trips(read_history(changed(**columns), **advice_in(str(refusal.value))), TRIPS)


@pytest.mark.parametrize(
    ("columns", "without", "cure"),
    [
        ({"travel_time": RIGHT.travel_time * 1000}, ["entry_time"], {"time_unit": "ms"}),
        ({"travel_time": RIGHT.travel_time / 60}, ["entry_time"], {"time_unit": "min"}),
        ({"length": RIGHT.length / 1000}, [], {"length_unit": "km"}),
        ({"length": RIGHT.length / 1609.344}, ["entry_time"], {"length_unit": "mi"}),
        ({"length": RIGHT.length * 100}, [], {"length_unit": "cm"}),
        (
            {"length": RIGHT.length / 1000, "travel_time": RIGHT.travel_time / 3600},
            ["entry_time"],
            {"time_unit": "h", "length_unit": "km"},
        ),
        (
            {"length": RIGHT.length / 0.3048, "speed": 3.6 * RIGHT.length / RIGHT.travel_time},
            [],
            {"length_unit": "ft"},
        ),
    ],
)
def test_an_implausible_unit_draws_a_warning_that_offers_the_right_one(columns, without, cure):
    table, said = outcome(read_history, changed(without, **columns))
    assert table is not None and all(f"`{keyword}={unit!r}`" in said for keyword, unit in cure.items())
    assert_trips(read_history(changed(without, **columns), **cure), UNDATED)


def test_a_clock_of_bare_milliseconds():
    entries = 1000 * (BY_TRIP.travel_time.cumsum() - RIGHT.travel_time)
    table = changed(["travel_time"], entry_time=entries, exit_time=entries + 1000 * RIGHT.travel_time)
    assert advice_in(outcome(read_history, table)[1]) == {"time_unit": "ms"}
    assert_trips(read_history(table, time_unit="ms"), UNDATED)


def test_kilometres_beside_speeds():
    speeds = 3.6 * RIGHT.length / RIGHT.travel_time
    table = changed(["travel_time", "entry_time"], length=RIGHT.length / 1000, speed_kmh=speeds)
    assert advice_in(outcome(read_history, table)[1]) == {"length_unit": "km"}
    assert_trips(read_history(table, length_unit="km"), UNDATED)


def test_a_speed_in_another_unit_than_its_name_says():
    table = changed(["travel_time"], speed_mph=3.6 * RIGHT.length / RIGHT.travel_time)
    with pytest.raises(InputError, match="`speed_unit='km/h'`"):
        read_history(table)
    assert_trips(read_history(table, speed_unit="km/h"), TRIPS)


def test_the_gaps_prove_the_unit_of_a_speed():
    speeds = RIGHT.length / RIGHT.travel_time / 0.44704
    assert_trips(read_history(changed(["travel_time"], speed=speeds)), TRIPS)
    with pytest.raises(InputError, match="give `speed_unit`"):
        read_history(changed(["travel_time", "entry_time"], speed=speeds))


SOME_IN_MS = RIGHT.travel_time * np.where(BY_TRIP.ngroup() % 3, 1, 1000)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed(travel_time=SOME_IN_MS), "mixes units"),
        (changed(["entry_time"], travel_time=SOME_IN_MS), "another unit than in the other trips"),
        (
            changed(["entry_time"], travel_time=RIGHT[::-1].groupby("trip_id").travel_time.cumsum()),
            "time that remains",
        ),
        (RIGHT.loc[RIGHT.index.repeat(2)].drop(columns="entry_time"), "duplicates count twice"),
        (pd.concat([RIGHT, RIGHT[:200]]).drop(columns="entry_time"), "duplicate rows"),
    ],
)
def test_no_option_is_offered_where_none_would_be_right(table, message):
    said = outcome(read_history, table)[1]
    assert message in said and not advice_in(said)


def test_an_odometer_that_does_not_start_with_the_trip():
    with pytest.raises(InputError, match="does not start from 0"):
        read_history(changed(length=RIGHT.length.cumsum() + 1e6), running_totals="length")


def test_a_total_that_is_read_at_each_entry():
    table = changed(travel_time=BY_TRIP.travel_time.cumsum() - RIGHT.travel_time)
    with pytest.warns(EtafastWarning, match="last row of each trip"):
        times = read_history(table, running_totals="time").trips.times
    assert times.tolist() == [seconds for trip in TRIPS for seconds in trip.times[:-1]]


@pytest.mark.parametrize("mark", ["-1", "unmatched", "0"])
def test_rows_on_no_road(mark):
    lost = np.random.default_rng(0).random(len(RIGHT)) < 0.1
    table = changed(segment_id=RIGHT.segment_id.mask(lost, mark))
    said = outcome(read_history, table)[1]
    assert read_history(table, **advice_in(said)).trips.times.tolist() == RIGHT.travel_time[~lost].tolist()
    assert mark in read_history(table, unmatched_id="").segment_ids


def test_negative_ids_may_be_reverse_directions():
    assert len(read("trip,edge\n1,1\n1,2\n2,-2\n2,-1\n").segment_ids) == 4


def test_copies_are_left_out_wherever_they_lie():
    for table in (RIGHT.loc[RIGHT.index.repeat(2)], pd.concat([RIGHT[:500], RIGHT[303:]])):
        with pytest.warns(EtafastWarning, match=f"duplicate .*{len(table) - len(RIGHT)} such rows"):
            assert_trips(read_history(table), TRIPS)


def test_ids_that_come_back_with_no_clock():
    table = pd.DataFrame(tidy(next(with_daily_ids(TRIPS)))[0]).drop(columns="entry_time")
    said = outcome(read_history, table)[1]
    assert read_history(table, **advice_in(said)).trips.times.tolist() == RIGHT.travel_time.tolist()
    assert len(read_history(table, **advice_in(said))) == 120
    assert len(read_history(table, recurring_ids=False)) == 40


def test_one_id_for_several_trips_of_a_day():
    morning = TRIPS[0].departure.replace(hour=7)
    trips = [
        replace(trip, id=f"v{k // 3}", departure=morning + timedelta(minutes=100 * (k % 3)))
        for k, trip in enumerate(TRIPS)
    ]
    said = outcome(read_history, tidy(trips)[0])[1]
    labelled = [replace(trip, id=f"2024-03-14/{trip.id}/{k % 3 + 1}") for k, trip in enumerate(trips)]
    assert_trips(read_history(tidy(trips)[0], **advice_in(said)), labelled)


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "Europe/Paris"},
        {"day_first": True},
        {"decimal": ","},
        {"speed_unit": "mph"},
        {"merge_repeats": True},
        {"unmatched_id": -1},
        {"recurring_ids": True},
    ],
)
def test_an_option_with_no_effect_is_mentioned(options):
    with pytest.warns(EtafastWarning, match=f"`{next(iter(options))}.* has no effect"):
        assert_trips(read_history(RIGHT, **options), TRIPS)


def test_dates_that_go_unused_are_mentioned():
    table = changed(["entry_time"], loaded=RIGHT.entry_time, updated=RIGHT.entry_time)
    with pytest.warns(EtafastWarning, match="dates in 'loaded' and 'updated' are not used"):
        assert read_history(table).entry_times is None
    assert read_history(table, date_column="").entry_times is None


@pytest.mark.parametrize(
    ("speed", "spacing"), [(0.7, 15), (1.4, 60), (5, 100), (33, 40), (30, 3000), (75, 40_000)], ids=str
)
@pytest.mark.parametrize("count", [1, 4, 150])
def test_right_tables_draw_no_doubt_from_a_stroll_to_an_express_train(speed, spacing, count):
    trips = random_trips(np.random.default_rng(count), count, speed, spacing)
    table = pd.DataFrame(tidy(trips)[0])
    assert_trips(read_history(table), trips)
    for other in (
        table.drop(columns="entry_time"),
        table.drop(columns=["entry_time", "length"]),
        table.sort_values("entry_time", kind="stable"),
        table.assign(
            entry_time=table.entry_time.dt.floor("min"), speed_kmh=50, direction_id=table.index // 99 % 2
        ),
        table.assign(travel_time=np.ceil(0.7 * table.travel_time)),  # without the time spent standing
    ):
        assert len(read_history(other)) == count


def test_one_line_whose_segments_happen_to_grow_longer():
    line = replace(TRIPS[0], segments=list("abcde"), lengths=[100, 200, 300, 400, 500])
    rng = np.random.default_rng(0)
    trips = [
        replace(line, id=str(k), times=(np.arange(20, 120, 20) + rng.integers(0, 9, 5)).tolist())
        for k in range(99)
    ]
    assert_trips(read_history(tidy(trips)[0]), trips)


@pytest.mark.parametrize("name", ["quebec_trips", "toronto_bus", "kandy", "sf_cabs"])
def test_real_tables_draw_no_doubt(name, shared_file):
    table = pd.read_csv(shared_file(f"data/{name}.csv.gz"), nrows=100_000)
    assert len(read_trips(table)) == table.trip.nunique()


def test_recent_rows_may_come_in_any_order_or_twice_or_not_at_all():
    assert len(read_recent(RIGHT[:0])) == 0
    table = read_recent(pd.concat([RIGHT[:60], RIGHT[:30]]).sample(frac=1, random_state=0))
    assert sorted(table.entry_times) == sorted(read_history(RIGHT[:60]).entry_times)
