"""Turns the arrays of a model saved in format 1 into those of today's format, with the same predictions."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast._kernels.predictor import N_DAY_HOURS, N_KINDS, N_LENGTH_CLASSES
from etafast.model.archive import CheckedArrays
from etafast.model.fitted import FittedModel
from etafast.model.links import Forest, LinkModel
from etafast.model.roads import split_turns
from etafast.model.summary import Validation
from etafast.model.terms import ROUTE_AXES, Axis, Scope
from etafast.table import Clock

_ROUTE_AXES = [Axis.FLAT, Axis.LENGTH, Axis.POPULARITY, Axis.WAY_IN, Axis.WAY_OUT, Axis.TRIP_LENGTH]
_AXES = np.array([*_ROUTE_AXES, Axis.DAY, Axis.WEEK, Axis.DATE], np.int32)
_TRIP_FEATURES = 4
_HUGE = 1e30


def upgraded(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """What format 1 lacks is given values that change nothing: no trees, no router and factors of 1."""
    old = CheckedArrays(arrays)
    lengths = old.take("roads.lengths", (None,), 0, _HUGE)
    n = len(lengths)
    turns = old.take("roads.turns", (None,), 0, (n << 32) - 1, np.int64)
    counts = np.bincount(turns >> 32, old.take("roads.turn_counts", turns.shape, 1, _HUGE), n)
    terms = old.take("effects.terms", (None, 3), 0, 2**31 - 1, np.int32).copy()
    terms[:, 1] = np.append(_AXES, len(Axis))[terms[:, 1].clip(max=len(_AXES))]
    limits = np.zeros((2, ROUTE_AXES))
    limits[:, _ROUTE_AXES] = old.take("links.limits", (2, len(_ROUTE_AXES)), -1e3, 1e3)
    new: dict[str, Any] = {
        "roads.unit": (lengths * counts).sum() / max(counts.sum(), 1),
        "roads.router_paces": np.zeros(n),
        "roads.router_pace": 0.0,
        "roads.classes": np.full(n, -1, np.int32),
        "class_names.text": np.zeros(0, np.uint8),
        "class_names.offsets": np.zeros(1, np.int64),
        "effects.terms": terms,
        "links.limits": limits,
        "links.prior_shares": old.take("links.doubts", (n + 1, 1), 0, 1),
        "links.usual_factors": np.ones(n + N_LENGTH_CLASSES),
        "links.hour_factors": np.ones(N_DAY_HOURS),
        "links.shortest_trip": 1.0,
        "links.unseen_factor": np.exp(old.number("links.segment_variance", 0, 10) / 2),
        "summary.shared": 0.0,
        "summary.validation": float(Validation.UNDATED),
    }
    new |= {
        f"links.{name}": np.zeros((n + 1, 1)) for name in ("mean_paces", "mean_log_paces", "pace_spreads")
    }
    new |= {f"forest.{name}": array for name, array in vars(Forest.empty()).items()}
    for name in (f"calibration{k}" for k in range(N_KINDS) if f"calibration{k}.mean" in arrays):
        new[f"{name}.floor"] = 0.0
        new[f"{name}.hour_scales"] = new[f"{name}.hour_variances"] = np.zeros(N_DAY_HOURS)
        for part, rows in ("ranges", (3,)), ("mean", ()), ("scale", ()):
            values = old.take(f"{name}.{part}", (*rows, _TRIP_FEATURES), -1e3, 1e3)
            new[f"{name}.{part}"] = np.append(values, np.zeros((*rows, 1)), axis=-1)
    if "timezone" in arrays:
        zone = old.take("timezone", (None,), ord("!"), ord("~"), np.uint8).tobytes().decode()
        new["clock"] = np.frombuffer(Clock(zone=zone).to_json().encode(), np.uint8)
    return arrays | {name: np.asarray(value) for name, value in new.items()}


def with_usual_times(model: FittedModel) -> FittedModel:
    """Adds what `segment_times` needs: the mean effects of each segment's turns, and of a trip's length."""
    roads, links, n = model.roads, model.links, len(model.roads.labels)
    tails, heads = split_turns(roads.turns)
    onward = np.flatnonzero(heads >= 0)
    tails, heads, counts = tails[onward], heads[onward], roads.turn_counts[onward]

    def mean_factors(segments: Ints, axis: Axis, more: Floats | float) -> Floats:
        shares = np.log2((1 + counts) / (1 + roads.counts[segments]))
        factors = np.exp((_city_curve(links, axis, shares) + more).clip(-20, 20))
        totals = np.bincount(segments, counts, n)
        return np.where(totals > 0, np.bincount(segments, counts * factors, n) / np.maximum(totals, 1), 1)

    turns = np.zeros(len(onward))
    for scope, axis, first in links.effects.terms.tolist():
        if (scope, axis) == (Scope.TURN, Axis.FLAT):
            starts, ends = links.effects.starts[first + onward], links.effects.starts[first + onward + 1]
            turns[ends > starts] += links.effects.values[starts[ends > starts], 0]
    trip_length = np.log2([roads.counts.sum() / max(model.summary.trips, 1)])
    level = (
        model.calibrations[int(model.timed)].mean[0] + _city_curve(links, Axis.TRIP_LENGTH, trip_length)[0]
    )
    factors = np.append(
        mean_factors(tails, Axis.WAY_OUT, turns) * mean_factors(heads, Axis.WAY_IN, 0), [1] * N_LENGTH_CLASSES
    )
    return replace(model, links=replace(links, usual_factors=factors * np.exp(np.clip(level, -20, 20))))


def _city_curve(links: LinkModel, axis: Axis, places: Floats) -> Floats:
    effects, total = links.effects, np.zeros(len(places))
    for (*kind, first), spacing in zip(effects.terms.tolist(), effects.spacings, strict=True):
        stored = slice(*effects.starts[first : first + 2])
        if kind == [Scope.CITY, axis] and stored.stop > stored.start:
            total += np.interp(
                places.clip(*links.limits[:, axis]) / spacing,
                effects.knots[stored],
                effects.values[stored, 0],
            )
    return total
