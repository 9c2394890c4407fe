"""Packed tiles against the arrays that they were made from."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from bed_reader import to_bed
from scipy import sparse

from am24_dask.core.rows import SparseRows
from am24_dask.core.selection import Pick
from am24_dask.kernels import packed_kernels
from am24_dask.kernels.centring import Y_ROUNDING, Centring
from am24_dask.kernels.column_panels import Batch, Place, sweep_panel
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


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_mask_takes_one_byte_for_each_entry_and_is_exact(share):
    A = (255 * (GENERATOR.random(NORMAL.shape) < share)).astype(np.uint8)
    tile = pack(A)
    assert sys.getsizeof(tile) < 1.03 * A.size
    np.testing.assert_array_equal(packed_kernels.host_array(tile), A)


def test_an_image_with_some_saturated_entries_is_exact():
    A = (128 + 100 * NORMAL).clip(0, 255).astype(np.uint8)
    np.testing.assert_array_equal(packed_kernels.host_array(pack(A)), A)


def test_a_very_saturated_image_takes_one_byte_for_each_entry():
    A = (200 + 80 * NORMAL).clip(0, 255).astype(np.uint8)
    tile = pack(A)
    assert sys.getsizeof(tile) < 1.03 * A.size
    assert np.abs(packed_kernels.host_array(tile) - A).max() < 0.51


@pytest.mark.parametrize("kind", list(KINDS)[:-1])
def test_a_product_in_integers_is_within_its_bound_however_peaked_y_is(kind):
    A = packed_kernels.host_array(tile := pack(KINDS[kind]))
    B = np.nan_to_num(A - (mean := np.nanmean(A, axis=0)))
    # Most of the last y is under half a step of 16 bits, and lies along the first column.
    spike = np.where(np.arange(len(B)) == 7, 7e4, np.sign(B[:, 0]))
    y = np.array([NORMAL[:, 1], B[:, 0], spike])
    found = packed_kernels.left_product(tile, y, Centring(mean, mean, True, True, rounds_y=True))
    bound = Y_ROUNDING * np.outer(np.linalg.norm(y, axis=1), np.linalg.norm(B, axis=0))
    assert (np.abs(found - y @ B) <= bound).all()


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("n", "floor"), [(300, 60), (300, 1e9), (6000, 2000), (6000, 1e9)])
def test_a_first_product_in_a_byte_changes_no_candidate(nonnegative, n, floor):
    """The columns are so nearly tied that a byte would pick others. Many rows take 7 bits."""
    generator = np.random.default_rng(0)
    A = generator.normal(size=(n, 1)) + 0.002 * generator.normal(size=(n, 900))
    A[:, ::3] = generator.normal(size=(n, 300))
    y, weights = A.T[:8] + 0.0, np.where(np.arange(900) % 10, 2.0, 0)
    tile, batch = pack(A), Batch(y, Pick(20, floor, nonnegative))
    place = Place(slice(None), 100, Centring(rounds_y=True), weights)
    lengths = np.linalg.norm(A, axis=0) * weights
    screened = sweep_panel(tile, batch, replace(place, lengths=lengths))
    v = y @ packed_kernels.host_array(tile) * weights
    expected = sweep_panel(tile, batch, place).best
    np.testing.assert_array_equal(
        screened.best.to_matrix(1000).toarray(), expected.to_matrix(1000).toarray()
    )
    np.testing.assert_allclose(expected.value, batch.pick(v).packed().value, rtol=1e-4)
    np.testing.assert_allclose(screened.squares, (v**2).sum(axis=1), rtol=0.02)
