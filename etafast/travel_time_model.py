"""The learned model as users meet it: tables in, ETAs out."""

import os
import warnings
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast.cluster import is_for_dask
from etafast.errors import EtafastWarning, NotFittedError
from etafast.io import read_history, read_routes
from etafast.model import storage
from etafast.model.calibration import checked_level
from etafast.model.fitted import FittedModel
from etafast.model.training.first_pass import departures_of
from etafast.model.training.fitting import fit
from etafast.model.training.partitions import LocalPartitions, Partitions
from etafast.table import Labels, TripTable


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
        model = fit(*_partitions(source, options), thorough=self._thorough).model
        self._fitted = replace(model, timezone=options.get("timezone"))
        return self

    def predict(self, source: Any, level: float = 0.95, **options: Any) -> Predictions:
        """Predicts each route from its segments, its lengths and its first entry time alone.

        Args:
            source: A table of routes: anything that `read_trips` takes. It needs no travel times.
            level: The chance, between 0 and 1, that a trip's time falls in its interval.
            **options: The keywords of `read_trips`. `timezone` defaults to the one that `fit` was given.

        Returns:
            An ETA and an interval for each route, in seconds.
        """
        model, level = self._model(), checked_level(level)
        if options.get("timezone") is None:
            options["timezone"] = model.timezone
        table = read_routes(source, **options)
        (eta, std, lower, upper), unseen = model.predict(table, level)
        for message in _route_warnings(model, table, unseen):
            warnings.warn(message, EtafastWarning, stacklevel=2)
        return Predictions(table.trip_ids, eta, std, lower, upper, unseen)

    def summary(self) -> str:
        """A few lines on what was learned, and on the rows that were set aside or capped."""
        return str(self._model().summary)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model as one file of plain arrays, whole or not at all.

        Args:
            path: The file to write, which `load` reads.
        """
        storage.save(self._model(), path)

    def __getstate__(self) -> dict[str, Any]:
        return {"thorough": self._thorough, "model": self._fitted and storage.pack(self._fitted)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._thorough, self._fitted = state["thorough"], state["model"] and storage.unpack(state["model"])

    def __repr__(self) -> str:
        if self._fitted is None:
            return "TravelTimeModel(not fitted)"
        summary = self._fitted.summary
        return f"TravelTimeModel({summary.trips:.0f} trips, {summary.segments:.0f} segments)"

    def _model(self) -> FittedModel:
        if self._fitted is None:
            raise NotFittedError("the model is not fitted; call fit first, or load a saved one")
        return self._fitted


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


def _route_warnings(model: FittedModel, table: TripTable, unseen: Ints) -> list[str]:
    """What the user should know before trusting these predictions."""
    messages, sizes = [], np.diff(table.trips.offsets)
    if len(strange := np.flatnonzero(2 * unseen > sizes)):
        labels = table.segment_ids[table.trips[strange[0]]]
        messages.append(
            f"{len(strange)} of {len(table)} routes run mostly on segments unknown to the model, so "
            f"their ETAs rest on the prior. The first is trip {table.trip_ids[strange[0]]}, with segment "
            f"{labels[np.argmin(model.roads.numbers(labels))]!r}; "
            f"the model's ids look like {model.roads.labels[0]!r}"
        )
    if model.roads.mean_length and table.lengths is None and sizes.any():
        messages.append("the routes have no lengths, so each segment's mean length in the history is used")
    if model.timed and (untimed := np.count_nonzero(np.isnan(departures_of(table)) & (sizes > 0))):
        messages.append(
            f"{untimed} of {len(table)} routes have no entry time, so no hour is assumed for them"
        )
    return messages
