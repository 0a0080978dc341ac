"""Decides where a table's travel times come from, and the units of its amounts."""

from dataclasses import replace

import numpy as np

from etafast.io.columns.headers import unit_of
from etafast.io.columns.layout import (
    ENTRY_TO_EXIT,
    FMM,
    GIVEN,
    LISTS,
    NEXT_ENTRY,
    PREVIOUS_EXIT,
    SPEED,
    Column,
    Shape,
)
from etafast.io.columns.roles import Roles
from etafast.io.columns.sample import agree
from etafast.io.columns.units import Unit, unit_named
from etafast.io.diagnostics import shown
from etafast.io.formats.source import SAMPLE_ROWS

AMOUNTS = ("time", "trip_time", "length", "speed", "router_time")


def source_of_times(roles: Roles, rows: str) -> str | None:
    """The best that the table has: a column of times, exits less entries, speeds, or one clock alone."""
    chosen, options = roles.chosen, roles.options
    if options.speed_column and options.time_column is None:
        chosen.pop("time", None)
    if "time" in chosen:
        return GIVEN
    if options.time_column == "" or (not roles.needs.uses_times and rows != LISTS):
        return None
    if "exit" in chosen and chosen.keys() & {"entry", "departure"} and not options.speed_column:
        return ENTRY_TO_EXIT if "entry" in chosen or rows == LISTS else PREVIOUS_EXIT
    if "speed" in chosen and "length" in chosen and speed_unit(roles).scale:
        return SPEED
    if chosen.keys() & {"entry", "exit"} and not options.speed_column and _clock_moves(roles, rows):
        return NEXT_ENTRY if "entry" in chosen else PREVIOUS_EXIT
    if "speed" in chosen and roles.needs.uses_times and ("length" in chosen or options.speed_column):
        cure = (
            "give `speed_unit`, such as km/h"
            if "length" in chosen
            else "name the lengths with `length_column`"
        )
        problem = (
            f"there are no travel times; to work them out from {roles.sample.name(chosen['speed'])}, {cure}"
        )
        if roles.needs.requires_times or options.speed_column:
            raise roles.error(problem)
        roles.note(problem)
    return None


def _clock_moves(roles: Roles, rows: str) -> bool:
    """Whether the one clock runs on along trips, so that its gaps are travel times."""
    sample, clock = roles.sample, roles.chosen.get("entry", roles.chosen.get("exit", 0))
    changes = sample.changes(sample.instants(clock))
    # A departure that is repeated on each row jumps only where its id recurs.
    longest = 7200 if rows != LISTS and np.any(changes == 0) else np.inf
    rises = np.any((changes > 0) & (changes < longest))
    if not roles.needs.requires_times:  # Rows out of order are then better read without times than refused.
        return bool(rises and 10 * np.sum((changes < -1) & (changes > -7200)) <= len(changes))
    # In a long log of a large fleet, the first rows may hold no trip twice.
    too_early = len(changes) == 0 and len(sample.raw(clock)) >= SAMPLE_ROWS
    return bool(rises or too_early or np.any(changes < 0))


def column_unit(roles: Roles, role: str) -> Unit:
    name = roles.names[roles.chosen[role]] or roles.source.header[roles.chosen[role]]
    if role not in AMOUNTS:
        return Unit()
    unit = roles.options.unit(role) or unit_of(name, role)
    if unit.unknown and role in ("time", "length") and roles.options.column(role) is None:
        raise roles.error(
            f"the unit {shown(unit.word)} of the column {shown(name)} is not known; give `{role}_unit`, "
            f"or if it holds {'seconds' if role == 'time' else 'metres'}, name it with `{role}_column`"
        )
    return unit


def speed_unit(roles: Roles) -> Unit:
    """The unit that the user or the name gives, or else the one that the gaps between entries prove."""
    chosen, sample = roles.chosen, roles.sample
    unit = roles.options.unit("speed") or unit_of(roles.names[chosen["speed"]], "speed")
    if unit.scale or "entry" not in chosen or "length" not in chosen:
        return unit
    metres = sample.numbers(chosen["length"]) * (column_unit(roles, "length").scale or 1)
    gaps, speeds = np.diff(sample.instants(chosen["entry"])), sample.numbers(chosen["speed"])
    if not len(metres) == len(speeds) == len(gaps) + 1 == len(sample.steps):
        return unit
    telling = sample.steps[1:] & (gaps >= 5)
    for word in ("ms", "kmh", "mph"):
        candidate = unit_named(word, "speed") or unit
        with np.errstate(all="ignore"):
            matches = agree((metres / speeds / (candidate.scale or 1))[:-1], gaps)[telling]
        if len(matches) >= 3 and matches.mean() > 0.8:
            return candidate
    return unit


def written_speeds(roles: Roles, shape: Shape, columns: dict[str, Column]) -> tuple[Column, float] | None:
    index, sample = roles.chosen.get("speed"), roles.sample
    if index is None or shape.times != GIVEN or not {"time", "length"} <= columns.keys():
        return None
    speeds, seconds = sample.numbers(index), sample.seconds(columns["time"].index)
    metres = sample.numbers(columns["length"].index) * (columns["length"].unit.scale or 1)
    if not len(speeds) == len(seconds) == len(metres):
        return None
    with np.errstate(all="ignore"):
        ratios = speeds * seconds / metres
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if len(ratios) < 4 or np.mean(np.abs(ratios / np.median(ratios) - 1) < 0.1) < 0.7:
        return None
    return Column(index, roles.source.header[index], column_unit(roles, "speed")), float(np.median(ratios))


def with_running_totals(roles: Roles, shape: Shape) -> Shape:
    running = dict(shape.running)
    for role in ("time", "length"):
        if roles.options.is_running_total(role) and role in roles.chosen and shape.rows != FMM:
            index, steps = roles.chosen[role], roles.sample.steps
            values = roles.sample.seconds(index) if role == "time" else roles.sample.numbers(index)
            firsts = values[~steps] if len(values) == len(steps) else values[:1]
            running[role] = shape.stops or 2 * np.sum(firsts == 0) > len(firsts)
    return replace(shape, running=running)


def refuse_without_times(roles: Roles, shape: Shape) -> None:
    if shape.totals:
        index = next(
            roles.chosen[role] for role in ("trip_time", "time", "arrival", "exit") if role in roles.chosen
        )
        cure = "have fmm write tpath too" if shape.rows == FMM else "name a column of them with `time_column`"
        raise roles.error(
            f"{roles.sample.name(index)} gives only each whole trip's total time, so the table can be "
            f"counted and predicted, but a fit needs the travel time of each segment; {cure}"
        )
    if shape.rows == FMM:
        raise roles.error(
            "fmm's output has no travel times; give fmm timestamps, and have it write all fields"
        )
    if shape.stops:
        raise roles.error(f"the stop visits have no times; {roles.listed()}. Name them with `entry_column`")
    roles.require("time")
