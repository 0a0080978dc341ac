"""The units that a column's name, or a keyword, may give."""

import re
import unicodedata
from dataclasses import dataclass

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


def squashed(name: str) -> str:
    """A name in lower case, with only its letters and digits."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[:200]).casefold()))


def unit_named(word: str, role: str) -> Unit | None:
    """The unit that a squashed word means for a role, if it means one."""
    for pattern, scale in UNITS.get(role, {}).items():
        if re.fullmatch(pattern, word):
            return Unit(scale, word)
    return Unit(None, word) if role in _CLOCK_ROLES and re.fullmatch(_CLOCK_WORDS, word) else None
