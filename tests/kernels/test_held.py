"""The Gram matrix of a sparse matrix in memory, against NumPy."""

import numpy as np
from scipy import sparse

from am24_dask.kernels import held_sparse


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
