"""The saved model: which arrays it holds, and what must be true of them before a kernel may see them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from etafast._arrays import Ints, offsets_of
from etafast.errors import InputError
from etafast.model.archive import Damaged, read_arrays, refuse_newer, write_arrays
from etafast.model.calibration import LAGS, N_CLASSES, N_FEATURES, SCORES, Calibration
from etafast.model.fitted import LAST_AXES, FittedModel, LinkModel
from etafast.model.noise import NoiseLaw
from etafast.model.roads import Roads, split_turns
from etafast.model.summary import Summary
from etafast.model.terms import MAX_TERMS, ROUTE_AXES, Axis, Effects, Scope

FORMAT_VERSION = 1

Packed = tuple[int, dict[str, NDArray[Any]]]

_HUGE = 1e30


def save(model: FittedModel, path: str | os.PathLike[str]) -> None:
    write_arrays(path, FORMAT_VERSION, _arrays_of(model))


def load(path: str | os.PathLike[str]) -> FittedModel:
    with _named(str(path)):
        return _model_of(read_arrays(path, FORMAT_VERSION))


def pack(model: FittedModel) -> Packed:
    """What the file would hold. A pickle of this names no private class, so later versions can read it."""
    return FORMAT_VERSION, _arrays_of(model)


def unpack(packed: Packed) -> FittedModel:
    version, arrays = packed
    refuse_newer("the pickle", version, FORMAT_VERSION)
    with _named("the pickle"):
        return _model_of(arrays)


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except Damaged as error:
        raise InputError(f"{name} is damaged or is not an etafast model: {error}") from None


def _arrays_of(model: FittedModel) -> dict[str, NDArray[Any]]:
    labels = [label.encode(errors="surrogatepass") for label in model.roads.labels]
    arrays: dict[str, NDArray[Any]] = {
        "labels.text": np.frombuffer(b"".join(labels), np.uint8),
        "labels.offsets": offsets_of([len(label) for label in labels]),
    }
    if model.timezone is not None:
        arrays["timezone"] = np.frombuffer(model.timezone.encode(), np.uint8)
    parts = {
        "roads": model.roads,
        "effects": model.links.effects,
        "law": model.links.law,
        "links": model.links,
        "summary": model.summary,
        **{f"calibration{k}": calibration for k, calibration in enumerate(model.calibrations)},
    }
    for prefix, part in parts.items():
        for field in fields(part):  # type: ignore[arg-type]
            value = getattr(part, field.name)
            if field.name not in ("labels", "effects", "law"):
                name = "doubts" if field.name == "prior_shares" else field.name  # its name in format 1
                arrays[f"{prefix}.{name}"] = value if np.ndim(value) else np.array(value, float)
    return arrays


def _model_of(arrays: dict[str, NDArray[Any]]) -> FittedModel:
    file = _Arrays(arrays)
    roads = _roads(file)
    links = _links(file, roads)
    timed = (links.effects.terms[:, 1] >= ROUTE_AXES).any()
    calibrations = tuple(_calibration(file, f"calibration{k}") for k in range(len(LAST_AXES) if timed else 1))
    summary = Summary(*(file.number(f"summary.{field.name}", -_HUGE, _HUGE) for field in fields(Summary)))
    timezone = None
    if "timezone" in arrays:
        timezone = file.take("timezone", (None,), ord("!"), ord("~"), np.uint8).tobytes().decode()
    return FittedModel(roads, links, calibrations, summary, timezone)


class _Arrays:
    """Hands out a file's arrays, each only if it has the type, shape and range asked for."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        self._arrays = arrays

    def take(
        self, name: str, shape: tuple[int | None, ...], low: float, high: float, dtype: DTypeLike = np.float64
    ) -> NDArray[Any]:
        """None in `shape` allows any size."""
        array = self._arrays.get(name)
        if array is None:
            raise Damaged(f"it has no array {name}")
        fits = array.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, array.shape, strict=True)
        )
        if array.dtype != dtype or not fits:
            raise Damaged(f"{name} is {array.dtype} of shape {array.shape}, not {np.dtype(dtype)} of {shape}")
        if array.size and not low <= array.min().item() <= array.max().item() <= high:
            raise Damaged(f"{name} has a value outside {low:g} to {high:g}")
        return array

    def number(self, name: str, low: float, high: float) -> float:
        return float(self.take(name, (), low, high))

    def offsets(self, name: str, rows: int | None, total: int) -> Ints:
        offsets = self.take(name, (None if rows is None else rows + 1,), 0, total, np.int64)
        _require(len(offsets) > 1 and offsets[0] == 0 and offsets[-1] == total, f"{name} is incomplete")
        _require((np.diff(offsets) >= 0).all(), f"{name} falls")
        return offsets


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise Damaged(fault)


def _roads(file: _Arrays) -> Roads:
    text = file.take("labels.text", (None,), 0, 255, np.uint8).tobytes()
    offsets = file.offsets("labels.offsets", None, len(text))
    n = len(offsets) - 1
    clusters = file.take("roads.clusters", (Scope.SEGMENT - Scope.AREA, n), 0, n - 1, np.int32)
    _require((np.diff(clusters) >= 0).all(), "its groups of roads are out of order")
    turns = file.take("roads.turns", (None,), 0, (n << 32) - 1, np.int64)
    _require(len(turns) >= n and (np.diff(turns) > 0).all(), "its turns are too few or out of order")
    _require(split_turns(turns)[1].max() < n, "a turn leads to no segment")
    counts = file.take("roads.turn_counts", (len(turns),), 1, _HUGE)
    lengths = file.take("roads.lengths", (n,), 0, _HUGE)
    try:
        labels = [text[start:end].decode(errors="surrogatepass") for start, end in pairwise(offsets)]
    except UnicodeDecodeError:
        raise Damaged("a segment id is not UTF-8") from None
    _require(len(set(labels)) == n, "a segment id appears twice")
    return Roads(
        np.array(labels, object),
        clusters,
        turns,
        counts,
        lengths,
        file.number("roads.pace", 1 / _HUGE, _HUGE),
    )


def _effects(file: _Arrays, roads: Roads) -> Effects:
    terms = file.take("effects.terms", (None, 3), 0, 2**31 - 1, np.int32)
    _require(0 < len(terms) <= MAX_TERMS, f"it has {len(terms)} terms, and the limit is {MAX_TERMS}")
    _require(terms[:, 0].max() < len(Scope) and terms[:, 1].max() < len(Axis), "a term is of no known kind")
    first_curves = offsets_of(np.array(roads.group_counts)[terms[:, 0]])
    _require((terms[:, 2] == first_curves[:-1]).all(), "its terms do not match its roads")
    knots = file.take("effects.knots", (None,), -(2**31), 2**31, np.int32)
    _require(len(knots), "it has no effects")
    return Effects(
        terms,
        file.take("effects.spacings", (len(terms),), 1e-3, 1e6),
        file.offsets("effects.starts", int(first_curves[-1]), len(knots)),
        knots,
        file.take("effects.values", (len(knots), 1), -1e4, 1e4, np.float32),
    )


def _links(file: _Arrays, roads: Roads) -> LinkModel:
    per_segment = len(roads.labels) + 1, 1
    return LinkModel(
        _effects(file, roads),
        file.take("links.limits", (2, ROUTE_AXES), -1e3, 1e3),
        NoiseLaw(
            file.number("law.seconds", 1 / _HUGE, _HUGE),
            file.number("law.variance", 0, _HUGE),
            file.number("law.slope", -2, 2),
        ),
        file.take("links.noise_factors", per_segment, 0, _HUGE),
        file.take("links.doubts", per_segment, 0, 1),
        file.number("links.segment_variance", 0, 10),
    )


def _calibration(file: _Arrays, name: str) -> Calibration:
    return Calibration(
        file.take(f"{name}.correlations", (LAGS + 1,), -1, 1),
        file.take(f"{name}.ranges", (3, N_FEATURES), -1e3, 1e3),
        file.take(f"{name}.mean", (N_FEATURES,), -100, 100),
        file.take(f"{name}.scale", (N_FEATURES,), -100, 100),
        file.number(f"{name}.deviation", 0, 1e6),
        file.take(f"{name}.durations", (N_CLASSES,), -1e3, 1e3),
        file.take(f"{name}.quantiles", (N_CLASSES, len(SCORES)), -_HUGE, _HUGE),
    )
