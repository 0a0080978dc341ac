"""Gives columns their roles: the one that the user names, or else the one that their names suggest."""

import re
from collections.abc import Collection, Sequence

from etafast.errors import InputError
from etafast.io.columns.headers import fitting, named, several_named
from etafast.io.columns.layout import CLOCK_ROLES, meaning_of
from etafast.io.columns.sample import Sample
from etafast.io.diagnostics import shown
from etafast.io.formats.source import Source
from etafast.io.options import Needs, ReadOptions

_NAMEABLE = (
    "trip",
    "segment",
    "stop",
    "time",
    "trip_time",
    "length",
    "speed",
    "entry",
    "exit",
    "sequence",
    "date",
)
_USUAL_NAMES = {"trip": "trip_id", "segment": "segment_id", "time": "travel_time"}
_OTHER_WAYS = {
    "segment": "; several names, with commas between, make one id",
    "time": ", or give `exit_column`, `speed_column` or `entry_column`",
}


class Roles:
    """The roles given so far. The functions of `id_columns` and `clock_columns` fill it.

    Attributes:
        chosen: The index of the column for each role.
        names: The header by which columns are recognised.
    """

    def __init__(self, source: Source, options: ReadOptions, needs: Needs) -> None:
        self.source, self.options, self.needs = source, options, needs
        self.sample, self.names = Sample(source, options), list(source.header)
        self.chosen: dict[str, int] = {}
        for role in _NAMEABLE:
            given = options.column(role)
            for k, name in enumerate(several_named(source.header, given) if given else ()):
                if k and role not in ("trip", "segment"):
                    raise self.error(f"`{role}_column` takes the name of one column")
                if found := named(source.header, name):
                    self.take(f"{role} {k + 1}" if k else role, found)
                elif not self.ignores(role):
                    raise self.error(
                        f"there is no column {name!r}, which `{role}_column` names; {self.listed()}"
                    )

    def ignores(self, role: str) -> bool:
        return self.needs.departures_only and role in ("time", "trip_time", "speed", "exit")

    def is_open(self, role: str) -> bool:
        """Whether no column has the role yet, and the user has not ruled it out."""
        return role not in self.chosen and self.options.column(role) is None

    def parts(self, role: str) -> list[int]:
        """The columns of an id."""
        return [index for name, index in self.chosen.items() if name.partition(" ")[0] == role]

    def free(self, kind: str, among: Collection[int] | None = None) -> tuple[list[int], int]:
        """The columns without a role whose names fit best, and how weak that sign is, from 0."""
        taken = set(self.chosen.values())
        allowed = (k not in taken and (among is None or k in among) for k in range(len(self.names)))
        return fitting([name * ok for name, ok in zip(self.names, allowed, strict=True)], kind)

    def find(self, role: str, among: Collection[int] | None = None) -> None:
        if self.is_open(role) and (found := self.free(role, among)[0]):
            self.take(role, found)

    def take(self, role: str, found: Sequence[int]) -> None:
        names, keyword = [self.source.header[k] for k in found], f"`{role.partition(' ')[0]}_column`"
        if len(found) > 1 and role in _NAMEABLE and not self.ignores(role):
            remedy = f"choose one with {keyword}" if len(set(names)) > 1 else "rename or remove one"
            raise self.error(
                f"the columns {' and '.join(map(shown, names[:5]))} both fit the {meaning_of(role)}, "
                f"which is ambiguous; {remedy}"
            )
        for other, index in self.chosen.items():
            shares = {role, other} - {"sequence"} < set(CLOCK_ROLES) or (
                role == "date" and other.startswith("trip")
            )
            if index == found[0] and not shares:
                other = other.partition(" ")[0]
                raise self.error(f"`{other}_column` and {keyword} name the same column, {shown(names[0])}")
        self.chosen[role] = found[0]

    def require(self, role: str) -> None:
        if role not in self.chosen:
            if role == "segment" and self.free("latitude")[0] and self.free("longitude")[0]:
                raise self.error(
                    "these look like GPS fixes, with no segment ids; `etafast match` turns them into "
                    "trips. If a column does hold segment ids, name it with `segment_column`; "
                    f"{self.listed()}"
                )
            raise self.error(
                f"the {meaning_of(role)} column ({_USUAL_NAMES[role]}) is missing; {self.listed()}. "
                f"Name it with `{role}_column`{_OTHER_WAYS.get(role, '')}"
            )

    def drop_if_empty(self, role: str) -> None:
        if (
            role in self.chosen
            and self.options.column(role) is None
            and self.sample.is_empty(self.chosen[role])
        ):
            index = self.chosen.pop(role)
            self.names[index] = ""
            self.note(
                f"the column {self.sample.name(index)} is not read, as its first "
                f"{len(self.sample.raw(index)):,} cells are empty; `{role}_column` insists on it"
            )

    def is_named(self, role: str, pattern: str) -> bool:
        """Whether a role has a column, with this pattern somewhere in its name."""
        return role in self.chosen and re.search(pattern, self.source.header[self.chosen[role]]) is not None

    def note(self, text: str) -> None:
        self.source.notes.append(f"{self.source.name}: {text}")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source.header_place}: {cause}")

    def listed(self) -> str:
        names = [shown(name) for name in self.source.header if name]
        return f"the columns found are {', '.join(names[:40]) or 'none'}{', …' * (len(names) > 40)}"
