"""One route's forecast, on lists: NumPy's overhead alone would cost as much as several forecasts."""

from collections.abc import Mapping, Set
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from etafast._arrays import Floats
from etafast.errors import InputError, warn
from etafast.model.calibration import checked_level
from etafast.model.fitted import FittedModel
from etafast.model.route_checks import ODD_LENGTH, check_lengths, unknown_id
from etafast.table import plain_id


class Prediction(NamedTuple):
    """One route's row of `Predictions`. Times are in seconds.

    A column is `row.eta` or `row["eta"]`, and `dict(row)` has them all.

    Attributes:
        eta: Its mean time, stops included.
        std: The standard deviation of one trip's time about that.
        lower, upper: The interval that holds the trip's time with the chance asked for.
        unseen_segments: How many of its traversals are of segments that the model never saw.

    >>> dict(Prediction(90.0, 8.0, 75.0, 110.0, 0))
    {'eta': 90.0, 'std': 8.0, 'lower': 75.0, 'upper': 110.0, 'unseen_segments': 0}
    """

    eta: float
    std: float
    lower: float
    upper: float
    unseen_segments: int

    def keys(self) -> tuple[str, ...]:
        """The names of the columns."""
        return self._fields

    def __getitem__(self, column: Any) -> Any:
        return self._asdict()[column] if isinstance(column, str) else tuple.__getitem__(self, column)


def predict_one(
    model: FittedModel, segment_ids: Any, clock: float, lengths: Any, level: float, with_rows: bool
) -> tuple[Prediction, list[int], tuple[Floats, Floats, Floats]]:
    """The route's row, its segments' numbers, and if `with_rows` the last three fields of its `Forecast`."""
    if type(level) is not float or not 0 < level < 1:
        level = checked_level(level)
    ids, index = as_list(segment_ids, "segment_ids"), model.roads.index
    numbers = list(map(index.get, map(str, ids), repeat(-1)))
    if unseen := numbers.count(-1):
        numbers = [index.get(label_of(id_), -1) if k < 0 else k for k, id_ in zip(numbers, ids, strict=True)]
        unseen = numbers.count(-1)
    if lengths is not None and len(lengths := as_list(lengths, "lengths")) != len(ids):
        raise InputError(f"the route has {len(ids)} segments and {len(lengths)} lengths")
    try:
        figures, ratio, rows = model.kernel.route(
            numbers, lengths, clock, model.calibrations_at(level), with_rows
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the route's lengths must be metres, from 0 to 1e9: {error}") from None
    if ratio > ODD_LENGTH or ratio < 1 / ODD_LENGTH:
        check_lengths(np.array([ratio]))
    if 2 * unseen > len(ids):
        example = unknown_id(model, np.array([label_of(ids[numbers.index(-1)])], object))
        warn(f"the route runs mostly on segments unknown to the model, such as {example}")
    return Prediction(*figures, unseen), numbers, rows


def as_list(values: Any, name: str) -> list[Any]:
    if type(values) is list:
        return values
    if not isinstance(values, str | bytes | Mapping | Set):
        for method in "tolist", "to_list", "to_pylist":  # NumPy and pandas, Polars, Arrow
            if hasattr(values, method):
                values = getattr(values, method)()
                break
        if hasattr(values, "__iter__") and not isinstance(values, str):
            return list(values)
    raise InputError(f"`{name}` must be a list with an entry for each segment, not {type(values).__name__}")


def label_of(value: Any) -> str:
    """An id as a table's reader would spell it."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if not isinstance(value, str | int | float | np.number) or value != value:
        raise InputError(f"an id must be text or a number, not {value!r:.60}")
    return plain_id(str(value).strip())
