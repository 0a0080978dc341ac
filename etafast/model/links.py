"""The mean and variance of each traversal: the regression's effects, the boosted trees and the noise."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Singles
from etafast._kernels import predictor
from etafast._runtime import vector_level
from etafast.model.roads import Roads
from etafast.model.terms import Effects


class NoiseLaw(NamedTuple):
    """A traversal expected to take m seconds has variance m² × `variance` × (m / `seconds`)^`slope`."""

    seconds: float
    variance: float
    slope: float

    def relative_variance(self, expected: NDArray[Any]) -> NDArray[Any]:
        # NumPy has vector code for log and exp, and on most processors none for a power.
        return self.variance * np.exp(self.slope * np.log((expected * (1 / self.seconds)).clip(1e-3, 1e3)))


@dataclass(frozen=True)
class Forest:
    """Boosted trees, a row each. A traversal's leaves add up to the log of a factor on its time.

    Attributes:
        features, thresholds: What each split tests. A value above the threshold goes right.
        left, right: Its children, which come after it. Past the last split, a child counts the leaves.
        leaves: Their values, in one more column than there are splits.
    """

    features: Ids
    thresholds: Ids
    left: Ids
    right: Ids
    leaves: Singles

    @classmethod
    def empty(cls) -> "Forest":
        splits = np.zeros((0, 1), np.int32)
        return cls(splits, splits, splits, splits, np.zeros((0, 2), np.float32))

    def __getitem__(self, trees: slice) -> "Forest":
        return Forest(*(array[trees] for array in vars(self).values()))

    def splits(self) -> NDArray[np.int8]:
        """The splits as the kernel reads them."""
        return np.stack([self.features, self.thresholds, self.left, self.right], axis=-1).astype(np.int8)


@dataclass(frozen=True)
class LinkModel:
    """The final fit, or in training one for each fold as well.

    The arrays from `prior_shares` to `pace_spreads` have a column for each fit, a row for each segment, and a
    last row for any segment that was never seen. Paces are over the median pace.

    Attributes:
        limits: The least and greatest place seen on each route axis. Curves are level beyond them.
        segment_variance: The prior variance of the log of a segment's pace.
        prior_shares: The share of that which the trips have left.
        noise_factors: A segment's variance over the law's.
        mean_paces, mean_log_paces, pace_spreads: For the trees, the log of its mean pace, the mean of its
            log pace, and the deviation of that.
        usual_factors, hour_factors: What turns the regression's time for a traversal taken alone into the
            whole model's. There is one for each segment, then for unseen segments of each class of length;
            and one for each hour of the `DAY` axis.
        shortest_trip: A route with fewer traversals than this is taken in part as a piece of a longer trip.
        unseen_factor: A factor on the regression's time for an unseen segment. The trees have replaced it.
    """

    effects: Effects
    limits: Floats
    forest: Forest
    law: NoiseLaw
    segment_variance: float
    prior_shares: Floats
    noise_factors: Floats
    mean_paces: Floats
    mean_log_paces: Floats
    pace_spreads: Floats
    usual_factors: Floats
    hour_factors: Floats
    shortest_trip: float = 1.0
    unseen_factor: float = 1.0

    def compiled(self, roads: Roads, fit_counts: Floats | None = None) -> predictor.Predictor:
        """The kernel that predicts from this model. `fit_counts` are as for `Roads.network`."""
        network = roads.network(fit_counts)
        posterior = np.expm1(self.segment_variance * self.prior_shares)
        paces = self.mean_paces, self.mean_log_paces, self.pace_spreads
        segments = np.stack([self.prior_shares, posterior, self.noise_factors, *paces], axis=-1)
        return predictor.Predictor(network, self, segments, self.forest.splits(), vector_level())
