"""Whole tables of trips, routes and ids."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from etafast._arrays import offsets_of
from etafast.errors import InputError
from etafast.io.options import ReadOptions
from etafast.table import TripTable
from etafast.trips import Trips

_NAMES = {
    "trip": ("trip_id", "trip"),
    "segment": ("segment_id", "linkId"),
    "time": ("travel_time", "tt"),
    "length": ("length",),
    "entry": ("entry_time", "time"),
}


def _read(source: Any, options: ReadOptions, required: tuple[str, ...], routes: bool) -> TripTable:
    if isinstance(source, TripTable):
        if "time" in required and source.trips.times is None:
            raise InputError("the table has no travel times")
        return source
    table = pa.csv.read_csv(source) if isinstance(source, str | os.PathLike) else pa.table(source)
    columns = {}
    for role, usual in _NAMES.items():
        given = getattr(options, f"{role}_column")
        found = [name for name in (usual if given is None else (given,)) if name in table.column_names]
        if found:
            columns[role] = table[found[0]].combine_chunks()
        elif given or role in required:
            raise InputError(f"no {usual[0]} column among {table.column_names}; use --{role}-column")
    trips, segments = (columns[role].cast(pa.string()).dictionary_encode() for role in ("trip", "segment"))
    order = np.argsort(trips.indices.to_numpy(), kind="stable")
    offsets = offsets_of(np.bincount(trips.indices.to_numpy()))
    if routes:
        columns.pop("time", None)
    if "entry" in columns:
        columns["entry"] = columns["entry"].cast(pa.timestamp("ns")).cast(pa.int64())
    times, lengths, entries = (
        columns[role].to_numpy(zero_copy_only=False).astype(float)[order] if role in columns else None
        for role in ("time", "length", "entry")
    )
    if entries is not None:
        entries /= 1e9
        if routes:
            entries[np.setdiff1d(np.arange(len(entries)), offsets)] = np.nan
    return TripTable(
        Trips(offsets, segments.indices.to_numpy()[order], times, len(segments.dictionary)),
        trips.dictionary.to_numpy(zero_copy_only=False),
        segments.dictionary.to_numpy(zero_copy_only=False),
        lengths,
        entries,
    )


def read_trips(source: Any, **options: Any) -> TripTable:
    """Reads a table with a row per traversal. Travel times are optional."""
    return _read(source, ReadOptions.of(options), ("trip", "segment"), routes=False)


def read_history(source: Any, **options: Any) -> TripTable:
    """As `read_trips`, for trips to learn from: travel times are required."""
    return _read(source, ReadOptions.of(options), ("trip", "segment", "time"), routes=False)


def read_routes(source: Any, **options: Any) -> TripTable:
    """As `read_trips`, for routes to predict: no travel times, and only each trip's first entry time."""
    return _read(source, ReadOptions.of(options), ("trip", "segment"), routes=True)


def read_ids(path: str | os.PathLike[str]) -> list[str]:
    """The trip ids in a file that holds one a line."""
    return [line.strip() for line in Path(path).read_text("utf-8-sig").splitlines() if line.strip()]
