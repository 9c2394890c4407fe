"""What a container says about its numbers, its rows and its labels is honoured, or refused."""

import subprocess
import sys
from pathlib import Path

import anndata
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy
import xarray as xr
from scipy import sparse

import am24_dask as am
from tests.io.containers import COLUMNS, FRAME, GAPPY, ROWS, TIMES, A, annotated, sea
from tests.oracles import assert_same, best_quadratic, correlated

OPTIONS = {"n_nonzero": 3, "random_state": 0}


def test_masked_is_missing():
    masked = np.ma.masked_array(np.nan_to_num(GAPPY, nan=1e9), np.isnan(GAPPY))
    expected = am.solve(GAPPY, missing="mean", **OPTIONS)
    for source in (masked, list(masked), da.from_array(masked, 7, asarray=False)):
        assert_same(am.solve(source, missing="mean", **OPTIONS), expected)
    model = am.SparsePCA(missing="mean", **OPTIONS).fit(masked)
    np.testing.assert_allclose(model.transform(masked), expected.transform(GAPPY))
    np.testing.assert_allclose(expected.transform(masked[3]), expected.transform(GAPPY)[3])


def test_hive_partitions_get_a_notice(tmp_path):
    FRAME.assign(year=np.repeat([9, 10], 12)).to_parquet(tmp_path / "t", partition_cols=["year"])
    with pytest.warns(UserWarning, match="left out.*'year'"):
        np.testing.assert_array_equal(am.open_matrix(tmp_path / "t"), A)


def test_a_backed_anndata_is_what_the_object_holds(tmp_path):
    annotated().write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    backed.var_names, backed.layers["counts"] = [name.upper() for name in COLUMNS], 2 * A
    data = am.open_matrix(backed, key="layers/counts")
    np.testing.assert_array_equal(data, 2 * A)
    assert (data.feature_names[0], am.open_matrix(backed).feature_names[0]) == ("GENE0",) * 2
    np.testing.assert_allclose(am.open_matrix(backed[3:9, 1:]), np.log1p(A[3:9, 1:]))


def test_anndatas_older_layout_and_raw():
    path = Path(scanpy.datasets.__file__).with_name("10x_pbmc68k_reduced.h5ad")
    if not path.exists():
        pytest.skip("scanpy has had no such file since its version 1.13")
    cells = scanpy.datasets.pbmc68k_reduced()
    np.testing.assert_array_equal(am.open_matrix(path), cells.X)
    for data in (am.open_matrix(path, key="raw/X"), am.open_matrix(cells.raw)):
        np.testing.assert_array_equal(data, cells.raw.X.toarray())
        assert list(data.feature_names) == list(cells.raw.var_names)


def test_an_h5py_dataset_after_the_directory_has_changed(tmp_path, monkeypatch):
    for folder, values in (("other", 0 * A), ("own", A)):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        with h5py.File("a.h5", "w") as file:
            file["a"] = values
    with h5py.File("a.h5") as file, h5py.File("a.h5x", "w", "core", backing_store=False) as core:
        monkeypatch.chdir(tmp_path / "other")
        core["a"] = A
        opened = am.open_matrix(file["a"]), am.open_matrix(core["a"])
    np.testing.assert_array_equal(opened, [A, A])


def test_a_dask_frame_whose_later_integers_are_fractions(tmp_path):
    halves = FRAME.iloc[:12].astype(int), FRAME.iloc[12:] + 0.5
    lazy = dd.from_map(halves.__getitem__, [0, 1], meta=halves[0][:0], enforce_metadata=False)
    np.testing.assert_array_equal(data := am.open_matrix(lazy), pd.concat(halves))
    assert list(data.row_names) == ROWS


@pytest.mark.parametrize(
    "labels", [range(1990, 2000), range(10), list(range(9, -1, -1)), TIMES[:10]]
)
def test_columns_are_matched_by_any_label(labels, tmp_path):
    frame, model = pd.DataFrame(A, columns=labels), am.SparsePCA(**OPTIONS)
    am.solve(frame, **OPTIONS).save(tmp_path / "r")
    expected = am.solve(A, **OPTIONS).transform(A)
    for fitted in (am.load(tmp_path / "r"), model.fit(frame)):
        for other in (frame.iloc[:, ::-1], frame.sort_index(axis=1), frame.sample(10, axis=1)):
            np.testing.assert_allclose(fitted.transform(other), expected)
    assert model.score(frame.iloc[:, ::-1]) == pytest.approx(model.explained_variance_ratio_.sum())
    assert am.load(tmp_path / "r").feature_labels.equals(frame.columns)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, np.float32])
def test_rounding_noise_is_constant(kind):
    B = correlated(40, 4)
    last_digit = np.nextafter(np.float32(0.3), np.float32(1)) if kind is np.float32 else 0.1 + 0.2
    B[:, 0] = np.where(B[:, 1] > 0, 0.3, last_digit)
    assert list(am.solve(kind(B), n_nonzero=4, scale=True).components.indices) == [1, 2, 3]
    with pytest.warns(UserWarning, match="3 nonzero loadings, not 4"):
        assert 0 not in am.solve(kind(B), 2, n_nonzero=4, scale=True).components.indices


def test_scores_on_a_grid_with_land(tmp_path):
    field = sea(np.where(np.arange(10) == 2, np.nan, A))["sst"].expand_dims(depth=[5.0], axis=1)
    result = am.solve(field, **OPTIONS)
    expected = am.solve(np.delete(A, 2, axis=1), **OPTIONS).transform(np.delete(A, 2, axis=1))
    turned = field.transpose("lon", "time", "lat", "depth").sortby("lat")
    for other in (field, turned, field.fillna(0), field.values.reshape(24, 10)):
        np.testing.assert_allclose(result.transform(other), expected)
    np.testing.assert_allclose(result.transform(field.isel(time=4)), expected[4])
    assert result.transform(field.chunk(5), labelled=True).index.equals(TIMES)
    assert type(result.plot_loadings().renderers[0].glyph).__name__ == "Image"


def test_several_variables_as_one_matrix(tmp_path):
    deep = xr.concat([2 * sea(A)["sst"], -sea(A)["sst"]], pd.Index([0, 50], name="depth"))
    sea(A).assign(salt=deep).to_netcdf(tmp_path / "a.nc")
    data = am.open_matrix(tmp_path / "a.nc", key=["sst", "salt"])
    np.testing.assert_array_equal(data, np.c_[A, 2 * A, -A])
    maps = (result := am.solve(data, **OPTIONS)).to_xarray()
    np.testing.assert_array_equal(
        maps.sel(variable="salt", depth=0).values.ravel(), result.components.toarray()[0, 10:20]
    )
    assert result.transform(tmp_path / "a.nc").shape == (24, 1)


@pytest.mark.parametrize(
    ("units", "calendar", "second"),
    [
        ("months since 1960-01-01", "standard", "1960-02-01"),
        ("days since 1960-02-29", "360_day", "1960-02-30"),
        ("fortnights since ever", "standard", "1"),
    ],
)
def test_times_stay_times_through_a_store_and_a_result(units, calendar, second, tmp_path):
    time = ("time", np.arange(24), {"units": units, "calendar": calendar})
    sea(A).assign_coords(time=time).to_netcdf(tmp_path / "a.nc")
    am.solve(am.convert(tmp_path / "a.nc", tmp_path / "a.zarr"), **OPTIONS).save(tmp_path / "r")
    result = am.load(tmp_path / "r")
    assert str(result.row_labels[1]).startswith(second)
    assert not isinstance(result.row_labels[1], str)
    assert list(result.transform(tmp_path / "a.nc").index) == list(result.row_labels)


def test_sparse_columns_stay_sparse():
    frame = FRAME.astype(pd.SparseDtype(float, 0.0))
    frame["gene3"] = FRAME["gene3"].astype(pd.SparseDtype(float, 1.0))
    data = am.open_matrix(frame)
    assert sparse.issparse(data._array)
    np.testing.assert_array_equal(data, A)


def test_pairwise_complete_correlations():
    gappy = pd.DataFrame(correlated(30, 20)).mask(np.random.default_rng(0).random((30, 20)) < 0.4)
    with pytest.warns(UserWarning, match="negative eigenvalue"):
        result = am.solve(C := gappy.corr().to_numpy(), covariance=True, **OPTIONS)
    assert result.explained_variance[0] == pytest.approx(best_quadratic(C, 3)[0])


@pytest.mark.parametrize("row", ["kg,m/s,%", "---,---,---", "-,-,-", "(cm),,[g]", "mm,mm,mm"])
def test_a_row_of_units_or_dashes(row, tmp_path):
    (tmp_path / "a.csv").write_text(f"mass,speed,share\n{row}\n1,2,3\n4,6,5\n9,7,7\n")
    with pytest.warns(UserWarning, match="left out line 2"):
        data = am.open_matrix(tmp_path / "a.csv")
    assert (list(data.feature_names), data.shape) == (["mass", "speed", "share"], (3, 3))


def test_an_empty_cell_is_named_by_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,c\n1,2,3\n\n4,,5\n9,7,7\n")
    with pytest.raises(ValueError, match=r"line 4, column 2 \('b'\) is empty.*--missing mean"):
        am.solve(tmp_path / "a.csv")
    (tmp_path / "new.csv").write_text("a,b,c\n4,,5\n")
    result = am.solve(tmp_path / "a.csv", missing="mean")
    assert result.transform(tmp_path / "new.csv") == pytest.approx(
        result.transform([4, 4.5, 5])[None]
    )


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"GRIB\0\0\0\2" + bytes(200), "is GRIB"),
        (b"SQLite format 3\0" + bytes(200), "SQLite"),
        (np.arange(500.0).tobytes(), "binary file of a kind that is not read"),
        (np.arange(500, dtype="i2").tobytes(), "binary file of a kind that is not read"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(content, kind, tmp_path, am24):
    (tmp_path / "a.dat").write_bytes(content)
    code, _, error = am24("solve", tmp_path / "a.dat")
    assert (code, kind in error, "damaged" in error.replace(str(tmp_path), "")) == (2, True, False)


def test_hdf5_that_a_writer_has_locked(tmp_path):
    script = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'w'); f.flush(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "a.h5"], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(OSError, match="open for writing"):
            am.open_matrix(tmp_path / "a.h5")
        writer.communicate(b"\n")


def test_what_would_be_read_wrongly_is_refused_by_name(tmp_path):
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        (layout := h5py.VirtualLayout((4, 4), "f8"))[:] = h5py.VirtualSource("lost.h5", "a", (4, 4))
        file.create_virtual_dataset("a", layout)
    (tmp_path / "delta/_delta_log").mkdir(parents=True)
    (tmp_path / "delta/_delta_log/0.json").touch()
    FRAME.to_parquet(tmp_path / "delta/0.parquet")
    for name, cause in (("virtual.h5", "lost.h5 is missing"), ("delta", "Delta Lake")):
        with pytest.raises((ValueError, OSError), match=cause):
            am.open_matrix(tmp_path / name)


def test_what_is_remembered_can_be_overruled(tmp_path, am24):
    annotated().write_h5ad(file := tmp_path / "a.h5ad")
    result = am.solve(file, key="layers/counts", exclude="gene9", **OPTIONS)
    np.testing.assert_allclose(result.transform(file), result.transform(A[:, :9]))
    np.testing.assert_allclose(
        result.transform(file, key="X"), result.transform(np.log1p(A[:, :9]))
    )
    with pytest.raises(TypeError, match="unexpected keyword argument 'kee'"):
        result.transform(file, kee="X")
