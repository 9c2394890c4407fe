"""A column is known by all that its source says of it, in joining files as in scoring."""

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import am24_dask as am
from tests.oracles import correlated
from tests.said import with_notices

pytestmark = pytest.mark.filterwarnings("ignore")
A, BUOYS = correlated(20, 5), np.array(["41001", "41002", "42036", "44004", "46005"])
TIMES = pd.date_range("2015-01-01", periods=20)
FIRST, LATER, ORDER = slice(10), slice(10, 20), [3, 0, 4, 1, 2]


def waves(rows=slice(None), buoys=slice(None), units="m", dim="time"):
    height = xr.Variable((dim, "site"), A[rows][:, buoys], {"units": units})
    names = xr.Variable("site", BUOYS[buoys], {"cf_role": "timeseries_id"})
    return xr.Dataset({"height": height, "wmo": names}, {dim: TIMES[rows]})


@pytest.mark.parametrize("dim", ["time", "valid_time", "date"])
def test_files_are_joined_by_their_sites_and_in_the_order_of_time(dim, tmp_path):
    waves(FIRST, dim=dim).to_netcdf(tmp_path / "z.nc")
    waves(LATER, ORDER, "meter", dim).to_netcdf(tmp_path / "a.nc")
    assert_allclose(am.open_matrix(tmp_path), A[:, ORDER])


@pytest.mark.parametrize(
    ("later", "cause"),
    [({"buoys": [0, 1, 2, 3]}, "lacks.*46005"), ({"units": "cm"}, "units 'm'.*'cm'")],
)
def test_files_that_differ_are_not_joined(later, cause, tmp_path):
    waves(FIRST).to_netcdf(tmp_path / "1.nc")
    waves(LATER, **later).to_netcdf(tmp_path / "2.nc")
    with pytest.raises(ValueError, match=cause):
        am.open_matrix(tmp_path)


@pytest.mark.parametrize("is_converted", [False, True])
def test_sites_and_units_are_saved_with_the_result(is_converted, tmp_path):
    data = am.convert(waves(), tmp_path / "a.zarr") if is_converted else waves()
    am.solve(data, n_nonzero=3).save(tmp_path / "fit")
    result = am.load(tmp_path / "fit")
    scores, said = with_notices(result.transform, waves(buoys=ORDER, units="metre"))
    assert_allclose(scores, (A - A.mean(axis=0)) @ result.components.T)
    assert not said
    assert "'m', and this in 'ft'" in with_notices(result.transform, waves(units="ft"))[1]


def test_a_panel_compares_units_too():
    panel = am.panel(waves(), 2, random_state=0)
    assert "'ft'" in with_notices(panel.predict, waves(units="ft"))[1]


@pytest.mark.parametrize("index", ["numbers", "symbol", "ensembl"])
def test_genes_are_found_by_any_list_that_tells_them_apart(index):
    genes = pd.DataFrame(
        {"symbol": list("VWXYZ"), "ensembl": [f"ENSMUSG{70 + j}" for j in range(5)]}
    )
    genes["numbers"] = list("01234")
    result = am.solve(anndata.AnnData(A, var=genes.set_index("symbol")[["ensembl"]]), n_nonzero=3)
    other = genes.iloc[ORDER].assign(numbers=list("01234")).set_index(index)
    new = anndata.AnnData(A[:, ORDER], var=other.drop(columns="numbers", errors="ignore"))
    assert_allclose(result.transform(new), (A - A.mean(axis=0)) @ result.components.T)


def test_whole_numbers_are_ids_too_but_never_the_order():
    numbered = waves().assign(wmo=("site", np.arange(1, 6)))
    result = am.solve(numbered, n_nonzero=3)
    scores = (A - A.mean(axis=0)) @ result.components.T
    assert_allclose(result.transform(numbered.isel(site=ORDER)), scores)
    assert_allclose(am.solve(numbered.drop_vars("wmo"), n_nonzero=3).transform(numbered), scores)


def test_a_list_that_only_counts_identifies_nothing():
    def peaks(first):
        places = [f"chr1:{first + 100 * j}" for j in range(5)]
        return anndata.AnnData(
            A, var=pd.DataFrame({"name": [f"peak_{j + 1}" for j in range(5)]}, places)
        )

    with pytest.raises(ValueError, match="no column"):
        am.solve(peaks(10), n_nonzero=3).transform(peaks(77))


def test_another_level_or_quantity_is_named():
    result = am.solve(waves().assign_coords(depth=5.0), n_nonzero=3)
    assert (
        "depth 5, and this 50"
        in with_notices(result.transform, waves().assign_coords(depth=50.0))[1]
    )
    assert "'degrees C'" in with_notices(result.transform, waves(units="degrees C"))[1]
