"""`etafast info`: what this installation runs on."""

import argparse
import platform
from importlib import metadata

from threadpoolctl import threadpool_info

from etafast import __version__
from etafast._kernels.runtime import has_openmp
from etafast._runtime import VECTOR_PATHS, thread_count, vector_level
from etafast.estimators.solvers import INSTALL_CHOLMOD, cholmod_module

EXAMPLE = "OMP_NUM_THREADS=1 etafast info"


def configure(parser: argparse.ArgumentParser) -> None:
    """This command takes no arguments."""


def run(args: argparse.Namespace) -> None:
    solver = f"conjugate gradients. For CHOLMOD, {INSTALL_CHOLMOD}"
    if cholmod_module() is not None:
        solver = f"CHOLMOD (scikit-sparse {metadata.version('scikit-sparse')}) and conjugate gradients"
    lines = [
        ("etafast", f"{__version__} on Python {platform.python_version()}, {platform.machine()}"),
        ("threads", f"{thread_count()} ({'OpenMP' if has_openmp() else 'built without OpenMP'})"),
        ("vector path", VECTOR_PATHS[vector_level()]),
        ("solver", solver),
    ]
    # CHOLMOD may bring a BLAS of its own beside NumPy's, so these are listed after it is loaded.
    libraries = [
        f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} threads, {pool['filepath']}"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
    lines += [("BLAS", library) for library in libraries or ["none that threadpoolctl knows"]]
    for name, value in lines:
        print(f"{name + ':':<13}{value}")
