"""The units that a column's name, or a keyword, may give."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_SECONDS = {
    "s|secs?|seconds?|sek": 1.0,
    "ds|deciseconds?": 0.1,
    "cs|centiseconds?": 0.01,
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
_METRES_A_SECOND = {
    "m(p|per)?s(ec)?|met(er|re)s?persecond": 1.0,
    "km(p|per)?hr?|kph|km(per)?hour": 1 / 3.6,
    "mph|mih|miles?perhour": 0.44704,
    "kn|kts?|knots?": 1852 / 3600,
}
# The units that a check may propose, as a keyword spells them.
USUAL_UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "min": 60, "h": 3600, "us": 1e-6, "ns": 1e-9, "cs": 0.01, "ds": 0.1},
    "length": {"m": 1, "km": 1e3, "mi": 1609.344, "ft": 0.3048, "cm": 0.01, "mm": 1e-3},
    "speed": dict(zip(("m/s", "km/h", "mph", "knots"), _METRES_A_SECOND.values(), strict=True)),
}
# With a unit such as mm:ss the scale is that of the last field.
_DURATIONS = _SECONDS | {"(h?h)?m?mss": 1.0, "h?hmm": 60.0}
_CLOCKS = {f"(epoch|unix)?({unit})(epoch|unix|utc)?": scale for unit, scale in _SECONDS.items()}
_CLOCK_WORDS = "utc|gmt|local|iso|iso8601|epoch|unix"
_CLOCK_ROLES = ("entry", "exit", "stop arrival", "stop departure", "any time")

UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("time", "trip_time", "router_time"), _DURATIONS),
    **dict.fromkeys(_CLOCK_ROLES, _CLOCKS),
    "any time": _CLOCKS | _DURATIONS,
    "length": _METRES,
    "distance so far": _METRES,
    "speed": _METRES_A_SECOND,
}


@dataclass(frozen=True)
class Unit:
    """`scale` is in seconds, metres or metres a second, and None where no known unit is given."""

    scale: float | None = None
    word: str = ""
    unknown: bool = False


@lru_cache(4096)
def squashed(name: str) -> str:
    """A name in lower case, with only its letters and digits."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[:200]).casefold()))


def unit_named(word: str, role: str) -> Unit | None:
    """The unit that a squashed word means for a role, if it means one."""
    for pattern, scale in UNITS.get(role, {}).items():
        if re.fullmatch(pattern, word):
            return Unit(scale, word)
    return Unit(None, word) if role in _CLOCK_ROLES and re.fullmatch(_CLOCK_WORDS, word) else None


def unit_in_words(unit: Unit, role: str) -> str:
    """The unit in which a role's column is read, or "" for a role that is not an amount.

    >>> unit_in_words(Unit(60.0, "mins"), "time"), unit_in_words(Unit(), "length")
    ('mins', 'metres (assumed)')
    """
    if role in _CLOCK_ROLES or role not in UNITS:
        return ""
    if role == "speed":
        return next((word for word, scale in USUAL_UNITS[role].items() if scale == unit.scale), unit.word)
    standard = "metres" if role == "length" else "seconds"
    return f"{standard} (assumed)" if unit.scale is None else standard if unit.scale == 1 else unit.word
