"""What a file says of its own numbers is honoured or named, also after `convert`."""

import anndata
import numpy as np
import pandas as pd
import pgenlib
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import am24_dask as am
from tests.oracles import correlated, residuals
from tests.said import with_notices

pytestmark = pytest.mark.filterwarnings("ignore")
GENERATOR = np.random.default_rng(0)
COUNTS = GENERATOR.negative_binomial(GENERATOR.uniform(0.5, 9, 80), 0.3, (50, 80)).astype(float)
A = correlated(36, 6)


@pytest.fixture(params=["as it is", "converted"])
def routed(request, tmp_path):
    if request.param == "as it is":
        return lambda source: source
    return lambda source: am.convert(source, tmp_path / "store.zarr")


def logged(base):
    cells = anndata.AnnData(np.log1p(COUNTS) / np.log(base), uns={"log1p": {"base": base}})
    cells.layers["counts"], cells.layers["same"] = COUNTS, cells.X
    return cells


def test_logs_are_known_with_their_base(routed):
    source = routed(logged(10))
    assert "log" in with_notices(am.open_matrix, source, log1p=True)[1]
    kept = am.open_matrix(source, highly_variable=15).feature_names
    assert list(kept) == list(am.open_matrix(logged(np.e), highly_variable=15).feature_names)


@pytest.mark.parametrize(("layer", "is_logged"), [("counts", False), ("same", True)])
def test_a_layer_is_logs_unless_it_holds_counts(layer, is_logged):
    said = with_notices(am.open_matrix, logged(2), key=f"layers/{layer}", log1p=True)[1]
    assert ("log" in said) == is_logged


def test_a_time_at_the_end_of_its_bounds_stands_for_the_period_before(routed, tmp_path):
    edges = pd.date_range("1990-01-01", periods=37, freq="MS")
    time = xr.Variable("time", edges[1:], {"bounds": "spans"}, {"units": "days since 1990-01-01"})
    spans = ("time", "side"), np.c_[edges[:-1], edges[1:]]
    field = xr.Dataset({"ice": (("time", "cell"), A)}, {"time": time, "spans": spans})
    field.to_netcdf(tmp_path / "run.nc")
    result = am.solve(routed(tmp_path / "run.nc"), n_nonzero="all", covariates="time.year")
    left = residuals(A, np.eye(3)[np.arange(36) // 12])
    assert result.objective[0] == pytest.approx(np.linalg.norm(left, 2))


def test_months_since_the_year_1(tmp_path):
    time = "time", np.arange(36.0), {"units": "months since 0001-01-15", "calendar": "360_day"}
    xr.Dataset({"ice": (("time", "cell"), A)}, {"time": time}).to_netcdf(tmp_path / "run.nc")
    result = am.solve(tmp_path / "run.nc", n_nonzero="all", covariates="time.month")
    left = residuals(A, np.eye(12)[np.arange(36) % 12])
    assert result.objective[0] == pytest.approx(np.linalg.norm(left, 2))


def test_zarr_s_default_fill_value_marks_no_gap(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    dims = {"_ARRAY_DIMENSIONS": ["time", "gauge"]}
    group.create_array("snow", data=COUNTS, fill_value=0, attributes=dims)
    data, said = with_notices(am.open_matrix, tmp_path / "a.zarr")
    assert_allclose(data, COUNTS)
    assert "missing_value=0" in said
    data = am.open_matrix(tmp_path / "a.zarr", missing_value=0)
    assert_allclose(data, np.where(COUNTS, COUNTS, np.nan))


def test_dosages_are_named(tmp_path):
    with pgenlib.PgenWriter(bytes(tmp_path / "a.pgen"), 4, 2, False, dosage_present=True) as file:
        for dosages in ([0, 1, 2, 1], [0, 0.6, 2, 1]):
            file.append_dosages(np.array(dosages, np.float32))
    (tmp_path / "a.pvar").write_text("#CHROM POS ID REF ALT\n1 5 a A C\n1 9 b A C\n")
    (tmp_path / "a.psam").write_text("#IID\nw\nx\ny\nz\n")
    assert "dosages" in with_notices(am.open_matrix, tmp_path / "a.pgen")[1]


def test_two_versions_of_a_field_are_named_and_the_advice_works():
    both = np.full((36, 2, 6), np.nan)
    both[:30, 0], both[30:, 1] = A[:30], A[30:]
    field = xr.DataArray(both, dims=["time", "release", "cell"])
    assert ".mean('release')" in with_notices(am.open_matrix, field)[1]
    assert_allclose(am.open_matrix(field.mean("release")), A)
