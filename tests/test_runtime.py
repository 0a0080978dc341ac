"""Threads, forks and Ctrl-C. What could hang or kill the interpreter runs in a process of its own."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from textwrap import dedent

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import etafast as ef
from etafast._kernels import cholesky, runtime
from etafast._runtime import flushed_subnormals, thread_count
from etafast.estimators import factors

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, affinity or /proc")

SET_UP = """
import os, signal, threading, time
import numpy as np
import etafast as ef

net = ef.grid(8)
trips, cov = ef.sample_trips(net, 100_000), ef.DiffusionCovariance(net)

def totals():
    return [
        ef.segment_counts(trips).sum(), ef.pair_counts(trips, 2).sum(), ef.pair_counts(trips).sum(),
        ef.TripIndex(trips).count([3]), ef.covariance_sums(trips, cov).sum().round(3),
    ]
"""


def output_of(script, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    command = [sys.executable, "-c", SET_UP + dedent(script)]
    done = subprocess.run(command, env=inherited | environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@linux_only
def test_a_forked_child_and_its_parent_both_go_on_counting():
    assert output_of("""
        before = totals()
        if os.fork() == 0:
            signal.alarm(60)
            os._exit(int(totals() != before))
        print(os.wait()[1], totals() == before)
    """) == ["0", "True"]


@linux_only
def test_ctrl_c_stops_a_kernel_in_the_middle_of_one_trip():
    """Left alone the call would take hours, and run into the subprocess's time limit."""
    assert output_of("""
        ids = np.random.default_rng(0).integers(500, size=4_000_000)
        long_trip, before = ef.Trips([0, len(ids)], ids), totals()
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            ef.pair_counts(long_trip, 1_000_000)
        except KeyboardInterrupt:
            print("stopped", totals() == before)
    """) == ["stopped", "True"]


@linux_only
@pytest.mark.parametrize(
    ("limit", "environment"),
    [
        ("pass", {"OMP_NUM_THREADS": "1"}),
        ("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])", {"OMP_NUM_THREADS": "8"}),
    ],
)
def test_no_thread_is_started_beyond_a_limit_of_one(limit, environment):
    started = output_of(
        f"""
        def watch():
            {limit}
            before = len(os.listdir("/proc/self/task"))
            totals()
            print(len(os.listdir("/proc/self/task")) - before)

        # OpenMP keeps workers for each calling thread, so a new one has none yet.
        threading.Thread(target=watch).start()
    """,
        **environment,
    )
    assert started == ["0"]


@linux_only
def test_the_thread_count_follows_threadpoolctl_up_to_the_cores():
    cores = len(os.sched_getaffinity(0))
    with threadpool_limits(1, "openmp"):
        assert thread_count() == 1
    with threadpool_limits(cores + 5, "openmp"):
        assert thread_count() == (cores if runtime.max_threads() > 1 else 1)


@pytest.mark.parametrize("kernel", ["factor", "square"])
def test_blas_has_one_thread_while_a_parallel_loop_calls_it(kernel, monkeypatch):
    def blas_threads():
        return {pool["num_threads"] for pool in factors._blas().info()}

    def watched(offsets, starts, longest, *args):
        if longest > cholesky.LARGEST_WITHOUT_LAPACK and len(offsets) > 2:
            during.update(blas_threads())
        return real(offsets, starts, longest, *args)

    net, during, real = ef.grid(6), set(), getattr(cholesky, kernel)
    monkeypatch.setattr(cholesky, kernel, watched)
    trips = ef.Trips.from_routes([range(start, start + 60) for start in range(4)], n_segments=net.n_segments)
    with factors._blas().limit(limits=2):
        ef.BayesEstimator(ef.Prior(1.0, 0.5), ef.DiffusionCovariance(net), tol=0).fit(trips).risk([[0]])
        assert (during, blas_threads()) == ({1}, {2})


def test_python_threads_share_trips_an_index_and_an_estimator():
    net = ef.grid(6)
    trips, cov = ef.sample_trips(net, 20_000), ef.DiffusionCovariance(net)
    index, bayes = ef.TripIndex(trips), ef.BayesEstimator(ef.Prior(1.0, 0.5), cov).fit(trips)
    calls = [
        lambda: ef.segment_counts(trips),
        lambda: ef.pair_counts(trips).toarray(),
        lambda: ef.pair_counts(trips, 2).toarray(),
        lambda: index.pair_counts(trips[0]),
        lambda: ef.covariance_sums(trips, cov),
        lambda: bayes.risk([trips[1], trips[2]]).total,
    ]
    expected = [call() for call in calls]
    with ThreadPoolExecutor(4) as pool:
        for found, wanted in zip(pool.map(lambda call: call(), calls * 5), expected * 5, strict=True):
            np.testing.assert_allclose(found, wanted, 1e-9)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 is slow on subnormal numbers")
def test_subnormals_are_flushed_only_inside_the_block():
    small = 1e-300
    with flushed_subnormals():
        inside = small * 1e-10
    assert inside == 0 < small * 1e-10
