"""Tables for the cluster's tests, and ways to compare results."""

import csv

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from etafast.cli import main
from etafast.model.simulation import Town

ORDERS = ["grouped", "interleaved", "shuffled"]


def town_rows(trips=300):
    table, _ = Town(blocks=4).trips(trips)
    return pd.DataFrame(
        {
            "trip_id": np.repeat(np.arange(trips), np.diff(table.trips.offsets)),
            "segment_id": table.trips.segments,
            "travel_time": table.trips.times,
            "length": table.lengths,
            "entry_time": table.entry_times.astype("datetime64[s]"),
        }
    )


def arranged(rows, order):
    """Trips one after another, or all under way at once, or in no order but that of a sequence column."""
    steps = rows.groupby("trip_id").cumcount()
    if order == "interleaved":
        rows = rows.iloc[np.argsort(steps.to_numpy(), kind="stable")]
    elif order == "shuffled":
        rows = rows.assign(sequence=steps).sample(frac=1, random_state=0)
    return rows.reset_index(drop=True)


def cut(rows, count):
    return [rows.iloc[len(rows) * k // count : len(rows) * (k + 1) // count] for k in range(count)]


def write_parts(rows, folder, count):
    folder.mkdir(exist_ok=True)
    for k, part in enumerate(cut(rows, count)):
        part.to_parquet(folder / f"part-{k}.parquet", index=False)
    return folder


def frame_of(parts):
    """A Dask data frame of exactly these partitions, whatever their types."""
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0][:0], verify_meta=False)
        return frame.optimize()


def assert_same_model(model, expected, routes):
    found, wanted = model.predict(routes), expected.predict(routes)
    for column in ("eta", "std", "lower", "upper"):
        np.testing.assert_array_equal(found[column], wanted[column])
    assert model.summary() == expected.summary()


def risks(folder):
    with open(folder / "risks.csv") as file:
        return [row | {"seconds": ""} for row in csv.DictReader(file)]


def run(capfd, *argv):
    """The command's status, output and messages."""
    capfd.readouterr()
    return main([str(arg) for arg in argv]), *capfd.readouterr()
