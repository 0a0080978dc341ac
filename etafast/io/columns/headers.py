"""What a column's name says: its role and its unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from etafast.io.options import ReadOptions

ROLES = ("trip", "segment", "time", "length", "entry", "sequence")

_ID = "(id|ids|identifier|no|nr|num|number|key|uid|uuid|code|ref)?"
_ROAD = "(road|roadsegment|roadlink|segment|seg|link|edge|arc)"

# Patterns for a name in lower case with only its letters and digits. A later pattern of a role is a
# weaker sign, and counts only where no column fits an earlier one.
_NAMES = {
    "trip": (
        f"(trip|journey|ride|trajectory|traj){_ID}|id(trip|journey)",
        f"(trace|track|run|route|path|tour|drive){_ID}|(trip|journey|route)name",
        f"(vehicle|veh|probe|car){_ID}",
    ),
    "segment": (
        f"(segment|seg|link|edge|roadsegment|roadlink){_ID}|id(segment|link|edge)",
        f"(osm)?(road|arc|way|section|street|tmc){_ID}|osmid",
        f"({_ROAD}|street)name",
    ),
    "time": (
        f"{_ROAD}?((travel|traversal|trav)(time|duration)|ttime|tt|duration)|{_ROAD}time",
        f"{_ROAD}?(elapsed(time)?|(drive|driving|run|running|transit)time|time(taken|spent)|dur|seconds|secs)",
    ),
    "length": (f"{_ROAD}?(length|len|distance|dist)",),
    "entry": (
        f"{_ROAD}?((entry|enter|entered|entrance)(time|timestamp|datetime|ts|at|epoch)?|time(of)?entry|timein)",
        "timestamp|datetime|dateandtime|ts|epoch(time)?|unix(time|timestamp)|localtime|timeofday",
        "(start|started|depart|departure|departed)(time|timestamp|datetime|ts|at)?",
    ),
    "sequence": (
        f"({_ROAD}|stop|trip|path|route)?(sequence|seq)(id|no|nr|num|number|index)?|{_ROAD}(order|position)",
        f"order|position|pos|ordinal|step|(position|order|index)intrip|{_ROAD}(index|idx)",
    ),
    "router_time": ("router(time|duration)",),
    "road_class": ("roadclass",),
    # Either a travel time or an entry time: the other columns and the values decide.
    "any time": ("time",),
    "date": ("(entry|start|departure|service|trip)?date",),
}

_SECONDS = {
    "s|secs?|seconds?|sek": 1.0,
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "us|μs|micros|microseconds?": 1e-6,
    "ns|nanos|nanoseconds?": 1e-9,
    "m|mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "days?": 86400.0,
}
_METRES = {
    "m|met(er|re)s?": 1.0,
    "kms?|kilomet(er|re)s?": 1e3,
    "cm|centimet(er|re)s?": 1e-2,
    "mm|millimet(er|re)s?": 1e-3,
    "mi|miles?": 1609.344,
    "ft|feet|foot": 0.3048,
    "yds?|yards?": 0.9144,
}
# With a unit such as mm:ss the scale is that of the last field.
_UNITS: dict[str, dict[str, float]] = {
    "time": _SECONDS | {"(h?h)?m?mss": 1.0, "h?hmm": 60.0},
    "length": _METRES,
    "entry": {f"(epoch|unix)?({unit})(epoch|unix|utc)?": scale for unit, scale in _SECONDS.items()},
}
_UNITS["router_time"] = _UNITS["time"]
_UNITS["any time"] = _UNITS["entry"] | _UNITS["time"]
_CLOCK_WORDS = "utc|gmt|local|iso|iso8601|epoch|unix"
_BRACKETS = r"[(\[{][^(\[{]*[)\]}]"


@dataclass(frozen=True)
class Unit:
    """`scale` is in seconds or metres, and None where the name gives no unit that is known."""

    scale: float | None = None
    word: str = ""
    unknown: bool = False


def squashed(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[:200]).casefold()))


@lru_cache(4096)
def _fit(name: str, role: str) -> tuple[int, Unit] | None:
    """How weak a sign of this role the name is, from 0, and its unit."""
    full, bare = squashed(name), squashed(re.sub(_BRACKETS, "", name[:200]))
    if not full[:1].isalpha():
        return None
    for rank, pattern in enumerate(map(re.compile, _NAMES[role])):
        if pattern.fullmatch(full):
            return rank, Unit()
        for text in (full, bare) if role in _UNITS and pattern.match(full) else ():
            for end in range(len(text), 0, -1):
                if pattern.fullmatch(text, 0, end) and (unit := _unit(text[end:].removeprefix("in"), role)):
                    return rank, unit
        if pattern.fullmatch(bare):
            return rank, _last_unit(name, role)
    return None


def _unit(word: str, role: str) -> Unit | None:
    for pattern, scale in _UNITS.get(role, {}).items():
        if re.fullmatch(pattern, word):
            return Unit(scale, word)
    return Unit(None, word) if role in ("entry", "any time") and re.fullmatch(_CLOCK_WORDS, word) else None


def _last_unit(name: str, role: str) -> Unit:
    brackets = re.findall(_BRACKETS, name[:200])
    words = re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+", name[:200])
    for word in [*brackets[::-1], *words[-1:]]:
        if unit := _unit(squashed(word).removeprefix("in"), role):
            return unit
    return Unit(None, brackets[-1], unknown=True) if brackets and role in ("time", "length") else Unit()


def unit_of(name: str, role: str) -> Unit:
    """
    >>> unit_of("Travel Time (min)", "time").scale, unit_of("strecke_km", "length").scale
    (60.0, 1000.0)
    """
    fit = _fit(name, role)
    return fit[1] if fit else _last_unit(name, role)


def fitting(header: Sequence[str], role: str) -> tuple[list[int], int]:
    """The columns that fit a role best, and how weak that sign is, from 0."""
    ranks = {k: fit[0] for k, name in enumerate(header) if name and (fit := _fit(name, role))}
    best = min(ranks.values(), default=0)
    return [k for k, rank in ranks.items() if rank == best], best


def named(header: Sequence[str], wanted: str) -> list[int]:
    """The columns of this name, or failing that of this name in another spelling."""
    exact = [k for k, name in enumerate(header) if name == wanted.strip()]
    return exact or [k for k, name in enumerate(header) if squashed(name) == squashed(wanted) != ""]


def header_score(cells: Sequence[str], options: ReadOptions) -> int:
    """How much a row looks like the header. From 20 up it names both a trip and a segment column."""
    score = 0
    for role in ROLES:
        given = options.column(role)
        if named(cells, given) if given else fitting(cells, role)[0]:
            score += 10 if role in ("trip", "segment") else 1
    return score


def header_row(rows: Sequence[Sequence[str]], options: ReadOptions) -> tuple[tuple[int, int], int]:
    """Which of a table's first rows is its header, after a score by which to compare tables."""
    scores: list[tuple[int, int]] = []
    for row in rows:
        scores.append((header_score(row, options), sum(map(bool, row))))
        if len(scores) > 1 and scores[-2][0] >= 20 and scores[-2][1] >= scores[-1][1] and scores[-1][0] < 20:
            break  # a header, and below it a row of data
    best = max(range(len(scores)), key=lambda k: (scores[k][1] > 1, scores[k]))
    return scores[best], best
