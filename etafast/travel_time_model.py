"""The learned model as users meet it: tables in, ETAs out."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast._runtime import thread_count
from etafast.cluster import is_for_dask
from etafast.errors import InputError, NotFittedError
from etafast.io import parse_departure, read_history, read_routes
from etafast.io.buffers import texts, to_arrow
from etafast.model import storage
from etafast.model.calibration import checked_level
from etafast.model.fitted import FittedModel
from etafast.model.route_checks import check_lengths, warn_about_routes
from etafast.model.routes import check_table
from etafast.model.single_route import Prediction, predict_one
from etafast.model.training.fitting import fit
from etafast.model.training.partitions import LocalPartitions, Partitions
from etafast.table import Labels, TripTable

__all__ = ["Prediction", "Predictions", "TravelTimeModel", "load"]

_WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_TIME_OF_WEEK = re.compile(
    r"\s*([a-z]{3,9})\.?,?\s+([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?\s*", re.IGNORECASE
)
_FIRST_MONDAY = 4 * 86_400  # of 1970. A time of the week is read in that week, long before any history.


@dataclass(frozen=True, eq=False)
class Predictions:
    """An entry for each route, in the order that they first appear. Times are in seconds.

    A column is `predictions.eta` or `predictions["eta"]`, and `dict(predictions)` suits a data frame.

    Attributes:
        trip_id: The route's label.
        eta: Its mean time, stops included.
        std: The standard deviation of one trip's time about that.
        lower, upper: The interval that holds the trip's time with the chance asked for.
        unseen_segments: How many of its traversals are of segments that the model never saw.

    >>> model = TravelTimeModel().fit({"trip": [1, 2], "segment": ["a", "a"], "time": [30, 34]})
    >>> list(dict(model.predict({"trip": [7], "segment": ["a"]})))
    ['trip_id', 'eta', 'std', 'lower', 'upper', 'unseen_segments']
    """

    trip_id: Labels
    eta: Floats
    std: Floats
    lower: Floats
    upper: Floats
    unseen_segments: Ints

    def __len__(self) -> int:
        return len(self.eta)

    def keys(self) -> list[str]:
        """The names of the columns."""
        return [field.name for field in fields(self)]

    def __iter__(self) -> Any:
        return iter(self.keys())

    def __getitem__(self, column: str) -> NDArray[Any]:
        return vars(self)[column]


class TravelTimeModel:
    """Learns from map-matched trips, and gives ETAs with intervals. There is nothing to tune.

    A fitted model can be pickled, and used from several threads at once.

    Args:
        thorough: Whether to solve eight times as closely and validate on every trip, however long the
            history. That takes several times as long.

    >>> history = {"trip": [1, 1, 2, 2, 3, 3], "segment": ["a", "b"] * 3, "time": [30, 62, 31, 60, 29, 58]}
    >>> model = TravelTimeModel().fit(history)
    >>> round(model.predict({"trip": [7, 7], "segment": ["a", "b"]}).eta[0], -1)
    np.float64(90.0)
    """

    def __init__(self, *, thorough: bool = False) -> None:
        self._thorough = bool(thorough)
        self._fitted: FittedModel | None = None

    def fit(self, source: Any, **options: Any) -> "TravelTimeModel":
        """Learns from trips with travel times, in place of anything learned before.

        Args:
            source: A table of trips: anything that `read_trips` takes.
            **options: The keywords of `read_trips`.

        Returns:
            The model itself.
        """
        self._fitted = fit(*_partitions(source, options), thorough=self._thorough).model
        return self

    def predict(self, source: Any, level: float = 0.95, **options: Any) -> Predictions:
        """Predicts each route from its segments, its lengths and its first entry time alone.

        Args:
            source: A table of routes: anything that `read_trips` takes. It needs no travel times.
            level: The chance, between 0 and 1, that a trip's time falls in its interval.
            **options: The keywords of `read_trips`. Departures are moved onto the history's clock.

        Returns:
            An ETA and an interval for each route, in seconds.
        """
        model, level = fitted_model(self), checked_level(level)
        table = read_routes_for(model, source, options)
        (eta, std, lower, upper), unseen = model.predict(table, level)
        warn_about_routes(model, table, unseen)
        return Predictions(table.trip_ids, eta, std, lower, upper, unseen)

    def predict_route(
        self,
        segment_ids: Sequence[Any],
        departure: Any = None,
        lengths: Sequence[float] | None = None,
        level: float = 0.95,
    ) -> Prediction:
        """Predicts one route as `predict` would, without the cost of reading a table.

        Args:
            segment_ids: The route's segments, in driving order.
            departure: When it starts: a datetime, text such as "2024-03-15 08:30" or "Fri 08:30", or a
                number as in the history. Without one, no hour is assumed.
            lengths: Metres driven on each segment. By default, each segment's usual length in the history.
            level: The chance, between 0 and 1, that the trip's time falls in the interval.

        Returns:
            Its ETA and interval, in seconds.

        >>> history = {"trip": [1, 1, 2, 2], "segment": ["a", "b"] * 2, "time": [30, 60] * 2}
        >>> round(TravelTimeModel().fit(history).predict_route(["a", "b"]).eta)
        90
        """
        model = fitted_model(self)
        return predict_one(model, segment_ids, clock_of(model, departure), lengths, level, False)[0]

    def segment_times(self, at: Any = None) -> pa.Table:
        """Gives the time that it takes to drive through each segment of the history.

        Along a usual route these add up to its ETA, less what starting and stopping cost.

        Args:
            at: When each segment is entered: a date and time such as "2013-07-15 09:00", or a time of the
                week such as "Mon 09:00". Without one, no hour is assumed.

        Returns:
            An Arrow table with a row for each segment. `travel_time` is its mean in seconds, and `std` the
            standard deviation of one traversal. `length` is in metres and `speed` in km/h; both are null
            where the history gave no length. `traversals` counts those in the history.

        >>> model = TravelTimeModel().fit({"trip": [1, 2], "segment": ["a", "a"], "time": [30, 30]})
        >>> model.segment_times("Mon 09:00").column_names
        ['segment_id', 'travel_time', 'std', 'length', 'speed', 'traversals']
        """
        model = fitted_model(self)
        return segment_table(model, *model.segment_times(clock_of(model, at)))

    def summary(self) -> str:
        """Describes the fit.

        Returns:
            A few lines on what was learned, on the rows that were mended, set aside or capped, and on the
            errors of trips that were held out.
        """
        return str(fitted_model(self).summary)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model as one file of plain arrays, whole or not at all.

        Args:
            path: The file to write, which `load` reads.
        """
        storage.save(fitted_model(self), path)

    def __getstate__(self) -> dict[str, Any]:
        return {"thorough": self._thorough, "model": self._fitted and storage.pack(self._fitted)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._thorough, self._fitted = state["thorough"], state["model"] and storage.unpack(state["model"])

    def __repr__(self) -> str:
        if self._fitted is None:
            return "TravelTimeModel(not fitted)"
        summary = self._fitted.summary
        return f"TravelTimeModel({summary.trips:.0f} trips, {summary.segments:.0f} segments)"


def load(path: str | os.PathLike[str]) -> TravelTimeModel:
    """Reads a saved model.

    Args:
        path: A file that `TravelTimeModel.save` or `etafast fit` wrote, in this release or an earlier one.

    Returns:
        The fitted model.

    >>> import tempfile
    >>> model = TravelTimeModel().fit({"trip": [1, 2], "segment": ["a", "a"], "time": [30, 34]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/city.model")
    ...     load(f"{folder}/city.model")
    TravelTimeModel(2 trips, 1 segments)
    """
    model = TravelTimeModel()
    model._fitted = storage.load(path)
    return model


def _partitions(source: Any, options: dict[str, Any]) -> tuple[Partitions, Labels]:
    if is_for_dask(source):
        from etafast.cluster.history import read_partitions

        return read_partitions(source, **options)
    table = read_history(source, **options)
    return LocalPartitions.of(table), table.segment_ids


# What follows is not public. The live model and the maps share it.


def fitted_model(model: TravelTimeModel) -> FittedModel:
    if model._fitted is None:
        raise NotFittedError("the model is not fitted; call fit first, or load a saved one")
    return model._fitted


def read_routes_for(model: FittedModel, source: Any, options: dict[str, Any]) -> TripTable:
    """Routes on the clock of the model's history, with their lengths checked against it."""
    return _compared(model, read_routes(source, model.clock, **options))


def _compared(model: FittedModel, table: TripTable) -> TripTable:
    check_table(table)
    if model.roads.unit and table.lengths is not None:
        check_lengths(model.kernel.length_ratios(model.roads.routes(table), thread_count()), table.trip_ids)
    return table


def clock_of(model: FittedModel, at: Any) -> float:
    """A departure or a time of the week, in seconds on the clock of the model's history. None gives NaN."""
    if at is None:
        return math.nan
    if isinstance(at, str) and not at[:1].isdigit() and (found := _TIME_OF_WEEK.fullmatch(at)):
        name, hours, minutes, seconds = found.groups("0")
        days = [day for day, weekday in enumerate(_WEEKDAYS) if weekday.startswith(name.lower())]
        if not days:
            raise InputError(f"{name!r} is not a day of the week; write the time like 'Mon 09:00'")
        # A history that only counts from some midnight has no days of the week.
        midnight = 0 if model.clock and model.clock.kind == "elapsed" else _FIRST_MONDAY + 86_400 * days[0]
        return float(midnight + 3600 * int(hours) + 60 * int(minutes) + int(seconds))
    return parse_departure(at, model.clock)


def segment_table(model: FittedModel, seconds: Floats, variances: Floats) -> pa.Table:
    """The table of `segment_times`, from the mean and variance of each segment's seconds."""
    roads = model.roads
    lengths, speeds = (
        pa.array(x, mask=roads.lengths <= 0) for x in (roads.lengths, 3.6 * roads.lengths / seconds)
    )
    columns = {
        "segment_id": texts(roads.labels).cast(pa.string()),
        "travel_time": to_arrow(seconds),
        "std": to_arrow(np.sqrt(variances)),
        "length": lengths,
        "speed": speeds,
        "traversals": to_arrow(roads.counts.astype(np.int64)),
    }
    return pa.table(columns)
