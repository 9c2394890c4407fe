"""The loops over dense and sparse matrices, against NumPy."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

SHAPES = [(1, 1), (1, 70), (37, 1), (16, 32), (67, 35), (3, 1100), (5, 0)]
TYPES = ["i1", "u1", "i2", "u2", "i4", "i8", "f4", "f8"]


def drawn(generator, shape, dtype):
    """A panel of a wider array, with entries up to the limits of its type."""
    wider = shape[0], shape[1] + 3
    if np.dtype(dtype).kind == "f":
        return generator.normal(0, 1e15, wider).astype(dtype)[:, 1:-2]
    limits = np.iinfo(dtype)
    return generator.integers(limits.min, limits.max, wider, dtype, endpoint=True)[:, 1:-2]


def assert_close(found, expected, share=1e-12):
    assert_allclose(found, expected, atol=share * np.abs(expected).max(initial=0), rtol=0)


@pytest.mark.parametrize(("shape", "dtype"), list(product(SHAPES, TYPES)))
def test_sums_and_products_of_a_tile(loops, generator, shape, dtype):
    (n, p), tile = shape, drawn(generator, shape, dtype)
    A, weights, origin = tile.astype(float), generator.random(n), generator.normal(size=p)
    for of_sizes in (False, True):
        loops.sums_about(tile, weights, origin, of_sizes, sums := np.zeros((2, p)))
        assert_close(sums[0], weights @ (np.abs(A - origin) if of_sizes else A - origin))
        assert_close(sums[1], weights @ (A - origin) ** 2)
    y, gappy = generator.normal(size=(2, n)), tile.copy()
    if gappy.dtype.kind == "f":
        gappy[generator.random(shape) < 0.1] = np.nan
    for is_turned, stored in enumerate((gappy, gappy.T.copy())):
        loops.add_left_products(stored, bool(is_turned), y, origin, v := np.zeros((2, p)))
        assert_close(v, y @ np.where(np.isnan(gappy), origin, A))
    index = generator.integers(max(p, 1), size=(3, min(p, 11)))
    x = generator.normal(size=index.shape)
    loops.sparse_scores(tile, index, x, origin[index], u := np.empty((n, 3)))
    assert_close(u, np.vecdot((A - origin)[:, index], x))


@pytest.mark.parametrize(("shape", "dtype"), list(product(SHAPES, TYPES)))
def test_prepared_columns_and_their_folds(loops, generator, shape, dtype):
    (n, p), tile = shape, drawn(generator, shape, dtype)
    if tile.dtype.kind == "f":
        tile[generator.random(shape) < 0.1] = np.nan
    terms, slots, A = generator.normal(size=(3, p)), generator.permutation(p), tile.astype(float)
    prepared = (np.where(np.isnan(A), terms[1], A) - terms[0]) * terms[2]
    for target, is_turned in product(("f4", "f8"), (False, True)):
        out = np.empty((p, n), target)
        loops.write_columns(tile.T.copy() if is_turned else tile, is_turned, terms, slots, out)
        assert_array_equal(out[slots], prepared.T.astype(target))
    bucket, signs = generator.integers(4, size=n), generator.choice([-1.0, 1.0], n)
    loops.fold_dense(tile, terms, bucket, signs, sums := np.zeros((4, p), "f4"))
    assert_close(sums, (bucket == np.arange(4)[:, None]) * signs @ prepared, 1e-5)
    loops.weighted_rows(tile, terms[0], sums := np.empty((2, n)))
    assert_close(sums[0], np.nan_to_num(A) @ terms[0])
    assert_close(sums[1], np.isnan(A) @ terms[0])


@pytest.mark.parametrize("n", [1, 8, 77])
@pytest.mark.parametrize("center", [False, True])
def test_sums_of_columns_with_gaps(loops, generator, n, center):
    columns, weights = generator.normal(1e6, 1, (9, n)), generator.random(n)
    columns[generator.random(columns.shape) < 0.3] = np.nan
    loops.column_sums(columns, weights, True, True, center, sums := np.empty((5, 9)))
    for column, (pivot, *others) in zip(columns, sums.T, strict=True):
        values, own = column[~np.isnan(column)], weights[~np.isnan(column)]
        assert pivot == (values[own.argmax()] if len(own) else 0)
        origin = np.average(values, weights=own) if center and len(own) else 0
        terms = np.ones(len(own)), values - pivot, (values - pivot) ** 2, np.abs(values - origin)
        assert_allclose(others, np.array(terms) @ own, atol=1e-8)
    loops.column_sums(columns, weights, False, False, center, sums)
    assert_array_equal(np.isnan(sums[2]), np.isnan(columns).any(axis=1))


@pytest.mark.parametrize(("count", "p", "n"), list(product((0, 1, 5, 9), (1, 7, 13), (0, 21, 200))))
def test_products_with_held_columns(loops, generator, count, p, n):
    y, rows = (generator.integers(-9, 9, (k, n)).astype("f4") for k in (count, p))
    loops.products(y, rows, v := np.empty((count, p), "f4"))
    assert_array_equal(v, y @ rows.T)
    index = generator.integers(p, size=(count, 11))
    loops.products_at(y, rows, index, some := np.empty(index.shape))
    assert_array_equal(some, np.take_along_axis(v, index, 1))
    x = generator.integers(-2, 3, index.shape).astype(float)
    for dtype in ("f4", "f8"):
        never_written = np.vstack([rows, np.full(n, np.nan)]).astype(dtype)
        loops.combine(never_written, np.where(x == 0, p, index), x, u := np.zeros((count, n)))
        assert_array_equal(u, np.einsum("rk,rkn->rn", x, rows[index]))
    loops.submatrices(gram := rows @ rows.T, index, blocks := np.empty((count, 11, 11)))
    assert_array_equal(blocks, gram[index[:, :, None], index[:, None, :]])


def compressed(A, dtype="f8", index="i4"):
    rows, columns = np.nonzero(A)
    edges = np.r_[0, np.cumsum(np.count_nonzero(A, axis=1))]
    return edges.astype(index), columns.astype(index), A[rows, columns].astype(dtype)


@pytest.fixture(params=list(product([(1, 1), (1, 40), (50, 1), (61, 45)], [0, 0.3, 1])), ids=str)
def counts(request, generator):
    shape, density = request.param
    return generator.integers(1, 100, shape) * (generator.random(shape) < density) * 1.0


@pytest.mark.parametrize(("dtype", "index"), [("u1", "i4"), ("i8", "i8"), ("f4", "i4")])
def test_products_with_a_sparse_matrix(loops, generator, counts, dtype, index):
    A, (n, p), csr = counts, counts.shape, compressed(counts, dtype, index)
    for power in (1, 2):
        loops.line_sums(csr, power == 2, sums := np.empty(n))
        assert_array_equal(sums, (A**power).sum(axis=1))
    which, x = generator.integers(n, size=(3, 5)), generator.normal(size=(3, 5))
    loops.add_lines(csr, which, x, u := np.zeros((3, p)))
    assert_close(u, np.einsum("rk,rkp->rp", x, A[which]))
    for count, width in ((1, 1), (3, 8), (77, 77)):
        down, v = generator.normal(size=(p, width)), np.zeros((count, n))
        loops.add_line_products(csr, down, v)
        assert_close(v, (A @ down).T[:count])
    weights = generator.random(n)
    for first in (p, p // 2):
        loops.add_pair_sums(csr, weights, gram := np.zeros((first, p)), totals := np.zeros(first))
        assert_close(gram, (A.T * weights @ A)[:first])
        assert_close(totals, (weights @ A)[:first])
    bucket, signs = generator.integers(4, size=p), generator.choice([-1.0, 1.0], p)
    loops.fold_sparse(csr, bucket, signs, sums := np.zeros((n, 4)))
    assert_array_equal(sums, A * signs @ (bucket[:, None] == np.arange(4)))


def test_a_sparse_matrix_is_transposed_whole_or_in_strips(loops, generator, counts):
    (n, p), csr, (edges, rows, values) = counts.shape, compressed(counts), compressed(counts.T)
    which = generator.integers(n, size=7)
    np.testing.assert_equal(loops.transposed(csr, which, p), compressed(counts[which].T))
    loops.count_places(csr, found := np.zeros(p, np.int64))
    assert_array_equal(found, np.diff(edges))
    cursors = csr[0][:-1].astype(np.int64)
    for left in range(0, p, 16):
        own = edges[left : left + 17]
        taken = np.empty(own[-1] - own[0], "u2"), np.empty(own[-1] - own[0])
        loops.take_next_columns(
            csr, left, own - own[0], cursors, *taken, np.empty(2 * n * 16, np.int64)
        )
        np.testing.assert_equal(taken, (rows[own[0] : own[-1]], values[own[0] : own[-1]]))


def test_weighted_sums_of_stored_entries_pass_over_gaps(loops, generator, counts):
    A = np.where((counts > 0) & (generator.random(counts.shape) < 0.1), np.nan, counts)
    across = generator.normal(size=A.shape[1])
    loops.weighted_lines(compressed(A), across, sums := np.empty((2, len(A))))
    assert_close(sums, np.array([np.nan_to_num(A) @ across, np.isnan(A) @ across]))


def test_the_entries_of_some_columns(loops, generator, counts):
    is_wanted, csr = generator.random(counts.shape[1]) < 0.4, compressed(counts)
    edges, entries = loops.entries_at(csr, is_wanted)
    np.testing.assert_equal(
        (edges, csr[1][entries], csr[2][entries]), compressed(counts * is_wanted)
    )


@pytest.mark.parametrize("place", [1, 63, 64, 65, 99, 101, 199])
def test_a_line_out_of_order_is_not_canonical(loops, place):
    csr = compressed(np.ones((2, 100)))
    assert loops.is_canonical(csr, 100)
    with pytest.raises(ValueError, match="damaged"):
        loops.is_canonical(csr, 99)
    csr[1][place] = csr[1][place - 1]
    assert not loops.is_canonical(csr, 100)


def test_sums_of_stored_entries_with_gaps(loops, generator, counts):
    A = np.where((counts > 0) & (counts < 20), np.nan, counts)
    weights, origin = generator.random(len(A)).round(1), generator.normal(size=A.shape[1])
    loops.entry_sums(compressed(A), weights, origin, True, sums := np.zeros((len(origin), 8)))
    stored, known, offsets = A != 0, A > 0, np.where(A > 0, A - origin, 0)
    assert_array_equal(sums[:, 0], (weights > 0) * 1 @ stored)
    assert_close(
        sums.T[1:6], weights @ np.array([stored, known, offsets, offsets**2, abs(offsets)])
    )
    heaviest = (known * weights[:, None]).argmax(axis=0), np.arange(len(origin))
    assert_array_equal(sums[:, 6], np.where(sums[:, 7] > 0, A[heaviest], 0))


@pytest.mark.parametrize("is_l1", [False, True])
def test_a_round_trip_through_the_rows_that_the_support_touches(loops, generator, counts, is_l1):
    (n, p), support = counts.shape, np.arange(0, counts.shape[1], 9)
    slots, weights = np.full(p, -1, "i4"), generator.random(n)
    slots[support], mean = np.arange(len(support)), generator.normal(size=p)
    x, mass, v = generator.normal(size=(len(support), 11)), np.zeros(11), np.zeros((p, 11))
    rest = -mean[support] @ x
    loops.touched_rows_trip(compressed(counts), slots, x, rest, mean, weights, is_l1, mass, v)
    u = (counts - mean)[:, support] @ x
    y = (np.sign(u) if is_l1 else u) * weights[:, None]
    assert_close(mass, (u * y).sum(axis=0))
    assert_close(v, (counts - mean).T @ y)


def test_a_damaged_sparse_matrix_is_an_error(loops):
    edges, places, values = compressed(np.eye(3))
    for damaged in ((edges[::-1], places), (edges + 1, places), (edges, places - 1)):
        with pytest.raises(ValueError, match="damaged"):
            loops.count_places((*damaged, values), np.zeros(3, np.int64))
