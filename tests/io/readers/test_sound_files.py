"""Sound input is read as its makers mean it, and is never called damaged."""

import json
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import io, sparse

import am24_dask as am

pytestmark = pytest.mark.filterwarnings("ignore")
X = np.random.default_rng(0).poisson(2, (9, 5)).astype(float)


def test_the_samples_of_a_series_share_one_file_of_features(tmp_path):
    for sample in ("GSM1_", "GSM2_"):
        io.mmwrite(tmp_path / f"{sample}matrix.mtx", sparse.coo_array(X.T))
        (tmp_path / f"{sample}barcodes.tsv").write_text("".join(f"c{i}\n" for i in range(9)))
    (tmp_path / "GSE1_features.tsv").write_text("".join(f"id{j}\tg{j}\n" for j in range(5)))
    named = am.open_matrix(tmp_path / "GSM2_matrix.mtx")
    for data in (am.open_matrix(tmp_path, key="GSM1_matrix.mtx"), named):
        np.testing.assert_array_equal(data, X)
        assert (data.feature_names[1], data.row_names[1]) == ("g1", "c1")
    np.testing.assert_array_equal(am.open_matrix(tmp_path / "GSM2_matrix.mtx", transpose=True), X)


def test_matrices_within_structs_and_cells(tmp_path):
    cell = np.array([None, "text"], object)
    cell[0] = sparse.csc_array(X)
    io.savemat(tmp_path / "a.mat", {"data": {"inner": {"X": X}, "name": "a"}})
    io.savemat(tmp_path / "b.mat", {"data": {"X": X}, "runs": cell, "places": X[:, :2]})
    np.testing.assert_array_equal(am.open_matrix(tmp_path / "a.mat"), X)
    with pytest.raises(ValueError, match="'data/X', 'places', 'runs/1'"):
        am.open_matrix(tmp_path / "b.mat")
    np.testing.assert_array_equal(am.open_matrix(tmp_path / "b.mat/runs/1"), X)


def test_decimals_are_numbers():
    table = pd.DataFrame(X).assign(price=[None, *map(Decimal, "12345678")])
    np.testing.assert_array_equal(np.asarray(am.open_matrix(table))[:, 5], [np.nan, *range(1, 9)])
    assert table["price"][1] == Decimal(1) and table["price"].dtype == object


def test_a_lazy_frame_of_polars():
    polars = pytest.importorskip("polars")
    np.testing.assert_array_equal(am.open_matrix(polars.DataFrame(X).lazy()), X)


def test_mudata():
    try:
        mudata, anndata = pytest.importorskip("mudata"), pytest.importorskip("anndata")
    except TypeError:
        pytest.skip("mudata 0.4 cannot be imported beside anndata 0.14")
    both = mudata.MuData({"rna": anndata.AnnData(X), "protein": anndata.AnnData(X[:, :2])})
    with pytest.raises(ValueError, match=r"pick one with --key.*'protein', 'rna'"):
        am.open_matrix(both)
    np.testing.assert_array_equal(am.open_matrix(both, key="rna"), X)


def test_a_tensor():
    torch = pytest.importorskip("torch")
    for tensor in (torch.tensor(X, requires_grad=True), torch.tensor(X).bfloat16().to_sparse()):
        assert am.solve(tensor).objective == pytest.approx(am.solve(X).objective)


@pytest.mark.parametrize("thing", [SimpleNamespace(), {"a": [1]}, iter([1]), {1, 2}, None, len])
def test_what_is_no_matrix_is_refused_with_the_way_out(thing):
    with pytest.raises(ValueError, match=r"give a path|reshape it"):
        am.solve(thing)


def test_anndata_in_zarr_from_before_its_version_0_7(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    root["X"] = X
    for name, count in (("obs", 9), ("var", 5)):
        records = [(f"n{i}", i % 2) for i in range(count)]
        root[name] = np.array(records, [("index", "S4"), ("k", "i4")])
    found = am.solve(tmp_path / "a.zarr", covariates="k")
    assert found.feature_names[4] == "n4"
    assert found.objective == pytest.approx(am.solve(X, covariates=np.arange(9) % 2).objective)


def test_a_type_that_zarr_lacks(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    root["X"] = root["other"] = X
    file = tmp_path / "a.zarr/other/zarr.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"data_type": "float8_e5m2"}))
    np.testing.assert_array_equal(am.open_matrix(tmp_path / "a.zarr"), X)
    with pytest.raises(OSError, match="a type or a codec that the library here lacks"):
        am.open_matrix(tmp_path / "a.zarr/other")


@pytest.mark.parametrize(
    ("foot", "left_out"),
    [
        (["Mean"], 1),
        (["SD"], 1),
        (["Total", "mean:", "Std. Dev.", "N"], 4),
        (["Mean (all)", "SD", "CV (%)", "skew"], 4),
        (["Min", "Max"], 2),
        (["Max"], 0),
    ],
)
def test_statistics_at_the_foot_of_a_sheet(foot, left_out, tmp_path):
    names = [f"sample {i}" for i in range(9 - len(foot))] + foot
    pd.DataFrame(X, names, list("abcde")).to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(am.open_matrix(tmp_path / "a.csv"), X[: 9 - left_out])


def test_south_dakota_is_a_sample(tmp_path):
    pd.DataFrame(X[:3], ["ND", "MN", "SD"], list("abcde")).to_csv(tmp_path / "a.csv")
    assert am.open_matrix(tmp_path / "a.csv").shape == (3, 5)
