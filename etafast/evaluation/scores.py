"""Scoring every method on trips that played no part in fitting."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, Mask
from etafast.errors import EtafastWarning, InputError
from etafast.evaluation.paper import paper_etas
from etafast.model.fitted import FittedModel
from etafast.model.training.fitting import fit
from etafast.model.training.folds import label_hashes
from etafast.model.training.partitions import LocalPartitions
from etafast.table import TripTable, take_table
from etafast.trips import trip_sums

THIRDS = ("short", "middling", "long")


def random_fifth(table: TripTable, seed: int) -> Mask:
    """Marks a fifth of the trips, chosen by a hash of their ids so that the order of rows does not matter."""
    hashes = label_hashes(np.array([f"{label}/{seed}" for label in table.trip_ids], object))
    chosen = np.zeros(len(table), bool)
    chosen[np.argsort(hashes, kind="stable")[: max(1, round(len(table) / 5))]] = True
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


def error_scores(predicted: Floats, observed: Floats) -> dict[str, float]:
    """RMSE and MAE in seconds, and MAPE in percent over the trips that took any time."""
    errors, moved = np.abs(predicted - observed), observed > 0
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mae": float(errors.mean()),
        "mape": float(100 * np.mean(errors[moved] / observed[moved])),
    }


@dataclass(frozen=True)
class Evaluation:
    """The test trips' observed times, and what each method predicted for them."""

    model: FittedModel
    test: TripTable
    observed: Floats
    predicted: dict[str, Floats]

    @classmethod
    def of(cls, table: TripTable, held_out: Mask) -> "Evaluation":
        """Fits on the trips that are not held out, and predicts those that are."""
        if held_out.all():
            raise InputError(f"no trip is left to learn from: all {len(table)} are test trips")
        train, test = (take_table(table, np.flatnonzero(chosen)) for chosen in (~held_out, held_out))
        assert test.trips.times is not None
        observed = trip_sums(test.trips, test.trips.times)
        if not observed.any():
            raise InputError("no test trip has a travel time above zero")
        fitted = fit(LocalPartitions.of(train), train.segment_ids)
        eta = fitted.model.predict(test, 0.5)[0][0]
        return cls(fitted.model, test, observed, paper_etas(fitted, train, test) | {"model": eta})

    def intervals(self, level: float) -> tuple[Mask, Floats]:
        """Whether each trip fell in the model's interval, and that interval's width."""
        _, _, lower, upper = self.model.predict(self.test, level)[0]
        return (lower <= self.observed) & (self.observed <= upper), upper - lower

    def coverage_by_third(self, covered: Mask) -> dict[str, float]:
        """The coverage of short, middling and long trips.

        Trips are ranked by their ETA. Ranking by observed time would put every miss in the outer thirds.
        """
        thirds = np.array_split(covered[np.argsort(self.predicted["model"], kind="stable")], len(THIRDS))
        return {name: float(third.mean()) for name, third in zip(THIRDS, thirds, strict=True) if len(third)}

    def scores(self, level: float) -> dict[str, dict[str, float]]:
        """Each method's errors, and for the model also the coverage and width of its intervals."""
        scores = {
            name: error_scores(predicted, self.observed) | {"trips": len(self.observed)}
            for name, predicted in self.predicted.items()
        }
        covered, widths = self.intervals(level)
        intervals = {"level": level, "coverage": float(covered.mean()), "mean_width": float(widths.mean())}
        thirds = {f"coverage_{name}": share for name, share in self.coverage_by_third(covered).items()}
        scores["model"] |= intervals | thirds
        return scores
