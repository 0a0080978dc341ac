"""What every format provides: a header, and rows in parts that can be read in parallel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from etafast._arrays import Ints

# A row's place is one int64, which sorts in reading order: its file above these bits, its line below.
FILE_SHIFT = 40
PART_ROWS = 1 << 18
SAMPLE_ROWS = 2_000


@dataclass(frozen=True)
class Places:
    """Spells out a row's place, as in "trips.csv, line 7"."""

    files: tuple[str, ...]
    template: str = "{file}, line {row}"

    def __call__(self, place: int) -> str:
        file, row = divmod(int(place), 1 << FILE_SHIFT)
        return self.template.format(file=self.files[file], row=row)


@dataclass(frozen=True)
class RawBatch:
    """Unchecked rows: the columns that were asked for, in that order.

    Rows that could not be split into cells are absent. `broken` has their places, and `cause` the first's.
    """

    columns: list[pa.Array]
    places: Ints
    broken: Sequence[int] = ()
    cause: str = ""


Part = Callable[[], RawBatch]
# A number of rows, and a picklable function that reads them from a file.
RemotePart = tuple[int, Callable[[], Iterable[RawBatch]]]


@dataclass(eq=False)
class Source(ABC):
    """An open table.

    Attributes:
        delimiter: What separates the cells of a text file; empty for other formats.
        notes: Warnings that the format has for the user. They may grow while the parts are read.
    """

    name: str
    places: Places
    header: list[str]
    header_place: str
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)

    @abstractmethod
    def sample(self, column: int) -> pa.Array:
        """The first SAMPLE_ROWS cells of a column, or fewer. May be called before `parts` only."""

    @abstractmethod
    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        """All rows, once and in order. A part may be called from any thread."""

    def remote_parts(self, columns: Sequence[int]) -> list[RemotePart]:
        """All rows in order, for other processes to read. Empty where only `parts` can reach them."""
        return []
