"""A fitted model together with the rows observed since, which turns its forecasts into live ETAs."""

import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from etafast._arrays import Floats, Ids, Ints, Mask
from etafast._kernels.predictor import N_DAY_HOURS, hours
from etafast.errors import EtafastWarning, InputError
from etafast.model.fitted import FittedModel, Forecast
from etafast.model.live.lock import SharedLock
from etafast.model.live.parameters import LiveParameters
from etafast.model.live.pools import HOUR, RULE
from etafast.model.live.residuals import Residuals
from etafast.model.live.rows import RecentRows, Routes, middles_of, novelties
from etafast.model.routes import check_table, departures_of
from etafast.model.single_route import Prediction, as_list, label_of, predict_one
from etafast.model.terms import Axis
from etafast.table import Labels, TripTable

# The fit has drawn the lasting lessons from its own rows. They still show the traffic of these last hours.
_HISTORY_COUNTS_FOR = 6 * HOUR
_DATE_KNOWN_FOR = 3 * HOUR  # after the history, the forecast may still have an effect of the date
_DAY_HOURS = np.arange(N_DAY_HOURS, dtype=float)
_MOST_UNKNOWN = 0.75  # of the variance, so that an interval at most halves
_WILD_LENGTH = 100  # a row is left out if it is this many times longer or shorter than its segment
_ROUTES_AT_ONCE = 512  # bounds the working memory
_LONG_AGO, _LONG_TIME = 1e15, 1e7  # seconds
_ALL = 2**60  # more rows than there can be
_PICKLE_FORMAT = 1


class Tracker:
    """Any number of threads may observe and predict. A prediction sees each batch whole or not at all."""

    def __init__(self, model: FittedModel, *, thorough: bool = False) -> None:
        if not model.timed:
            raise InputError(
                "live ETAs need a model that was learned from entry times; fit again on a table that has them"
            )
        if not model.live:
            raise InputError(
                "this model was saved by an earlier release, and lacks what live ETAs need; fit it again"
            )
        self.model, self.parameters = model, LiveParameters.from_arrays(model.live)
        rule = replace(RULE, city_samples=_ALL, route_samples=_ALL, group_samples=_ALL) if thorough else RULE
        self._rule = replace(rule, end_weights=tuple(self.parameters.end_weights))
        self.rows = RecentRows(model.roads.clusters)
        self._novelties = novelties(np.append(model.roads.counts, 0))  # The last is for an unseen segment.
        self._lock, self._observing = SharedLock(), threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        """Everything but the model, which its owner pickles as it is saved."""
        with self._lock.reading():
            return {"format": _PICKLE_FORMAT, "rows": self.rows.__getstate__()}

    def restore(self, state: dict[str, Any]) -> None:
        """Takes the rows of `__getstate__`."""
        if state["format"] != _PICKLE_FORMAT:
            raise InputError("this live model was pickled by a later release of etafast; upgrade to read it")
        self.rows.__setstate__(state["rows"])

    def observe(self, table: TripTable) -> None:
        """Adds finished traversals. Old rows are forgotten first, so the latest batch is always whole."""
        check_table(table)
        times, segments = table.trips.times, table.trips.segments
        if len(segments) == 0:
            return
        if times is None or not np.isfinite(entries := _entries(table, times)).all():
            raise InputError(
                "every observed row needs its travel time and its entry time, to tell when it ended; "
                "name their columns with `time_column` and `entry_column`"
            )
        numbers = self.model.roads.numbers(table.segment_ids)
        residuals = self._residuals(numbers[segments], times, table.lengths, entries)
        _warn_if_foreign(self.model, table, numbers, residuals.usable)
        used = np.bincount(segments[residuals.usable], minlength=len(numbers)) > 0
        with self._observing:
            rows = self.rows.without_old_rows()  # This only reads, so predictions go on meanwhile.
            with self._lock.writing():
                self.rows = rows
                numbers[used] = rows.nodes(numbers[used], table.segment_ids[used], add=True)
                rows.add(
                    _written_ids(table), table.trips.offsets, numbers[segments], entries, times, residuals
                )

    def _residuals(self, segments: Ids, times: Floats, lengths: Floats | None, entries: Floats) -> Residuals:
        residuals = self.parameters.scaling.residuals(times, *self.model.usual(segments, lengths, entries))
        if lengths is not None:
            whole = np.where(segments < 0, 0, self.model.roads.lengths[segments])
            odd = (lengths > _WILD_LENGTH * whole) | (lengths < whole / _WILD_LENGTH)
            residuals.usable[odd & (whole > 0)] = False
        return residuals

    def predict(self, table: TripTable, level: float) -> tuple[Floats, Ints]:
        """As `FittedModel.predict`, with the rows that had ended by each route's departure."""
        forecast = self.model.forecast(table, level)
        labels = table.segment_ids[table.trips.segments]
        figures = self.update(
            forecast, table.trips.offsets, labels, departures_of(table), _written_ids(table)
        )
        return figures, forecast.unseen

    def predict_route(
        self, segment_ids: Any, clock: float, lengths: Any, level: float, trip_id: Any
    ) -> Prediction:
        """One route's row of `predict`."""
        ids = as_list(segment_ids, "segment_ids")
        row, numbers, rows = predict_one(self.model, ids, clock, lengths, level, True)
        figures = np.array([[row.eta], [row.std], [row.lower], [row.upper]])
        forecast = Forecast(figures, np.array([row.unseen_segments]), np.array(numbers, np.int32), *rows)
        labels = np.array([k < 0 and label_of(id_) for k, id_ in zip(numbers, ids, strict=True)], object)
        trip_ids = np.array([None if trip_id is None else label_of(trip_id)], object)
        live = self.update(forecast, np.array([0, len(ids)]), labels, np.array([clock]), trip_ids)
        eta, std, lower, upper = live[:, 0].tolist()
        return Prediction(eta, std, lower, upper, row.unseen_segments)

    def segment_times(self, clock: float) -> tuple[Floats, Floats]:
        """The mean and variance of each of the model's segments' seconds, for an entry at this time."""
        labels = self.model.roads.labels
        segments, clocks = np.arange(len(labels), dtype=np.int32), np.full(len(labels), clock)
        seconds, variances = self.model.segment_times(clock)
        dated = seconds / self.model.usual(segments, None, clocks)[0]
        figures = np.array([seconds, np.sqrt(variances), seconds, seconds])
        forecast = Forecast(figures, np.zeros(len(labels), np.int64), segments, seconds, variances, dated)
        live = self.update(forecast, np.arange(len(labels) + 1), labels, clocks, np.full(len(labels), None))
        return live[0], live[1] ** 2

    def update(
        self, forecast: Forecast, offsets: Ints, labels: Labels, departures: Floats, trip_ids: Labels
    ) -> Floats:
        """The live eta, std, lower and upper of these routes. `labels` has an entry for each traversal."""
        parameters, figures = self.parameters, forecast.figures.copy()
        # A route with no departure is put before all rows.
        clocks = np.fmax(departures, -_LONG_AGO)
        since = np.minimum(parameters.history_end, clocks - _HISTORY_COUNTS_FOR)
        since = np.maximum(since, clocks - RULE.ages[-1])
        shares = forecast.seconds * parameters.scaling.sensitivities(forecast.seconds, forecast.variances)
        shares /= np.maximum(figures[0], 1e-9).repeat(offsets[1:] - offsets[:-1])
        novelty, middles = self._novelties[forecast.segments], middles_of(clocks, offsets, forecast.seconds)
        unknown = self._unknown_shares(figures, clocks)
        with self._lock.reading():
            rows = self.rows
            since, nodes = rows.oldest_read(clocks, since), rows.nodes(forecast.segments, labels)
            routes = Routes(trip_ids, clocks, since, clocks, offsets, nodes, shares, novelty, middles)
            for first in range(0, len(clocks) if len(rows) else 0, _ROUTES_AT_ONCE):
                part = slice(first, first + _ROUTES_AT_ONCE)
                pools = rows.pool(routes, part, self._rule)
                # On a date of the history, the forecast already holds part of what the rows say.
                pools.means[:] = (1 + pools.means) / forecast.date_factors[part, None] - 1
                posterior = parameters.state.posterior(pools, figures[0, part])
                figures[:, part] = parameters.widths.update(
                    figures[:, part], posterior, pools.scatter, unknown[part]
                )
        too_early = np.count_nonzero((since < rows.forgotten) & (clocks > -_LONG_AGO))
        if too_early:
            warnings.warn(
                f"{too_early} of {len(clocks)} routes depart so long before the newest observed rows "
                "that some of the rows before them have been forgotten; "
                "for a long backtest, observe the table in one call",
                EtafastWarning,
                stacklevel=4,
            )
        return figures

    def _unknown_shares(self, figures: Floats, clocks: Floats) -> Floats:
        """The share of each forecast's variance that allows for a day unlike any in the history."""
        calibration = self.model.calibrations[1]
        variances = np.interp(hours(Axis.DAY, clocks), _DAY_HOURS, calibration.hour_variances)
        variances *= (clocks > self.parameters.history_end + _DATE_KNOWN_FOR) * calibration.deviation**2
        return np.minimum(variances * (figures[0] / np.maximum(figures[1], 1e-9)) ** 2, _MOST_UNKNOWN)


def _entries(table: TripTable, times: Floats) -> Floats:
    """Each row's entry time. A row that lacks one starts as the row before it in its trip ends."""
    entries, offsets = table.entry_times, table.trips.offsets
    if entries is None:
        return np.full(len(times), np.nan)
    if not np.isnan(entries).any():
        return entries
    given = ~np.isnan(entries)
    given[offsets[:-1][offsets[:-1] < len(times)]] = True
    latest = np.maximum.accumulate(np.where(given, np.arange(len(times)), 0))
    # Whole milliseconds add exactly, so the other trips of the batch leave no trace.
    elapsed = np.append(0, np.cumsum(np.rint(1000 * times.clip(max=_LONG_TIME)).astype(np.int64)))
    return entries[latest] + (elapsed[:-1] - elapsed[latest]) / 1000


def _written_ids(table: TripTable) -> Labels:
    """Ids without the date that the reader adds where they recur, since that depends on the batch."""
    return table.trip_ids if table.written_trip_ids is None else table.written_trip_ids


def _warn_if_foreign(model: FittedModel, table: TripTable, numbers: Ids, usable: Mask) -> None:
    """Warns of a batch that looks as if its ids or its units were not the history's."""
    unseen = numbers[table.trips.segments] < 0
    if len(unseen) >= 20 and unseen.mean() > 0.9:
        example = table.segment_ids[table.trips.segments[unseen.argmax()]]
        message = (
            f"{unseen.sum()} of {len(unseen)} observed rows are on segments unknown to the model, such as "
            f"{example!r}; the model's ids look like {model.roads.labels[0]!r}"
        )
        warnings.warn(message, EtafastWarning, stacklevel=4)
    if (wild := np.count_nonzero(~usable)) > min(10 + len(usable) / 20, len(usable) / 2):
        message = (
            f"{wild} of {len(usable)} observed rows are left out, since their times or lengths are far "
            "from the usual; check that they have the units of the history"
        )
        warnings.warn(message, EtafastWarning, stacklevel=4)
