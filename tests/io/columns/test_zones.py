"""Routes and single departures are read on the clock of the history."""

import warnings
from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io import parse_departure, read_history, read_routes
from etafast.table import Clock
from tests.io.samples import seconds

ONE_INSTANT = ["2024-07-01T15:00Z", "2024-07-01 08:00-07:00", "2024-07-02T00:00+09:00", 1719846000]


@pytest.fixture(autouse=True)
def without_warnings_about_clocks(no_unexpected_warnings):
    warnings.filterwarnings("ignore", ".*entry times (are in UTC|have no date)")
    warnings.filterwarnings("ignore", ".*(`timezone` has no effect|the history (names no zone|had no dates))")


def trips(*entries):
    count = len(entries)
    return {"trip": range(count), "edge": ["a"] * count, "tt": [9] * count, "entry_time": list(entries)}


@pytest.mark.parametrize("departure", ONE_INSTANT)
@pytest.mark.parametrize(
    ("history", "options", "hour"),
    [
        (["2024-06-01T10:00Z"], {}, 15),
        ([1717236000], {}, 15),
        (["2024-06-01T10:00Z"], {"timezone": "America/Los_Angeles"}, 8),
        (["2024-06-01 10:00"], {"timezone": "America/Los_Angeles"}, 8),
        (["2024-06-01T10:00-07:00", "2024-01-01T10:00-08:00"], {}, 8),
    ],
)
def test_one_instant_is_one_local_time(departure, history, options, hour):
    clock, expected = read_trips(trips(*history), **options).clock, seconds(datetime(2024, 7, 1, hour))
    assert Clock.from_json(clock.to_json()) == clock
    assert read_routes(trips(departure), clock).entry_times[0] == expected
    assert read_history(trips(departure), clock).entry_times[0] == expected
    assert read_routes(read_trips(trips(departure)), clock).entry_times[0] == expected
    assert parse_departure(departure, clock) == expected


@pytest.mark.parametrize("departure", [*ONE_INSTANT, "2024-07-01 08:00"])
def test_a_zone_given_later_cannot_move_routes_off_a_history_in_utc(departure):
    clock = read_trips(trips(1717236000)).clock
    with pytest.warns(EtafastWarning, match="give `timezone` to the fit"):
        routes = read_routes(trips(departure), clock, timezone="America/Los_Angeles")
    assert routes.entry_times[0] == seconds(datetime(2024, 7, 1, 15))


def test_summer_time_after_a_winter_history_is_local():
    clock = read_trips(trips("2024-01-01T10:00-08:00")).clock
    assert parse_departure("2024-07-01 08:00-07:00", clock) % 86400 == 8 * 3600
    routes = read_routes(trips("2024-07-01T15:00Z"), clock, timezone="America/Los_Angeles")
    assert routes.entry_times[0] % 86400 == 8 * 3600


def test_a_columns_type_gives_the_zone():
    history = trips(0) | {"entry_time": pd.to_datetime(["2024-01-01 10:00"]).tz_localize("Europe/London")}
    assert parse_departure("2024-07-01T15:00Z", read_trips(history).clock) % 86400 == 16 * 3600


@pytest.mark.parametrize("departure", [61200.0001, "61200.0001", "17:00", "2024-07-01 17:00", time(17)])
def test_a_history_without_dates(departure):
    clock = read_trips(trips(30000, 61000)).clock
    assert read_routes(trips(departure), clock).entry_times[0] == pytest.approx(61200)
    assert parse_departure(departure, clock) == pytest.approx(61200)


def test_clocks_of_parts_add_up():
    entries = ["2024-06-01T10:00-07:00", "2024-01-01T10:00-08:00", "2024-12-01T10:00-08:00"]
    first, second = (read_trips(trips(*part)).clock for part in (entries[:2], entries[2:]))
    assert first + second == second + first == read_trips(trips(*entries)).clock


@pytest.mark.parametrize(
    "value",
    ["2024-03-15", " 15.03.2024 00:00", "3/15/24 12:00 AM", date(2024, 3, 15), datetime(2024, 3, 15),
     np.datetime64("2024-03-15", "ns"), pd.Timestamp("2024-03-15"), 20240315000000],
)  # fmt: skip
def test_spellings_of_a_departure(value):
    assert parse_departure(value) == seconds(datetime(2024, 3, 15))


@pytest.mark.parametrize(
    "value",
    ["soon", "", "01/02/2024", "08:00", 61200, -1, np.nan, True, [1], pd.NaT, np.datetime64("NaT"), 10**400],
)
def test_bad_departures(value):
    with pytest.raises(InputError, match="the departure"):
        parse_departure(value)


def test_utc_on_a_history_with_no_zone():
    with pytest.warns(EtafastWarning, match="UTC"):
        parse_departure(datetime(2024, 3, 15, tzinfo=UTC))


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"kind": "x", "zone": null, "offsets": []}'])
def test_a_damaged_clock(text):
    with pytest.raises(ValueError):
        Clock.from_json(text)
