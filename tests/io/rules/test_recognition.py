"""A layout is known by its content and structure, and not by exact names."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import io, sparse

import am24_dask as am

pytestmark = pytest.mark.filterwarnings("ignore")
A = np.random.default_rng(0).poisson(3, (8, 6)).astype(float)


@pytest.mark.parametrize("matrix", ["ambiguous.mtx", "UniqueAndMult-Uniform.mtx"])
@pytest.mark.parametrize(
    ("features", "line", "name"),
    [("genes.tsv", "id{0}\tgene{0}\n", "gene1"), ("peaks.bed", "chr3\t{0}\t99\n", "chr3:1-99")],
)
def test_any_matrix_beside_barcodes_has_cells_in_its_columns(
    matrix, features, line, name, tmp_path
):
    io.mmwrite(tmp_path / matrix, sparse.coo_array(A.T))
    (tmp_path / "barcodes.tsv").write_text("".join(f"ACGT-{i}\n" for i in range(8)))
    (tmp_path / features).write_text("".join(map(line.format, range(6))))
    data = am.open_matrix(tmp_path / matrix)
    assert_allclose(data, A)
    assert (data.row_names[1], data.feature_names[1]) == ("ACGT-1", name)


def test_an_unrelated_matrix_in_that_folder_is_read_as_it_is(tmp_path):
    io.mmwrite(tmp_path / "distances.mtx", sparse.coo_array(A[:3]))
    (tmp_path / "barcodes.tsv").write_text("ACGT\n" * 8)
    (tmp_path / "genes.tsv").write_text("id\tgene\n" * 6)
    assert_allclose(am.open_matrix(tmp_path / "distances.mtx"), A[:3])


@pytest.mark.parametrize("form", ["NETCDF3_64BIT", "NETCDF4"])
def test_files_without_a_suffix_with_times_as_text_and_places_for_each(form, tmp_path):
    dims, north = ("step", "y", "x"), np.broadcast_to([[10.0, 11, 12], [60, 61, 62]], (4, 2, 3))
    stamps = pd.date_range("2019-06-01", periods=8, freq="h").strftime("%Y-%m-%d_%H:%M:%S")
    for name, rows in (("run_b", slice(4)), ("run_a", slice(4, 8))):
        variables = {
            "rain": (dims, A[rows].reshape(4, 2, 3)),
            "stamp": ("step", stamps[rows].to_numpy("S19")),
            "north": (dims, north, {"units": "degrees_north"}),
        }
        xr.Dataset(variables).to_netcdf(tmp_path / name, format=form)
    assert_allclose(am.open_matrix(tmp_path), A)
    result = am.solve(tmp_path, n_nonzero="all", feature_weight="coslat")
    weighted = (A - A.mean(axis=0)) * np.cos(np.radians(north[0].ravel())) ** 0.5
    assert result.objective[0] == pytest.approx(np.linalg.norm(weighted, 2))
