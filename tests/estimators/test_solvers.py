import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import etafast as ef
from etafast.estimators.factors import inverse_factors
from etafast.estimators.solvers import make_solver


def chain(n, diagonal):
    return sparse.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@pytest.mark.parametrize("method", ["cholmod", "cg"])
@pytest.mark.parametrize("shape", [(50,), (50, 0), (50, 1), (50, 3), (50, 21)])
def test_solves_any_number_of_columns(method, shape):
    matrix, rhs = chain(50, 2.1), np.random.default_rng(0).normal(size=shape)
    rhs[..., 1:2] = 0
    solver = pickle.loads(pickle.dumps(make_solver(matrix, method, 1e-13)))
    assert solver.name == method
    assert_allclose(solver.solve(rhs), np.linalg.solve(matrix.toarray(), rhs), atol=1e-10)


def test_auto_goes_by_conditioning():
    assert make_solver(chain(500, 10.0)).name == "cg"
    assert make_solver(chain(500, 2.001)).name == "cholmod"


def test_cholmod_gets_64_bit_indices():
    factor = make_solver(chain(5, 3.0), "cholmod")._solve.__self__
    assert (factor.P() if hasattr(factor, "P") else factor.perm).dtype == np.int64


@pytest.mark.parametrize("method", ["cholmod", "cg"])
def test_rows_of_very_different_sizes(method):
    scale = sparse.diags_array(10.0 ** np.linspace(-40, 40, 30))
    solver = make_solver(sparse.csr_array(scale @ chain(30, 3.0) @ scale), method, 1e-13)
    assert_allclose(scale @ solver.solve(scale @ chain(30, 3.0) @ np.ones(30)), 1, rtol=1e-10)


@pytest.mark.parametrize(("diagonal", "message"), [(1.0, "not positive definite"), (np.nan, "overflowed")])
def test_cholmod_refuses_a_bad_matrix(diagonal, message):
    with pytest.raises(ef.InputError, match=message):
        make_solver(chain(9, diagonal), "cholmod")


def test_inverse_factors_of_explicit_blocks():
    roots = np.random.default_rng(0).normal(size=(11, 5, 7))
    blocks = roots @ roots.swapaxes(1, 2)
    assert_allclose(inverse_factors(blocks), np.linalg.inv(np.linalg.cholesky(blocks)), atol=1e-10)
    blocks[9, 2, 2] = -1
    with pytest.raises(ef.InputError, match="block 9 is not positive definite"):
        inverse_factors(blocks)


def run(script):
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return result


def test_without_scikit_sparse():
    result = run("""
import sys, warnings
sys.modules["sksparse"] = None
warnings.simplefilter("always")
import etafast as ef
cov, trips = ef.DiffusionCovariance(ef.grid(2)), ef.Trips.from_routes([[0, 1]])
print([ef.BayesEstimator(ef.Prior(), cov).fit(trips).fit_info.solver for _ in range(2)])
try:
    ef.BayesEstimator(ef.Prior(), cov, "cholmod")
except ef.InputError as error:
    print(error)
""")
    assert "['cg', 'cg']" in result.stdout
    assert "pip install 'scikit-sparse" in result.stdout
    assert result.stderr.count("conjugate gradients are used") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads through /proc")
def test_cholmod_starts_no_threads_and_works_in_a_forked_child():
    result = run("""
import os
import etafast as ef
import sksparse.cholmod, scipy.linalg
net = ef.grid(12)
trips, cov = ef.sample_trips(net, 5000), ef.DiffusionCovariance(net)
def risk(solver):
    return ef.BayesEstimator(ef.Prior(), cov, solver).fit(trips).risk([[0, 1]]).total[0]
risk("cg")
before = len(os.listdir("/proc/self/task"))
expected = risk("cholmod")
print(len(os.listdir("/proc/self/task")) - before, flush=True)
if os.fork() == 0:
    os._exit(int(abs(risk("cholmod") - expected) > 1e-12))
print(os.wait()[1])
""")
    assert result.stdout.split() == ["0", "0"]


@pytest.mark.parametrize("method", ["cholmod", "cg"])
@pytest.mark.parametrize("stiff_rows", [0, 150], ids=["local steps suffice", "local steps stall"])
def test_quadratic_forms_of_sparse_rows(method, stiff_rows):
    n, rng = 600, np.random.default_rng(1)
    matrix = chain(n, np.where(np.arange(n) < stiff_rows, 2.0001, 9.0))
    rows = rng.integers(1, 4, (30, n)) * (rng.random((30, n)) < 0.01) * 1.0
    rows[0] = 0
    x = np.linalg.solve(matrix.toarray(), rows.T).T
    found = make_solver(matrix, method, 1e-11).quadratic_forms(sparse.csr_array(rows), 3.0)
    assert_allclose(found, np.column_stack([(rows * x).sum(axis=1), 9 * (x**2).sum(axis=1)]), rtol=1e-8)
