"""Finds the files that some paths stand for."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

from etafast.errors import InputError

_ENDINGS = re.compile(
    r"(?i)(\.(csv|tsv|txt|jsonl?|ndjson|parquet|pq|xlsx?|xml|gz|bz2|xz|zst|lz4|zip|bak|old|orig|tmp)|~"
    r"|(\ -)?\ copy)+$"
)
# The logs of tables that keep the files of their earlier versions beside the current ones.
_VERSION_LOGS = ("_delta_log", ".hoodie")


@dataclass(frozen=True)
class Member:
    """One of the files, or tables in memory, that are read as one table.

    Attributes:
        keys: The columns that its folders give, as in city=Quebec/part-0.parquet.
        found: Whether it was found in a folder, and not named by the user.
    """

    source: Any
    name: str
    keys: dict[str, str]
    found: bool = False


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def expanded(source: Any) -> Any:
    """A path as a string, with the home folder in place of ~. Other sources stay as they are."""
    if not is_path(source):
        return source
    return os.fspath(source) if os.path.lexists(source) else os.path.expanduser(source)


def list_members(sources: Sequence[Any], notes: list[str]) -> list[Member]:
    """The sources in the order given, with each folder replaced by its files."""
    sources = list(map(expanded, sources))
    paths = [os.path.abspath(source) for source in sources if is_path(source)]
    root, members = os.path.commonpath(paths or ["."]), []
    for number, source in enumerate(sources, 1):
        if not is_path(source):
            members.append(Member(source, f"table {number}", {}))
        elif os.path.isdir(source):
            files = sorted(files_under(source), key=natural_order)
            if not files:
                raise InputError(f"{source}: the folder is empty")
            if any(os.path.isdir(os.path.join(source, log)) for log in _VERSION_LOGS):
                notes.append(
                    f"{source} is a Delta or Hudi table, whose log is not read, so rows that were since "
                    "changed or deleted are read too; if there are any, export the current version"
                )
            members += [Member(file, file, _partition_keys(file, root), True) for file in files]
        elif source == "-" or os.path.exists(source):
            members.append(Member(source, source, _partition_keys(source, root)))
        else:
            raise InputError(f"{source}: No such file or directory")
    return _each_once(members, notes)


def files_under(folder: str, above: frozenset[str] = frozenset()) -> Iterator[str]:
    """Follows links, but none that leads back up. Hidden files, and those such as _SUCCESS, are left out."""
    real = os.path.realpath(folder)
    if any(PurePath(outer).is_relative_to(real) for outer in above):
        return
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    for entry in entries:
        if entry.name.startswith(("_", ".", "~$")) and "=" not in entry.name:
            continue
        if os.path.isdir(entry):
            yield from files_under(entry.path, above | {real})
        elif os.path.isfile(entry):
            yield entry.path
        elif not os.path.exists(entry):
            raise InputError(f"{entry.path}: the link is broken; mend or remove it")


def natural_order(path: str | os.PathLike[str]) -> tuple[str, str]:
    """Puts part-2 before part-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), os.fspath(path)), os.fspath(path)


def without_endings(path: str) -> str:
    """What a file has in common with its backups, and with its copies in other formats."""
    return _ENDINGS.sub("", path)


def _partition_keys(path: str, root: str) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in os.path.relpath(path, root).split(os.sep)[:-1])
    keys = {unquote(key): unquote(value) for key, equals, value in pairs if equals}
    return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in keys.items()}


def _each_once(members: list[Member], notes: list[str]) -> list[Member]:
    """Drops a second path to a file, as through a link named latest, unless it has other partition keys."""
    kept: dict[str, list[Member]] = {}
    repeats: dict[int, str] = {}
    for number, member in sorted(enumerate(members), key=lambda pair: not pair[1].keys):
        if is_path(member.source):
            same = kept.setdefault(os.path.realpath(member.source), [])
            if same and (not member.keys or any(member.keys == other.keys for other in same)):
                repeats[number] = f"{member.name} is the same file as {same[0].name}, so it is read only once"
            same.append(member)
    if repeats:
        notes.append(repeats[min(repeats)] + f" ({len(repeats)} such files)" * (len(repeats) > 1))
    return [member for number, member in enumerate(members) if number not in repeats]
