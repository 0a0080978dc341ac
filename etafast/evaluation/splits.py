"""Ways to choose the trips that an evaluation holds out."""

import warnings
from collections.abc import Sequence

import numpy as np

from etafast._arrays import Mask
from etafast.errors import EtafastWarning, InputError
from etafast.model.routes import departures_of
from etafast.model.training.folds import label_hashes
from etafast.table import TripTable


def random_fifth(table: TripTable, seed: int) -> Mask:
    """Marks a fifth of the trips, chosen by a hash of their ids so that the order of rows does not matter."""
    hashes = label_hashes(np.array([f"{label}/{seed}" for label in table.trip_ids], object))
    chosen = np.zeros(len(table), bool)
    chosen[np.argsort(hashes, kind="stable")[: max(1, round(len(table) / 5))]] = True
    return chosen


def later_fifth(table: TripTable) -> Mask:
    """Marks the fifth of the trips that depart last. A hash of the ids orders those that depart together."""
    departures = departures_of(table)
    if np.isnan(departures).any():
        raise InputError(
            "`split='later'` needs each trip's entry times; name their column with `entry_column`"
        )
    chosen = np.ones(len(table), bool)
    chosen[np.lexsort((label_hashes(table.trip_ids), departures))[: 4 * len(table) // 5]] = False
    return chosen


def named_trips(table: TripTable, labels: Sequence[str], origin: str) -> Mask:
    """Marks the trips with these ids. `origin` names the file that listed them, for messages."""
    wanted, present = set(labels), set(table.trip_ids)
    missing = [label for label in dict.fromkeys(labels) if label not in present]
    if not wanted:
        raise InputError(f"{origin} holds no trip ids")
    if len(missing) == len(wanted):
        example = f"; the table's look like {table.trip_ids[0]!r}" if len(table) else ""
        raise InputError(
            f"none of the trip ids in {origin}, such as {missing[0]!r}, is in the table{example}"
        )
    if missing:
        message = f"{len(missing)} of the trip ids in {origin} are not in the table, such as {missing[0]!r}"
        warnings.warn(message, EtafastWarning, stacklevel=2)
    return np.fromiter((label in wanted for label in table.trip_ids), bool, len(table))
