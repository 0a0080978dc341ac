"""Simulated trips in traffic that changes by the hour, as data frames."""

import numpy as np
import pandas as pd

from etafast.model.simulation import Town

TOWN = Town(blocks=4, driver=0.1)
MONDAY = pd.Timestamp("2024-03-04")


def drives(n, days, seed, *, deviation=0.15, time_scale=3.0, slowdown=1.0):
    """Trips slowed by a city-wide effect of this standard deviation, which fades over `time_scale` hours."""
    table, random = TOWN.trips(n, seed, days)[0], np.random.default_rng(seed)
    sizes, fade = np.diff(table.trips.offsets), np.exp(-0.1 / time_scale)
    effect = random.normal(0, deviation, 240 * (max(days) + 2))  # every six minutes
    for k in range(1, len(effect)):
        effect[k] = fade * effect[k - 1] + np.sqrt(1 - fade**2) * effect[k]
    departures = np.repeat(table.entry_times[table.trips.offsets[:-1]], sizes) - MONDAY.timestamp()
    rows = pd.DataFrame(
        {
            "trip_id": np.repeat(f"{seed}-" + table.trip_ids, sizes),
            "segment_id": table.segment_ids[table.trips.segments],
            "travel_time": np.ceil(
                slowdown * table.trips.times * np.exp(effect[(departures // 360).astype(int)])
            ),
            "length": table.lengths,
        }
    )
    before = rows.groupby("trip_id").travel_time.cumsum() - rows.travel_time
    return rows.assign(entry_time=MONDAY + pd.to_timedelta(departures + before, "s"))


def ends(rows):
    return rows.entry_time + pd.to_timedelta(rows.travel_time, "s")


def totals(rows):
    return rows.groupby("trip_id", sort=False).travel_time.sum().to_numpy()
