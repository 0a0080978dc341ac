"""Files that hold no observed travel times, or are in another format. Each is refused with what to do."""

import re
from typing import Any

from etafast.errors import InputError
from etafast.io.columns.headers import named
from etafast.io.formats.source import Source

_MATCH = "Give the GPS traces themselves to `etafast match`, which times each segment from their timestamps"
_OSRM = f"this is a response of OSRM, whose durations are its own estimates and not observed times. {_MATCH}"
_VALHALLA = (
    "this is a response of Valhalla, whose elapsed_time is a running total of its own estimates, or of whole "
    f"gaps between fixes, and not the time observed on each edge. {_MATCH}"
)
MATSIM = (
    "these are MATSim's events, whose times are moments on the clock and not travel times. Pair each "
    "'entered link' event with the vehicle's next 'left link', and write a row for each pair with trip_id (a "
    "new one at each 'vehicle enters traffic'), segment_id, entry_time and exit_time"
)
_MATSIM_EVENTS = {"entered link", "left link", "vehicle enters traffic", "actend", "PersonEntersVehicle"}
_OTHER_FORMATS = {
    rb"ARROW1\0|FEA1|\xff\xff\xff\xff": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\0-\x1f]": "an ORC file",
    rb"SQLite format 3\0": "a SQLite database or a GeoPackage",
    rb"(?s).{8}DUCK.\0": "a DuckDB database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x89HDF": "an HDF5 file",
    rb"\0\0\x27\x0a": "a shapefile",
}


def refuse_other_formats(name: str, head: bytes) -> None:
    for magic, kind in _OTHER_FORMATS.items():
        if re.match(magic, head):
            raise InputError(
                f"{name}: this is {kind}, which is not a table that can be read; save the trips as Parquet "
                "or CSV, or in Python load them and pass the data frame"
            )


def refuse_router_response(name: str, record: Any) -> None:
    """Looks at a JSON object, and at those directly within it, where a script may have put the response."""
    for found in [record, *record.values()] if isinstance(record, dict) else []:
        keys = _keys(found)
        answers = "code" in keys and keys & {"matchings", "tracepoints", "routes", "waypoints", "durations"}
        if answers or {"legs", "weight_name"} <= keys or "weight" in _first_keys(found, "legs"):
            raise InputError(f"{name}: {_OSRM}")
        edge = _first_keys(found, "edges")
        traced = edge & {"end_node", "begin_shape_index"} or (edge and keys & {"units", "osm_changeset"})
        if traced or {"legs", "summary", "locations"} <= keys:
            raise InputError(f"{name}: {_VALHALLA}")


def _keys(value: Any) -> set[str]:
    return set(value) if isinstance(value, dict) else set()


def _first_keys(value: Any, key: str) -> set[str]:
    """The keys of the first object in the list `value[key]`, if there is one."""
    items = value.get(key) if isinstance(value, dict) else None
    return _keys(items[0]) if isinstance(items, list) and items else set()


def refuse_matsim_events(table: Source) -> None:
    for name in ("type", "event", "event_type"):
        for column in named(table.header, name):
            if _MATSIM_EVENTS & {str(cell).strip() for cell in table.sample(column).to_pylist()}:
                raise InputError(f"{table.name}: {MATSIM}")
