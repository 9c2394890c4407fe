"""What a row panel computes in one visit, against NumPy."""

import numpy as np
import pytest
from scipy import sparse

from am24_dask.core.rows import SparseRows
from am24_dask.kernels.centring import Centring
from am24_dask.kernels.packing import pack
from am24_dask.kernels.row_panels import Place, score_products


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pack])
@pytest.mark.parametrize("count", [1, 128, 300])
def test_the_weighted_products_of_any_number_of_scores(form, count):
    generator = np.random.default_rng(count)
    A, weights = generator.poisson(0.5, (70, 40)).astype(float), generator.random(70)
    X = generator.normal(size=(count, 40)) * (generator.random((count, 40)) < 0.2)
    shared = SparseRows.from_matrix(X), Centring(A.mean(axis=0))
    U = X @ (A - A.mean(axis=0)).T
    found = score_products(form(A), shared, Place(weights, None))
    np.testing.assert_allclose(found, U * weights @ U.T, atol=1e-9)
