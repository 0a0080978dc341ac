"""Tables of trips for the model's tests."""

from dataclasses import replace

import numpy as np

import etafast as ef
from etafast.model.simulation import Town
from etafast.trips import trip_sums

TOWN = Town(blocks=5)


def labels(values):
    return np.array([str(value) for value in values], object)


def table_of(routes, times=None, lengths=None, departures=None):
    """From lists with an entry for each trip. Segments may have any labels."""
    names, segments = np.unique([str(s) for route in routes for s in route], return_inverse=True)
    sizes = [len(route) for route in routes]
    flat = [None if rows is None else np.concatenate([[], *rows]) for rows in (times, lengths)]
    trips = ef.Trips(np.cumsum([0, *sizes]), segments, flat[0], len(names))
    entries = None if departures is None else np.repeat(np.asarray(departures, float), sizes)
    return ef.TripTable(trips, labels(range(len(routes))), labels(names), flat[1], entries)


def with_times(table, times):
    return replace(
        table, trips=ef.Trips(table.trips.offsets, table.trips.segments, times, table.trips.n_segments)
    )


def totals(table):
    return trip_sums(table.trips, table.trips.times)


def figures(predictions):
    return np.array([predictions[name] for name in ("eta", "std", "lower", "upper")])


def coverage(model, table, level):
    predictions = model.predict(table, level)
    return (predictions.lower <= totals(table)) & (totals(table) <= predictions.upper)


def motorway(n, seed, stop_chance=0.0):
    """Trips along 24 long links, with no lengths or entry times. Link 6 may hold a trip up for 900 s."""
    usual, random = np.random.default_rng(5).lognormal(5, 0.9, 24), np.random.default_rng(seed)
    starts = random.integers(0, 24, n)
    routes = [np.arange(start, min(24, start + random.integers(1, 12))) for start in starts]
    times = [
        usual[route] * random.lognormal(-0.005, 0.1) * random.lognormal(-0.02, 0.2, len(route))
        + 900 * (route == 6) * (random.random() < stop_chance)
        for route in routes
    ]
    return table_of(routes, times), usual
