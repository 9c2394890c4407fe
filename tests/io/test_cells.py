"""Raw counts are prepared while they are read, as scanpy prepares them in memory."""

import pickle
import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy
from anndata import AnnData
from scipy import sparse

import am24_dask as am
from tests.oracles import assert_same

pytestmark = pytest.mark.filterwarnings("ignore")
STEPS = {"normalize_total": 1e4, "log1p": True, "highly_variable": 60}
ASK = {"n_nonzero": 6, "n_components": 2, "scale": True, "random_state": 0}


def raw_cells(n=300, p=400, seed=0):
    generator = np.random.default_rng(seed)
    rates = np.random.default_rng(9).lognormal(-1, 1.5, p) * generator.lognormal(0, 0.4, (n, 1))
    rates[::3, :8] = 9 * (rates[::3, :8] + 1)
    rates[1::4, 8:16] = 6 * (rates[1::4, 8:16] + 1)
    obs = pd.DataFrame({"passed": np.arange(n) % 10 > 0}, [f"cell{i}" for i in range(n)])
    var = pd.DataFrame({"coding": np.arange(p) % 7 < 6}, [f"gene{j}" for j in range(p)])
    return AnnData(sparse.csr_matrix(generator.poisson(rates).astype(float)), obs, var)


def by_scanpy(cells, count=60, among=slice(None)):
    cells = cells.copy()
    scanpy.pp.normalize_total(cells, target_sum=1e4)
    scanpy.pp.log1p(cells)
    cells = cells[:, among].copy()
    if count:
        scanpy.pp.highly_variable_genes(cells, n_top_genes=count, subset=True)
    return cells


RAW = raw_cells()
EXPECTED = by_scanpy(RAW[RAW.obs["passed"]], among=RAW.var["coding"])
ALL_STEPS = STEPS | {"rows": "passed", "include": "coding"}


@pytest.fixture
def in_panels():
    with dask.config.set({"am24.resident-memory": 0, "am24.tile-size": "200 kB"}):
        yield


def saved(kind, folder):
    cells = RAW.copy()
    forms = {"csc": cells.X.tocsc(), "dense": cells.X.toarray(), "counts": cells.X.astype("i4")}
    cells.X = forms.get(kind, cells.X)
    if kind == "dask":
        cells.X = da.from_array(RAW.X.toarray(), (70, 150))
    if kind in ("memory", "dask"):
        return cells
    path = folder / ("a.zarr" if kind == "zarr" else "a.h5ad")
    cells.write_zarr(path) if kind == "zarr" else cells.write_h5ad(path)
    return path


@pytest.mark.parametrize("kind", ["memory", "dask", "csr", "csc", "dense", "counts", "zarr"])
def test_the_matrix_is_scanpys(kind, tmp_path):
    data = am.open_matrix(saved(kind, tmp_path), **ALL_STEPS)
    assert list(data.feature_names) == list(EXPECTED.var_names)
    assert list(data.row_names) == list(EXPECTED.obs_names)
    np.testing.assert_allclose(data, EXPECTED.X.toarray(), rtol=1e-6)
    assert sparse.issparse(data.to_dask()._meta) == (kind not in ("dask", "dense"))


def test_the_genes_are_scanpys_on_real_cells(data):
    counts = sparse.load_npz(data / "pbmc/counts.npz").astype(float)
    expected = by_scanpy(AnnData(sparse.csr_matrix(counts)), 2000).var_names
    found = am.open_matrix(counts, **STEPS | {"highly_variable": 2000}).feature_names
    assert list(found) == [f"x{j}" for j in expected]


@pytest.mark.parametrize(
    "more", [{}, {"method": "plain", "n_starts": 16}, {"formulation": 2}, {"joint": True}]
)
def test_streamed_it_adds_no_read(more, tmp_path, in_panels, as_if_large):
    found = am.solve(saved("csr", tmp_path), **ALL_STEPS, **ASK, **more)
    EXPECTED.write_h5ad(tmp_path / "b.h5ad")
    expected = am.solve(tmp_path / "b.h5ad", **ASK, **more)
    assert_same(found, expected, 1e-5)
    assert 1 <= found.passes <= expected.passes


def test_through_every_entry_point(am24, tmp_path, in_panels):
    file, expected = saved("csr", tmp_path), am.solve(EXPECTED, **ASK)
    store = am.convert(file, tmp_path / "b.zarr", **ALL_STEPS)
    with am.cluster("local", workers=2, dashboard_address="127.0.0.1:0"):
        found = [am.submit(file, **ALL_STEPS, **ASK).result()]
    found += [am.solve(store, **ASK)]
    found += [am.solve(file, cache=tmp_path / "cache", **ALL_STEPS, **ASK) for _ in range(2)]
    flags = "--rows passed --include coding --normalize-total 1e4 --log1p --highly-variable 60"
    flags += " --n-nonzero 6 6 --scale --random-state 0"
    assert am24("solve", file, *flags.split(), "--output", tmp_path / "r")[0] == 0
    model = am.SparsePCA(include="coding", **STEPS, **ASK).fit(RAW[RAW.obs["passed"]])
    new = raw_cells(40, seed=1)
    scores = expected.transform(by_scanpy(new, None))
    for result in (*found, am.load(tmp_path / "r"), pickle.loads(pickle.dumps(model)).result_):
        assert_same(result, expected, 1e-5)
        np.testing.assert_allclose(result.transform(new), scores, atol=1e-4)
    path = am.path(file, [3, 6], folds=3, scale=True, **ALL_STEPS)
    assert path[6].objective[0] == pytest.approx(expected.objective[0])


def test_new_cells_are_prepared_as_the_solved_ones_were():
    result, new = am.solve(RAW, **ALL_STEPS, **ASK), raw_cells(40, seed=1)
    expected = result.transform(by_scanpy(new, None), normalize_total=None, log1p=False).to_numpy()
    for form in (new[:, ::-1], new.X, am.open_matrix(new), am.open_matrix(new, **STEPS)):
        np.testing.assert_allclose(result.transform(form), expected)
    with pytest.warns(UserWarning, match="may be prepared twice"):
        result.transform(by_scanpy(new, None))
    with pytest.warns(UserWarning, match="give the counts of the same genes"):
        result.transform(new[:, result.feature_names])
    with pytest.raises(ValueError, match=r"opened with normalize_total=1000000"):
        result.transform(am.open_matrix(new, normalize_total=1e6))
    assert result.stability(RAW, 3)["frequency"][0] == 1
    assert result.to_frame()["coding"].all()


@pytest.mark.parametrize(
    "rows",
    [
        ["cell9", "cell2", "cell5"],
        {"cell9", "cell2", "cell5"},
        pd.Index(["cell9", "cell2", "cell5"]),
        [9, 2, 5],
        np.isin(np.arange(300), (2, 5, 9)),
        pd.Series(np.isin(np.arange(300), (2, 5, 9)), RAW.obs_names)[::-1],
        "cell9\ncell2\n\ncell5\n",
        'barcode,type\r\n"cell9",a\r\n"cell2",b\r\n"cell5",b\r\n',
    ],
)
def test_the_ways_to_name_rows(rows, tmp_path):
    if isinstance(rows, str):
        (tmp_path / "keep").write_text(rows)
        rows = tmp_path / "keep"
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(am.open_matrix(RAW, rows=rows), RAW.X[[2, 5, 9]].toarray())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"highly_variable": 50}, "also give normalize_total"),
        ({"highly_variable": 0}, "number of columns to keep"),
        ({"normalize_total": True}, "such as 1e4"),
        ({"min_maf": 0.05}, "counts of an allele"),
        ({"scale": "patterson"}, "counts of an allele"),
        ({"autosomes": True}, "needs each column's chromosome"),
        ({"rows": ["nobody"]}, "keeps no row"),
        ({"include": "absent"}, "no column 'absent'"),
        ({"rows": [True, False]}, "2 entries for 300 rows"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        am.solve(RAW, **options)


def test_steps_in_an_order_that_new_data_could_not_follow_are_refused():
    with pytest.raises(ValueError, match="to one call"):
        am.solve(am.open_matrix(RAW, include="coding"), normalize_total=1e4)
    with pytest.raises(ValueError, match="negative values"):
        am.solve(-RAW.X, log1p=True)


def test_masks_and_weights_of_the_sources_length():
    passed = RAW.obs["passed"].to_numpy()
    assert am.open_matrix(AnnData(RAW.X), rows=passed.astype(int)).shape == (270, 400)
    weights = {"sample_weight": 1 + np.arange(300) % 3, "feature_weight": 1 + np.arange(400) % 2}
    labelled = {
        k: pd.Series(w, side)
        for (k, w), side in zip(weights.items(), (RAW.obs_names, RAW.var_names), strict=True)
    }
    assert_same(*(am.solve(RAW, **ALL_STEPS, **ASK, **given) for given in (weights, labelled)))


def test_excluded_genes_stay_out_of_the_totals_of_new_data(tmp_path):
    steps = STEPS | {"exclude": ["gene0", "gene1"]}
    result = am.solve(store := am.convert(RAW, tmp_path / "a.zarr", **steps), **ASK)
    for new in (RAW, am.open_matrix(RAW)):
        np.testing.assert_allclose(result.transform(new), result.transform(store))
    table = RAW.to_df().assign(w=1.0)
    with pytest.raises(ValueError, match="exclude='w'"):
        am.solve(am.open_matrix(table, normalize_total=1e4), sample_weight="w")


def test_the_estimators_arrays_line_up_with_its_input():
    model = am.SparsePCA(**STEPS, **ASK).fit(RAW.to_df())
    chosen = model.feature_names_in_[model.components_.any(axis=0)]
    assert set(chosen) == set(model.result_.to_frame()["name"])
    assert model.inverse_transform(np.ones((3, 2))).shape == (3, 400)
