"""risks.csv, which is both an experiment's result and all that a resumed run needs."""

import csv
import fcntl
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from etafast._atomic import atomic_write
from etafast.errors import InputError
from etafast.experiments.cell import Result
from etafast.experiments.settings import METHODS, Cell, Settings

Results = dict[Cell, list[Result]]

FILE_NAME = "risks.csv"
# Raise this when a seed comes to give other histories, so that old and new cells are never mixed.
VERSION = 1

# A result's `solver` is the one that was used.
_SETTING_COLUMNS = {f.name: "solver_asked" if f.name == "solver" else f.name for f in fields(Settings)}
_RESULT_COLUMNS = [field.name for field in fields(Result)]
COLUMNS = list(
    dict.fromkeys(["p", "exponent", "alpha", *_RESULT_COLUMNS, "trips", *_SETTING_COLUMNS.values()])
)


def rows_of(results: Results) -> list[dict[str, Any]]:
    """A row of COLUMNS for each method of each cell."""
    rows = []
    for cell, found in results.items():
        shared = {column: getattr(cell.settings, name) for name, column in _SETTING_COLUMNS.items()}
        shared |= {"p": cell.p, "exponent": cell.exponent, "trips": cell.trips}
        rows += [dict.fromkeys(COLUMNS) | shared | vars(result) for result in found]
    return rows


def save(results: Results, folder: Path) -> None:
    write_csv(folder / FILE_NAME, [row | {"version": VERSION} for row in rows_of(results)])


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows[0], *(map(as_text, row.values()) for row in rows)])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def as_text(value: object) -> str:
    """The shortest text that reads back as the value."""
    return str(value).removesuffix(".0")


def load(folder: Path) -> Results:
    path, results = folder / FILE_NAME, Results()
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.DictReader(file, restval="")
        try:
            missing = [name for name in [*COLUMNS, "version"] if name not in (reader.fieldnames or [])]
            if missing:
                raise InputError(f"it has no column {missing[0]}")
            for row in reader:
                if row["version"] != str(VERSION):
                    raise InputError(f"its version is {row['version']!r}, and this etafast reads {VERSION}")
                settings = _parsed(Settings, {name: row[column] for name, column in _SETTING_COLUMNS.items()})
                cell = Cell(settings, int(row["p"]), float(row["exponent"]))
                results.setdefault(cell, []).append(_parsed(Result, row))
        except (ValueError, csv.Error) as error:
            raise InputError(
                f"{path}, line {max(reader.line_num, 1)}, is not an experiment's result: {error}. "
                "Move it, or choose another folder"
            ) from None
    for cell, found in results.items():
        if tuple(result.method for result in found) != METHODS:
            raise InputError(
                f"{path} does not hold one row for each of {', '.join(METHODS)} at p = {cell.p}, "
                f"exponent {cell.exponent:g}. Delete those rows to have the cell run again"
            )
    return results


def _parsed(kind: type, texts: dict[str, str]) -> Any:
    def value(of: Any, text: str) -> Any:
        return bool(["false", "true"].index(text.lower())) if of is bool else of(text)

    return kind(**{field.name: value(field.type, texts[field.name]) for field in fields(kind)})


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keeps other runs out of the folder. The claim ends with this process, even if it is killed."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"the folder {folder} cannot be written to")
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another experiment is running in {folder}") from None
        except OSError:
            pass  # some network file systems cannot lock a folder
        yield
    finally:
        os.close(handle)


def finished(folder: Path, wanted: Iterable[Settings]) -> Results:
    """The cells that the folder holds. Refuses one whose settings differ from those wanted in more than α."""
    results, wanted = load(folder) if (folder / FILE_NAME).exists() else Results(), list(wanted)
    for saved in {cell.settings: None for cell in results}:
        nearest = min(
            (replace(other, alpha=saved.alpha) for other in wanted), key=lambda s: len(saved.differences(s))
        )
        if nearest == saved:
            continue
        changes = [
            f"{name} is {as_text(getattr(saved, name))} there and {as_text(getattr(nearest, name))} here"
            for name in saved.differences(nearest)
        ]
        raise InputError(
            f"{folder} holds results with other settings: {'; '.join(changes)}. "
            "Repeat its settings to add to it, or choose another folder"
        )
    return results
