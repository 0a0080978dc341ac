"""Predicting the sample's trips as if they were new, to calibrate the model on its errors."""

from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats, Mask
from etafast.model.calibration import N_SUMS, Calibration, Sums
from etafast.model.fitted import LAST_AXES, LinkModel, pair_products
from etafast.model.terms import Axis, Scope
from etafast.model.training.bins import Sample
from etafast.model.training.first_pass import FirstPass, departures_of
from etafast.model.training.partitions import Partitions
from etafast.model.training.sums import Records
from etafast.trips import trip_sums

_LARGEST_ERROR = 6.0  # in standard deviations, when correlations are measured
_ENOUGH_TRIPS = 200  # to learn the spread and shape of errors from


@dataclass(frozen=True)
class Validation:
    """A calibration, and for each trip behind it its time, its absolute error, and how it was left out."""

    calibration: Calibration
    observed: Floats
    errors: Floats
    new_day: Mask

    @classmethod
    def of(cls, sample: Partitions, first_pass: FirstPass, links: LinkModel, last_axis: Axis) -> "Validation":
        records = sample.sum(_predict_held_out, first_pass, links, last_axis).sorted()
        if last_axis == Axis.DATE:
            records = records[:, records[0] == 0]
        new_day, observed = records[0] > 0, records[1]
        sums = Sums.of(records[2 : 2 + N_SUMS])
        # Trips of one day err alike, so only those whose whole day was left out show a new day's errors.
        like_forecasts = new_day if new_day.sum() >= _ENOUGH_TRIPS else np.ones(len(observed), bool)
        calibration = Calibration.of(sums, observed, records[2 + N_SUMS :], like_forecasts)
        return cls(calibration, observed, np.abs(calibration.apply(sums, 0.5)[0] - observed), new_day)

    def same_day_error(self) -> float:
        """The total relative error of the trips that had others of their day to learn from."""
        return float(np.minimum(self.errors / self.observed, 1)[~self.new_day].sum())


def calibrate(
    sample: Partitions, first_pass: FirstPass, links: LinkModel
) -> tuple[tuple[Calibration, ...], Validation]:
    """A calibration for each of LAST_AXES that applies, and the validation that is most like a forecast."""
    if not first_pass.timed:
        validation = Validation.of(sample, first_pass, links, LAST_AXES[0])
        return (validation.calibration,), validation
    untimed, weekly, dated = (Validation.of(sample, first_pass, links, axis) for axis in LAST_AXES)
    # A day left out lies between days that were seen, but a forecast lies beyond them all. If conditions
    # drift like a random walk, that doubles the part of the variance that knowing the date would remove.
    of_date = max(0.0, 1 - ((dated.same_day_error() + 1) / (weekly.same_day_error() + 1)) ** 2)
    return (untimed.calibration, weekly.calibration.widened(np.sqrt(1 + of_date)), dated.calibration), weekly


def _predict_held_out(sample: Sample, first_pass: FirstPass, links: LinkModel, last_axis: Axis) -> Records:
    """Predicts each trip from the fit that left its fold out."""
    trips, groups = sample.table.trips, sample.routes.groups.copy()
    groups[Scope.AREA :, sample.routes.places[Axis.POPULARITY] == 0] = -1
    segments, folds = groups[Scope.SEGMENT], np.repeat(sample.folds, np.diff(trips.offsets))
    routes, last_axes = replace(sample.routes, groups=groups), np.full(len(trips), last_axis)
    expected = links.expect(routes, departures_of(sample.table), last_axes, sample.folds) * sample.kept
    limit = _LARGEST_ERROR * links.deviations(expected, segments, folds)
    errors = pair_products(trips, np.clip(sample.times - expected, -limit, limit))
    observed, sums = trip_sums(trips, sample.times), links.sums(trips, expected, segments, folds)
    return Records(
        np.vstack([first_pass.on_whole_day(sample.table), observed, *sums, errors])[:, observed > 0]
    )
