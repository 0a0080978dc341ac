"""What a column's name says: its role and its unit."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

from etafast.io.columns.units import UNITS, Unit, squashed, unit_named
from etafast.io.options import ReadOptions

_ID = "(id|ids|identifier|no|nr|num|number|key|uid|uuid|code|ref)?"
_ROAD = "(road|roadsegment|roadlink|segment|seg|link|edge|arc)"
_WHEN = "(time|timestamp|datetime|ts|at|epoch)"
_NODE = f"(osm)?(node|vertex|junction|intersection|stop|station|point){_ID}"
_SPEED_UNIT = "(km?p?h|mph|mps)"
_STOP_TIME = "(time|timestamp|datetime|ts|at)?"

# Patterns for a name in lower case with only its letters and digits. A later pattern of a role is a
# weaker sign, and counts only where no column fits an earlier one.
_NAMES = {
    "trip": (
        f"(trip|journey|ride|trajectory|traj){_ID}|id(trip|journey)|tripidperformed",
        f"(trace|track|run|route|path|tour|drive){_ID}|(trip|journey|route)name",
        f"(vehicle|veh|probe|car){_ID}",
        "(order|fare|booking)id",
        f"(train|bus|taxi|cab|truck|bike|device){_ID}",
    ),
    "segment": (
        f"(segment|seg|link|edge|roadsegment|roadlink){_ID}|id(segment|link|edge)",
        f"(osm)?(road|arc|way|section|street|tmc){_ID}|osmid",
        f"({_ROAD}|street)name",
    ),
    "time": (
        ""
        f"{_ROAD}?((travel|traversal|trav)(time|duration)|ttime|tt|duration)|{_ROAD}time|(time|duration)(per|on){_ROAD}",
        ""
        f"{_ROAD}?(elapsed(time)?|(drive|driving|run|running|transit)time|time(taken|spent)|dur|seconds|secs)",
    ),
    "length": (f"{_ROAD}?(length|len|distance|dist)",),
    "entry": (
        ""
        f"{_ROAD}?((entry|enter|entered|entrance)(time|timestamp|datetime|ts|at|epoch)?|time(of)?entry|timein)",
        "timestamp|datetime|dateandtime|ts|epoch(time)?|unix(time|timestamp)|localtime|timeofday",
        "(start|started|depart|departure|departed)(time|timestamp|datetime|ts|at)?",
        f"{_ROAD}?(from|begin|in|start){_WHEN}|(t|ts|time)(in|from|start|begin|enter|entry|0)|tod"
        "|(sec|secs|seconds?)(ofday|(since|after|from|past)midnight)",
    ),
    "exit": (
        f"{_ROAD}?(exit|exited|leave|leaving|left){_WHEN}?|time(of)?exit|timeout",
        f"{_ROAD}?((end|ended|finish|finished|arrival|arrive|arrived){_WHEN}?|(to|out|stop){_WHEN})"
        "|(t|ts|time)(out|to|end|exit|leave|1)",
    ),
    "speed": (
        f"{_ROAD}?(avg|average|mean|observed|travel|gps)?(speed|velocity|spd)(avg|mean)?",
        f"(v|avg|average|mean)?{_SPEED_UNIT}",
    ),
    "trip_time": ("(trip|total|totaltrip|journey|route)(travel)?(time|duration)",),
    "sequence": (
        f"({_ROAD}|stop|trip|path|route)?(sequence|seq)(id|no|nr|num|number|index)?|{_ROAD}(order|position)",
        f"order|position|pos|ordinal|step|(position|order|index)intrip|{_ROAD}(index|idx)",
        "tripstopsequence|stop(order|index|idx|position)",
    ),
    "router_time": ("router(time|duration)",),
    "road_class": ("roadclass",),
    # Either a travel time or an entry time: the other columns and the values decide.
    "any time": ("time",),
    "date": (
        "(entry|start|departure|service|trip)?date",
        ""
        "(service|operating|operation|operational|business|run|travel|calendar)?(date|day)|dt|ds|dateofservice",
    ),
    "from node": (
        f"u|(from|start|source|src|tail|origin|upstream|begin|init|prev|previous|a){_NODE}"
        f"|{_NODE}(from|start|source|u|a|1)",
        f"(from|source|src|tail|origin){_ID}|[fuoi]node",
    ),
    "to node": (
        ""
        f"v|(to|end|target|dst|dest|head|destination|downstream|term|next|b){_NODE}|{_NODE}(to|end|target|v|b|2)",
        f"(to|target|dst|head|dest|destination){_ID}|[tvdj]node",
    ),
    "latitude": ("lat|latitude",),
    "longitude": ("lon|lng|long|longitude",),
    "key": ("(edge)?key|k",),
    "direction": (
        ""
        f"({_ROAD}|travel|driving)?(direction|dir)({_ID}|(of)?travel)|heading|bound|richtung|sens|(is)?(forward|reversed?|backward)",
    ),
    "stop": (
        f"(stop|station|stoppoint){_ID}",
        "(stop|station)name",
        f"(osm)?(node|vertex|junction){_ID}(path|route)?",
    ),
    "stop arrival": (
        ""
        f"(actual|observed|real|act)(arrival|arrive|arr){_STOP_TIME}|(arrival|arr){_STOP_TIME}(actual|observed)",
        f"(arrival|arrive|arrived|arr){_STOP_TIME}",
        f"(scheduled?|planned|sched|aimed)(arrival|arr){_STOP_TIME}",
    ),
    "stop departure": (
        f"(actual|observed|real|act)(departure|depart|dep){_STOP_TIME}"
        f"|(departure|dep){_STOP_TIME}(actual|observed)",
        f"(departure|depart|departed|dep){_STOP_TIME}",
        f"(scheduled?|planned|sched|aimed)(departure|dep){_STOP_TIME}",
    ),
    "distance so far": ("shapedist(ance)?travell?ed",),
    # A list of a whole route's segments, once its name is in the singular.
    "route": (
        f"(matched|map)?({_ROAD}|route|path|trajectory|traj){_ID}(seq|sequence|path)?|[a-z]*{_ROAD}(id)?",
    ),
    # The fields of fmm's output.
    "cpath": ("cpath",),
    "tpath": ("tpath",),
    "offset": ("offset",),
    "spdist": ("spdist",),
}

# The roles that mark a row as the header, each with those that can stand in for it.
_SIGNS = {"trip": (), "segment": ("from node", "stop", "cpath")} | dict.fromkeys(
    ("time", "length", "entry", "sequence"), ()
)
_BRACKETS = r"[(\[{][^(\[{]*[)\]}]"
_PLURAL = re.compile(
    r"(?i)(time|duration|length|distance|dist|speed|stamp|exit|tt|id|segment|link|edge|stop|station|node|key|arrival|departure)s"
    r"(?-i:(?![a-z]))|[ _-]?(list|array|series)$|(?<=[a-z])[ _-]seq(uence)?$"
)


@cache
def _patterns(role: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern) for pattern in _NAMES[role]]


@lru_cache(4096)
def _spellings(name: str) -> tuple[str, str]:
    """A name in only its letters and digits, with and without what stands in brackets."""
    return squashed(name), squashed(re.sub(_BRACKETS, "", name[:200]))


@lru_cache(4096)
def _fit(name: str, role: str) -> tuple[int, Unit] | None:
    """How weak a sign of this role the name is, from 0, and its unit."""
    full, bare = _spellings(name)
    if not full[:1].isalpha():
        return None
    for rank, pattern in enumerate(_patterns(role)):
        if pattern.fullmatch(full):
            return rank, Unit()
        for text in (full, bare) if role in UNITS and pattern.match(full) else ():
            for end in range(len(text), 0, -1):
                if pattern.fullmatch(text, 0, end) and (
                    unit := unit_named(text[end:].removeprefix("in"), role)
                ):
                    return rank, unit
        if pattern.fullmatch(bare):
            return rank, _last_unit(name, role)
    return None


def _last_unit(name: str, role: str) -> Unit:
    brackets = re.findall(_BRACKETS, name[:200])
    words = re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+", name[:200])
    for word in [*brackets[::-1], *words[-1:]]:
        if unit := unit_named(squashed(word).removeprefix("in"), role):
            return unit
    return (
        Unit(None, brackets[-1], unknown=True) if brackets and role in ("time", "length", "speed") else Unit()
    )


def unit_of(name: str, role: str) -> Unit:
    """
    >>> unit_of("Travel Time (min)", "time").scale, unit_of("strecke_km", "length").scale
    (60.0, 1000.0)
    """
    fit = _fit(name, role)
    if role == "speed" and (unit := re.search(f"{_SPEED_UNIT}$", squashed(name))):
        return unit_named(unit[0], role) or Unit()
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


@lru_cache(4096)
def singular(name: str) -> str:
    """The name that a column of lists would have if it held one item a row.

    >>> singular("travel_times_s"), singular("route_exitTimes"), singular("vehicle_depart")
    ('travel_time_s', 'exitTime', 'depart')
    """
    name = re.sub(r"(?i)^(route|vehicle)[ _.-]?(?=edges|exit[ _.-]?times|depart$|arrival$)", "", name.strip())
    return _PLURAL.sub(r"\1", re.sub("(?i)(?<=class)es", "", re.sub("(?i)entries", "entry", name)))


def is_sumo_csv(header: Sequence[str]) -> bool:
    """Whether these are the columns of SUMO's vehicle routes."""
    return bool(named(header, "route_edges") and named(header, "vehicle_id"))


def several_named(header: Sequence[str], wanted: str | Sequence[str]) -> list[str]:
    """The names that a keyword gives: a list of them, or one, or several with commas between."""
    if isinstance(wanted, list | tuple):
        return list(map(str, wanted))
    parts = str(wanted).split(",")
    return parts if wanted not in header and all(named(header, part) for part in parts) else [str(wanted)]


def header_score(cells: Sequence[str], options: ReadOptions) -> int:
    """How much a row looks like the header. From 20 up it names both a trip and a segment column."""
    score = 0
    for role, others in _SIGNS.items():
        if given := options.column(role):
            found = named(cells, several_named(cells, given)[0])
        else:
            found = next((found for kind in (role, *others) if (found := fitting(cells, kind)[0])), [])
        if not found and role == "segment" and not given:
            found = fitting([singular(cell) for cell in cells], "segment")[0]
        score += bool(found) * (10 if role in ("trip", "segment") else 1)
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
