"""Opens a table for reading, and gives the verdict on it once its rows have been read."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from etafast.errors import InputError
from etafast.io.checks.doubts import doubts_about
from etafast.io.columns.choose_layout import choose_layout
from etafast.io.columns.layout import Layout
from etafast.io.diagnostics import Diagnostics, warn
from etafast.io.formats.detection import open_source
from etafast.io.formats.source import Source
from etafast.io.options import Needs, ReadOptions
from etafast.io.rows import Rows, checked_batches


@contextmanager
def open_rows(
    source: Any, options: ReadOptions, needs: Needs
) -> Iterator[tuple[Layout, Iterator[Rows], Diagnostics]]:
    """The diagnostics grow as the rows are read, and are concluded when the block ends."""
    with (
        open_table(source, options, needs) as (table, layout, diagnostics),
        closing(checked_batches(table, layout, diagnostics)) as batches,
    ):
        yield layout, batches, diagnostics


@contextmanager
def open_table(
    source: Any, options: ReadOptions, needs: Needs
) -> Iterator[tuple[Source, Layout, Diagnostics]]:
    """As `open_rows`, for a caller that has the rows checked elsewhere and merges what was found."""
    with ExitStack() as stack:
        table = open_source(source, options, needs, stack)
        layout = choose_layout(table, options, needs)
        diagnostics = layout.diagnostics()
        yield table, layout, diagnostics
    if needs.fragments and diagnostics.rows == 0 == diagnostics.skipped:
        return
    doubts = doubts_about(layout, diagnostics)
    if diagnostics.rows == 0 == diagnostics.skipped and needs.requires_times:
        causes = [text for kind, (_, text) in diagnostics.remarks.items() if diagnostics.counts[kind]]
        raise InputError("; ".join([f"{table.name}: the table is empty: it has no rows of trips", *causes]))
    diagnostics.conclude(table.name)
    for note in table.notes + doubts:
        warn(note)
