"""What all benchmark suites share: the `--size` option, and the closing table of ratios.

To get a row in that table, time each side of a comparison with the `measure` fixture, one side a test:

    @pytest.mark.parametrize("side", ["etafast", "NumPy"])
    def test_sum(measure, side):
        measure("sum", "a million ones", side, {"etafast": ours, "NumPy": theirs}[side], answer=float)

The side named "etafast" is ours, "etafast again" is a repeated call, and every other is a peer. `remark`
adds a line below the table.
"""

import numpy as np
import pytest

OURS, AGAIN = "etafast", "etafast again"
TIMES = pytest.StashKey[dict]()
ANSWERS = pytest.StashKey[dict]()
REMARKS = pytest.StashKey[list]()


def pytest_addoption(parser):
    parser.addoption(
        "--size",
        choices=["tiny", "quick", "full"],
        default="quick",
        help="tiny only shows that each benchmark runs; full is the size that the docs report",
    )


def pytest_configure(config):
    config.stash[TIMES], config.stash[ANSWERS], config.stash[REMARKS] = {}, {}, []


@pytest.fixture(scope="session")
def size(request):
    return request.config.getoption("--size")


@pytest.fixture
def measure(benchmark, size, request):
    """Times `run()`, files the median under the job and workload, and returns the last result.

    `answer(result)` gives an array or number, off the clock. All sides must agree on it: exactly,
    or to within `rtol`. With `setup`, each round times `run(setup())` and leaves the set-up off the clock.
    """
    stash = request.config.stash

    def time_side(job, workload, side, run, *, rounds=3, answer=None, rtol=0.0, setup=None):
        benchmark.group, benchmark.name = f"{job}: {workload}", side
        arguments = setup and (lambda: ((setup(),), {}))
        result = benchmark.pedantic(run, setup=arguments, rounds=1 if size == "tiny" else rounds)
        if answer is not None:
            found = np.asarray(answer(result))
            other, expected = stash[ANSWERS].setdefault((job, workload), (side, found))
            if rtol:
                np.testing.assert_allclose(found, expected, rtol, err_msg=f"{side} against {other}")
            else:
                np.testing.assert_array_equal(found, expected, err_msg=f"{side} against {other}")
        if benchmark.stats is not None:
            stash[TIMES].setdefault((job, workload), {})[side] = benchmark.stats.stats.median
        return result

    return time_side


@pytest.fixture
def remark(request):
    """Adds a line below the table, for figures that are not times."""
    return request.config.stash[REMARKS].append


def _duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    rows = [("job", "workload", OURS, "fastest peer", "its time", "ratio", "called again")]
    jobs = list(dict.fromkeys(job for job, _ in config.stash[TIMES]))
    for (job, workload), sides in sorted(config.stash[TIMES].items(), key=lambda row: jobs.index(row[0][0])):
        peers = {side: seconds for side, seconds in sides.items() if side not in (OURS, AGAIN)}
        if OURS in sides and peers:
            peer = min(peers, key=peers.get)
            ratio = f"{peers[peer] / sides[OURS]:.2f}x"
            again = _duration(sides[AGAIN]) if AGAIN in sides else ""
            rows.append((job, workload, _duration(sides[OURS]), peer, _duration(peers[peer]), ratio, again))
    if len(rows) > 1 or config.stash[REMARKS]:
        terminalreporter.section(f"peer's time over ours, size {config.getoption('--size')}")
    if len(rows) > 1:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = zip(row, "<<><>>>", widths, strict=True)
            terminalreporter.line("  ".join(f"{cell:{align}{width}}" for cell, align, width in cells))
    for line in config.stash[REMARKS]:
        terminalreporter.line(line)
