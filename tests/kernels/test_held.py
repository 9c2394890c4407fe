"""The loops over matrices in memory, against NumPy."""

from itertools import product

import numpy as np
from scipy import sparse

from am24_dask.core.variances import Variance
from am24_dask.kernels.held import add_products, combine
from am24_dask.matrix import sparse as sparse_matrix
from am24_dask.matrix.columns import Columns
from am24_dask.tiles.meter import Meter


def test_each_product_is_added_once_whatever_is_left_over():
    generator = np.random.default_rng(0)
    for n_starts, n_columns in product(range(1, 10), range(1, 9)):
        y, rows, v = (
            generator.integers(-9, 9, shape).astype(np.float32)
            for shape in ((n_starts, 40), (n_columns, 21), (n_starts, 12))
        )
        expected = v.copy()
        expected[:, 2 : 2 + n_columns] += y[:, 5:26] @ rows.T
        add_products(y, 5, rows, v, 2)
        np.testing.assert_array_equal(v, expected)


def test_padding_does_not_touch_a_row_that_was_never_written():
    rows = np.vstack([np.full(3, np.nan), np.arange(18.0).reshape(6, 3)])
    slots, x = np.array([[1, 0, 2, 3, 4, 0, 6]]), np.array([[1.0, 0, 2, 3, 4, 0, 5]])
    np.testing.assert_array_equal(combine(rows, slots, x), x @ np.nan_to_num(rows)[slots[0]])


def test_the_kept_gram_matrix_is_right_as_it_grows_and_begins_again(monkeypatch):
    monkeypatch.setattr(sparse_matrix, "_MOST_KEPT", 40)
    generator = np.random.default_rng(0)
    A = generator.poisson(1 / np.arange(1, 121) ** 0.5, (200, 120)).astype(float)
    weights = generator.uniform(1, 2, 120)
    B = (A - A.mean(axis=0)) * weights
    squares = (B**2).sum(axis=0)
    known = Columns(200, A.mean(axis=0), weights, squares, np.sqrt(squares))
    matrix = sparse_matrix.SparseMatrix(sparse.csr_array(A), known, Variance.L2, Meter())
    for reach in generator.integers(15, 120, 60):
        index = np.array([generator.choice(reach, 12, replace=False) for _ in range(3)])
        grams = np.concatenate([job().matrices for job in matrix.working_sets(index)])
        np.testing.assert_allclose(grams, B.T[index] @ B.T[index].mT, atol=1e-9)
        np.testing.assert_allclose(matrix.gram(index[0]), grams[0], atol=1e-9)
