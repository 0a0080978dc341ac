"""Boosted trees on what the regression leaves over out of fold. LightGBM grows them; we walk them.

The trips are dealt into two halves, and a forest grows on each. Each is scored on the other's trips, which
chooses the number of trees and gives errors of trips that it has not seen. The model is the mean of the two.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, Singles
from etafast._kernels import predictor
from etafast._runtime import thread_count, vector_level
from etafast.model.links import Forest
from etafast.model.training.bins import Sample
from etafast.model.training.dates import day_factors

Features = NDArray[np.int8]

_ROWS = 120_000  # that each forest grows on, drawn in proportion to their expected time
_FEWEST_ROWS = 1000
_TREES, _TREES_A_STAGE, _LEAVES = 60, 10, 32
_LONGEST = 10, 120.0  # a time counts as at most this many times its mean, and this many seconds more
SETTINGS: dict[str, Any] = {
    "objective": "poisson",
    "poisson_max_delta_step": 1e-3,
    "learning_rate": 0.15,
    "num_leaves": _LEAVES,
    "min_data_in_leaf": 100,
    "lambda_l2": 100,
    "feature_fraction": 0.5,
    "max_bin": 63,
    "bin_construct_sample_cnt": 20_000,
    "use_missing": False,
    "is_enable_sparse": False,
    "feature_pre_filter": False,
    # These make the trees the same for any number of threads.
    "deterministic": True,
    "force_col_wise": True,
    "seed": 0,
    "verbose": -1,
}


class Boosting:
    """The two forests. Forest k predicts the trips of half k, and has seen none of them."""

    def __init__(self, forests: list[Forest]) -> None:
        self.forests = forests

    @classmethod
    def of(
        cls, sample: Sample, features: Features, expected: Floats, thorough: bool
    ) -> tuple["Boosting", Floats]:
        """Grows the trees on features and times out of fold, and returns those times corrected too."""
        halves = sample.by_row(sample.halves)
        usable = sample.by_row(sample.scored) & sample.mended.kept
        rows = [np.flatnonzero(halves == k) for k in range(2)]
        training = [half[usable[half]] for half in rows[::-1]]
        if min(map(len, training)) < _FEWEST_ROWS:
            return cls([Forest.empty()] * 2), expected
        # The trees must not learn how single days differed.
        times = sample.mended.times / sample.by_row(day_factors(sample, expected))
        ratios = np.minimum(times, _LONGEST[0] * expected + _LONGEST[1]) / expected
        most = np.inf if thorough else _ROWS
        # A thread for each forest never waits for another, as LightGBM's own threads do on a busy machine.
        threads = thread_count()
        grow = partial(_grow, features, ratios, expected, most, max(threads // 2, 1))
        with ThreadPoolExecutor(min(threads, 2)) as pool:
            forests = list(pool.map(grow, training))

        observed = sample.routes.sums(times)[sample.scored]
        columns, logs = (
            [_columns(features, half) for half in rows],
            [np.zeros(len(half), np.float32) for half in rows],
        )
        best, corrected = (
            (_loss(observed, sample.routes.sums(expected)[sample.scored]), 0, expected),
            expected,
        )
        for count in range(_TREES_A_STAGE, _TREES + 1, _TREES_A_STAGE):
            corrected = expected.copy()
            for forest, half, x, log in zip(forests, rows, columns, logs, strict=True):
                _add_leaves(forest[count - _TREES_A_STAGE : count], x, log)
                corrected[half] *= np.exp(log)
            loss = _loss(observed, sample.routes.sums(corrected)[sample.scored])
            best = (loss, count, corrected) if loss < best[0] else best
        return cls([forest[: best[1]] for forest in forests]), best[2]

    def factors(self, features: Features, halves: Ints) -> Floats:
        """The factor on each traversal's time from the forest that did not see its half."""
        factors = np.empty(len(halves))
        for k, forest in enumerate(self.forests):
            rows = np.flatnonzero(halves == k)
            _add_leaves(forest, _columns(features, rows), logs := np.zeros(len(rows), np.float32))
            factors[rows] = np.exp(logs)
        return factors

    def final(self) -> Forest:
        both = Forest(
            *map(np.concatenate, zip(*(vars(forest).values() for forest in self.forests), strict=True))
        )
        return replace(both, leaves=both.leaves / np.float32(2))


def _loss(observed: Floats, predicted: Floats) -> float:
    """The mean absolute error of whole trips, once the overall level is put right."""
    level = np.minimum(observed, 3 * predicted).sum() / predicted.sum()
    return float(np.abs(observed - level * predicted).mean())


def _columns(features: Features, rows: Ints) -> Features:
    chosen = predictor.new_features(len(rows))
    chosen[:, : len(rows)] = features.take(rows, axis=1)
    return chosen


def _add_leaves(forest: Forest, features: Features, logs: Singles) -> None:
    predictor.boost(forest.splits(), forest.leaves, features, logs, thread_count(), vector_level())


def _grow(
    features: Features, ratios: Floats, expected: Floats, most: float, threads: int, rows: Ints
) -> Forest:
    """A Poisson loss weighted by expected time keeps each leaf's total seconds right."""
    import lightgbm

    chances = (
        np.minimum(1, expected[rows] * (most / expected[rows].sum()))
        if len(rows) > most
        else np.ones(len(rows))
    )
    drawn = np.random.default_rng(0).random(len(rows)) < chances
    rows, weights = rows[drawn], expected[rows[drawn]] / chances[drawn]
    settings = SETTINGS | {"num_threads": threads}
    table = np.ascontiguousarray(features.take(rows, axis=1).T, np.float32)
    data = lightgbm.Dataset(table, ratios[rows], weight=weights / weights.mean(), params=settings)
    return forest_of(lightgbm.train(settings, data, _TREES).model_to_string())


def forest_of(text: str) -> Forest:
    """From LightGBM's text format, where a child of −1 − k is leaf k."""
    trees, n_splits = text.partition("end of trees")[0].split("\nTree=")[1:], _LEAVES - 1
    splits, leaves = (
        np.zeros((4, len(trees), n_splits), np.int32),
        np.zeros((len(trees), _LEAVES), np.float32),
    )
    splits[2:] = n_splits
    for k, tree in enumerate(trees):
        lines = dict(re.findall(r"^(\w+)=(.*)$", tree, re.MULTILINE))
        values = np.array(lines["leaf_value"].split(), float)
        leaves[k, : len(values)] = values
        for row, name in enumerate(("split_feature", "threshold", "left_child", "right_child")):
            numbers = np.floor(np.array(lines[name].split(), float)).clip(-128, 127)
            splits[row, k, : len(numbers)] = np.where(
                (numbers < 0) & (row >= 2), n_splits - 1 - numbers, numbers
            )
    return Forest(splits[0], splits[1], splits[2], splits[3], leaves)
