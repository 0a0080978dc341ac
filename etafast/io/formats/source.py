"""What every format provides: a header, and rows in parts that can be read in parallel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import pyarrow as pa

from etafast._arrays import Ints

# A row's place is one int64, which sorts in reading order: its file above these bits, its line below.
FILE_SHIFT = 40
PART_ROWS = 1 << 18
SAMPLE_ROWS = 2_000


@dataclass(frozen=True)
class Places:
    """Spells out a row's place, as in "trips.csv, line 7".

    Attributes:
        exceptions: By number, the files that do not follow the template. It grows as files are opened.
    """

    files: tuple[str, ...]
    template: str = "{file}, line {row}"
    exceptions: dict[int, "Places"] = field(default_factory=dict, compare=False)

    def __call__(self, place: int) -> str:
        file, row = divmod(int(place), 1 << FILE_SHIFT)
        if file in self.exceptions:
            return self.exceptions[file](row)
        return self.template.format(file=self.files[file], row=row)


@dataclass(frozen=True)
class RawBatch:
    """Unchecked rows: the columns that were asked for, in that order.

    Rows that could not be split into cells are absent. `broken` has their places, and `cause` the first's.
    `delimiter` is that of the file that the rows come from, as in `Source`.
    """

    columns: list[pa.Array]
    places: Ints
    broken: Sequence[int] = ()
    cause: str = ""
    delimiter: str = ""


Part = Callable[[], RawBatch]
# A number of rows, and a picklable function that reads them from a file.
RemotePart = tuple[int, Callable[[], Iterable[RawBatch]]]


@dataclass(eq=False)
class Source(ABC):
    """An open table. A column may be of any Arrow type, lists included, and of another in each part.

    Attributes:
        delimiter: What separates the cells of a text file; empty for other formats.
        notes: Warnings that the format has for the user. They may grow while the parts are read.
        numeric: Set by the caller. The columns of a text file that may come as numbers, which saves a step:
            with "" as int64, where the text is how they print, and with a decimal mark as float64.
    """

    uses: ClassVar[tuple[str, ...]] = ()  # which of the options `encoding` and `sheet` the format heeds

    name: str
    places: Places
    header: list[str]
    header_place: str
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    numeric: dict[int, str] = field(default_factory=dict)

    @abstractmethod
    def sample(self, column: int) -> pa.Array:
        """The first SAMPLE_ROWS cells of a column, or fewer. May be called before `parts` only."""

    @abstractmethod
    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        """All rows, once and in order. A part may be called from any thread."""

    def remote_parts(self, columns: Sequence[int]) -> list[RemotePart]:
        """All rows in order, for other processes to read. Empty where only `parts` can reach them."""
        return []
