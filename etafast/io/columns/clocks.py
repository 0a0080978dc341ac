"""Entry times: from dates, epoch numbers or timestamps to the local clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, Mask
from etafast._kernels.dates import FORMS, read_dates
from etafast.io.buffers import TEXT, text_buffers, texts, to_arrow, to_mask, to_numpy
from etafast.io.columns.ids import plain_ids
from etafast.io.columns.numbers import TICKS_PER_SECOND, read_durations, read_numbers, scaled
from etafast.io.columns.zones import zone_offsets

UNREADABLE, PLAIN, SLASHED, DOTTED, CLOCK = FORMS

# Seconds since 1970 below this (in 1973) are taken to count from some other start.
EPOCH_FROM = 1e8
_YEAR_1900, _YEAR_2200 = -2_208_988_800, 7_258_118_400
_EXCEL_DAYS_TO_1970 = 25_569


@dataclass(frozen=True)
class Style:
    """How to read a column's bare numbers and times of day, as its name and first values show.

    Attributes:
        kind: "dated" for dates and epoch numbers, "elapsed" for small numbers or times of day, and
            "serial" for Excel's days since 1900.
        scale: The seconds in the header's unit.
        utc: Whether the header says that the clock is UTC.
        packed: Whether times of day are digits run together, as 083000 for half past eight.
    """

    kind: str = "dated"
    scale: float | None = None
    mark: str | None = None
    utc: bool = False
    packed: bool = False


@dataclass(frozen=True)
class Stamps:
    """Times as written, in seconds since 1970, or NaN.

    Attributes:
        forms: How each was written: UNREADABLE, PLAIN, SLASHED, DOTTED, or CLOCK for a time of day alone.
        swapped: `clocks` if dates such as 01/02/2024 have the month first.
        offsets: Each clock's seconds ahead of UTC, or NaN where it is local and no more is known.
    """

    forms: NDArray[np.uint8]
    clocks: Floats
    swapped: Floats
    offsets: NDArray[np.float32]

    def __getitem__(self, rows: Mask | Ints) -> "Stamps":
        return Stamps(self.forms[rows], self.clocks[rows], self.swapped[rows], self.offsets[rows])

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Stamps":
        """From columns by name, among which are the fields."""
        return cls(values["forms"], values["clocks"], values["swapped"], values["offsets"])

    def later(self, seconds: Floats) -> "Stamps":
        return Stamps(self.forms, self.clocks + seconds, self.swapped + seconds, self.offsets)

    def where(self, rows: Mask, other: "Stamps") -> "Stamps":
        """These times in the marked rows, and the other's in the rest."""
        return Stamps(*(np.where(rows, mine, vars(other)[name]) for name, mine in vars(self).items()))

    def instants(self, month_first: bool) -> Floats:
        """UTC where the offset is known, and else the local clock."""
        clocks = self.swapped if month_first else self.clocks
        local = np.isnan(self.offsets)
        return clocks if local.all() else clocks - np.where(local, 0, self.offsets)


def style_of(cells: pa.Array, steps: Mask, scale: float | None, mark: str | None, utc: bool) -> Style:
    """From a plain sample, where `steps` marks each row that continues the trip of the row before."""
    numbers = read_numbers(cells, mark)[0]
    found = np.isfinite(numbers)
    stamps = read_stamps(cells, Style("elapsed", scale, mark))
    if 2 * np.count_nonzero(stamps.forms == CLOCK) <= np.count_nonzero(stamps.forms):
        return Style("dated", scale, mark, utc)
    if scale in (None, 86400) and found.any() and np.all(np.abs(numbers[found] - 50_000) < 20_000):
        # These could be seconds since midnight, but no vehicle crosses a segment in a fiftieth of one.
        gaps = np.abs(np.diff(numbers, prepend=np.nan))[steps & found]
        gaps = gaps[gaps > 0]
        if np.median(gaps) < 0.02 if gaps.size else np.any(numbers[found] != np.round(numbers[found], 3)):
            return Style("serial", scale, mark, utc)
    return Style("elapsed", scale, mark, utc, scale is None and _are_packed(cells, numbers[found]))


def _are_packed(cells: pa.Array, numbers: Floats) -> bool:
    """Whether numbers are all like 083000, by their leading zeros or as their last digits stay below 60."""
    seconds = numbers % 100
    if not np.all((seconds < 60) & (numbers // 100 % 100 < 60) & (seconds == np.floor(seconds))):
        return False
    six_digits = cells.type == TEXT and pc.match_substring_regex(cells, r"^(\d{6})?$").false_count == 0
    padded = six_digits and len(numbers) > 0 and numbers.min() < 100_000
    return bool(padded or (len(np.unique(seconds)) >= 15 and len(np.unique(numbers // 100)) >= 8))


def read_stamps(cells: pa.Array, style: Style, dates: Stamps | None = None) -> Stamps:
    """Reads a plain column. `dates` gives the day of each time of day."""
    if cells.type == TEXT:
        stamps = Stamps(*read_dates(*text_buffers(cells)))
        if not stamps.forms.all():
            rest = stamps.forms == UNREADABLE
            numbers = read_numbers(cells.filter(to_arrow(rest)), style.mark)[0]
            _put(stamps, rest, _from_numbers(numbers, style))
    elif pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        stamps = _from_timestamps(cells)
    elif pa.types.is_temporal(cells.type):
        stamps = _stamps(read_durations(cells, None), CLOCK)
    else:
        stamps = _from_numbers(read_numbers(cells)[0], style)
    undated = stamps.forms == CLOCK
    if dates is not None and undated.any():
        days, time = dates[undated], stamps.clocks[undated]
        _put(
            stamps,
            undated,
            Stamps(days.forms, days.clocks + time, days.swapped + time, stamps.offsets[undated]),
        )
    elif style.kind != "elapsed" and undated.any():
        _put(stamps, undated, _stamps(np.full(np.count_nonzero(undated), np.nan)))
    if style.utc:
        np.nan_to_num(stamps.offsets, copy=False)
    return stamps


def read_days(cells: pa.Array) -> Stamps:
    """The midnight that begins each date of a plain column."""
    days = read_stamps(cells if pa.types.is_temporal(cells.type) else plain_ids(cells.cast(TEXT)), Style())
    if not days.forms.all():  # Excel's numbers of days
        numbers = read_numbers(cells)[0]
        serial = (days.forms == 0) & (np.abs(numbers - 50_000) < 20_000)
        _put(days, serial, _from_numbers(numbers[serial], Style("serial")))
    clocks, swapped = (np.floor(clock / 86400) * 86400 for clock in (days.clocks, days.swapped))
    return Stamps(days.forms, clocks, swapped, days.offsets)


def _put(stamps: Stamps, rows: Mask, new: Stamps) -> None:
    stamps.forms[rows], stamps.offsets[rows] = new.forms, new.offsets
    stamps.clocks[rows], stamps.swapped[rows] = new.clocks, new.swapped


def _stamps(clocks: Floats, form: int = PLAIN) -> Stamps:
    valid = (clocks >= _YEAR_1900) & (clocks < _YEAR_2200)
    clocks = np.where(valid, clocks, np.nan)
    return Stamps(valid * np.uint8(form), clocks, clocks.copy(), np.full(len(clocks), np.nan, np.float32))


def _from_numbers(numbers: Floats, style: Style) -> Stamps:
    numbers = np.where((numbers >= 0) & (numbers < 1e19), numbers, np.nan)
    if style.kind == "serial":
        return _stamps(np.round((numbers - _EXCEL_DAYS_TO_1970) * 86400, 3))
    if style.scale is not None:
        seconds = scaled(numbers, style.scale)
    elif style.packed:
        seconds = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
    elif style.kind == "elapsed":
        seconds = numbers
    else:
        # From 1973 to 2200 the sizes of seconds, milliseconds, microseconds and nanoseconds do not overlap.
        unit = np.searchsorted([1e11, 1e14, 1e17], numbers, "right")
        seconds = numbers / np.array([1, 1e3, 1e6, 1e9])[unit]
    stamps = _stamps(seconds if style.kind == "elapsed" else np.where(seconds >= EPOCH_FROM, seconds, np.nan))
    if style.kind == "elapsed":
        stamps.forms[stamps.clocks < EPOCH_FROM] = CLOCK
    else:
        stamps.offsets[stamps.forms > 0] = 0
        packed = (numbers >= 1.9e13) & (numbers < 2.2e13) | (numbers >= 1.9e11) & (numbers < 2.2e11)
        if packed.any():  # 20140505073241
            digits = texts(f"{number:.0f}" for number in numbers[packed])
            _put(stamps, packed, Stamps(*read_dates(*text_buffers(digits))))
    return stamps


def _from_timestamps(cells: pa.Array) -> Stamps:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"), safe=False)
    seconds = to_numpy(cells, np.int64) / TICKS_PER_SECOND[cells.type.unit]
    if cells.null_count:
        seconds[to_mask(cells.is_null())] = np.nan
    if len(cells) and not cells.type.tz and _YEAR_1900 <= seconds.min() <= seconds.max() < _YEAR_2200:
        # No cell will be read anew, so one array can serve both orders of day and month.
        return Stamps(
            np.full(len(cells), PLAIN, np.uint8), seconds, seconds, np.full(len(cells), np.nan, "f4")
        )
    stamps = _stamps(seconds)
    if cells.type.tz:
        valid = stamps.forms > 0
        stamps.offsets[valid] = zone_offsets(seconds[valid], cells.type.tz)
        stamps.clocks[valid] = stamps.swapped[valid] = seconds[valid] + stamps.offsets[valid]
    return stamps
