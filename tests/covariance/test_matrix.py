import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import etafast as ef
from tests import oracle

SIGMA = oracle.diffusion(ef.grid(2))
FORMS = [np.array, np.asfortranarray, sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_array]


@pytest.mark.parametrize("form", FORMS)
def test_blocks(form):
    cov, ids = ef.MatrixCovariance(form(SIGMA)), [7, 2, 7, 20]
    assert_allclose(cov.block(ids), SIGMA[np.ix_(ids, ids)])
    assert_allclose(cov.inverse_block(ids), np.linalg.inv(SIGMA)[np.ix_(ids, ids)], atol=1e-14)
    assert_allclose(pickle.loads(pickle.dumps(cov)).inverse_block(ids), cov.inverse_block(ids))


def test_duplicate_entries_add_up_and_the_input_is_left_alone():
    given = sparse.csr_array(([1, 2, 3, 1, 4], [1, 0, 0, 0, 1], [0, 3, 5]), (2, 2))
    cov = ef.MatrixCovariance(given)
    assert given.data.tolist() == [1, 2, 3, 1, 4]
    given.data[:] = 0
    assert cov.block([0, 1]).tolist() == [[5, 1], [1, 4]]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.4, 1]], r"not symmetric: \[0, 1\] is 0.5 but \[1, 0\] is 0.4"),
        ([[1, 0], [1e-3, 1]], "not symmetric"),
        ([[1, 0], [np.nan, 1]], r"covariance\[1, 0\] is nan"),
        ([[1, 0], [0, -1]], r"covariance\[1, 1\] is -1.0: a negative variance"),
        ([[1, 0, 0], [0, 1, 0]], "square"),
        ([[1j, 0], [0, 1]], "real numbers"),
    ],
)
def test_bad_matrices(form, matrix, message):
    with pytest.raises(ef.InputError, match=message):
        ef.MatrixCovariance(form(matrix))


def test_a_sparse_matrix_with_broken_indices():
    broken = sparse.csr_array(np.eye(3))
    broken.indices[1] = 10**9
    with pytest.raises(ef.InputError, match="not a valid sparse matrix"):
        ef.MatrixCovariance(broken)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    "matrix", [[[0.1, 1], [1, 10]], [[1, 2], [2, 1]], [[0, 1], [1, 0]], [[1, 0], [0, 0]]]
)
def test_only_a_positive_definite_matrix_has_an_inverse(form, matrix):
    with pytest.raises(ef.InputError, match="not positive definite"):
        ef.MatrixCovariance(form(matrix)).inverse_block([0])
