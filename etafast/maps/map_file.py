"""An OpenStreetMap file, and the folder that caches what is built from it."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from etafast.errors import InputError


@dataclass(frozen=True)
class MapFile:
    """A map on disk.

    Attributes:
        name: The path as the user wrote it.
        path: The absolute path.
        format: The usual suffix for such content, such as "osm.pbf".
        cache: A folder named after a hash of the content, so that a changed map gets a new one.
    """

    name: str
    path: Path
    format: str
    cache: Path

    @classmethod
    def open(cls, osm: str | os.PathLike[str]) -> "MapFile":
        """Tells the format from the content, and hashes it."""
        if not isinstance(osm, str | os.PathLike):
            raise InputError(f"`osm` must be the path of an OpenStreetMap file, not {osm!r}")
        name, path = os.fspath(osm), Path(osm).expanduser().absolute()
        if not path.is_file():
            raise InputError(f"{name}: there is no such map file")
        with open(path, "rb") as file:
            suffix = _format(name, file.read(4096))
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(name, path, suffix, _cache_root() / digest[:24])


def _format(name: str, head: bytes) -> str:
    if b"OSMHeader" in head[:32]:
        return "osm.pbf"
    for magic, suffix in ((b"BZh", "osm.bz2"), (b"\x1f\x8b", "osm.gz")):
        if head.startswith(magic):
            return suffix
    if b"<osm" in head:
        return "osm"
    raise InputError(f"{name} is not an OpenStreetMap file, or is damaged: a map is .osm.pbf or .osm XML")


def _cache_root() -> Path:
    if named := os.environ.get("ETAFAST_CACHE"):
        return Path(named).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "etafast"
