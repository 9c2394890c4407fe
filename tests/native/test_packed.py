"""The loops over packed tiles, against the matrices that NumPy makes of their codes."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

GAP, (DENSE, SPARSE, PLINK) = 255, range(3)
SHAPES = [(1, 1), (3, 20), (257, 7), (1000, 101), (9001, 5), (40, 0)]


def spans_of(counts):
    return np.c_[np.cumsum(counts) - counts, counts]


def packed_calls(codes):
    """From a row of two-bit codes for each column. The last byte is filled up with gaps."""
    padded = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)), constant_values=1)
    return sum(padded[:, k::4] << 2 * k for k in range(4)).astype("u1")


def plink_tile(codes):
    (p, n), calls = codes.shape, packed_calls(codes)
    spans = np.c_[spans_of(np.full(p, calls.shape[1])), np.zeros((p, 2), int)]
    none, grid = (np.zeros(0, "u2"), np.zeros(0, int), np.zeros(0)), np.tile([0.0, 1, 0, 2], (p, 1))
    return (n, PLINK, calls.ravel(), *none, spans, grid), np.array([2, np.nan, 1, 0])[codes.T]


def drawn_tile(generator, shape, coding):
    """The tile, and its entries. Some are gaps, and some outliers."""
    n, p = shape
    if coding == PLINK:
        return plink_tile(generator.choice(4, (p, n), p=[0.3, 0.1, 0.3, 0.3]))
    codes = np.where(generator.random((p, n)) < 0.1, GAP, generator.integers(256, size=(p, n)))
    is_stored = generator.random((p, n)) < (0.4 if coding == SPARSE else 1)
    is_outlier = is_stored & (codes == GAP) & (generator.random((p, n)) < 0.2)
    grid = generator.normal(size=(p, 4))
    columns = np.where(codes == GAP, np.nan, grid[:, :1] + codes * grid[:, 1:2])
    columns[is_outlier] = outliers = generator.normal(0, 1e3, is_outlier.sum())
    rows = np.nonzero(is_stored)[1][: n * p * (coding == SPARSE)].astype("u2" if n % 2 else "u4")
    spans = np.c_[spans_of(is_stored.sum(axis=1)), spans_of(is_outlier.sum(axis=1))]
    parts = codes[is_stored].astype("u1"), rows, np.nonzero(is_outlier)[1], outliers, spans, grid
    return (n, coding, *parts), np.where(is_stored, columns, 0).T


def prepared(A, terms):
    return (np.where(np.isnan(A), terms[1], A) - terms[0]) * terms[2]


def assert_close(found, expected, share):
    assert_allclose(found, expected, atol=share * np.abs(expected).max(initial=0), rtol=0)


@pytest.mark.parametrize(("shape", "coding"), list(product(SHAPES, range(3))))
@pytest.mark.parametrize(("dtype", "share"), [("f4", 1e-5), ("f8", 1e-13)])
def test_decoding_and_what_is_done_on_the_way(loops, generator, shape, coding, dtype, share):
    (n, p), (tile, A) = shape, drawn_tile(generator, shape, coding)
    terms, left, top = generator.normal(size=(3, p)), p // 3, n // 12 * 4
    slots, out = generator.permutation(p - left), np.empty((p - left, n - top), dtype)
    loops.decode(tile, terms, left, top, slots, out)
    assert_close(out[slots], prepared(A, terms)[top:, left:].T, share)
    B = prepared(A, terms) * (A != 0 if coding == SPARSE else 1)
    x = generator.normal(size=(3, p)) * (generator.random((3, p)) < 0.5)
    loops.add_packed_scores(tile, terms, x, u := np.zeros((3, n), dtype))
    assert_close(u, x @ B.T, share)
    x = generator.normal(size=(11, p))
    loops.add_dense_scores(tile, terms, x, u := np.zeros((11, n), dtype))
    assert_close(u, x @ B.T, share)
    for bucket in (generator.integers(70, size=n), (np.arange(n) + 5) % 70, np.arange(n) % 68):
        signs, sums = generator.choice([-1.0, 1.0], n), np.empty((p, 128), "f4")
        loops.fold_packed(tile, terms, bucket, signs, sums)
        assert_close(sums, B.T * signs @ (bucket[:, None] == np.arange(128)), 1e-5)
    if coding == SPARSE:
        down, v = generator.normal(size=(n, 19)).astype(dtype), np.empty((18, p))
        loops.sparse_packed_products(tile, terms, down, v)
        assert_close(v, down.T[:18] @ B, share)
        values, rows = np.empty(len(tile[2])), np.empty(len(tile[2]), "i4")
        loops.decode_entries(tile, terms, values, rows)
        assert_close(values, B.T[A.T != 0], 1e-13)
        assert_array_equal(rows, tile[3])


@pytest.mark.parametrize(("shape", "coding"), list(product(SHAPES, (DENSE, PLINK))))
@pytest.mark.parametrize(
    ("count", "top"), [(0, 1), (1, 63), (7, 32767), (7, 63), (19, 127), (34, 128)]
)
def test_products_in_integers(loops, generator, shape, coding, count, top):
    (n, p), (tile, A) = shape, drawn_tile(generator, shape, coding)
    whole = generator.integers(-top, top + 1, (count, n)).astype("i2")
    terms, units = generator.normal(size=(3, p)), generator.random(count)
    loops.integer_products(tile, terms, whole, units, v := np.empty((count, p)))
    assert_close(v, units[:, None] * whole @ prepared(A, terms), 1e-12)


@pytest.mark.parametrize("weight", [63, -63, 65, 127, -127, 32767, -32768])
def test_sums_far_beyond_32_bits_are_exact(loops, weight):
    n, grid = 300_001, np.tile([0.0, 1, 0, 255], (2, 1))
    none, spans = (np.zeros(0, "u2"), np.zeros(0, int), np.zeros(0)), np.c_[[0, n], [n, n], [0, 0]]
    codes = np.repeat(np.array([0, 254], "u1"), n)
    bytes_tile = n, DENSE, codes, *none, np.c_[spans, [0, 0]], grid
    calls_tile = plink_tile(np.repeat([[3], [0]], n, axis=1))[0]
    whole, terms = np.full((5, n), weight, "i2"), np.repeat([[0.0], [0], [1]], 2, axis=1)
    for tile, largest in ((bytes_tile, 254), (calls_tile, 2)):
        loops.integer_products(tile, terms, whole, np.ones(5), v := np.empty((5, 2)))
        assert v.tolist() == [[0, n * weight * largest]] * 5


@pytest.mark.parametrize(("n", "bits"), list(product((1, 9, 1000), (8, 16))))
def test_rounded_rows_know_their_errors(loops, generator, n, bits):
    sizes = np.array([[1e-200], [1.0], [1e200], [1.0]])
    y = generator.standard_cauchy((4, n)) * [[1], [1], [1], [0]]
    whole, units, errors = np.empty((4, n), "i2"), np.empty(4), np.empty(4)
    loops.round_rows(y * sizes, bits, whole, units, errors)
    assert np.abs(whole).max(axis=1).tolist() == [2 ** (bits - 1) - 1] * 3 + [0]
    rest = y - whole * (units[:, None] / sizes)
    assert_allclose(errors / sizes[:, 0], np.linalg.norm(rest, axis=1), rtol=1e-6, atol=1e-13)
    assert (errors / sizes[:, 0] <= np.abs(y).max(axis=1) * n**0.5 / (2**bits - 2)).all()
    with pytest.raises(ValueError, match="NaN"):
        loops.round_rows(y * np.nan, bits, whole, units, errors)


@pytest.mark.parametrize("n", [0, 1, 15, 500])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_encoded_columns_are_within_their_stated_errors(loops, generator, n, dtype):
    normal, is_rare = generator.normal(size=n), np.arange(n) % 100 == 7
    exact = [normal.round(), 255.0 * (normal > 0), 1e3 * normal.round(), np.full(n, 0.5)]
    exact += [np.where(is_rare, 255, np.arange(n) % 255), np.full(n, np.nan)]
    rounded = [normal * 1e30, normal + 1e9 * is_rare, np.where(is_rare, np.nan, normal)]
    columns = np.array([*exact, *rounded, np.minimum(np.arange(n), 255)], dtype)
    codes, grid = np.empty(columns.size, "u1"), np.empty((len(columns), 4))
    outliers = loops.encode(columns.ravel(), np.arange(len(columns) + 1) * n, codes, grid)
    codes = codes.reshape(columns.shape)
    found = np.where(codes == GAP, np.nan, grid[:, :1] + codes * grid[:, 1:2])
    found.flat[outliers] = columns.flat[outliers]
    assert_array_equal(found[: len(exact)], columns[: len(exact)])
    assert_array_equal(np.isnan(found), np.isnan(columns))
    assert_allclose(grid[:, 2], np.nansum((found - columns) ** 2, axis=1), 1e-6, 1e-20)
    assert len(outliers) <= 0.01 * columns.size + 3
    assert n < 500 or np.abs(found - columns)[7].max() < 0.02


@pytest.mark.parametrize("n", [1, 31, 32, 1027])
def test_counting_and_choosing_people(loops, generator, n):
    codes = generator.integers(4, size=(9, n))
    tile, A = plink_tile(codes)
    for weights in (np.ones(n), generator.integers(3, size=n) / 3, generator.random(n)):
        loops.call_masses(tile, weights, masses := np.empty((4, 9)))
        assert_allclose(masses, [*(weights @ (k == A) for k in range(3)), np.isnan(A).sum(axis=0)])
    for people in (np.flatnonzero(generator.random(n) < 0.9), generator.permutation(n)[: n // 2]):
        repacked = np.empty((9, -(-len(people) // 4)), "u1")
        loops.repack_calls(packed_calls(codes), people, repacked)
        places = np.arange(len(people))
        assert_array_equal(repacked[:, places // 4] >> 2 * (places % 4) & 3, codes[:, people])


def test_runs_of_items_are_gathered(loops):
    items, found = np.arange(9, dtype="u2"), np.empty(5, "u2")
    loops.gather_bytes(items.view("u1"), np.array([[6, 3], [9, 0], [1, 2]]), 2, found.view("u1"))
    assert found.tolist() == [6, 7, 8, 1, 2]


@pytest.mark.parametrize("coding", range(3))
def test_a_tile_that_is_cut_short_is_an_error(loops, generator, coding):
    n, _, codes, *others = drawn_tile(generator, (40, 3), coding)[0]
    with pytest.raises(ValueError, match="damaged"):
        out, slots = np.empty((3, n)), np.arange(3)
        loops.decode((n, coding, codes[:-1], *others), np.ones((3, 3)), 0, 0, slots, out)


@pytest.mark.parametrize(("shape", "coding"), list(product(SHAPES, range(3))))
def test_gaps_get_what_the_covariates_predict(loops, generator, shape, coding):
    (n, p), (tile, A) = shape, drawn_tile(generator, shape, coding)
    design, effects = generator.normal(size=(n, 3)), generator.normal(size=(p, 3))
    loops.count_gaps(tile, counts := np.empty(p, int))
    assert_array_equal(counts, np.isnan(A).sum(axis=0) + tile[6][:, 3])
    rows, values = np.empty(counts.sum(), int), np.empty(counts.sum())
    loops.fitted_gaps(tile, design, effects, rows, values)
    found = A.copy()
    found[rows, np.repeat(np.arange(p), counts)] = values
    assert_close(found, np.where(np.isnan(A), design @ effects.T, A), 1e-13)


@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_least_squares_without_the_rows_of_the_gaps(loops, generator, share):
    weights, A = generator.random(200), generator.normal(size=(9, 200))
    root, is_gap = np.sqrt(weights)[:, None], generator.random(A.shape) < share
    design = np.ascontiguousarray(np.linalg.qr(generator.normal(size=(200, 5)))[0] / root)
    effects, edges = (A * ~is_gap * weights) @ design, np.r_[0, np.cumsum(is_gap.sum(axis=1))]
    loops.fit_around_gaps(edges, np.nonzero(is_gap)[1].copy(), design, weights, effects)
    for column, gaps, found in zip(A, is_gap, effects, strict=True):
        expected = np.linalg.lstsq((design * root)[~gaps], (column * root[:, 0])[~gaps])[0]
        assert_close(found, expected, 1e-9)
