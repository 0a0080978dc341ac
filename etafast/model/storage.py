"""The saved model: which arrays it holds, and what must be true of them before a kernel may see them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import offsets_of
from etafast._kernels import predictor
from etafast.errors import InputError
from etafast.model import format1
from etafast.model.archive import CheckedArrays, Damaged, read_arrays, refuse_newer, require, write_arrays
from etafast.model.calibration import SCORES, Calibration
from etafast.model.fitted import FittedModel
from etafast.model.links import Forest, LinkModel, NoiseLaw
from etafast.model.roads import Roads, split_turns
from etafast.model.routes import LATEST_CLOCK
from etafast.model.summary import Summary
from etafast.model.terms import ROUTE_AXES, Axis, Effects, Scope
from etafast.table import Clock, Labels, TripTable
from etafast.trips import Trips

FORMAT_VERSION = 2

Packed = tuple[int, dict[str, NDArray[Any]]]

_HUGE = 1e30
_SAMPLE_COLUMNS: dict[str, tuple[float, float, type]] = {  # the range and the type of each
    "lengths": (0, predictor.LONGEST_METRES, np.float64),
    "entry_times": (-2 * LATEST_CLOCK, 2 * LATEST_CLOCK, np.float64),
    "router_times": (-np.inf, np.inf, np.float64),
    "road_classes": (-1, 2**31, np.int32),
}


def save(model: FittedModel, path: str | os.PathLike[str]) -> None:
    write_arrays(path, FORMAT_VERSION, _arrays_of(model))


def load(path: str | os.PathLike[str]) -> FittedModel:
    with _named(str(path)):
        return _model_of(*read_arrays(path, FORMAT_VERSION))


def pack(model: FittedModel) -> Packed:
    """What the file would hold. A pickle of this names no private class, so later versions can read it."""
    return FORMAT_VERSION, _arrays_of(model)


def unpack(packed: Packed) -> FittedModel:
    refuse_newer("the pickle", packed[0], FORMAT_VERSION)
    with _named("the pickle"):
        return _model_of(*packed)


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except Damaged as error:
        raise InputError(f"{name} is damaged or is not an etafast model: {error}") from None


def _arrays_of(model: FittedModel) -> dict[str, NDArray[Any]]:
    parts = {
        "roads": vars(model.roads),
        "effects": vars(model.links.effects),
        "forest": vars(model.links.forest),
        "law": model.links.law._asdict(),
        "links": vars(model.links),
        "summary": vars(model.summary),
        **{f"calibration{k}": vars(calibration) for k, calibration in enumerate(model.calibrations)},
    }
    # Roads keeps what it has derived beside its fields, and the parts that are not numbers are saved apart.
    parts["roads"] = {field.name: parts["roads"][field.name] for field in fields(Roads)}
    if (sample := model.sample) is not None:
        trips = {
            "offsets": sample.trips.offsets.astype(np.int64),
            "segments": sample.trips.segments.astype(np.int32),
        }
        parts["sample"] = trips | {"times": sample.trips.times, "etas": model.sample_etas}
        parts["sample"] |= {name: getattr(sample, name) for name in _SAMPLE_COLUMNS}
    arrays = {
        f"{prefix}.{name}": value if np.ndim(value) else np.array(value, float)
        for prefix, part in parts.items()
        for name, value in part.items()
        if value is not None and name not in ("labels", "class_names", "effects", "forest", "law")
    }
    for name, labels in ("labels", model.roads.labels), ("class_names", model.roads.class_names):
        encoded = [label.encode(errors="surrogatepass") for label in labels]
        arrays[f"{name}.text"] = np.frombuffer(b"".join(encoded), np.uint8)
        arrays[f"{name}.offsets"] = offsets_of(np.array([len(label) for label in encoded], np.int64))
    if model.clock is not None:
        arrays["clock"] = np.frombuffer(model.clock.to_json().encode(), np.uint8)
    return arrays | {f"live.{name}": array for name, array in model.live.items()}


def _model_of(version: int, arrays: dict[str, NDArray[Any]]) -> FittedModel:
    if version == 1:
        return format1.with_usual_times(_model_of(2, format1.upgraded(arrays)))
    file = CheckedArrays(arrays)
    roads = _roads(file)
    links = _links(file, roads)
    kinds = predictor.N_KINDS if (links.effects.terms[:, 1] >= ROUTE_AXES).any() else 1
    calibrations = tuple(_calibration(file, f"calibration{k}") for k in range(kinds))
    summary = Summary(*(file.number(f"summary.{field.name}", -_HUGE, _HUGE) for field in fields(Summary)))
    clock = _clock(file) if "clock" in arrays else None
    # The live model checks its own arrays.
    live = {name.removeprefix("live."): array for name, array in arrays.items() if name.startswith("live.")}
    if "sample.etas" not in arrays:
        return FittedModel(roads, links, calibrations, summary, clock, live)
    etas = file.take("sample.etas", (None,), 0, _HUGE)
    sample = _sample(arrays, len(etas), roads, clock)
    return FittedModel(roads, links, calibrations, summary, clock, live, sample, etas)


def _clock(file: CheckedArrays) -> Clock:
    try:
        return Clock.from_json(file.take("clock", (None,), 0, 127, np.uint8).tobytes().decode())
    except ValueError:
        raise Damaged("its clock cannot be read") from None


def _labels(file: CheckedArrays, name: str) -> Labels:
    text = file.take(f"{name}.text", (None,), 0, 255, np.uint8).tobytes()
    offsets = file.offsets(f"{name}.offsets", None, len(text)).tolist()
    try:
        labels = [text[start:end].decode(errors="surrogatepass") for start, end in pairwise(offsets)]
    except UnicodeDecodeError:
        raise Damaged(f"one of its {name} is not UTF-8") from None
    require(len(set(labels)) == len(labels), f"one of its {name} appears twice")
    return np.array(labels, object)


def _roads(file: CheckedArrays) -> Roads:
    labels, class_names = _labels(file, "labels"), _labels(file, "class_names")
    n = len(labels)
    require(n, "it has no segments")
    clusters = file.take("roads.clusters", (Scope.SEGMENT - Scope.AREA, n), 0, n - 1, np.int32)
    require((np.diff(clusters) >= 0).all(), "its groups of roads are out of order")
    turns = file.take("roads.turns", (None,), 0, (n << 32) - 1, np.int64)
    require(len(turns) >= n and (np.diff(turns) > 0).all(), "its turns are too few or out of order")
    require(split_turns(turns)[1].max() < n, "a turn leads to no segment")
    return Roads(
        labels=labels,
        clusters=clusters,
        turns=turns,
        turn_counts=file.take("roads.turn_counts", (len(turns),), 1, _HUGE),
        lengths=file.take("roads.lengths", (n,), 0, _HUGE),
        unit=file.number("roads.unit", 0, _HUGE),
        pace=file.number("roads.pace", 1 / _HUGE, _HUGE),
        router_paces=file.take("roads.router_paces", (n,), 0, np.inf),
        router_pace=file.number("roads.router_pace", 0, np.inf),
        classes=file.take("roads.classes", (n,), -1, len(class_names) - 1, np.int32),
        class_names=class_names,
    )


def _effects(file: CheckedArrays, roads: Roads) -> Effects:
    terms, most = file.take("effects.terms", (None, 3), 0, 2**31 - 1, np.int32), predictor.TERM_LIMIT
    require(0 < len(terms) <= most, f"it has {len(terms)} terms, and the limit is {most}")
    require(terms[:, 0].max() < len(Scope) and terms[:, 1].max() < len(Axis), "a term is of no known kind")
    first_curves = offsets_of(np.array(roads.group_counts)[terms[:, 0]])
    require((terms[:, 2] == first_curves[:-1]).all(), "its terms do not match its roads")
    knots = file.take("effects.knots", (None,), -(2**31), 2**31, np.int32)
    require(len(knots), "it has no effects")
    return Effects(
        terms,
        file.take("effects.spacings", (len(terms),), 1e-3, 1e6),
        file.offsets("effects.starts", int(first_curves[-1]), len(knots)),
        knots,
        file.take("effects.values", (len(knots), 1), -1e4, 1e4, np.float32),
    )


def _forest(file: CheckedArrays) -> Forest:
    features = file.take("forest.features", (None, None), 0, len(predictor.FEATURE_NAMES) - 1, np.int32)
    n_trees, n_splits = shape = features.shape
    require(0 < n_splits <= predictor.SPLIT_LIMIT, "its trees are too large")
    left, right = (
        file.take(f"forest.{side}", shape, 0, 2 * n_splits, np.int32) for side in ("left", "right")
    )
    require((np.minimum(left, right) > np.arange(n_splits)).all(), "a tree leads back on itself")
    leaves = file.take("forest.leaves", (n_trees, n_splits + 1), -1e4, 1e4, np.float32)
    return Forest(features, file.take("forest.thresholds", shape, -128, 127, np.int32), left, right, leaves)


def _links(file: CheckedArrays, roads: Roads) -> LinkModel:
    n = len(roads.labels)
    return LinkModel(
        effects=_effects(file, roads),
        limits=file.take("links.limits", (2, ROUTE_AXES), -1e3, 1e3),
        forest=_forest(file),
        law=NoiseLaw(
            file.number("law.seconds", 1 / _HUGE, _HUGE),
            file.number("law.variance", 0, _HUGE),
            file.number("law.slope", -2, 2),
        ),
        segment_variance=file.number("links.segment_variance", 0, 10),
        prior_shares=file.take("links.prior_shares", (n + 1, 1), 0, 1),
        noise_factors=file.take("links.noise_factors", (n + 1, 1), 0, _HUGE),
        mean_paces=file.take("links.mean_paces", (n + 1, 1), -1e3, 1e3),
        mean_log_paces=file.take("links.mean_log_paces", (n + 1, 1), -1e3, 1e3),
        pace_spreads=file.take("links.pace_spreads", (n + 1, 1), 0, 1e3),
        usual_factors=file.take("links.usual_factors", (n + predictor.N_LENGTH_CLASSES,), 0, _HUGE),
        hour_factors=file.take("links.hour_factors", (predictor.N_DAY_HOURS,), 0, _HUGE),
        shortest_trip=file.number("links.shortest_trip", 1, _HUGE),
        unseen_factor=file.number("links.unseen_factor", 1, 1e3),
    )


def _calibration(file: CheckedArrays, name: str) -> Calibration:
    features, classes = predictor.N_TRIP_FEATURES, predictor.N_CLASSES
    return Calibration(
        correlations=file.take(f"{name}.correlations", (predictor.N_LAGS + 1,), -1, 1),
        ranges=file.take(f"{name}.ranges", (3, features), -1e3, 1e3),
        mean=file.take(f"{name}.mean", (features,), -100, 100),
        scale=file.take(f"{name}.scale", (features,), -100, 100),
        deviation=file.number(f"{name}.deviation", 0, 1e6),
        floor=file.number(f"{name}.floor", 0, 100),
        hour_scales=file.take(f"{name}.hour_scales", (predictor.N_DAY_HOURS,), -100, 100),
        hour_variances=file.take(f"{name}.hour_variances", (predictor.N_DAY_HOURS,), 0, _HUGE),
        durations=file.take(f"{name}.durations", (classes,), -1e3, 1e3),
        quantiles=file.take(f"{name}.quantiles", (classes, len(SCORES)), -_HUGE, _HUGE),
    )


def _sample(arrays: dict[str, NDArray[Any]], n_trips: int, roads: Roads, clock: Clock | None) -> TripTable:
    # NaN stands for an entry time or a router's time that is not known, and passes the checks as zero.
    unknown = [name for name in ("sample.entry_times", "sample.router_times") if name in arrays]
    file = CheckedArrays(
        arrays | {name: np.where(arrays[name] == arrays[name], arrays[name], 0) for name in unknown}
    )
    segments = file.take("sample.segments", (None,), 0, len(roads.labels) - 1, np.int32)
    offsets = file.offsets("sample.offsets", n_trips, len(segments))
    trips = Trips(offsets, segments, file.take("sample.times", segments.shape, 0, _HUGE), len(roads.labels))
    columns = {name: arrays[f"sample.{name}"] for name in _SAMPLE_COLUMNS if f"sample.{name}" in arrays}
    for name in columns:
        file.take(f"sample.{name}", segments.shape, *_SAMPLE_COLUMNS[name])
    require(
        columns.get("road_classes", segments[:0]).max(initial=-1) < len(roads.class_names),
        "a class has no name",
    )
    trip_ids, given = np.arange(n_trips).astype(str).astype(object), dict[str, Any](columns)
    return TripTable(trips, trip_ids, roads.labels, **given, road_class_names=roads.class_names, clock=clock)
