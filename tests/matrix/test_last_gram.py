"""The AᵀA of nearly the same columns is not summed again, and is still that of NumPy."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import am24_dask as am
from am24_dask.matrix.by_rows import RowPanels
from am24_dask.matrix.tiled import TiledMatrix


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_few_new_columns_take_only_their_rows(form, streamed, as_if_large, monkeypatch):
    generator, n = np.random.default_rng(0), 900
    A = generator.gamma(2, size=(n, 120)) * (generator.random((n, 120)) < 0.4)
    weights, covariate = generator.uniform(0.5, 2, n), generator.normal(size=n)
    root = np.sqrt(weights / weights.mean())[:, None]
    design = np.c_[np.ones(n), covariate] * root
    left = A * root - design @ np.linalg.lstsq(design, A * root)[0]
    expected, restricted, checked = left.T @ left, TiledMatrix.restricted, set()

    def checking(matrix, wanted):
        is_copy = matrix.centring.rounds_y
        matrix.as_gram(np.arange(80))
        with monkeypatch.context() as patch:
            patch.setattr(RowPanels, "grams", lambda *_: pytest.fail("all was summed again"))
            for columns in (np.r_[3:80, 100:105], np.r_[0, 10:70]):
                found = matrix.as_gram(columns).gram(np.arange(len(columns)))
                own, share = expected[np.ix_(columns, columns)], 2e-3 if is_copy else 1e-12
                assert_allclose(found / found.trace(), own / own.trace(), atol=share / len(own))
        checked.add(is_copy)
        return restricted(matrix, wanted)

    monkeypatch.setattr(TiledMatrix, "restricted", checking)
    lazy = da.from_array(A, (100, -1)).map_blocks(form)
    am.solve(lazy, n_nonzero=5, sample_weight=weights, covariates=covariate, random_state=0)
    assert checked == {False, True}
