"""The indices of a sparse file are checked as they are stored."""

import anndata
import h5py
import numpy as np
import pytest
from scipy import sparse

import am24_dask as am


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(("dtype", "index"), [("i8", 2**32 + 5), ("u4", 2**32 - 1), ("i4", 30)])
def test_an_index_outside_the_matrix_is_refused(tmp_path, layout, dtype, index):
    values = np.random.default_rng(0).poisson(0.5, (30, 20)).astype("f4")
    anndata.AnnData(layout(values)).write_h5ad(path := tmp_path / "a.h5ad")
    with h5py.File(path, "r+") as file:
        indices = file["X"].pop("indices")[:].astype(dtype)
        indices[7] = index
        file["X/indices"] = indices
    with pytest.raises((ValueError, OSError), match="outside its matrix"):
        am.solve(path, n_nonzero=3)
