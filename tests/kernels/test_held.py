"""The loops over matrices in memory, against NumPy."""

from itertools import product

import numpy as np
from scipy import sparse

from am24_dask.kernels import held_sparse
from am24_dask.kernels.held import add_products, combine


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
    monkeypatch.setattr(held_sparse, "_MOST_KEPT", 40)
    generator = np.random.default_rng(0)
    A = generator.poisson(1 / np.arange(1, 121) ** 0.5, (200, 120)).astype(float)
    stored, centred = sparse.csc_array(A), (A - A.mean(axis=0)).T
    csc = stored.indptr.astype(np.intp), stored.indices.astype(np.uint32), stored.data
    gram = held_sparse.SparseGram(csc, 200, A.sum(axis=0, keepdims=True) / 200**0.5)
    for reach in generator.integers(15, 120, 60):
        index = np.array([generator.choice(reach, 12, replace=False) for _ in range(6)])
        gram.keep(index)
        expected = centred[index] @ centred[index].mT
        np.testing.assert_allclose(gram.blocks(index), expected, atol=1e-9)
