"""A fitted model, and how it predicts. It never changes, so threads may share it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints
from etafast._kernels import predictor
from etafast._runtime import thread_count
from etafast.model.calibration import Calibration, Total, at_level
from etafast.model.links import LinkModel
from etafast.model.roads import Roads
from etafast.model.routes import Routes, check_table
from etafast.model.summary import Summary
from etafast.table import Clock, TripTable


class Forecast(NamedTuple):
    """What is expected of some routes, in seconds.

    Attributes:
        figures: Rows of eta, std, lower and upper.
        unseen: How many of each route's traversals are of segments that the model never saw.
        segments: The model's number for each traversal's segment, or -1.
        seconds: Its mean time. Along a route these add up to eta.
        variances: Its variance about that, from noise and from what is unknown of its segment.
        date_factors: The factor on each route's time from the effects of its date. It is 1 from a day
            after the history.
    """

    figures: Floats
    unseen: Ints
    segments: Ids
    seconds: Floats
    variances: Floats
    date_factors: Floats

    @classmethod
    def of(
        cls, routes: Routes, seconds: Floats, variances: Floats, totals: Floats, calibrations: bytes
    ) -> "Forecast":
        """Calibrates the totals, and scales each route's `seconds` and `variances` to match, in place."""
        figures = predictor.calibrate(totals, calibrations)
        factors = np.repeat(figures[0] / np.maximum(totals[:, Total.EXPECTED], 1e-300), routes.sizes)
        seconds *= factors
        variances *= factors**2
        unseen = routes.sums(routes.segments < 0).astype(np.int64)
        return cls(figures, unseen, routes.segments, seconds, variances, totals[:, Total.DATE_FACTOR])


@dataclass(frozen=True)
class FittedModel:
    """All that a fit learned.

    Attributes:
        calibrations: One for routes with no departure; then, if the history had entry times, one for a time
            of the week and one for a date of the history.
        clock: The clock that the history was read on, if that is known.
        live: What the live model learned from a replay of the history, or nothing.
        sample, sample_etas: Where the history came from a router, some of its trips as they were given, and
            the ETA of each from a fit that had not seen it.
    """

    roads: Roads
    links: LinkModel
    calibrations: tuple[Calibration, ...]
    summary: Summary
    clock: Clock | None = None
    live: dict[str, NDArray[Any]] = field(default_factory=dict)
    sample: TripTable | None = None
    sample_etas: Floats | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def timed(self) -> bool:
        """Whether it was learned with departure times."""
        return len(self.calibrations) > 1

    @cached_property
    def kernel(self) -> predictor.Predictor:
        return self.links.compiled(self.roads)

    @cached_property
    def calibrations_at(self) -> Callable[[float], bytes]:
        """The calibrations for intervals of a level, as the kernel reads them."""
        return lru_cache(64)(partial(at_level, self.calibrations))

    def forecast(self, table: TripTable, level: float) -> Forecast:
        """Predicts each route of a table from its departure."""
        check_table(table)
        return self.forecast_routes(self.roads.routes(table), level)

    def forecast_routes(self, routes: Routes, level: float) -> Forecast:
        seconds, totals = self.kernel.expect(routes, thread_count())
        variances = self.kernel.total(routes, seconds, totals, thread_count())
        return Forecast.of(routes, seconds, variances, totals, self.calibrations_at(level))

    def predict(self, table: TripTable, level: float) -> tuple[Floats, Ints]:
        """Rows of eta, std, lower and upper, and the traversals of unseen segments, for each route."""
        return self.forecast(table, level)[:2]

    def usual(self, segments: Ids, lengths: Floats | None, clocks: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the seconds that it takes to drive through each segment at each clock.

        Each traversal is taken alone, with no turn, no place in a trip and no effect of the date.
        `segments` are the model's numbers, or -1.
        """
        segments, clocks = np.array(segments, np.int32), np.ascontiguousarray(clocks, float)
        lengths = None if lengths is None else np.ascontiguousarray(lengths, float)
        if not segments.shape == clocks.shape == (clocks if lengths is None else lengths).shape:
            raise ValueError("segments, lengths and clocks differ in shape")
        if segments.max(initial=0) >= len(self.roads.labels):
            raise ValueError(f"the model has no segment number {segments.max()}")
        return self.kernel.usual(segments, lengths, clocks, False, thread_count())

    def segment_times(self, clock: float) -> tuple[Floats, Floats]:
        """The same for every segment at one clock, or NaN. Here the effects of the date apply."""
        n, dated = len(self.roads.labels), self.kernel.knows_date(clock)
        segments, clocks = np.arange(n, dtype=np.int32), np.full(n, clock)
        seconds, variances = self.kernel.usual(segments, None, clocks, True, thread_count())
        # The usual times are those of a day to come. A known date, or no time at all, has its own level.
        kind = 2 if dated else int(np.isfinite(clock))
        level = np.exp(self.calibrations[kind].mean[0] - self.calibrations[1].mean[0]) if self.timed else 1.0
        return level * seconds, level**2 * variances
