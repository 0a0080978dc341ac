from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from etafast import EtafastWarning, InputError, read_trips
from tests.io.samples import HEADER, ROWS, assert_clean, changed, read, seconds, text

TORONTO = ZoneInfo("America/Toronto")


def entries(*cells, name="entry_time", **options):
    rows = [[k, "a", cell] for k, cell in enumerate(cells)]
    return read(text(rows, ["trip", "edge", name]), **options).entry_times.tolist()


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f000",
        "%Y-%m-%dT%H:%M:%S,0-04:00",
        "%Y-%m-%d %H:%M:%S +0530",
        "%Y-%m-%dT%H:%M:%S+02:00[Europe/Paris]",
        "%Y-%m-%d %H:%M:%S EDT",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y, %H:%M:%S",
        "%d.%m.%Y %H.%M.%S",
        "%d-%b-%Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S -0400",
        "%A, %B %d, %Y %I:%M:%S %p",
    ],
)
def test_date_spellings(pattern):
    assert_clean(read(text(changed("entry_time", lambda moment: moment.strftime(pattern)))))


@pytest.mark.parametrize(
    "spell",
    [
        lambda moment: moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda moment: moment.astimezone(ZoneInfo("Asia/Tokyo")).isoformat(),
        lambda moment: moment.timestamp(),
        lambda moment: int(moment.timestamp()) * 10**3,
        lambda moment: int(moment.timestamp()) * 10**6,
        lambda moment: int(moment.timestamp()) * 10**9,
    ],
)
def test_instants_move_to_the_local_clock(spell):
    rows = changed("entry_time", lambda moment: spell(moment.replace(tzinfo=TORONTO)))
    assert_clean(read(text(rows), timezone="America/Toronto"))


def test_utc_without_a_zone_warns():
    with pytest.warns(EtafastWarning, match="UTC.*`timezone`"):
        assert_clean(read(text(changed("entry_time", seconds))))


def test_utc_among_local_times_warns_but_london_does_not():
    with pytest.warns(EtafastWarning, match="line 3: .*UTC"):
        entries("2024-01-01 08:00", "2024-01-01 08:00Z")
    assert [clock % 86400 for clock in entries("2024-01-01 08:00Z", "2024-07-01 08:00+01")] == [28800] * 2


def test_header_may_say_utc():
    assert entries("2024-07-01 12:00", name="Entry time (UTC)", timezone="Europe/Paris") == [
        seconds(datetime(2024, 7, 1, 14))
    ]


def test_trip_over_a_change_of_clocks():
    local = [datetime(2024, 11, 3, 1, 59, 50), datetime(2024, 11, 3, 1, 0, 10, fold=1)]
    zoned = [moment.replace(tzinfo=TORONTO) for moment in local]
    instants = [moment.timestamp() for moment in zoned]
    for cells, options in [
        (list(map(str, local)), {}),
        (list(map(str, zoned)), {}),
        (zoned, {}),
        (pd.to_datetime(instants, unit="s", utc=True).tz_convert(TORONTO), {}),
        (instants, {"timezone": "America/Toronto"}),
    ]:
        table = read_trips(
            {"trip": [1, 1], "edge": ["a", "b"], "tt": [20, 5], "entry_time": cells}, **options
        )
        assert table.entry_times.tolist() == list(map(seconds, local))


def test_dates_that_read_either_way():
    with pytest.raises(
        InputError, match=r"line 3: .*'01/02/2024 08:00'.*`day_first=True` or `day_first=False`"
    ):
        entries("01/01/2024 08:00", "01/02/2024 08:00", skip_bad_rows=True)
    assert entries("01/02/2024", day_first=True) == entries("01.02.2024") == [seconds(datetime(2024, 2, 1))]
    assert entries("01/02/2024", day_first=False) == [seconds(datetime(2024, 1, 2))]
    with pytest.raises(InputError, match="with the month first"):
        entries("13/02/2024", day_first=False)


def test_a_late_date_settles_the_early_ones(small_blocks):
    early = ["01/02/2024"] * 40
    assert entries(*early, "01/13/2024")[0] == seconds(datetime(2024, 1, 2))
    assert entries(*early, "13/01/2024")[0] == seconds(datetime(2024, 2, 1))
    with pytest.raises(InputError, match=r"line 2: .* day first, but .*line 43: .* month first"):
        entries("13/01/2024", *early, "01/13/2024")


def test_date_and_time_in_two_columns():
    rows = [[*row[:4], f"{row[4]:%d/%m/%Y}", f"{row[4]:%H:%M:%S}"] for row in ROWS]
    assert_clean(read(text(rows, [*HEADER[:4], "Date", "Time"])))


def test_times_with_no_date():
    with pytest.warns(EtafastWarning, match="no date"):
        assert entries("7:30", "25:00:01") == entries("27000", "90001") == [27000, 90001]
    assert entries("450", name="entry time (min)") == [27000]


def test_excel_serial_days():
    assert_clean(read(text(changed("entry_time", lambda moment: seconds(moment) / 86400 + 25569))))


@pytest.mark.parametrize(
    "cell",
    ["2023-02-29", "2024-13-01", "2024-01-01 25:00", "2024-01-01 08:60", "2024-01-01 8", "2024-01-01 08:00 x",
     "2024-01-01 13:00 PM", "2024-01-01T08:00+25:00", "0001-01-01", "08:00", "-1700000000", "1e30", "NaT"],
)  # fmt: skip
def test_impossible_times(cell):
    with pytest.raises(InputError, match=r"line 4: the entry time .* is unreadable"):
        entries("2024-01-01", "2024-01-01", cell)
