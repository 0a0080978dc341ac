"""ETAs from A to B. OSRM offers the paths, the model times them, and the history shows what detours add."""

import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from etafast import __version__
from etafast._arrays import Floats, real_number
from etafast._atomic import atomic_write
from etafast.errors import EtafastWarning
from etafast.io.buffers import texts
from etafast.io.diagnostics import shown, warn
from etafast.live_model import LiveModel
from etafast.maps.geometry import changes
from etafast.maps.map_file import MapFile
from etafast.maps.osrm.client import Client, connect
from etafast.maps.road_map import RoadMap
from etafast.maps.routing.detours import FEWEST_TRIPS, Detours
from etafast.maps.routing.journeys import Journeys, journeys_of, read_journeys
from etafast.maps.routing.offers import MAX_DISTANCE, Router
from etafast.model.calibration import checked_level
from etafast.table import Labels, take_table
from etafast.travel_time_model import TravelTimeModel, fitted_model
from etafast.trips import trip_sums

COLUMNS = ("eta", "std", "lower", "upper", "unseen_segments", "length")

_JOURNEYS_AT_ONCE = 1024
# So many of the history's trips are routed again. They pin the mean of detours to about 1%.
_MOST_TRIPS = 1000
_NO_DETOURS = "so the ETAs make no allowance for drivers who take another path than the quickest"


@dataclass(frozen=True)
class Routed:
    """`figures` has a row for each of COLUMNS. A journey with a reason has NaN in all of them."""

    ids: Labels
    figures: Floats
    reasons: Labels


def route(
    model: TravelTimeModel,
    source: Any,
    osm: str | os.PathLike[str],
    osrm: str | None = None,
    *,
    live: LiveModel | None = None,
    level: float = 0.95,
    max_distance: float = MAX_DISTANCE,
    detours: bool = True,
    announce: Callable[[str], object] = len,
    advance: Callable[[int, int], object] = max,
    **options: Any,
) -> Routed:
    """Times each journey of a table by the offered path that the model, or `live`, expects to be quickest.

    `announce` is told of slow steps, and `advance` of the journeys done and their total.
    """
    fitted, level = fitted_model(model), checked_level(level)
    max_distance = real_number(max_distance, "`max_distance`", 0, strict=True)
    file = MapFile.open(osm)
    roads = RoadMap.of(file)
    roads.check_labels(texts(fitted.roads.labels))
    journeys = read_journeys(source, roads, fitted.clock, options)
    with connect(file, osrm, announce) as client:
        learned = _detours(model, client, roads) if detours else None
        router = Router(client, roads, fitted.clock, max_distance)
        figures, reasons, shares = _quickest(journeys, router, live or model, level, advance)
    if learned is not None:
        figures[:4] = learned.apply(figures[:4], level)
    if len(strange := np.flatnonzero(shares > 0.5)):
        warn(
            f"{len(strange):,} of {len(journeys):,} journeys run mostly on roads that the history lacks, so "
            f"their ETAs rest on the router's times; the first is trip {shown(journeys.ids[strange[0]])}"
        )
    if fitted.timed and (untimed := np.isnan(journeys.departures).sum()):
        warn(f"{untimed:,} of {len(journeys):,} journeys have no departure, so no hour is assumed for them")
    return Routed(journeys.ids, figures, reasons)


def _quickest(
    journeys: Journeys,
    router: Router,
    model: TravelTimeModel | LiveModel,
    level: float,
    advance: Callable[[int, int], object] = max,
) -> tuple[Floats, Labels, Floats]:
    """The COLUMNS of each journey's quickest path, why it has none, and the share of it that is unseen."""
    figures, reasons = np.full((len(COLUMNS) + 1, len(journeys)), np.nan), np.empty(len(journeys), object)
    for start in range(0, len(journeys), _JOURNEYS_AT_ONCE):
        rows = slice(start, start + _JOURNEYS_AT_ONCE)
        offers = router.offers(journeys[rows])
        routes, reasons[rows] = offers.routes, offers.reasons
        sizes = np.diff(routes.trips.offsets)
        # A path from a place to itself takes no time.
        timed, driven = np.zeros((len(figures), len(routes))), np.flatnonzero(sizes)
        if len(driven):
            assert routes.lengths is not None
            # The model's warnings would speak of paths that are not taken.
            with warnings.catch_warnings(action="ignore", category=EtafastWarning):
                predictions = model.predict(take_table(routes, driven), level)
            timed[:-2, driven] = [predictions[name] for name in COLUMNS[:-1]]
            timed[-2:] = trip_sums(routes.trips, routes.lengths), timed[-3] / np.maximum(sizes, 1)
        order = np.lexsort((timed[0], offers.journeys))
        best = order[changes(offers.journeys[order])]
        figures[:, start + offers.journeys[best]] = timed[:, best]
        advance(min(rows.stop, len(journeys)), len(journeys))
    return figures[:-1], reasons, figures[-1]


def _detours(model: TravelTimeModel, client: Client, roads: RoadMap) -> Detours | None:
    """Routes the model's sample of trips again between their ends. Our server's cache keeps the result."""
    fitted = fitted_model(model)
    if fitted.sample is None or fitted.sample_etas is None or fitted.sample.lengths is None:
        warn(
            f"the model keeps no sample of its trips, {_NO_DETOURS}; fit it on the table from `etafast match`"
        )
        return None
    chosen = np.unique(np.linspace(0, len(fitted.sample) - 1, _MOST_TRIPS).astype(np.int64))
    trips, held_out = take_table(fitted.sample, chosen), fitted.sample_etas[chosen]
    assert trips.trips.times is not None
    times, etas = trip_sums(trips.trips, trips.trips.times), fitted.forecast(trips, 0.95).figures[0]
    digest = hashlib.sha256(np.array([times, etas, held_out]).tobytes() + __version__.encode()).hexdigest()
    path = client.data and client.data / f"detours-{digest[:24]}.npy"
    try:
        quickest = np.load(path or "").reshape(2, len(trips))
    except (OSError, ValueError, EOFError):
        router = Router(client, roads, fitted.clock, MAX_DISTANCE)
        quickest = _quickest(journeys_of(trips, roads), router, model, 0.95)[0][:2]
        if path is not None:
            with suppress(OSError), atomic_write(path) as file:
                np.save(file, quickest)
    # The model has learned from these very trips. Without each, it would have been further off by this ratio.
    quickest = quickest * np.where(held_out > 0, held_out / etas, 1)
    usable = (quickest[0] > 0) & (times > 0)
    if usable.sum() < FEWEST_TRIPS:
        warn(f"only {usable.sum()} of the history's trips could be routed, {_NO_DETOURS}")
        return None
    return Detours.of(times[usable], *quickest[:, usable])
