"""Cross-validation and stability."""

import json

import anndata
import dask
import dask.array as da
import numpy as np
import pytest
import scanpy

import am24_dask as am
from benchmarks.choosing import planted_group
from tests.oracles import correlated, loadings
from tests.stores import counted

pytestmark = pytest.mark.filterwarnings("ignore:.*(only 1 of|still rises)")
OPTIONS = {"scale": True, "random_state": 0}


@pytest.mark.parametrize("chunks", [(60, 100), (12, 300), (30, 100)])
def test_held_out_variance_against_folds_solved_by_hand(chunks, streamed, as_if_large):
    A, folds = correlated(60, 300), np.arange(60) % 3
    A[::7, ::5], age = np.nan, np.random.default_rng(0).normal(size=60)
    options, expected = OPTIONS | {"missing": "mean"}, []
    path = am.path(da.from_array(A, chunks), [2, 5], folds=folds, covariates=age, **options)
    for held in (folds == k for k in range(3)):
        fits = [
            am.solve(A[~held], n_nonzero=s, covariates=age[~held], prove=30, **options)
            for s in path
        ]
        expected.append(
            [np.mean(fit.transform(A[held], covariates=age[held]) ** 2) for fit in fits]
        )
    np.testing.assert_allclose(
        path.to_frame()["held_out_variance"], np.mean(expected, axis=0), rtol=1e-5
    )
    np.testing.assert_allclose(
        path.to_frame()["held_out_error"], np.std(expected, axis=0, ddof=1) / 3**0.5, rtol=1e-4
    )
    assert path.plot().legend and f"n_nonzero={path.best}" in repr(path)


@pytest.mark.parametrize(("size", "gaps"), [(5, 0.1), (30, 0), (100, 0.1)])
def test_auto_finds_the_planted_size(size, gaps):
    result = am.solve(
        planted_group(size, gaps, 0, p=1200), n_nonzero="auto", missing="mean", **OPTIONS
    )
    assert 0.7 * size <= result.components.nnz == result.options["n_nonzero"][0] <= 1.5 * size


def test_auto_for_each_component_and_on_noise():
    A = planted_group(20, 0, 0, p=200)
    A[:, 100:106] += 1.2 * np.random.default_rng(5).normal(size=(len(A), 1))
    with pytest.warns(UserWarning, match="nothing stands out for component 2"):
        model = am.SparsePCA(3, n_nonzero="auto", **OPTIONS).fit(A)
    first, second, third = model.result_.options["n_nonzero"]
    assert (14 <= first <= 30, 5 <= second <= 9, third) == (True, True, 1)


@pytest.mark.parametrize("chunks", [(200, 300), (40, 1200), (100, 300)])
def test_folds_and_resamples_share_their_reads(chunks):
    array, reads = counted(planted_group(10, 0, 0, n=200, p=1200), chunks)
    with dask.config.set({"am24.tile-size": 8 * chunks[0] * chunks[1], "am24.resident-memory": 0}):
        result, once = am.solve(array, n_nonzero=10, **OPTIONS), len(reads)
        path = am.path(array, [2, 3, 4, 6, 8, 10, 12, 15, 20, 25, 32, 40], folds=5, **OPTIONS)
        assert path.passes * array.nchunks == pytest.approx(len(reads) - once) and path.best == 10
        assert len(reads) <= 4 * once
        reads.clear()
        table = result.stability(array, 12)
    assert len(reads) <= 3 * once
    assert set(table.query("frequency > 0.7")["index"]) == set(result.components.indices)


def test_components_that_swap_places_are_matched(client):
    generator = np.random.default_rng(0)
    A = generator.normal(size=(150, 40))
    for first in (0, 10):  # as strong as each other
        A[:, first : first + 4] += (
            1.5 * np.linalg.qr(A[:, 20:22] * 1.0)[0][:, [first // 10]] * 150**0.5
        )
    A[:, 20:22] = generator.normal(size=(150, 2))
    result = am.solve(A, n_nonzero=5, n_components=2, **OPTIONS)
    table = result.stability(A, 20)
    np.testing.assert_allclose(table.groupby("component")["frequency"].sum(), 5)
    assert sorted(table.query("frequency == 1")["index"]) == [0, 1, 2, 3, 10, 11, 12, 13]
    np.testing.assert_array_equal(
        table["loading"], loadings(result)[table["component"], table["index"]]
    )
    assert result.plot_stability(table, 1).renderers


def test_the_path_command(am24, tmp_path):
    np.save(file := tmp_path / "a.npy", planted_group(8, 0, 0, p=60))
    words = "--n-nonzero", "2,4", 8, 16, "--scale", "--folds", 5, "--random-state", 0
    found = json.loads(am24("path", file, *words, "--json", "--output", tmp_path / "r")[1])
    assert found["best"] == am.load(tmp_path / "r").components.nnz == 8
    assert am24("solve", file, "--n-nonzero", "auto", "--scale")[0] == 0
    assert "cannot cut" in am24("path", file, "--n-nonzero", 2, "--folds", 1)[2]


def test_scanpy_works_on_what_annotate_leaves(tmp_path):
    cells = anndata.AnnData(correlated(60, 30))
    cells.var_names = [f"g{j}" for j in range(30)]
    result = am.solve(cells[:, ::-1][:, :25], n_nonzero=4, n_components=3, random_state=0)
    result.annotate(cells)
    np.testing.assert_allclose(
        cells.obsm["X_pca"], (cells.X - cells.X.mean(axis=0)) @ cells.varm["PCs"]
    )
    scanpy.pp.neighbors(cells, use_rep="X_pca", transformer="sklearn", method="gauss")
    assert (
        scanpy.pl.pca(cells, annotate_var_explained=True, show=False).get_xlabel().startswith("PC1")
    )
    cells.write_h5ad(tmp_path / "a.h5ad")
