from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints, Singles

SCOPE_NAMES: list[str]
AXIS_NAMES: list[str]
FEATURE_NAMES: list[str]
TERM_LIMIT: int
SPLIT_LIMIT: int
LONGEST_METRES: float
N_LAGS: int
N_TRIP_FEATURES: int
N_CLASSES: int
N_KINDS: int
N_LENGTH_CLASSES: int
N_DAY_HOURS: int

class Network:
    def __init__(self, roads: Any, users: Floats, followers: Floats) -> None: ...
    def describe(self, routes: Any, threads: int) -> tuple[Ids, Floats, Floats]: ...

class Predictor:
    def __init__(
        self, roads: Network, links: Any, segments: Floats, splits: NDArray[np.int8], vector: int
    ) -> None: ...
    def expect(
        self,
        routes: Any,
        threads: int,
        fits: Ids | None = None,
        alone: Floats | None = None,
        features: NDArray[np.int8] | None = None,
    ) -> tuple[Floats, Floats]: ...
    def total(
        self, routes: Any, seconds: Floats, sums: Floats, threads: int, fits: Ids | None = None
    ) -> Floats: ...
    def length_ratios(self, routes: Any, threads: int) -> Floats: ...
    def knows_date(self, clock: float) -> bool: ...
    def usual(
        self, segments: Ids, lengths: Floats | None, clocks: Floats, with_date: bool, threads: int
    ) -> tuple[Floats, Floats]: ...
    def route(
        self,
        segments: list[int],
        lengths: list[float] | None,
        departure: float,
        calibrations: bytes,
        with_rows: bool,
    ) -> tuple[tuple[float, float, float, float], float, Any]: ...

def calibrate(sums: Floats, calibrations: bytes) -> Floats: ...
def calibration_features(sums: Floats, correlations: Floats) -> tuple[Floats, Floats]: ...
def pair_products(offsets: Ints, values: Floats) -> Floats: ...
def new_features(n: int) -> NDArray[np.int8]: ...
def boost(
    splits: NDArray[np.int8],
    leaves: Singles,
    features: NDArray[np.int8],
    boosts: Singles,
    threads: int,
    vector: int,
) -> None: ...
def hours(axis: int, clocks: Floats) -> Floats: ...
