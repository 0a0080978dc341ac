"""Named arrays in an uncompressed NumPy `.npz` file, read without trusting it.

Nothing is unpickled or inflated, and no size is believed until the file is known to hold that many bytes,
so reading takes little more memory than the file's own size.
"""

import io
import math
import os
import re
import stat
import struct
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from etafast._arrays import Ints
from etafast._atomic import atomic_write
from etafast.errors import InputError

MAX_ARRAYS = 256
MAX_ENTRIES = 2**31 - 1  # of one array

_VERSION = "format_version"
_PIECE = 1 << 20
_HEADER = re.compile(
    rb"\{'descr': '(\|u1|[<>][if][48])', 'fortran_order': False, 'shape': \(((?:\d{1,20},? ?){0,2})\), \} *\n"
)


class Damaged(Exception):
    """The file is not what this version writes. The message says how."""


class CheckedArrays:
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
        return np.asarray(array, order="C")

    def number(self, name: str, low: float, high: float) -> float:
        return float(self.take(name, (), low, high))

    def offsets(self, name: str, rows: int | None, total: int) -> Ints:
        offsets = self.take(name, (None if rows is None else rows + 1,), 0, total, np.int64)
        require(len(offsets) > 0 and offsets[0] == 0 and offsets[-1] == total, f"{name} is incomplete")
        require((np.diff(offsets) >= 0).all(), f"{name} falls")
        return offsets


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise Damaged(fault)


class _SmallReads(io.FileIO):
    """`zipfile` reads a directory of any size in one piece, and makes an object of each entry."""

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > 2 * _PIECE:
            raise Damaged("its directory is too large")
        return super().read(size)


def write_arrays(path: str | os.PathLike[str], version: int, arrays: Mapping[str, NDArray[Any]]) -> None:
    """The same arrays always give the same bytes."""
    for name, array in arrays.items():
        if array.size > MAX_ENTRIES:
            raise InputError(f"the model is too large to save: {name} has over {MAX_ENTRIES} entries")
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in {_VERSION: np.array(version, np.int64), **arrays}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(
                    member, np.require(array, requirements="C"), (1, 0), allow_pickle=False
                )


def read_arrays(path: str | os.PathLike[str], version: int) -> tuple[int, dict[str, NDArray[Any]]]:
    """The file's format version, which is at most `version`, and its arrays."""
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a file; a model cannot be read from a folder, pipe or device")
    with _SmallReads(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                found = _checked_version(archive, path, version)
                members = archive.infolist()
                if len(members) > MAX_ARRAYS:
                    raise Damaged(f"it has {len(members)} arrays, over the limit of {MAX_ARRAYS}")
                if any(member.compress_type != zipfile.ZIP_STORED for member in members):
                    raise Damaged("its arrays are compressed")
                if sum(member.file_size for member in members) > status.st_size:
                    raise Damaged("its arrays claim more bytes than it has")
                return found, {
                    entry.filename.removesuffix(".npy"): _read(archive, entry) for entry in members
                }
        except (InputError, Damaged, MemoryError):
            raise
        except Exception as error:  # zipfile has a dozen ways to say that a file is broken.
            raise Damaged(str(error) or "it is cut short") from None


def _checked_version(archive: zipfile.ZipFile, path: str | os.PathLike[str], known: int) -> int:
    member = archive.NameToInfo.get(f"{_VERSION}.npy")
    # Of zipfile's methods, only these two never unpack more than was asked for.
    if member is None or member.file_size > 1024 or member.compress_type > zipfile.ZIP_DEFLATED:
        raise Damaged("it has no format version")
    found = _read(archive, member)
    if found.size != 1 or found.dtype.kind != "i" or found.item() < 1:
        raise Damaged("its format version is not a number from 1")
    refuse_newer(str(path), found.item(), known)
    return found.item()


def refuse_newer(name: str, found: int, known: int) -> None:
    if found > known:
        raise InputError(
            f"{name} was saved by a newer etafast: its format version is {found}, "
            f"and this one reads up to {known}. Upgrade etafast"
        )


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    name = repr(member.filename[:60])
    with archive.open(member) as file:
        magic, header_size = struct.unpack("<8sH", file.read(10))
        header = _HEADER.fullmatch(file.read(header_size))
        if magic != b"\x93NUMPY\x01\x00" or header is None:
            raise Damaged(f"{name} is not a plain array of numbers")
        dtype, shape = np.dtype(header[1].decode()), [int(size) for size in re.findall(rb"\d+", header[2])]
        if max([math.prod(shape), *shape]) > MAX_ENTRIES:
            raise Damaged(f"{name} has shape {shape}, over the limit of {MAX_ENTRIES} entries")
        if 10 + header_size + math.prod(shape) * dtype.itemsize != member.file_size:
            raise Damaged(f"{name} does not hold the {shape} entries that it claims")
        raw = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
        for start in range(0, len(raw), _PIECE):  # Reading the last byte checks the checksum.
            piece = raw[start : start + _PIECE]
            piece[:] = np.frombuffer(file.read(len(piece)), np.uint8, len(piece))
    return raw.view(dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)
