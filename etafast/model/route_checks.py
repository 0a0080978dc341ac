"""Compares routes with a model's history, and tells the user what to know before trusting their ETAs."""

import numpy as np

from etafast._arrays import Floats, Ints
from etafast.errors import InputError, warn
from etafast.model.fitted import FittedModel
from etafast.model.routes import departures_of
from etafast.table import Labels, TripTable

ODD_LENGTH = 2.5  # a route's length over that of its segments in the history, or the inverse, to warn of
_OTHER_UNIT = 100  # and to refuse, if most routes are so far off


def check_lengths(ratios: Floats, trip_ids: Labels | None = None) -> None:
    """Refuses lengths in another unit, and warns of odd ones. `ratios` are from `length_ratios`."""
    factors = np.maximum(ratios, 1 / ratios)
    odd = np.flatnonzero(factors > ODD_LENGTH)
    if not len(odd):
        return
    worst = odd[np.argsort(factors[odd])[len(odd) // 2]]
    route = "the route" if trip_ids is None else f"trip {trip_ids[worst]}"
    size = (
        f"{factors[worst]:,.{int(factors[worst] < 10)}f} times {'longer' if ratios[worst] > 1 else 'shorter'}"
    )
    fault = f"{route} is {size} than the same segments were in the history"
    if 2 * np.count_nonzero(factors > _OTHER_UNIT) > np.count_nonzero(np.isfinite(ratios)):
        raise InputError(f"{fault}; give the lengths of both in the same unit, or leave the routes' out")
    others = f", and {len(odd) - 1} more routes differ too" if len(odd) > 1 else ""
    warn(f"{fault}{others}; ETAs follow the lengths given")


def warn_about_routes(model: FittedModel, table: TripTable, unseen: Ints) -> None:
    """Warns of unknown segments, and of columns that the history had and the routes lack."""
    sizes = np.diff(table.trips.offsets)
    if len(strange := np.flatnonzero(2 * unseen > sizes)):
        message = (
            f"{len(strange)} of {len(table)} routes run mostly on segments unknown to the model, so "
            f"their ETAs rest on the prior. The first is trip {table.trip_ids[strange[0]]}"
        )
        if 10 * len(strange) > len(table):  # A few such routes are no sign that ids are spelled otherwise.
            message += f", with {unknown_id(model, table.segment_ids[table.trips[strange[0]]])}"
        warn(message)
    if model.roads.unit and table.lengths is None and sizes.any():
        warn("the routes have no lengths, so each segment's usual length in the history is used")
    if model.timed and (untimed := np.count_nonzero(np.isnan(departures_of(table)) & (sizes > 0))):
        warn(f"{untimed} of {len(table)} routes have no entry time, so no hour is assumed for them")


def unknown_id(model: FittedModel, labels: Labels) -> str:
    """One of these ids that the model lacks, beside one that it has."""
    label = labels[np.argmin(model.roads.numbers(labels))]
    return f"segment {label!r}; the model's ids look like {model.roads.labels[0]!r}"
