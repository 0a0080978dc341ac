"""Array types by role, and the checks that turn a user's values into them."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from etafast.errors import InputError

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Ids = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]

MAX_SEGMENTS = 2**31 - 1


def _vector(values: ArrayLike, name: str) -> NDArray[Any]:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{name}[{np.argmax(np.ma.getmaskarray(values))}] is masked")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a flat sequence of numbers: {error}") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}")
    if array.size and array.dtype.kind not in "iuf":
        for place, value in enumerate(array if array.dtype == object else array[:1].tolist()):
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or array.dtype != object:
                raise InputError(f"{name}[{place}] is {value!r}, not a number")
            if value <= -(2**63) or not value < 2**63:
                raise InputError(f"{name}[{place}] is {value}, which is out of range")
        array = np.array(array.tolist())
    return array


def whole_numbers(values: ArrayLike, name: str) -> Ids:
    """A contiguous int32 or int64 vector. Values that already are one are not copied."""
    array = _vector(values, name)
    if array.size == 0:
        return np.empty(0, np.int32)
    if array.dtype.kind == "f":
        bad = ~(np.abs(array) < np.float64(2**63)) | (array != np.floor(array))
        if bad.any():
            place = int(np.argmax(bad))
            raise InputError(f"{name}[{place}] is {array[place]}, not a whole number within range")
    elif array.dtype.kind == "u" and array.itemsize == 8 and array.max() >= 2**63:
        place = int(np.argmax(array))
        raise InputError(f"{name}[{place}] is {array[place]}, which is out of range")
    return np.require(array, np.int32 if np.can_cast(array.dtype, np.int32) else np.int64, ["C", "A", "E"])


def finite_numbers(values: ArrayLike, name: str) -> Floats:
    """A contiguous float64 vector with no NaN or infinity."""
    array = np.require(_vector(values, name), np.float64, ["C", "A", "E"])
    finite = np.isfinite(array)
    if not finite.all():
        place = int(np.argmin(finite))
        raise InputError(f"{name}[{place}] is {array[place]}; it must be finite, not NaN or infinite")
    return array


def whole_number(value: object, name: str, minimum: int = 0, maximum: int = 2**63 - 1) -> int:
    """A scalar argument that counts something. 1e6 passes; 2.5 and True do not."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {value}")
    if int(value) > maximum:
        raise InputError(f"{name} must be at most {maximum}, not {value}")
    return int(value)


def real_number(value: object, name: str, minimum: float = -math.inf, *, strict: bool = False) -> float:
    """A finite scalar argument, at least `minimum`, or above it if `strict`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if number < minimum or (strict and number == minimum):
        raise InputError(f"{name} must be {'above' if strict else 'at least'} {minimum:g}, not {number:g}")
    return number


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through. The array itself keeps its flags."""
    view = array.view()
    view.flags.writeable = False
    return view


def offsets_of(lengths: ArrayLike) -> Ints:
    """CSR offsets for rows of these lengths."""
    lengths = np.asarray(lengths)
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:], dtype=np.int64)
    return offsets


def ranges(starts: Ids, lengths: Ids) -> Ints:
    """The concatenation of arange(start, start + length) for each pair."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
