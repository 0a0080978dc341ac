"""The grid sampler and the experiment, beside NumPy."""

import csv
import subprocess
import sys

import numpy as np
import pytest

import etafast as ef

SAMPLES = {"tiny": (10, 20_000), "quick": (100, 200_000), "full": (100, 1_000_000)}
GRIDS = {"tiny": [6], "quick": [60], "full": [150, 300]}

# Runs the command and prints its peak memory. A child of pytest itself would count pytest's memory too.
MEASURED = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "etafast", *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def pytest_generate_tests(metafunc):
    if "p" in metafunc.fixturenames:
        metafunc.parametrize("p", GRIDS[metafunc.config.getoption("--size")], scope="module")


def numpy_trips(p, n):
    """The same law at α = 1. Ids rise by one along a leg, so one cumulative sum writes them all."""
    rng = np.random.default_rng(0)
    ends = rng.integers(0, p + 1, (4, n), np.int32)
    while (again := np.flatnonzero((ends[0] == ends[2]) & (ends[1] == ends[3]))).size:
        ends[:, again] = rng.integers(0, p + 1, (4, again.size), np.int32)
    start, road, turn, end = ends
    axis = rng.integers(0, 2, n, np.int32)
    legs = (axis, road, start, turn), (1 - axis, turn, road, end)
    firsts = np.column_stack(
        [((x + 2 * (b < a)) * (p + 1) + r) * p + np.where(b < a, p - a, a) for x, r, a, b in legs]
    )
    lengths = np.column_stack([np.abs(b - a) for _, _, a, b in legs])
    offsets = np.concatenate([[0], np.cumsum(lengths.sum(axis=1))])
    firsts, lengths = firsts[lengths > 0], lengths[lengths > 0]
    steps = np.ones(offsets[-1], np.int32)
    steps[np.cumsum(lengths) - lengths] = firsts - np.concatenate([[0], (firsts + lengths - 1)[:-1]])
    return offsets, np.cumsum(steps, out=steps)


def our_trips(p, n):
    trips = ef.sample_trips(ef.grid(p), n)
    return trips.offsets, trips.segments


@pytest.mark.parametrize("side", ["etafast", "NumPy"])
def test_sample_trips(measure, size, side):
    p, n = SAMPLES[size]
    draw = {"etafast": our_trips, "NumPy": numpy_trips}[side]

    def visits_by_direction(trips):
        """The two sides draw different trips, so they agree only to within sampling error."""
        return np.bincount(trips[1] // (p * (p + 1)))

    workload = f"p = {p}, {n:,} trips"
    measure("sample_trips", workload, side, lambda: draw(p, n), answer=visits_by_direction, rtol=12 / n**0.5)


def draw_coordinates(p):
    """Four coordinates for each of p⁴ trips, in chunks that stay in cache. Nothing is done with them."""
    rng, chunk = np.random.default_rng(0), 2**14
    for done in range(0, p**4, chunk):
        rng.integers(0, p + 1, (min(chunk, p**4 - done), 4), np.int32)


@pytest.mark.parametrize("side", ["etafast", "NumPy, coordinates alone"])
def test_experiment(measure, remark, tmp_path, p, side):
    """The whole command, start-up and figure included, against the least that its trips could cost."""
    workload = f"p = {p}, N = p⁴"
    if side != "etafast":
        measure("experiment", workload, side, lambda: draw_coordinates(p), rounds=1)
        return
    flags = ["experiment", "--p", str(p), "--exponent", "4", "--out", str(tmp_path)]
    command = [sys.executable, "-c", MEASURED, *flags]
    printed = measure("experiment", workload, side, lambda: subprocess.check_output(command), rounds=1)
    remark(f"experiment, {workload}: peak memory {int(printed.split()[-1]) / 1e9:.2f} GB")
    with open(tmp_path / "risks.csv") as file:
        risks = {row["method"]: float(row["mean_risk"]) for row in csv.DictReader(file)}
    assert (
        0
        < risks["lower_bound"]
        < risks["bayes"]
        < min(risks[m] for m in ("segment", "route", "route_growing"))
    )
