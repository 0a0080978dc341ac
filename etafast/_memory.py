"""How much more memory this process can take, so that a job too large is refused before it is killed."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

SMALL = 2**26  # bytes that are taken without asking: the asking would cost more than the job


def available_memory() -> int:
    """Bytes left under the tightest of the machine's memory, the container's limit and `ulimit -v`."""
    return max(0, min(_headrooms(), default=sys.maxsize))


def require_memory(size: int, what: str, advice: str = "") -> None:
    """Raises MemoryError unless `size` more bytes fit."""
    if size > SMALL and size > (left := available_memory()):
        message = f"{what} needs {gigabytes(size)} of memory, but {gigabytes(left)} is available"
        raise MemoryError(f"{message}; {advice}" if advice else message)


def gigabytes(size: int) -> str:
    return f"{size / 1e9:.3g} GB"


def _headrooms() -> Iterator[int]:
    # Each source is missing on some system, and a limit that is not set does not read as a number.
    with suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        yield 1024 * _number_after("MemAvailable:", Path("/proc/meminfo"))
    with suppress(OSError, ValueError):
        limit = _number_after("Max address space", Path("/proc/self/limits"))
        yield limit - 1024 * _number_after("VmSize:", Path("/proc/self/status"))
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            yield from _group_headrooms(*line.split(":", 2)[1:])


def _group_headrooms(controllers: str, group: str) -> Iterator[int]:
    """What a control group and each above it leave. Cached files do not count, as they can be dropped."""
    if controllers not in ("", "memory"):
        return
    limit, used = ("memory.limit_in_bytes", "total_rss ") if controllers else ("memory.max", "anon ")
    for level in (Path(group), *Path(group).parents):
        folder = Path(f"/sys/fs/cgroup/{controllers}/{level}")
        with suppress(OSError, ValueError):
            yield int((folder / limit).read_text()) - _number_after(used, folder / "memory.stat")


def _number_after(label: str, path: Path) -> int:
    return int(f"\n{path.read_text()}".partition(f"\n{label}")[2].lstrip().split(" ")[0].split("\n")[0])
