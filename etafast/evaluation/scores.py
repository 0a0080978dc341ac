"""Scoring every method on trips that played no part in fitting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, Ints, Mask
from etafast.errors import InputError
from etafast.evaluation.paper import paper_etas
from etafast.model.live.tracker import Tracker
from etafast.model.training.fitting import fit
from etafast.model.training.partitions import LocalPartitions
from etafast.table import TripTable, take_table
from etafast.trips import trip_sums

THIRDS = ("short", "middling", "long")

Predictor = Callable[[TripTable, float], tuple[Floats, Ints]]


def error_scores(predicted: Floats, observed: Floats) -> dict[str, float]:
    """RMSE and MAE in seconds, and MAPE in percent over the trips that took any time."""
    errors, moved = np.abs(predicted - observed), observed > 0
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mae": float(errors.mean()),
        "mape": float(100 * np.mean(errors[moved] / observed[moved])),
    }


def interval_score(lower: Floats, upper: Floats, observed: Floats, level: float) -> float:
    """Winkler's score in seconds: the mean width, plus 2 / (1 − level) times the mean distance outside."""
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return float(np.mean(upper - lower + 2 / (1 - level) * outside))


def coverage_by_third(covered: Mask, etas: Floats) -> dict[str, float]:
    """The coverage of short, middling and long trips.

    Trips are ranked by their ETA. Ranking by observed time would put every miss in the outer thirds.
    """
    thirds = np.array_split(covered[np.argsort(etas, kind="stable")], len(THIRDS))
    return {name: float(third.mean()) for name, third in zip(THIRDS, thirds, strict=True) if len(third)}


@dataclass(frozen=True)
class Evaluation:
    """The test trips' observed times, and what each method predicted for them.

    Attributes:
        predicted: Each method's ETAs.
        bounds: The lower and upper ends of the intervals at `level`, for the methods that give them.
        predictors: For the same methods, what gives their figures at any level.
    """

    test: TripTable
    observed: Floats
    level: float
    predicted: dict[str, Floats]
    bounds: dict[str, Floats]
    predictors: dict[str, Predictor]

    @classmethod
    def of(cls, table: TripTable, held_out: Mask, level: float, *, live: bool = False) -> "Evaluation":
        """Fits on the trips that are not held out, and predicts those that are.

        With `live`, they are also predicted from all of the table's rows that had ended by their departure.
        """
        if held_out.all():
            raise InputError(f"no trip is left to learn from: all {len(table)} are test trips")
        train, test = (take_table(table, np.flatnonzero(chosen)) for chosen in (~held_out, held_out))
        assert test.trips.times is not None
        observed = trip_sums(test.trips, test.trips.times)
        if not observed.any():
            raise InputError("no test trip has a travel time above zero")
        fitted = fit(LocalPartitions.of(train), train.segment_ids)
        predictors: dict[str, Predictor] = {"model": fitted.model.predict}
        if live:
            tracker = Tracker(fitted.model)
            tracker.observe(table)
            predictors["live"] = tracker.predict
        figures = {name: predict(test, level)[0] for name, predict in predictors.items()}
        predicted = paper_etas(fitted, train, test) | {name: rows[0] for name, rows in figures.items()}
        bounds = {name: rows[2:] for name, rows in figures.items()}
        return cls(test, observed, level, predicted, bounds, predictors)

    def covered(self, method: str, level: float) -> Mask:
        """Whether each trip fell in this method's interval."""
        known = level == self.level
        lower, upper = self.bounds[method] if known else self.predictors[method](self.test, level)[0][2:]
        return (lower <= self.observed) & (self.observed <= upper)

    def scores(self) -> dict[str, dict[str, float]]:
        """Each method's errors, and the coverage, width and score of its intervals if it has them."""
        scores = {
            name: error_scores(predicted, self.observed) | {"trips": len(self.observed)}
            for name, predicted in self.predicted.items()
        }
        for name, (lower, upper) in self.bounds.items():
            covered = self.covered(name, self.level)
            thirds = coverage_by_third(covered, self.predicted[name])
            scores[name] |= {
                "level": self.level,
                "coverage": float(covered.mean()),
                "mean_width": float(np.mean(upper - lower)),
                "interval_score": interval_score(lower, upper, self.observed, self.level),
                **{f"coverage_{third}": share for third, share in thirds.items()},
            }
        return scores
