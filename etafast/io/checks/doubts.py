"""Turns the evidence about a table into warnings, or into its refusal."""

import itertools
from collections.abc import Iterator

from etafast.io.checks.amounts import doubts_about_amounts
from etafast.io.checks.evidence import Evidence
from etafast.io.columns.layout import GIVEN, SPEED, Layout
from etafast.io.diagnostics import Diagnostics, shown


def doubts_about(layout: Layout, diagnostics: Diagnostics) -> list[str]:
    """The warnings that the evidence calls for. Raises InputError where it proves the reading wrong."""
    if diagnostics.rows == 0:
        return []
    evidence, doubts = Evidence(layout, diagnostics.evidence), []
    if "example of no road" in diagnostics.remarks:
        label = diagnostics.remarks["example of no road"][1]
        doubts.append(
            f"the segment id {shown(label)} looks like a map matcher's mark for unmatched rows, but is read "
            f"as a road; `unmatched_id={label!r}` leaves its rows out, and `unmatched_id=''` keeps them"
        )
    if not layout.needs.fragments:
        doubts += [*_repeated_rows(evidence), *_shared_ids(evidence), *_idle_options(evidence)]
    # One fault in a column makes several checks fail, and only the first of them names the cure.
    doubts += itertools.islice(doubts_about_amounts(evidence), 1)
    return [f"{layout.name}: {doubt}" for doubt in doubts]


def _repeated_rows(evidence: Evidence) -> Iterator[str]:
    sums, stays = evidence.sums, "steps to the same segment"
    often = evidence.at_least(0.1, stays, "steps", 3) and sums[stays] > 1.5 * sums["such steps by chance"]
    if often and evidence.layout.options.merge_repeats is None:
        share = evidence.percent(stays, "steps")
        # Fixes at a steady interval have equal times too, but on every segment alike.
        steady = (
            evidence.at_least(0.1, "time: steps with no change", "time: steps", 1) or not sums["time: steps"]
        )
        if evidence.at_least(0.9, "such steps with the same time", stays, 1) and not steady:
            yield (
                f"{share} of rows repeat both the segment and the travel time of the row before, and these "
                "duplicates count twice; keep one row for each traversal"
            )
        else:
            yield (
                f"{share} of rows repeat the segment of the row before, as with a row for each GPS fix, and "
                "each counts as a traversal; `merge_repeats=True` adds such rows up, and "
                "`merge_repeats=False` does not"
            )
    if sums["counted copies"] or sums["doubled trips"]:
        cure = (
            "`etafast inspect` can write the table without them" if sums["counted copies"] else "remove them"
        )
        yield f"some trips have duplicate rows, as where two exports overlap, and these count twice; {cure}"


def _shared_ids(evidence: Evidence) -> Iterator[str]:
    sums, back, paused = evidence.sums, "ids that come back", "trips with a pause"
    if evidence.layout.options.recurring_ids is not None:
        return
    # In a log of several vehicles every id comes back, but after a row or two.
    interleaved = sums["rows"] < 2.5 * sums["stretches of one id"]
    if (
        evidence.at_least(0.3, back, "trips", 2)
        and not interleaved
        and 2 * sums["doubled trips"] < sums[back]
    ):
        yield (
            f"{evidence.percent(back, 'trips')} of the trip ids come back after other trips, and no time or "
            "date shows whether as new ones, so each id is read as one trip; `recurring_ids=True` starts a "
            "new trip at each return, and `recurring_ids=False` says that none does"
        )
    often = evidence.at_least(0.5, paused, "trips", 2) or evidence.at_least(0.1, paused, "trips", 4)
    if often and sums["gaps that match with time in min"] <= sums["gaps that match"]:
        yield (
            f"{evidence.percent(paused, 'trips')} of trips pause for over an hour, so an id may serve "
            "several trips; `recurring_ids=True` starts a new trip after each such pause, and "
            "`recurring_ids=False` says that none does"
        )


def _idle_options(evidence: Evidence) -> Iterator[str]:
    """Keywords that turn out to have changed nothing. Those that never could are noted with the layout."""
    sums, layout, options, needs = (
        evidence.sums,
        evidence.layout,
        evidence.layout.options,
        evidence.layout.needs,
    )
    if options.merge_repeats and not sums["merged rows"]:
        yield "`merge_repeats=True` has no effect, since no row repeats the segment of the row before"
    if options.unmatched_id not in (None, "") and not sums["unmatched rows"]:
        yield f"`unmatched_id` has no effect, since no row has the segment id {shown(options.unmatched_id)}"
    if options.recurring_ids and not sums["ids with several trips"]:
        yield "`recurring_ids=True` has no effect, since no trip id comes back"
    if layout.clock_kind is None:
        return
    if options.day_first is not None and not sums["dates with two orders"]:
        yield f"`day_first={options.day_first}` has no effect, since no date is written like 01/02/2024"
    heeded = sums["times with an offset"] or layout.shape.times not in (None, GIVEN, SPEED)
    if options.timezone and needs.uses_times and not (heeded or needs.clock):
        yield (
            "`timezone` has no effect on these entry times, which name no zone and so are taken as local "
            "already; if they are in UTC, pass `utc=True` too"
        )
