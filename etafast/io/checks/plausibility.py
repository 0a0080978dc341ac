"""The doubt about trips that nothing could have driven, with the units that would make them usual ones."""

import itertools
from collections.abc import Iterator

from etafast.io.checks.evidence import Evidence, other_units
from etafast.io.columns.layout import GIVEN, SPEED, Layout
from etafast.io.columns.units import USUAL_UNITS

# What is usual for a segment, from a walk to an express train. A unit is proposed only if it gives these.
_SECONDS, _METRES, _METRES_A_SECOND = (1.0, 7200.0), (5.0, 200_000.0), (0.8, 70.0)
_DEGREES = 0.02  # A segment shorter than this many units is measured in degrees.
_TRIPS = "implausible trips"


def implausible_trips(evidence: Evidence) -> Iterator[str]:
    """Nothing is said where the user, or the clock, has settled every unit."""
    if not (evidence.at_least(0.5, _TRIPS, "trips", 1) or evidence.at_least(0.05, _TRIPS, "trips", 3)):
        return
    layout, has_lengths = evidence.layout, "their log metres" in evidence.sums
    times = _open_time_units(evidence)
    lengths = other_units(layout, "length") if has_lengths and not layout.options.length_unit else {}
    if not (times or lengths):
        return
    seconds = evidence.geometric_mean("their log seconds", _TRIPS)
    metres = evidence.geometric_mean("their log metres", _TRIPS) if has_lengths else None
    if evidence.at_least(0.7, _TRIPS, "trips", 1):
        units = _plausible_units(layout, seconds, metres, times, lengths)
        cures = [f"give the right unit: {', '.join(units)}"] if units else []
        if lengths and metres is not None and metres < _DEGREES:
            cures.append(f"if {evidence.column('length')} is in degrees, pass `length_column=''`")
    else:
        cures = ["look in them for placeholders such as 99999, or for another unit than in the other trips"]
    cure = "; ".join(cures) or "see which columns are read, and in which units, with `etafast inspect`"
    yield f"{evidence.percent(_TRIPS, 'trips')} of trips {_in_words(seconds, metres)}; {cure}"


def _open_time_units(evidence: Evidence) -> dict[str, float]:
    """The other units that travel times might be in, each with what it would multiply them by."""
    layout = evidence.layout
    if layout.options.time_unit or layout.shape.times == SPEED:
        return {}
    if layout.shape.times == GIVEN or "time" in layout.columns:
        role = "time" if "time" in layout.columns else "trip_time"
        return {} if evidence.at_least(0.5, "gaps that match", "gaps", 3) else other_units(layout, role)
    styles = [layout.columns[role].style for role in ("entry", "exit") if role in layout.columns]
    bare_numbers = any(style.kind == "elapsed" and style.scale is None for style in styles)
    return {unit: scale for unit, scale in USUAL_UNITS["time"].items() if scale != 1 and bare_numbers}


def _in_words(seconds: float, metres: float | None) -> str:
    if metres is None:
        return f"take {seconds:.3g} s a segment"
    each = f"with {metres:.3g} m and {seconds:.3g} s a segment"
    if _METRES_A_SECOND[0] / 5 < metres / seconds < _METRES_A_SECOND[1] and metres < _METRES[0]:
        return f"are implausibly short, {each}"
    return f"have an implausible speed of {3.6 * metres / seconds:.3g} km/h, {each}"


def _plausible_units(
    layout: Layout, seconds: float, metres: float | None, times: dict[str, float], lengths: dict[str, float]
) -> list[str]:
    """The fewest keywords that would make a segment's seconds and metres usual, each with what it gives."""
    # Tenths and hundredths of a second are too rare to propose without proof.
    times = {"": 1} | {unit: factor for unit, factor in times.items() if unit not in ("cs", "ds")}
    lengths = {"": 1} | lengths
    cures: dict[int, list[str]] = {}
    for time_unit, length_unit in itertools.product(times, lengths):
        new_seconds = (
            seconds * times[time_unit] * (lengths[length_unit] if layout.shape.times == SPEED else 1)
        )
        figures, gives = [(new_seconds, _SECONDS)], f"{new_seconds:.3g} s"
        if metres is not None:
            new_metres = metres * lengths[length_unit]
            figures += [(new_metres, _METRES), (new_metres / new_seconds, _METRES_A_SECOND)]
            gives = f"{new_metres:.3g} m at {3.6 * new_metres / new_seconds:.3g} km/h"
        units = {"time_unit": time_unit, "length_unit": length_unit}
        keywords = [f"`{keyword}={unit!r}`" for keyword, unit in units.items() if unit]
        if keywords and all(low <= figure <= high for figure, (low, high) in figures):
            cures.setdefault(len(keywords), []).append(f"{' with '.join(keywords)} gives {gives}")
    return cures[min(cures)] if cures else []
