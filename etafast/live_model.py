"""Live ETAs as users meet them: a fitted model, and the traversals that have ended since."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from etafast.errors import InputError
from etafast.io import read_recent
from etafast.model.calibration import checked_level
from etafast.model.live.tracker import Tracker
from etafast.model.route_checks import warn_about_routes
from etafast.model.single_route import Prediction
from etafast.travel_time_model import (
    Predictions,
    TravelTimeModel,
    clock_of,
    fitted_model,
    read_routes_for,
    segment_table,
)


class LiveModel:
    """Corrects a fitted model's ETAs by the traversals that have ended shortly before each departure.

    A route uses only the rows that had ended by its departure, whenever they were observed. Where there
    are none, the result is the model's own. One thread may observe while others predict. Old rows are
    forgotten, so memory stays bounded; docs/live.md gives the limits.

    Args:
        model: A model that was fitted to trips with entry times. It is left as it is, and fitting it
            again later does not change this live model.
        thorough: Read every observed trip. By default a route reads a few hundred trips of each age,
            so that its cost does not grow with the traffic.

    Raises:
        InputError: If the model has no entry times behind it, or was saved in format 1.

    >>> import etafast as ef
    >>> def drives(day, seconds):
    ...     entries = [f"2024-05-{day:02} 08:{minute:02}" for minute in range(0, 50, 5)]
    ...     return {"trip": entries, "segment": ["a"] * 10, "travel_time": seconds, "entry_time": entries}
    >>> days = [drives(day, [56 + day + k % 3 for k in range(10)]) for day in range(1, 8)]
    >>> model = ef.TravelTimeModel().fit({name: sum((day[name] for day in days), []) for name in days[0]})
    >>> live = ef.LiveModel(model).observe(drives(8, [90] * 10))
    >>> usual, now = (m.predict_route(["a"], "2024-05-08 08:50").eta for m in (model, live))
    >>> bool(usual + 10 < now < 95)
    True
    """

    def __init__(self, model: TravelTimeModel, *, thorough: bool = False) -> None:
        if not isinstance(model, TravelTimeModel):
            raise InputError(
                f"`model` must be a TravelTimeModel, such as etafast.load gives, not {type(model).__name__}"
            )
        self._tracker = Tracker(fitted_model(model), thorough=thorough)
        self._arguments: dict[str, Any] = {"model": _copy_of(model), "thorough": bool(thorough)}

    def observe(self, source: Any, **options: Any) -> "LiveModel":
        """Takes in finished traversals, in a batch of any size.

        Rows may come late, out of order or twice, and a trip may be spread over many batches.

        Args:
            source: A table with travel times and entry times, in any form that `read_trips` takes.
            **options: The keywords of `read_trips`. Times are read on the clock of the model's history.

        Returns:
            This live model.

        Raises:
            InputError: If the table cannot be read. None of its rows is then taken in.
        """
        self._tracker.observe(read_recent(source, self._tracker.model.clock, **options))
        return self

    def predict(self, source: Any, level: float = 0.95, **options: Any) -> Predictions:
        """Predicts each route from the observed rows that had ended by its departure.

        A route with the id of a trip that is under way is the rest of that trip, and also gains from how
        its driver has done so far.

        Args:
            source: A table of routes, as for `TravelTimeModel.predict`.
            level: The chance that a trip's time falls in its interval.
            **options: The keywords of `read_trips`.

        Returns:
            The columns of `TravelTimeModel.predict`, with times in seconds.
        """
        model, level = self._tracker.model, checked_level(level)
        table = read_routes_for(model, source, options)
        (eta, std, lower, upper), unseen = self._tracker.predict(table, level)
        warn_about_routes(model, table, unseen)
        return Predictions(table.trip_ids, eta, std, lower, upper, unseen)

    def predict_route(
        self,
        segment_ids: Sequence[Any],
        departure: Any = None,
        lengths: Sequence[float] | None = None,
        level: float = 0.95,
        *,
        trip_id: Any = None,
    ) -> Prediction:
        """Predicts one route, without the cost of reading a table.

        Args:
            segment_ids: The route's segments, in driving order.
            departure: When it starts, as for `TravelTimeModel.predict_route`. Without one, no observed row
                is known to lie before it, and the result is the model's own.
            lengths: Metres driven on each segment. By default, the segments' means in the history.
            level: The chance that the trip's time falls in its interval.
            trip_id: The id of a trip under way, if this route is the rest of it.

        Returns:
            One row of what `predict` gives.
        """
        clock = clock_of(self._tracker.model, departure)
        return self._tracker.predict_route(segment_ids, clock, lengths, level, trip_id)

    def segment_times(self, at: Any = None) -> pa.Table:
        """Gives each segment's expected time, from the observed rows that had ended by then.

        Args:
            at: A date and time, such as "2013-07-15 09:00".

        Returns:
            The columns of `TravelTimeModel.segment_times`.
        """
        model = self._tracker.model
        return segment_table(model, *self._tracker.segment_times(clock_of(model, at)))

    def __getstate__(self) -> dict[str, Any]:
        return {"arguments": self._arguments, **self._tracker.__getstate__()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        LiveModel.__init__(self, **state["arguments"])
        self._tracker.restore(state)

    def __repr__(self) -> str:
        return f"LiveModel({self._arguments['model']!r}, {len(self._tracker.rows)} rows observed)"


def _copy_of(model: TravelTimeModel) -> TravelTimeModel:
    """A model that shares this one's fit, and keeps it if this one is fitted again."""
    copy = TravelTimeModel()
    vars(copy).update(vars(model))
    return copy
