"""How a table is to be read: its shape, and each column's role and unit. `choose_layout` decides it, once."""

from dataclasses import dataclass, field

from etafast.io.columns.clocks import Style
from etafast.io.columns.units import Unit
from etafast.io.diagnostics import Diagnostics
from etafast.io.formats.source import Places
from etafast.io.options import Needs, ReadOptions

MEANINGS = {
    "trip": "trip id",
    "segment": "segment id",
    "stop": "stop id",
    "time": "travel time",
    "trip_time": "whole trip's time",
    "length": "length",
    "speed": "speed",
    "entry": "entry time",
    "exit": "exit time",
    "departure": "departure time",
    "arrival": "arrival time",
    "sequence": "sequence number",
    "date": "date",
    "router_time": "router's time",
    "road_class": "road class",
    "tpath": "list of edges between fixes",
    "offset": "offset of a fix along its edge",
    "spdist": "distance between fixes",
}
CLOCK_ROLES = ("entry", "exit", "departure", "arrival")

# What a row of the table stands for.
TRAVERSALS, LISTS, FMM = "a row for each traversal", "a row for each trip, with lists", "fmm's output"
# Where travel times come from.
GIVEN, ENTRY_TO_EXIT, SPEED = "their own column", "exit less entry", "length over speed"
NEXT_ENTRY, PREVIOUS_EXIT = "each entry to the next", "each exit to the next"
FIXES = "the time between fixes, shared by distance"


@dataclass(frozen=True)
class Column:
    """One column in one role.

    Attributes:
        mark: The decimal mark, where the user or the first rows have settled it.
        style: For a column of clock times, how its bare numbers are read.
        separator: For a column of lists, what parts their items in text. None for other columns.
    """

    index: int
    name: str
    unit: Unit
    mark: str | None = None
    style: Style = field(default_factory=Style)
    separator: str | None = None


@dataclass(frozen=True)
class Shape:
    """What must be done to a table's columns to make one row for each traversal.

    Attributes:
        rows: TRAVERSALS, LISTS or FMM.
        stops: The segment ids are stops, and a segment runs from each to the next.
        nodes: Each row lists a route's nodes, and its other lists go with the segments between them.
        times: Where travel times come from, or None if the table has none.
        totals: Those times are of whole trips.
        departures: The entry time is the trip's departure, repeated on all its rows.
        exits: The only clock times are those of exits.
        dated_by_column: Entry times are times of day, to which the date column gives the day.
        service_dates: The date is that of the whole trip, even past midnight.
        running: The roles whose column is a running total, each with whether it is read at the entry.
    """

    rows: str = TRAVERSALS
    stops: bool = False
    nodes: bool = False
    times: str | None = None
    totals: bool = False
    departures: bool = False
    exits: bool = False
    dated_by_column: bool = False
    service_dates: bool = False
    running: dict[str, bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """All that is needed to check any part of a table. Picklable.

    Attributes:
        columns: By role. A source's parts are asked for these, in this order. The further columns of a
            compound id have roles such as "segment 2".
        zone: The time zone that the type of the entry times names, if any.
        written_speeds: A column of speeds beside the travel times, and the steady ratio of its first values
            to metres over seconds. None if there is no such column, or no steady ratio.
    """

    name: str
    places: Places
    options: ReadOptions
    needs: Needs
    delimiter: str
    columns: dict[str, Column]
    shape: Shape
    zone: str | None
    written_speeds: tuple[Column, float] | None = None

    @property
    def ordered_by_entry(self) -> bool:
        sequence, clock = self.columns.get("sequence"), self.clock_column
        return sequence is not None and clock is not None and sequence.index == clock.index

    @property
    def clock_role(self) -> str | None:
        """The role of the column that places the traversals in time."""
        found = [role for role in ("entry", "departure", "exit") if role in self.columns]
        return min(found, key=lambda role: self.columns[role].style.kind == "elapsed", default=None)

    @property
    def clock_column(self) -> Column | None:
        return self.columns.get(self.clock_role or "")

    @property
    def clock_kind(self) -> str | None:
        """As `Clock.kind`, or None for a table with no entry times."""
        column = self.clock_column
        return None if column is None else "dated" if self.shape.dated_by_column else column.style.kind

    @property
    def needs_whole_trips(self) -> bool:
        """Whether a checked row is not yet a traversal, so that even counting must assemble the trips."""
        options = self.options
        return (
            self.shape.stops
            or bool(options.merge_repeats)
            or bool(options.recurring_ids)
            or options.unmatched_id not in (None, "")
        )

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self.places, self.options.skip_bad_rows)


def meaning_of(role: str) -> str:
    """A role in words."""
    return MEANINGS[role.partition(" ")[0]]
