"""Damaged tables of every shape are read as sound trips or refused, and nothing else happens."""

import random

import numpy as np
import pytest

from etafast import count, read_trips
from etafast.io import read_history, read_routes
from tests.io.samples import outcome, read
from tests.io.shapes.writers import WRITERS, random_trips, saved
from tests.io.test_fuzz import ROUNDS

SCRAPS = [
    "",
    " ",
    ",",
    "|",
    ";",
    "[",
    "]",
    "[]",
    "(",
    "-",
    "-1",
    "0",
    "nan",
    "1e999",
    "9" * 30,
    "...",
    "é",
    ":",
    "'",
]


def damaged(cell, rng):
    text = "" if cell is None else str(cell)
    start = rng.randint(0, len(text))
    return (
        rng.choice(SCRAPS)
        if rng.random() < 0.4
        else text[:start] + rng.choice(SCRAPS) + text[start + rng.randint(0, 6) :]
    )


@pytest.mark.parametrize("writer", WRITERS)
def test_damaged_cells(writer, tmp_path):
    rng = random.Random(0)
    for seed in range(8 * ROUNDS):
        numbers = np.random.default_rng(seed)
        columns = writer(random_trips(numbers, count=rng.choice([1, 2, 4])), numbers)[0]
        columns = {
            name: ["" if cell is None else str(cell) for cell in cells] for name, cells in columns.items()
        }
        for _ in range(rng.choice([1, 1, 3, 12])):
            cells = columns[rng.choice(list(columns))]
            row = rng.randrange(len(cells))
            cells[row] = damaged(cells[row], rng)
        if rng.random() < 0.2:
            del columns[rng.choice(list(columns))]
        content = saved(columns, "csv", tmp_path).read_bytes()
        reader = rng.choice(
            [read_trips, read_history, read_routes, lambda source, **more: count(source, 2, **more) and None]
        )
        table = outcome(read, content, reader, skip_bad_rows=rng.random() < 0.6)[0]
        for values in (table.trips.times, table.lengths, table.trip_times) if table else ():
            assert values is None or ((values >= 0) & np.isfinite(values)).all(), content
        if table and table.entry_times is not None:
            assert np.isfinite(table.entry_times[table.trips.offsets[:-1]]).all(), content
