"""Packed tiles against the arrays that they were made from."""

import numpy as np
import pytest
from bed_reader import to_bed
from scipy import sparse

from am24_dask.core.rows import SparseRows
from am24_dask.kernels import packed_kernels
from am24_dask.kernels.centring import Centring
from am24_dask.kernels.packing import Packed, pack

GENERATOR = np.random.default_rng(0)
NORMAL = GENERATOR.normal(size=(2501, 24))
RARE = GENERATOR.random(NORMAL.shape) < 0.01
KINDS = {
    "normal": NORMAL,
    "heavy tails": GENERATOR.standard_cauchy(NORMAL.shape),
    "one outlier": NORMAL + 1e12 * (np.arange(2501) == 7)[:, None],
    "far from 0": NORMAL + 1e9,
    "sizes far apart": NORMAL * np.logspace(-30, 30, 24),
    "gaps": np.where(RARE, np.nan, NORMAL),
    "mostly zeros": NORMAL * RARE,
    "constant": np.full(NORMAL.shape, 0.1),
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", KINDS)
def test_each_column_knows_its_error(kind, form):
    A = KINDS[kind]
    tile = pack(form(A))
    found = packed_kernels.host_array(tile)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(A))
    errors = np.sqrt(np.nansum((found - A) ** 2, axis=0))
    np.testing.assert_allclose(np.sqrt(tile.grid[:, 2]), errors, rtol=1e-3, atol=1e-30)
    assert (errors <= 0.03 * np.nanstd(A, axis=0) * len(A) ** 0.5 + 1e-30).all()


def test_an_outlier_does_not_coarsen_the_rest_of_its_column():
    found = packed_kernels.host_array(pack(KINDS["one outlier"]))
    assert np.abs(found - KINDS["one outlier"]).max() < 0.02


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_small_integers_are_exact(form):
    A = GENERATOR.poisson(0.5, NORMAL.shape) + 1000.0 * (RARE & (NORMAL > 1))
    tile = pack(form(A))
    np.testing.assert_array_equal(packed_kernels.host_array(tile), A)
    assert not tile.grid[:, 2].any()


def genotypes(folder):
    A = np.where(RARE, np.nan, np.digitize(NORMAL, [0, 1]))
    to_bed(folder / "a.bed", A)
    calls = np.fromfile(folder / "a.bed", np.uint8, offset=3).reshape(A.shape[1], -1)
    return Packed.of_plink(calls, len(A)), A


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("kind", ["genotypes", *list(KINDS)[:-1]])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_products_are_those_of_the_decoded_tile(form, kind, single, tmp_path):
    if kind == "genotypes":
        tile, A = genotypes(tmp_path)
    else:
        A = packed_kernels.host_array(tile := pack(form(KINDS[kind])))
    mean, some = np.nanmean(A, axis=0), np.arange(1, 24, 2)
    tile, centring = tile.take(some).compacted(), Centring(mean, mean, True, single)[some]
    lengths = np.linalg.norm(B := np.nan_to_num(A - mean)[:, some], axis=0)
    y, x = NORMAL.T[:3] / 50, SparseRows.from_matrix(NORMAL[:3, :12] / lengths)
    close, B = {"atol": 1e-4 if single else 1e-6, "rtol": 0}, B / lengths
    products = packed_kernels.left_product(tile, y, centring)
    np.testing.assert_allclose(products / lengths, y @ B, **close)
    scores = packed_kernels.scores(tile, x, centring)
    np.testing.assert_allclose(scores, NORMAL[:3, :12] @ B.T, **close)
    gram = packed_kernels.gram(tile, np.arange(12), centring)
    np.testing.assert_allclose(gram / np.outer(lengths, lengths), B.T @ B, **close)
