"""The errors and warnings that can be decided only once all of a table's rows have been read."""

from collections import Counter
from dataclasses import dataclass, field

from etafast._arrays import Ints
from etafast.errors import InputError, warn
from etafast.io.formats.source import Places


@dataclass
class Diagnostics:
    """What was noticed in some of a table's rows. Those of different rows can be merged, in any order.

    Attributes:
        rows: How many rows passed the checks.
        skipped: How many were left out.
        remarks: For each kind of remark, the place of the earliest row that drew it, and its text.
        counts: For some kinds, how many rows there are like it.
        evidence: Sums by name, from which `doubts` judges the table.
    """

    places: Places
    skip_bad_rows: bool
    rows: int = 0
    skipped: int = 0
    remarks: dict[str, tuple[int, str]] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    evidence: Counter[str] = field(default_factory=Counter)

    def remark(self, kind: str, place: int, text: str) -> None:
        """Kinds that begin with "warn" become warnings."""
        new = (int(place), text)
        self.remarks[kind] = min(self.remarks.get(kind, new), new)

    def reject(self, count: int, place: int, cause: str) -> None:
        """Refuses `count` rows, the first of them at `place`, unless the user asked to skip them."""
        if not self.skip_bad_rows:
            raise InputError(f"{self.places(place)}: {cause} (`skip_bad_rows=True` leaves out such rows)")
        self.skipped += count
        self.remark("bad row", place, cause)

    def reject_late(self, count: int, place: int, cause: str) -> None:
        """As `reject`, for rows that had passed the checks of their batch."""
        self.reject(count, place, cause)
        self.rows -= count

    def warn_of(self, kind: str, places: Ints, text: str) -> None:
        """A warning about the rows at these places, if there are any."""
        if len(places):
            self.remark(f"warn {kind}", places.min(), text)
            self.counts[f"warn {kind}"] += len(places)

    def leave_out(self, kind: str, places: Ints, text: str) -> None:
        """As `warn_of`, for rows that had passed the checks and are now left out."""
        self.warn_of(kind, places, text)
        self.rows -= len(places)

    def for_part(self) -> "Diagnostics":
        """Empty diagnostics for a later step on some of the rows, which know how these write their dates."""
        known = {kind: self.remarks[kind] for kind in self.remarks if kind.endswith(" first")}
        return Diagnostics(self.places, self.skip_bad_rows, remarks=known)

    def merge(self, other: "Diagnostics") -> None:
        self.rows += other.rows
        self.skipped += other.skipped
        self.counts += other.counts
        self.evidence += other.evidence
        for kind, (place, text) in other.remarks.items():
            self.remark(kind, place, text)

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        total = Diagnostics(self.places, self.skip_bad_rows)
        total.merge(self)
        total.merge(other)
        return total

    def month_first(self) -> bool:
        """How the table as a whole writes dates such as 01/02/2024."""
        if "day first" in self.remarks and "month first" in self.remarks:
            raise InputError(
                f"{self._said('day first')} has the day first, but {self._said('month first')} has the month "
                "first; `day_first=True` or `day_first=False` says which is right"
            )
        if "either first" in self.remarks and not self.remarks.keys() & {"day first", "month first"}:
            raise InputError(
                f"{self._said('either first')} is ambiguous: it could be read with the day or the month "
                "first, and no other date settles it; pass `day_first=True` or `day_first=False`"
            )
        return "month first" in self.remarks

    def conclude(self, name: str) -> None:
        """Raises or warns, once every row has been seen."""
        self.month_first()
        if self.skipped and self.rows == 0:
            raise InputError(
                f"no row is left after skipping {self.skipped} bad ones; {self._said('bad row')}"
            )
        if self.rows == 0:
            warn(f"{name} has no rows")
        if self.skipped:
            rows = "row" if self.skipped == 1 else "rows"
            warn(f"skipped {self.skipped} bad {rows}; the first is {self._said('bad row')}")
        # With only summer time beside it, an offset of zero is a local clock, as in London.
        local = "summer time" in self.remarks and "other zone" not in self.remarks
        for kind in sorted(self.remarks):
            if kind.startswith("warn") and not (kind == "warn utc" and local):
                warn(self._said(kind) + f" ({self.counts[kind]:,} such rows)" * (self.counts[kind] > 1))

    def _said(self, kind: str) -> str:
        place, text = self.remarks[kind]
        return f"{self.places(place)}: {text}"


def shown(value: object) -> str:
    """A cell as a message quotes it: short, and with no control characters."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:60] + "…")
